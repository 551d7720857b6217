// Package evaluation answers questions that come as plain JSON over HTTP: at
// /v1/authorize, and by the OpenID AuthZEN Authorization API 1.0.
package evaluation

import (
	"net/http"

	"github.com/postern-authz/postern/internal/model/apps"
	"github.com/postern-authz/postern/internal/model/models"
	"github.com/postern-authz/postern/service/internal/api"
)

// The paths of AuthZEN, below a base.
const (
	evaluationPath  = "/access/v1/evaluation"
	evaluationsPath = "/access/v1/evaluations"
	// metadataPath goes before a base, not after it.
	metadataPath = "/.well-known/authzen-configuration"
)

// Config is what the routes need besides the backend.
type Config struct {
	// Default is the base of the bare AuthZEN routes. It may be zero.
	Default Base
	// PublicURLs are where clients reach the server, if that is through a proxy.
	PublicURLs []string
}

type handler struct {
	*api.Backend
	Config
}

// Routes returns the package's routes.
func Routes(backend *api.Backend, config Config) []api.Route {
	h := handler{backend, config}
	routes := []api.Route{{Pattern: "POST /v1/authorize", Resolve: h.resolveAuthorize, Handler: http.HandlerFunc(h.authorize)}}
	mounts := []mount{{fallback: config.Default}, {model: ruleSetsPath}, {model: apps.Name, inApplication: true}}
	for _, definition := range models.All {
		mounts = append(mounts, mount{model: definition.Name})
	}
	for _, mount := range mounts {
		for _, endpoint := range []endpoint{
			{evaluationPath, decisionType, h.readEvaluation},
			{evaluationsPath, decisionType, h.readEvaluations},
			{subjectSearch.path(), queryType, h.searchReader(subjectSearch)},
			{resourceSearch.path(), queryType, h.searchReader(resourceSearch)},
			{actionSearch.path(), queryType, h.searchReader(actionSearch)},
		} {
			routes = append(routes, api.Route{
				Pattern: "POST " + mount.pattern() + endpoint.path, Resolve: h.resolverOf(mount, endpoint), Handler: authzenHandler{backend.Engine},
			})
		}
	}
	return append(routes, metadataRoutes(config.PublicURLs, mounts)...)
}
