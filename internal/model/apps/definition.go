package apps

import (
	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// Name is the model's name.
const Name = "apps"

// Definition describes the model.
var Definition = &model.Definition{
	Name: Name, Kinds: Kinds, RuleKinds: []*catalog.Kind{PolicyKind}, Empty: new(policy), ReadsClaims: true, ReadsContext: true,
	Dimension: "application", Divisions: func(resource *model.Resource) []string { return []string{resource.Application} },
}

// ResourceOf returns the resource that a message describes.
func ResourceOf(app *posternv1.AppResource) model.Resource {
	return model.Resource{
		PolicyScope: model.PolicyScope{Model: Name, Tenant: app.GetTenant(), Application: app.GetApplication()},
		Type:        app.GetType(), Names: []string{app.GetName()}, Attributes: app.GetAttributes(), Malformed: app.GetTenant() == "",
	}
}

// Policy is what administration reads of the model's policy. It is an interface so that
// importers do not compile the policy's maps again.
type Policy interface {
	// Concerns reports whether an object belongs in a list for the application with
	// a key: a resource in it, a policy that covers some of it, or a role or subject
	// that is associated with it.
	Concerns(applicationKey string, message proto.Message) bool
}

// From returns the model's own policy among a snapshot's.
func From(policies model.Policies) Policy {
	return policies[Name].(Policy) //nolint:forcetypeassert // Apply returns no other.
}
