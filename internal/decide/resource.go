package decide

import (
	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
)

// Resource is what a question is about. Its type picks the model.
type Resource interface {
	// Model returns the name of the model that decides on the resource.
	Model() string
	// describe adds the resource to an audit record.
	describe(record *audit.Record)
	// decide may rely on a chain of resolved entities that is not empty.
	decide(inquiry *inquiry) decision.Decision
}

// ResourceOf returns nil for a resource of no known kind.
func ResourceOf(resource *authzv2.Resource) Resource {
	switch kind := resource.GetResource().(type) {
	case *authzv2.Resource_AttributeValues_:
		return AttributeValues(kind.AttributeValues.GetFqns())
	case *authzv2.Resource_RegisteredResourceValueFqn:
		return Registered(kind.RegisteredResourceValueFqn)
	case *authzv2.Resource_Typed:
		return Typed{Type: kind.Typed.GetType(), Dimensions: kind.Typed.GetDimensions()}
	default:
		return nil
	}
}
