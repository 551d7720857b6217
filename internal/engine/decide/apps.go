package decide

import (
	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/apps"
	"github.com/postern-authz/postern/internal/model/memo"
)

// App is a resource of the apps model.
type App struct {
	*posternv1.AppResource
}

// Topic names the model and the tenant.
func (a App) Topic() Topic {
	return Topic{Model: "apps", Tenant: a.GetTenant(), Malformed: a.GetTenant() == ""}
}

func (a App) describe(record *audit.Record) {
	record.Tenant, record.ResourceType, record.Resource = a.GetTenant(), a.GetType(), []string{a.GetName()}
}

func (a App) decide(inquiry *inquiry) decision.Decision {
	question := apps.Question{
		Action:           inquiry.Action,
		Resource:         apps.Resource{Name: a.GetName(), Type: a.GetType(), Attributes: a.GetAttributes()},
		ActionAttributes: inquiry.ActionAttributes,
		Context:          inquiry.Context,
		Now:              inquiry.Now,
		Explain:          inquiry.Explain,
	}
	return inquiry.everyPrincipal(func(entity *Entity) decision.Decision {
		return inquiry.snapshot.AppsSubject(entity, a.GetTenant()).Decide(&question)
	})
}

// appsMemo is an entity as each tenant knows it, for the length of a call.
type appsMemo = memo.Map[string, *apps.Subject]

// AppsSubject returns a resolved entity as a tenant knows it.
func (s *Snapshot) AppsSubject(entity *Entity, tenant string) *apps.Subject {
	subject, ok := entity.apps.Get(tenant)
	if !ok {
		subject = s.Apps.Subject(tenant, entity.Subject)
		entity.apps.Set(tenant, subject)
	}
	return subject
}
