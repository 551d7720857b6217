package authorizationv1

import (
	"cmp"
	"context"

	"github.com/postern-authz/postern/decision"
	authzv1 "github.com/postern-authz/postern/gen/authorization"
	"github.com/postern-authz/postern/gen/policy"
	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/service/internal/api"
)

func (h handler) GetDecisions(ctx context.Context, _ *authzv1.GetDecisionsRequest) (*authzv1.GetDecisionsResponse, error) {
	rows, version, err := h.rows(ctx)
	if err != nil {
		return nil, err
	}
	return &authzv1.GetDecisionsResponse{DecisionResponses: rows, Revision: version.Revision, GuardDigest: version.GuardDigest}, nil
}

func (h handler) GetDecisionsByToken(ctx context.Context, _ *authzv1.GetDecisionsByTokenRequest) (*authzv1.GetDecisionsByTokenResponse, error) {
	rows, version, err := h.rows(ctx)
	if err != nil {
		return nil, err
	}
	return &authzv1.GetDecisionsByTokenResponse{DecisionResponses: rows, Revision: version.Revision, GuardDigest: version.GuardDigest}, nil
}

// rows answers with one decision for each resource and chain, which it echoes for each action.
func (h handler) rows(ctx context.Context) ([]*authzv1.DecisionResponse, engine.Version, error) {
	asked, err := api.Translated[call](ctx)
	if err != nil {
		return nil, engine.Version{}, err
	}
	if err := h.checkRequests(asked.requests); err != nil {
		return nil, engine.Version{}, err
	}
	result, err := h.Engine.Decide(ctx, asked.Call)
	if err != nil {
		return nil, engine.Version{}, err
	}
	var rows []*authzv1.DecisionResponse
	decisions := result.Decisions
	for _, request := range asked.requests {
		for _, resource := range request.resources {
			for i, chain := range request.chains {
				for _, action := range request.actions {
					rows = append(rows, rowOf(chain, resource, action, decisions[i]))
				}
			}
			decisions = decisions[len(request.chains):]
		}
	}
	return rows, result.Version, nil
}

func (h handler) checkRequests(requests []request) error {
	var (
		echoed      int
		unsupported error
	)
	for _, request := range requests {
		echoed += request.echoedBytes()
		for _, chain := range request.chains {
			unsupported = cmp.Or(unsupported, checkSupported(chain.entities))
		}
	}
	return cmp.Or(h.checkReplySize(echoed), unsupported)
}

func rowOf(asked chain, resource *authzv1.ResourceAttribute, action *policy.Action, verdict decision.Decision) *authzv1.DecisionResponse {
	row := &authzv1.DecisionResponse{
		EntityChainId:        asked.id,
		ResourceAttributesId: resourceID(resource),
		Action:               action,
		Decision:             authzv1.DecisionResponse_DECISION_DENY,
		Reason:               api.Reason(verdict, false),
	}
	if verdict.Allowed {
		row.Decision = authzv1.DecisionResponse_DECISION_PERMIT
	}
	return row
}
