package relations

import (
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// Name is the model's name.
const Name = "relations"

// Definition describes the model.
var Definition = &model.Definition{Name: Name, Kinds: Kinds, Empty: new(Policy)}

// Resource returns the resource that is an object, given as "type:id". Its actions are relations.
func Resource(object string) model.Resource {
	return model.Resource{PolicyScope: model.PolicyScope{Model: Name}, Type: "object", Names: []string{object}}
}

// From returns the model's own policy in a catalog, which holds it as the collection of [Kinds].
func From(objects catalog.Catalog) *Policy {
	return &objects.Collection(TupleKind).(*collection).policy //nolint:forcetypeassert // Apply returns no other.
}

// Apply implements [model.Policy]. The catalog has applied the changes already.
func (*Policy) Apply(update model.Update) model.Policy { return From(update.Catalog) }
