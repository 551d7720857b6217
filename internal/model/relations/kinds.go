package relations

import (
	"cmp"
	"strconv"
	"strings"

	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

const (
	// ModelKey is the key of the one object of [ModelKind].
	ModelKey = "model"

	modelKindName = "relations.model"
	tupleKindName = "relations.tuple"
)

var empty = new(collection)

// ModelKind describes the model. Without its object, the built-in model applies.
var ModelKind = &catalog.Kind{
	Name: modelKindName,
	New:  func() proto.Message { return new(posternv1.RelationModel) },
	In: func(bundle *posternv1.Bundle) []proto.Message {
		if section := bundle.GetRelations(); section != nil && section.Model != nil {
			return []proto.Message{&posternv1.RelationModel{Text: section.GetModel()}}
		}
		return nil
	},
	Add: func(bundle *posternv1.Bundle, object proto.Message) { section(bundle).Model = new(textOf(object)) },
	Check: func(object proto.Message) catalog.CheckResult {
		_, errs := parseModel(textOf(object))
		return catalog.CheckResult{Key: ModelKey, Errors: errs}
	},
	Path:       func(int) string { return "relations.model" },
	LineField:  func(line int) string { return Field(line, 1) },
	Collection: empty,
}

// TupleKind describes tuples. Their key is their text.
var TupleKind = &catalog.Kind{
	Name: tupleKindName,
	New:  func() proto.Message { return new(posternv1.RelationTuple) },
	In: func(bundle *posternv1.Bundle) []proto.Message {
		tuples := bundle.GetRelations().GetTuples()
		objects := make([]proto.Message, len(tuples))
		for i, text := range tuples {
			objects[i] = &posternv1.RelationTuple{Text: text}
		}
		return objects
	},
	Add: func(bundle *posternv1.Bundle, object proto.Message) {
		section(bundle).Tuples = append(section(bundle).Tuples, textOf(object))
	},
	Check:      checkTuple,
	CheckAmong: warnAcrossTenants,
	Path:       func(index int) string { return "relations.tuples[" + strconv.Itoa(index) + "]" },
	Collection: empty,
}

// Kinds lists the model's kinds of object.
var Kinds = []*catalog.Kind{ModelKind, TupleKind}

// Message returns the tuple as an object of [TupleKind].
func (t Tuple) Message() *posternv1.RelationTuple { return &posternv1.RelationTuple{Text: t.String()} }

func checkTuple(object proto.Message) catalog.CheckResult {
	result := catalog.CheckResult{Key: strings.TrimSpace(textOf(object))}
	if tuple, ok := object.(*posternv1.RelationTuple); ok && tuple.GetText() != result.Key {
		tuple.Text = result.Key
	}
	if tuple, err := ParseTuple(result.Key); result.Passes("", err) {
		checkFilled(&result, tuple)
	}
	return result
}

// checkFilled looks only for what a template leaves. Ids come from users, and may resemble any pattern.
func checkFilled(result *catalog.CheckResult, tuple Tuple) {
	subject, _, _ := strings.Cut(tuple.Subject, "#")
	part := cmp.Or(source.Placeholder(tuple.Object), source.Placeholder(subject))
	if part == "" {
		return
	}
	model.CheckFilled(result, "", part, func(objects catalog.Catalog) bool {
		current := policyIn(objects).Model()
		shape, _ := current.shapeOf(tuple)
		return shape != nil && current.excluding[shape.key]
	})
}

// policyIn does without [From], which would make [TupleKind] depend on itself.
func policyIn(objects catalog.Catalog) *Policy {
	return &objects.Collection(ModelKind).(*collection).policy //nolint:forcetypeassert // Apply returns no other.
}

func section(bundle *posternv1.Bundle) *posternv1.Relations {
	if bundle.GetRelations() == nil {
		bundle.Relations = new(posternv1.Relations)
	}
	return bundle.GetRelations()
}

func textOf(object proto.Message) string {
	if withText, ok := object.(interface{ GetText() string }); ok {
		return withText.GetText()
	}
	return ""
}
