package evaluation

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/internal/lib/ruleset"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/model/apps"
	"github.com/postern-authz/postern/internal/model/guard"
	"github.com/postern-authz/postern/internal/model/models"
	"github.com/postern-authz/postern/internal/model/relations"
)

// Base is what AuthZEN calls a decision point: one model, one tenant or application of the apps model, or one rule set.
type Base struct{ model, tenant, application, ruleSet string }

// ruleSetsPath starts the base of a rule set.
const ruleSetsPath = "rules"

// ParseBase reads a base path, such as "relations" or "/apps/acme". An empty one gives the zero Base.
func ParseBase(path string) (Base, error) {
	name, tenant, _ := strings.Cut(strings.Trim(path, "/"), "/")
	if name == ruleSetsPath {
		return Base{model: guard.Name, ruleSet: tenant}, ruleset.CheckName(tenant)
	}
	tenant, application, _ := strings.Cut(tenant, "/")
	known := models.Named(name) != nil && (name == apps.Name) == (tenant != "") && (tenant != "" || application == "")
	if path != "" && (!known || strings.ContainsAny(tenant+application, "/*")) {
		return Base{}, fmt.Errorf("%q is no AuthZEN base; use guard, abac, iam, relations, apps/TENANT, apps/TENANT/APPLICATION or rules/SET", path)
	}
	return Base{model: name, tenant: tenant, application: application}, nil
}

// TenantBase returns the base of a tenant, or the zero Base if the name is empty.
func TenantBase(tenant string) Base {
	if tenant == "" {
		return Base{}
	}
	return Base{model: apps.Name, tenant: tenant}
}

// scope is that of a question whose resource has no narrower one.
func (b Base) scope() model.PolicyScope {
	return model.PolicyScope{Model: b.model, Tenant: b.tenant, Application: b.application, RuleSet: b.ruleSet}
}

// searches reports whether the model can list the target.
func (b Base) searches(target searchTarget) bool {
	return b.model == relations.Name || b.model == apps.Name || b.model == abac.Name && target == actionSearch
}

// mount is the base that a route pattern serves.
type mount struct {
	// model is empty for the bare routes, which go to the fallback, and ruleSetsPath for rule sets.
	model    string
	fallback Base
	// inApplication is set for the routes of the apps model that name an application.
	inApplication bool
}

func (m mount) pattern() string {
	switch m.model {
	case "":
		return ""
	case apps.Name:
		if m.inApplication {
			return "/apps/{tenant}/{application}"
		}
		return "/apps/{tenant}"
	case ruleSetsPath:
		return "/rules/{rule_set}"
	default:
		return "/" + m.model
	}
}

func (m mount) baseOf(request *http.Request) (Base, error) {
	switch {
	case m.model == ruleSetsPath:
		return Base{model: guard.Name, ruleSet: request.PathValue("rule_set")}, nil
	case m.model != "":
		return Base{model: m.model, tenant: request.PathValue("tenant"), application: request.PathValue("application")}, nil
	case m.fallback == Base{}:
		return Base{}, connect.NewError(connect.CodeNotFound, errors.New(
			"this server has no default AuthZEN base; use /guard, /abac, /iam, /relations, /apps/TENANT or /rules/SET, or start it with --authzen-default"))
	default:
		return m.fallback, nil
	}
}
