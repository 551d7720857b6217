package decide

import (
	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
)

// App is a resource of the apps model.
type App struct {
	*posternv1.AppResource
}

// Topic names the model and the tenant.
func (a App) Topic() Topic { return Topic{Model: "apps", Tenant: a.GetTenant()} }

func (a App) describe(record *audit.Record) {
	record.Tenant, record.ResourceType, record.Resource = a.GetTenant(), a.GetType(), []string{a.GetName()}
}

func (App) decide(*inquiry) decision.Decision { return decision.Decision{} }

// appsMemo is what the model keeps about an entity for the length of a call.
type appsMemo struct{}
