package authorizationv1

import (
	"context"
	"errors"
	"slices"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/decision"
	authzv1 "github.com/postern-authz/postern/gen/authorization"
	"github.com/postern-authz/postern/gen/entity"
	"github.com/postern-authz/postern/gen/policy"
	"github.com/postern-authz/postern/internal/engine/decide"
	"github.com/postern-authz/postern/internal/engine/entities"
	"github.com/postern-authz/postern/service/internal/api"
)

// request is a decision request, whether it names chains or tokens.
type request struct {
	// actions has one nil element if none were given, as rows are still due.
	actions   []*policy.Action
	chains    []chain
	resources []*authzv1.ResourceAttribute
}

// chain has either entities or a token.
type chain struct {
	id       string
	entities []*authzv1.Entity
	token    *authzv1.Token
}

// requestsOf returns nil for a message that asks for no decisions.
func requestsOf(message proto.Message) []request {
	var requests []request
	add := func(actions []*policy.Action, chains []chain, resources []*authzv1.ResourceAttribute) {
		if len(actions) == 0 {
			actions = []*policy.Action{nil}
		}
		requests = append(requests, request{actions, chains, resources})
	}
	switch call := message.(type) {
	case *authzv1.GetDecisionsRequest:
		for _, asked := range call.GetDecisionRequests() {
			chains := make([]chain, len(asked.GetEntityChains()))
			for i, named := range asked.GetEntityChains() {
				chains[i] = chain{id: named.GetId(), entities: named.GetEntities()}
			}
			add(asked.GetActions(), chains, asked.GetResourceAttributes())
		}
	case *authzv1.GetDecisionsByTokenRequest:
		for _, asked := range call.GetDecisionRequests() {
			chains := make([]chain, len(asked.GetTokens()))
			for i, token := range asked.GetTokens() {
				chains[i] = chain{id: token.GetId(), token: token}
			}
			add(asked.GetActions(), chains, asked.GetResourceAttributes())
		}
	}
	return requests
}

func (c chain) subjects() []*authzv1.Entity {
	return slices.DeleteFunc(slices.Clone(c.entities), func(named *authzv1.Entity) bool {
		return named.GetCategory() == authzv1.Entity_CATEGORY_ENVIRONMENT
	})
}

func (c chain) isCaller(ctx context.Context) bool {
	if c.token != nil {
		return api.IsCallerToken(ctx, c.token.GetJwt())
	}
	subjects := c.subjects()
	return len(subjects) > 0 && !slices.ContainsFunc(subjects, func(named *authzv1.Entity) bool {
		return !api.NamesCaller(ctx, entityOf(named))
	})
}

// addTo adds the chain's subjects to the batch.
func (c chain) addTo(ctx context.Context, batch *entities.Batch) []*decide.Entity {
	switch {
	case c.token != nil:
		return []*decide.Entity{batch.Token(ctx, c.token.GetJwt())}
	case len(c.entities) == 0:
		return []*decide.Entity{new(decide.Refused(decision.InvalidSubject, "the chain has no entities"))}
	}
	var resolved []*decide.Entity
	for _, named := range c.subjects() {
		resolved = append(resolved, batch.Entity(entityOf(named)))
	}
	return resolved
}

// entityOf returns an entity in the form that the v2 API has.
func entityOf(named *authzv1.Entity) *entity.Entity {
	converted := new(entity.Entity)
	switch form := named.GetEntityType().(type) {
	case *authzv1.Entity_EmailAddress:
		converted.EntityType = &entity.Entity_EmailAddress{EmailAddress: form.EmailAddress}
	case *authzv1.Entity_UserName:
		converted.EntityType = &entity.Entity_UserName{UserName: form.UserName}
	case *authzv1.Entity_Uuid:
		converted.EntityType = &entity.Entity_UserName{UserName: form.Uuid}
	case *authzv1.Entity_ClientId:
		converted.EntityType = &entity.Entity_ClientId{ClientId: form.ClientId}
	case *authzv1.Entity_Claims:
		converted.EntityType = &entity.Entity_Claims{Claims: form.Claims}
	}
	return converted
}

func checkSupported(named []*authzv1.Entity) error {
	for _, one := range named {
		switch one.GetEntityType().(type) {
		case *authzv1.Entity_RemoteClaimsUrl:
			return connect.NewError(connect.CodeUnimplemented, errors.New("remote_claims_url is never fetched; send the claims themselves"))
		case *authzv1.Entity_Custom:
			return connect.NewError(connect.CodeUnimplemented, errors.New("custom entities are not supported; send claims"))
		}
	}
	return nil
}

func resourceID(resource *authzv1.ResourceAttribute) string {
	if id, fqns := resource.GetResourceAttributesId(), resource.GetAttributeValueFqns(); id != "" || len(fqns) == 0 {
		return id
	}
	return resource.GetAttributeValueFqns()[0]
}
