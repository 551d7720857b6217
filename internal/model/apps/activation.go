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
	"subject.type": {cel.StringType, func(f *activation) ref.Val {
		subjectType, _, _ := strings.Cut(f.subject.subject.Principal, ":")
		return types.String(subjectType)
	}},
	"subject.id": {cel.StringType, func(f *activation) ref.Val {
		_, id, _ := strings.Cut(f.subject.subject.Principal, ":")
		return types.String(id)
	}},
	"subject.roles": {cel.ListType(cel.StringType), func(f *activation) ref.Val {
		return types.NewStringList(types.DefaultTypeAdapter, f.subject.roleNames())
	}},
	"subject.attributes": {jsonObject, func(f *activation) ref.Val { return objectOf(f.subject.mergedAttributes()) }},
	"resource.type":      {cel.StringType, func(f *activation) ref.Val { return types.String(f.target.resourceType) }},
	"resource.id":        {cel.StringType, func(f *activation) ref.Val { return types.String(f.asked.Name()) }},
	"resource.attributes": {jsonObject, func(f *activation) ref.Val {
		if f.resourceAttributes == nil {
			f.resourceAttributes = mergeObjects(f.target.attributes, f.asked.Attributes)
		}
		return objectOf(f.resourceAttributes)
	}},
	"action.name":       {cel.StringType, func(f *activation) ref.Val { return types.String(f.question.Action) }},
	"action.attributes": {jsonObject, func(f *activation) ref.Val { return objectOf(f.question.ActionAttributes) }},
	"context":           {jsonObject, func(f *activation) ref.Val { return objectOf(f.question.Context) }},
	"now":               {cel.TimestampType, func(f *activation) ref.Val { return types.Timestamp{Time: f.question.Now.UTC()} }},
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

func (f *activation) ResolveName(name string) (any, bool) {
	if name == meterName {
		return &f.meter, true
	}
	if v, ok := variables[name]; ok {
		return v.value(f), true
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
