package evaluation

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/internal/engine/decide"
	"github.com/postern-authz/postern/resolver"
)

// The models, as base paths name them.
const (
	guardModel     = "guard"
	abacModel      = "abac"
	iamModel       = "iam"
	relationsModel = "relations"
	appsModel      = "apps"
)

var models = []string{guardModel, abacModel, iamModel, relationsModel, appsModel}

// Base is what AuthZEN calls a decision point: one model, or one tenant of the apps model.
type Base struct{ model, tenant string }

// ParseBase reads a base path, such as "relations" or "/apps/acme". An empty one gives the zero Base.
func ParseBase(path string) (Base, error) {
	model, tenant, _ := strings.Cut(strings.Trim(path, "/"), "/")
	if path != "" && (!slices.Contains(models, model) || (model == appsModel) != (tenant != "") || strings.ContainsAny(tenant, "/*")) {
		return Base{}, fmt.Errorf("%q is no AuthZEN base; use guard, abac, iam, relations or apps/TENANT", path)
	}
	return Base{model, tenant}, nil
}

// TenantBase returns the base of a tenant, or the zero Base if the name is empty.
func TenantBase(tenant string) Base {
	if tenant == "" {
		return Base{}
	}
	return Base{appsModel, tenant}
}

// topic is that of a question whose resource says no more.
func (b Base) topic() decide.Topic { return decide.Topic{Model: b.model, Tenant: b.tenant} }

// searches reports whether the model can list what is sought.
func (b Base) searches(sought sought) bool {
	return b.model == relationsModel || b.model == appsModel || b.model == abacModel && sought == forActions
}

// anyTopic stands for every question that could be asked here, as the dimensions of a list.
func (b Base) anyTopic() map[string]string {
	dimensions := map[string]string{"model": b.model, "self": resolver.Any}
	if b.tenant != "" {
		dimensions["tenant"] = b.tenant
	}
	return dimensions
}

// mount is a base as a route has it.
type mount struct {
	// model is empty for the bare routes, which go to the fallback.
	model    string
	fallback Base
}

func (m mount) pattern() string {
	switch m.model {
	case "":
		return ""
	case appsModel:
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
