// Package authorizationv1 serves OpenTDF's first decision API, which knows
// attribute values only.
package authorizationv1

import (
	"errors"
	"net/http"

	"connectrpc.com/connect"

	authzv1 "github.com/postern-authz/postern/gen/authorization"
	"github.com/postern-authz/postern/gen/authorization/authorizationconnect"
	"github.com/postern-authz/postern/resolver"
	"github.com/postern-authz/postern/service/internal/api"
)

type handler struct {
	*api.Backend
}

// New returns authorization.AuthorizationService.
func New(backend *api.Backend) api.Service {
	handler := handler{backend}
	return api.Service{
		Descriptor: authzv1.File_authorization_authorization_proto.Services().Get(0),
		Register: func(scope *resolver.Scope) error {
			return errors.Join(
				api.Translate(scope, "GetDecisions", handler.decisionsCall),
				api.Translate(scope, "GetDecisionsByToken", handler.decisionsCall),
				api.Translate(scope, "GetEntitlements", entitlementsCall),
			)
		},
		NewHandler: func(options ...connect.HandlerOption) (string, http.Handler) {
			return authorizationconnect.NewAuthorizationServiceHandler(handler, options...)
		},
	}
}
