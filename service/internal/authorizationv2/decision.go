package authorizationv2

import (
	"context"
	"strconv"

	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/postern-authz/postern/decision"
	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/service/internal/api"
)

func (h handler) GetDecision(ctx context.Context, single *authzv2.GetDecisionRequest) (*authzv2.GetDecisionResponse, error) {
	call, result, err := h.Decide(ctx)
	if err != nil {
		return nil, err
	}
	return &authzv2.GetDecisionResponse{
		Decision: resourceDecision(single.GetResource(), &call.Items[0], 0, &result.Decisions[0]),
		Revision: result.Revision, GuardDigest: result.GuardDigest,
	}, nil
}

func (h handler) GetDecisionMultiResource(ctx context.Context, multi *authzv2.GetDecisionMultiResourceRequest) (*authzv2.GetDecisionMultiResourceResponse, error) {
	call, result, err := h.Decide(ctx)
	if err != nil {
		return nil, err
	}
	return multiResponse(multi, &call.Items[0], result), nil
}

func (h handler) GetDecisionBulk(ctx context.Context, bulk *authzv2.GetDecisionBulkRequest) (*authzv2.GetDecisionBulkResponse, error) {
	call, result, err := h.Decide(ctx)
	if err != nil {
		return nil, err
	}
	response := &authzv2.GetDecisionBulkResponse{Revision: result.Revision, GuardDigest: result.GuardDigest}
	for i, multi := range bulk.GetDecisionRequests() {
		response.DecisionResponses = append(response.DecisionResponses, multiResponse(multi, &call.Items[i], result))
		result.Decisions = result.Decisions[len(multi.GetResources()):]
	}
	return response, nil
}

// multiResponse takes the first decisions of a result, one for each resource of the request.
func multiResponse(multi *authzv2.GetDecisionMultiResourceRequest, item *engine.Item, result engine.Result) *authzv2.GetDecisionMultiResourceResponse {
	decisions, allPermitted := make([]*authzv2.ResourceDecision, len(multi.GetResources())), true
	for i, resource := range multi.GetResources() {
		decisions[i] = resourceDecision(resource, item, i, &result.Decisions[i])
		allPermitted = allPermitted && result.Decisions[i].Allowed
	}
	return &authzv2.GetDecisionMultiResourceResponse{
		AllPermitted: wrapperspb.Bool(allPermitted), ResourceDecisions: decisions, Revision: result.Revision, GuardDigest: result.GuardDigest,
	}
}

func resourceDecision(resource *authzv2.Resource, item *engine.Item, index int, verdict *decision.Decision) *authzv2.ResourceDecision {
	answer := &authzv2.ResourceDecision{
		EphemeralResourceId: resource.GetEphemeralId(),
		Decision:            authzv2.Decision_DECISION_DENY,
		RequiredObligations: verdict.Obligations,
		Reason:              api.Reason(*verdict, item.MayExplain(&item.Resources[index], verdict)),
	}
	if answer.GetEphemeralResourceId() == "" {
		answer.EphemeralResourceId = "resource-" + strconv.Itoa(index)
	}
	if verdict.Allowed {
		answer.Decision = authzv2.Decision_DECISION_PERMIT
	}
	return answer
}
