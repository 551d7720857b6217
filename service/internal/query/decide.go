package query

import (
	"context"
	"errors"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/internal/engine/limits"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/resolver"
	"github.com/postern-authz/postern/service/internal/api"
)

func (h handler) registerDecisions(scope *resolver.Scope) error {
	return errors.Join(
		api.Translate(scope, "Decide", h.decideCall),
		api.Translate(scope, "ListEntitlements", entitlementsCall),
	)
}

func (h handler) decideCall(ctx context.Context, request *posternv1.DecideRequest) *engine.Call {
	call := &engine.Call{Context: request.GetContext(), MinRevision: request.GetMinRevision()}
	counts := limits.Counts(h.Limits)
	for _, asked := range engine.Clip(call, request.GetItems(), counts.CheckRequests) {
		item := engine.Item{
			Chains: []engine.Chain{{entityOf(asked.GetSubject())}},
			Question: model.Question{
				Action: asked.GetAction(), Explain: request.GetExplain(),
				CallerClientID: api.Caller(ctx).ClientID, Fulfillable: request.GetFulfillableObligationFqns(),
			},
		}
		for _, resource := range engine.Clip(call, asked.GetResources(), counts.CheckResources) {
			item.Resources = append(item.Resources, resourceOf(resource))
		}
		call.Items = append(call.Items, item)
	}
	return call
}

func entitlementsCall(_ context.Context, request *posternv1.ListEntitlementsRequest) *engine.Call {
	item := engine.Item{Chains: []engine.Chain{{entityOf(request.GetSubject())}}}
	return &engine.Call{Items: []engine.Item{item}, MinRevision: request.GetMinRevision(), Scope: abac.Scope}
}

func (h handler) Decide(ctx context.Context, request *posternv1.DecideRequest) (*posternv1.DecideResponse, error) {
	for _, item := range request.GetItems() {
		if err := checkSubject(item.GetSubject()); err != nil {
			return nil, err
		}
	}
	call, result, err := h.Backend.Decide(ctx)
	if err != nil {
		return nil, err
	}
	response := &posternv1.DecideResponse{Revision: result.Revision, GuardDigest: result.GuardDigest}
	for i := range call.Items {
		item := &call.Items[i]
		for j := range item.Resources {
			verdict := &result.Decisions[len(response.GetDecisions())]
			answer := &posternv1.DecideResponse_Decision{
				Effect: posternv1.DecideResponse_EFFECT_DENY, Obligations: verdict.Obligations,
				Reason: api.Reason(*verdict, item.MayExplain(&item.Resources[j], verdict)),
			}
			if verdict.Allowed {
				answer.Effect = posternv1.DecideResponse_EFFECT_ALLOW
			}
			response.Decisions = append(response.Decisions, answer)
		}
	}
	return response, nil
}

func (h handler) ListEntitlements(ctx context.Context, request *posternv1.ListEntitlementsRequest) (*posternv1.ListEntitlementsResponse, error) {
	if err := checkSubject(request.GetSubject()); err != nil {
		return nil, err
	}
	call, err := api.Translated[*engine.Call](ctx)
	if err != nil {
		return nil, err
	}
	snapshot, subjects, err := h.Engine.Resolve(ctx, call)
	if err != nil {
		return nil, err
	}
	entitlements, refusal := abac.Entitlements(snapshot.Policies, subjects[0], true)
	response := &posternv1.ListEntitlementsResponse{Reason: api.Reason(refusal.Decision(), false), Revision: snapshot.Revision}
	for _, held := range entitlements {
		response.Entitlements = append(response.Entitlements, &posternv1.ListEntitlementsResponse_Entitlement{Value: held.Value, Actions: held.Actions})
	}
	return response, nil
}
