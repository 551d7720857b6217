package apps

import (
	"strings"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/internal/model"
)

// variable is something that a condition can read.
type variable struct {
	celType *cel.Type
	value   func(*activation) ref.Val
}

var jsonObject = cel.MapType(cel.StringType, cel.DynType)

// variables are declared under their full names, so that a misspelt one is refused on write.
var variables = map[string]variable{
	"subject.type": {cel.StringType, func(a *activation) ref.Val {
		subjectType, _, _ := strings.Cut(a.subject.subject.Principal, ":")
		return types.String(subjectType)
	}},
	"subject.id": {cel.StringType, func(a *activation) ref.Val {
		_, id, _ := strings.Cut(a.subject.subject.Principal, ":")
		return types.String(id)
	}},
	"subject.roles": {cel.ListType(cel.StringType), func(a *activation) ref.Val {
		// types.NewStringList would compile all of CEL's generic lists into this package.
		return types.DefaultTypeAdapter.NativeToValue(a.subject.roleNames())
	}},
	"subject.attributes": {jsonObject, func(a *activation) ref.Val { return objectOf(a.subject.mergedAttributes()) }},
	"resource.type":      {cel.StringType, func(a *activation) ref.Val { return types.String(a.target.resourceType) }},
	"resource.id":        {cel.StringType, func(a *activation) ref.Val { return types.String(a.asked.Name()) }},
	"resource.attributes": {jsonObject, func(a *activation) ref.Val {
		if a.resourceAttributes == nil {
			a.resourceAttributes = mergeObjects(a.target.attributes, a.asked.Attributes)
		}
		return objectOf(a.resourceAttributes)
	}},
	"action.name":       {cel.StringType, func(a *activation) ref.Val { return types.String(a.question.Action) }},
	"action.attributes": {jsonObject, func(a *activation) ref.Val { return objectOf(a.question.ActionAttributes) }},
	"context":           {jsonObject, func(a *activation) ref.Val { return objectOf(a.question.Context) }},
	"now":               {cel.TimestampType, func(a *activation) ref.Val { return types.Timestamp{Time: a.question.Now.UTC()} }},
}

// activation is the [cel.Activation] for the conditions of one decision.
type activation struct {
	subject  *tenantSubject
	question *model.Question
	// asked is the resource as the question names it, and target as the tenant has it.
	asked              *model.Resource
	target             *resource
	resourceAttributes *structpb.Struct
	meter              meter
}

func (a *activation) ResolveName(name string) (any, bool) {
	if name == meterName {
		return &a.meter, true
	}
	if v, ok := variables[name]; ok {
		return v.value(a), true
	}
	return nil, false
}

func (*activation) Parent() cel.Activation { return nil }

var noFields = new(structpb.Struct)

func objectOf(object *structpb.Struct) ref.Val {
	if object == nil {
		object = noFields
	}
	return types.NewJSONStruct(types.DefaultTypeAdapter, object)
}

// mergeObjects merges objects, with later members winning. A null counts as absent: it hides nothing, and
// two nulls never compare equal.
func mergeObjects(layers ...*structpb.Struct) *structpb.Struct {
	fields := map[string]*structpb.Value{}
	for _, layer := range layers {
		for name, value := range layer.GetFields() {
			if !model.IsAbsent(value) {
				fields[name] = value
			}
		}
	}
	return &structpb.Struct{Fields: fields}
}
