package apps

import (
	"fmt"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/model"
)

var unknownSubject = &model.Refusal{Code: decision.UnknownSubject, Detail: "the tenant has no such subject, or it is deleted"}

// resolve finds a resource, or refuses a question that is denied whatever the rules are.
func (s *tenantSubject) resolve(question *model.Question, asked *model.Resource) (resource, *model.Refusal) {
	switch {
	case s.subject.Principal == "":
		return resource{}, &model.Refusal{Code: decision.InvalidSubject, Detail: "the entity names no principal"}
	case s.tenantName == "" || asked.Name() == "":
		return resource{}, &model.Refusal{Code: decision.InvalidResource, Detail: "a resource needs a tenant and a name"}
	case len(asked.Name()) > maxNameBytes:
		return resource{}, &model.Refusal{Code: decision.InvalidResource, Detail: fmt.Sprintf("the resource's name is longer than %d bytes", maxNameBytes)}
	case len(s.routes) == 0 && question.Viewer != nil && question.Viewer.IsSelfOnly():
		return resource{}, unknownSubject // A stranger is not to learn which tenants and resources there are.
	case s.tenant == nil:
		return resource{}, &model.Refusal{Code: decision.UnknownResource, Detail: fmt.Sprintf("there is no tenant %.100q", s.tenantName)}
	}
	switch target, found := s.tenant.find(asked); {
	case !found:
		return resource{}, &model.Refusal{Code: decision.UnknownResource, Detail: s.whyUnknown(question, asked)}
	case len(s.routes) == 0:
		return resource{}, unknownSubject
	default:
		return target, nil
	}
}

// find returns a registered resource, or else an instance of an open type. A name that
// is registered under one type leaves the instance of that name in another alone.
func (t *tenant) find(asked *model.Resource) (_ resource, found bool) {
	target, _ := t.resources.Get(asked.Name())
	found = target.isRegistered() && (asked.Type == "" || asked.Type == target.resourceType)
	if !found {
		target = resource{resourceType: asked.Type}
		target.application, found = t.openTypes.Get(asked.Type)
	}
	return target, found && (asked.Application == "" || asked.Application == target.application.name)
}

func (s *tenantSubject) whyUnknown(question *model.Question, asked *model.Resource) string {
	registered, _ := s.tenant.resources.Get(asked.Name())
	switch {
	case asked.Application != "" && asked.Application != registered.application.name:
		return fmt.Sprintf("the application %.100q has no such resource", asked.Application)
	case !registered.isRegistered():
		return "the resource is not registered, and is not of an open type"
	case question.Sees(s.objectOf(ResourceKind, registered.node)):
		return fmt.Sprintf("the resource is registered with the type %.100q", registered.resourceType)
	default:
		return model.Withheld
	}
}
