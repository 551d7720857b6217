package decide

import (
	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
)

// Topic is the part of the policy that a question reads.
type Topic struct {
	// Model names the model that decides.
	Model string
	// Tenant and Account are set in the models that have them.
	Tenant, Account string
	// Malformed is set if the resource is denied without a look at any policy.
	Malformed bool
}

// Resource is what a question is about. Its type picks the model.
type Resource interface {
	// Topic returns what the guard needs to know of a question about the resource.
	Topic() Topic
	// describe adds the resource to an audit record.
	describe(record *audit.Record)
	// decide may rely on a chain of resolved entities that is not empty.
	decide(inquiry *inquiry) decision.Decision
}

// TopicOf reports false for a resource that is nil or malformed, and so has no topic.
func TopicOf(resource Resource) (Topic, bool) {
	if resource == nil {
		return Topic{}, false
	}
	topic := resource.Topic()
	return topic, !topic.Malformed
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
	case *authzv2.Resource_Frn:
		return FRN(kind.Frn)
	case *authzv2.Resource_Object:
		return Object(kind.Object)
	case *authzv2.Resource_App:
		return App{kind.App}
	default:
		return nil
	}
}
