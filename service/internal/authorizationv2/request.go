package authorizationv2

import (
	"context"

	"google.golang.org/protobuf/types/known/structpb"

	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
	"github.com/postern-authz/postern/gen/entity"
	"github.com/postern-authz/postern/gen/policy"
	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/internal/engine/limits"
	"github.com/postern-authz/postern/internal/engine/wire"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/service/internal/api"
)

// request is a question about one resource or several.
type request interface {
	GetEntityIdentifier() *authzv2.EntityIdentifier
	GetAction() *policy.Action
	GetFulfillableObligationFqns() []string
	GetContext() *structpb.Struct
	GetExplain() bool
}

func singleCall(ctx context.Context, single *authzv2.GetDecisionRequest) *engine.Call {
	return &engine.Call{Items: []engine.Item{itemOf(ctx, single, single.GetResource())}, MinRevision: single.GetMinRevision()}
}

func (h handler) multiCall(ctx context.Context, multi *authzv2.GetDecisionMultiResourceRequest) *engine.Call {
	call := &engine.Call{MinRevision: multi.GetMinRevision()}
	call.Items = []engine.Item{itemOf(ctx, multi, engine.Clip(call, multi.GetResources(), limits.Counts(h.Limits).CheckResources)...)}
	return call
}

func (h handler) bulkCall(ctx context.Context, bulk *authzv2.GetDecisionBulkRequest) *engine.Call {
	call := &engine.Call{Context: bulk.GetContext(), MinRevision: bulk.GetMinRevision()}
	for _, multi := range engine.Clip(call, bulk.GetDecisionRequests(), limits.Counts(h.Limits).CheckRequests) {
		item := itemOf(ctx, multi, engine.Clip(call, multi.GetResources(), limits.Counts(h.Limits).CheckResources)...)
		item.Question.Explain = bulk.GetExplain() || multi.GetExplain()
		call.Items = append(call.Items, item)
		call.MinRevision = max(call.MinRevision, multi.GetMinRevision())
	}
	return call
}

func entitlementsCall(_ context.Context, asked *authzv2.GetEntitlementsRequest) *engine.Call {
	item := engine.Item{Chains: []engine.Chain{chainOf(asked.GetEntityIdentifier())}}
	return &engine.Call{Items: []engine.Item{item}, MinRevision: asked.GetMinRevision(), Scope: abac.Scope}
}

func itemOf(ctx context.Context, asked request, resources ...*authzv2.Resource) engine.Item {
	item := engine.Item{
		Chains: []engine.Chain{chainOf(asked.GetEntityIdentifier())},
		Question: model.Question{
			Action: asked.GetAction().GetName(), Context: asked.GetContext(), Explain: asked.GetExplain(),
			CallerClientID: api.Caller(ctx).ClientID, Fulfillable: asked.GetFulfillableObligationFqns(),
		},
		Resources: make([]model.Resource, len(resources)),
	}
	for i, resource := range resources {
		item.Resources[i] = wire.Resource(resource)
	}
	return item
}

func chainOf(identifier *authzv2.EntityIdentifier) engine.Chain {
	switch form := identifier.GetIdentifier().(type) {
	case *authzv2.EntityIdentifier_EntityChain:
		chain := make(engine.Chain, len(form.EntityChain.GetEntities()))
		for i, named := range form.EntityChain.GetEntities() {
			if isSubject(named) {
				chain[i] = wire.Entity(named)
			}
		}
		return chain
	case *authzv2.EntityIdentifier_RegisteredResourceValueFqn:
		return engine.Chain{engine.Registered(abac.Lower(form.RegisteredResourceValueFqn))}
	case *authzv2.EntityIdentifier_Token:
		return engine.Chain{engine.Token(form.Token.GetJwt())}
	case *authzv2.EntityIdentifier_WithRequestToken:
		return engine.Chain{engine.RequestToken{}}
	default:
		return nil
	}
}

// subjectIDsOf returns the id of each subject in the chain of an identifier.
func subjectIDsOf(identifier *authzv2.EntityIdentifier) (ids []string) {
	switch form := identifier.GetIdentifier().(type) {
	case *authzv2.EntityIdentifier_EntityChain:
		for i, named := range form.EntityChain.GetEntities() {
			if isSubject(named) {
				ids = append(ids, api.EntityID(named, i))
			}
		}
		return ids
	case *authzv2.EntityIdentifier_RegisteredResourceValueFqn:
		return []string{abac.Lower(form.RegisteredResourceValueFqn)}
	case *authzv2.EntityIdentifier_Token, *authzv2.EntityIdentifier_WithRequestToken:
		return []string{api.TokenEntityID}
	default:
		return nil
	}
}

func isSubject(named *entity.Entity) bool {
	return named.GetCategory() != entity.Entity_CATEGORY_ENVIRONMENT
}
