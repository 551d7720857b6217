package evaluation

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/model/apps"
	"github.com/postern-authz/postern/internal/model/models"
	"github.com/postern-authz/postern/internal/model/relations"
)

// Base is what AuthZEN calls a decision point: one model, or one tenant of the apps model.
type Base struct{ model, tenant string }

// ParseBase reads a base path, such as "relations" or "/apps/acme". An empty one gives the zero Base.
func ParseBase(path string) (Base, error) {
	name, tenant, _ := strings.Cut(strings.Trim(path, "/"), "/")
	if path != "" && (models.Named(name) == nil || (name == apps.Name) != (tenant != "") || strings.ContainsAny(tenant, "/*")) {
		return Base{}, fmt.Errorf("%q is no AuthZEN base; use guard, abac, iam, relations or apps/TENANT", path)
	}
	return Base{name, tenant}, nil
}

// TenantBase returns the base of a tenant, or the zero Base if the name is empty.
func TenantBase(tenant string) Base {
	if tenant == "" {
		return Base{}
	}
	return Base{apps.Name, tenant}
}

// scope is that of a question whose resource has no narrower one.
func (b Base) scope() model.PolicyScope { return model.PolicyScope{Model: b.model, Tenant: b.tenant} }

// searches reports whether the model can list the target.
func (b Base) searches(target searchTarget) bool {
	return b.model == relations.Name || b.model == apps.Name || b.model == abac.Name && target == actionSearch
}

// mount is the base that a route pattern serves.
type mount struct {
	// model is empty for the bare routes, which go to the fallback.
	model    string
	fallback Base
}

func (m mount) pattern() string {
	switch m.model {
	case "":
		return ""
	case apps.Name:
		return "/apps/{tenant}"
	default:
		return "/" + m.model
	}
}

func (m mount) baseOf(request *http.Request) (Base, error) {
	switch {
	case m.model != "":
		return Base{m.model, request.PathValue("tenant")}, nil
	case m.fallback == Base{}:
		return Base{}, connect.NewError(connect.CodeNotFound, errors.New(
			"this server has no default AuthZEN base; use /guard, /abac, /iam, /relations or /apps/TENANT, or start it with --authzen-default"))
	default:
		return m.fallback, nil
	}
}
