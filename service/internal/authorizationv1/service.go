// Package authorizationv1 serves OpenTDF's first decision API, which knows
// attribute values only.
package authorizationv1

import (
	"context"
	"errors"
	"net/http"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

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
				resolver.Func(scope, "GetDecisions", resolve),
				resolver.Func(scope, "GetDecisionsByToken", resolve),
				resolver.Func(scope, "GetEntitlements", resolve),
			)
		},
		CheckLimits: handler.checkLimits,
		NewHandler: func(options ...connect.HandlerOption) (string, http.Handler) {
			return authorizationconnect.NewAuthorizationServiceHandler(handler, options...)
		},
	}
}

// resolve needs `read` on the abac model: with self=true for what is asked about
// the caller, and with self=false for the rest.
func resolve(ctx context.Context, message proto.Message, authz *resolver.AuthzContext) error {
	var self, others bool
	note := func(isCaller bool) { self, others = self || isCaller, others || !isCaller }
	if request, ok := message.(*authzv1.GetEntitlementsRequest); ok {
		for _, named := range request.GetEntities() {
			note(api.NamesCaller(ctx, entityOf(named)))
		}
	}
	for _, request := range requestsOf(message) {
		for _, chain := range request.chains {
			note(chain.isCaller(ctx))
		}
	}
	authz.Dimensions = api.ABACTopic(self).Dimensions()
	if self && others {
		authz.AddResource(api.ABACTopic(false).Dimensions())
	}
	return nil
}
