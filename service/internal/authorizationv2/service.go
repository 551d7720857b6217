// Package authorizationv2 serves the decision API.
package authorizationv2

import (
	"errors"
	"net/http"

	"connectrpc.com/connect"

	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
	"github.com/postern-authz/postern/gen/authorization/v2/authorizationv2connect"
	"github.com/postern-authz/postern/resolver"
	"github.com/postern-authz/postern/service/internal/api"
)

type handler struct {
	*api.Backend
}

// New returns authorization.v2.AuthorizationService.
func New(backend *api.Backend) api.Service {
	handler := handler{backend}
	return api.Service{
		Descriptor:     authzv2.File_authorization_v2_authorization_proto.Services().Get(0),
		Register:       handler.register,
		IsPlainlyValid: isPlainlyValid,
		NewHandler: func(options ...connect.HandlerOption) (string, http.Handler) {
			return authorizationv2connect.NewAuthorizationServiceHandler(handler, options...)
		},
	}
}

func (h handler) register(scope *resolver.Scope) error {
	return errors.Join(
		api.Translate(scope, "GetDecision", singleCall),
		api.Translate(scope, "GetDecisionMultiResource", h.multiCall),
		api.Translate(scope, "GetDecisionBulk", h.bulkCall),
		api.Translate(scope, "GetEntitlements", entitlementsCall),
	)
}
