package authorizationv2

import (
	"context"
	"strconv"

	"google.golang.org/protobuf/proto"

	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
	"github.com/postern-authz/postern/gen/entity"
	"github.com/postern-authz/postern/internal/decide"
	"github.com/postern-authz/postern/internal/entities"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/service/internal/api"
)

// asBulk gives every decision request one shape, so that the three RPCs run the
// same code. It returns nil for any other message.
func asBulk(message proto.Message) *authzv2.GetDecisionBulkRequest {
	switch request := message.(type) {
	case *authzv2.GetDecisionBulkRequest:
		return request
	case *authzv2.GetDecisionMultiResourceRequest:
		return &authzv2.GetDecisionBulkRequest{DecisionRequests: []*authzv2.GetDecisionMultiResourceRequest{request}}
	case *authzv2.GetDecisionRequest:
		return asBulk(&authzv2.GetDecisionMultiResourceRequest{
			EntityIdentifier:          request.GetEntityIdentifier(),
			Action:                    request.GetAction(),
			Resources:                 []*authzv2.Resource{request.GetResource()},
			FulfillableObligationFqns: request.GetFulfillableObligationFqns(),
			Context:                   request.GetContext(),
			MinRevision:               request.GetMinRevision(),
			Explain:                   request.GetExplain(),
		})
	default:
		return nil
	}
}

func resourceID(resource *authzv2.Resource, index int) string {
	if id := resource.GetEphemeralId(); id != "" {
		return id
	}
	return "resource-" + strconv.Itoa(index)
}

// subjectsOf adds an identifier's subject entities to the batch, and returns them with their ids.
func subjectsOf(ctx context.Context, batch *entities.Batch, identifier *authzv2.EntityIdentifier) (chain []*decide.Entity, ids []string) {
	switch form := identifier.GetIdentifier().(type) {
	case *authzv2.EntityIdentifier_EntityChain:
		for i, named := range form.EntityChain.GetEntities() {
			if named.GetCategory() != entity.Entity_CATEGORY_ENVIRONMENT {
				chain, ids = append(chain, batch.Entity(named)), append(ids, api.EntityID(named, i))
			}
		}
		return chain, ids
	case *authzv2.EntityIdentifier_RegisteredResourceValueFqn:
		fqn := abac.Lower(form.RegisteredResourceValueFqn)
		return []*decide.Entity{batch.Registered(fqn)}, []string{fqn}
	case *authzv2.EntityIdentifier_Token:
		return []*decide.Entity{batch.Token(ctx, form.Token.GetJwt())}, []string{api.TokenEntityID}
	case *authzv2.EntityIdentifier_WithRequestToken:
		return []*decide.Entity{batch.Caller(api.Caller(ctx))}, []string{api.TokenEntityID}
	default:
		return nil, nil
	}
}
