// Package wire translates the protobuf messages that several doors share into the engine's terms.
package wire

import (
	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
	"github.com/postern-authz/postern/gen/entity"
	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/model/apps"
	"github.com/postern-authz/postern/internal/model/guard"
	"github.com/postern-authz/postern/internal/model/iam"
	"github.com/postern-authz/postern/internal/model/relations"
)

// Resource returns the zero resource for a message of no known kind.
func Resource(message *authzv2.Resource) model.Resource {
	switch kind := message.GetResource().(type) {
	case *authzv2.Resource_AttributeValues_:
		return abac.ValuesResource(kind.AttributeValues.GetFqns())
	case *authzv2.Resource_RegisteredResourceValueFqn:
		return abac.RegisteredResource(kind.RegisteredResourceValueFqn)
	case *authzv2.Resource_Typed:
		return guard.ResourceOf(kind.Typed)
	case *authzv2.Resource_Frn:
		return iam.Resource(kind.Frn)
	case *authzv2.Resource_Object:
		return relations.Resource(kind.Object)
	case *authzv2.Resource_App:
		return apps.ResourceOf(kind.App)
	default:
		return model.Resource{}
	}
}

// Entity returns an entity, whatever its category.
func Entity(message *entity.Entity) engine.Entity {
	return engine.Assuming(named(message), message.GetRoles(), message.GetProperties())
}

func named(message *entity.Entity) engine.Entity {
	switch form := message.GetEntityType().(type) {
	case *entity.Entity_UserName:
		return User(form.UserName)
	case *entity.Entity_ClientId:
		return Client(form.ClientId)
	case *entity.Entity_Principal:
		return engine.Principal(form.Principal)
	case *entity.Entity_EmailAddress:
		return engine.Email(form.EmailAddress)
	case *entity.Entity_Claims:
		return engine.PackedClaims(form.Claims)
	default:
		return engine.Unnamed
	}
}

// User returns the entity of a user name.
func User(name string) engine.Principal { return engine.Principal("user:" + name) }

// Client returns the entity of a client id.
func Client(id string) engine.Principal { return engine.Principal("client:" + id) }
