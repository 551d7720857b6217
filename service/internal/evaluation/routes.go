// Package evaluation answers questions that come as plain JSON over HTTP.
package evaluation

import "github.com/postern-authz/postern/service/internal/api"

type handler struct {
	*api.Backend
}

// Routes returns the package's routes.
func Routes(backend *api.Backend) []api.Route {
	h := handler{backend}
	return []api.Route{{Pattern: "POST /v1/authorize", Resolve: h.resolveAuthorize, Handler: h.authorize}}
}
