package authorizationv1

import (
	"cmp"
	"context"
	"time"

	"github.com/postern-authz/postern/audit"
	authzv1 "github.com/postern-authz/postern/gen/authorization"
	"github.com/postern-authz/postern/gen/policy"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/engine/decide"
	"github.com/postern-authz/postern/service/internal/api"
)

func (h handler) GetDecisions(ctx context.Context, call *authzv1.GetDecisionsRequest) (*authzv1.GetDecisionsResponse, error) {
	snapshot := h.Live.Snapshot()
	rows, err := h.decide(ctx, snapshot, requestsOf(call))
	if err != nil {
		return nil, err
	}
	return &authzv1.GetDecisionsResponse{DecisionResponses: rows, Revision: snapshot.Revision, GuardDigest: snapshot.Guard.Digest()}, nil
}

func (h handler) GetDecisionsByToken(ctx context.Context, call *authzv1.GetDecisionsByTokenRequest) (*authzv1.GetDecisionsByTokenResponse, error) {
	snapshot := h.Live.Snapshot()
	rows, err := h.decide(ctx, snapshot, requestsOf(call))
	if err != nil {
		return nil, err
	}
	return &authzv1.GetDecisionsByTokenResponse{DecisionResponses: rows, Revision: snapshot.Revision, GuardDigest: snapshot.Guard.Digest()}, nil
}

func (h handler) decide(ctx context.Context, snapshot *decide.Snapshot, requests []request) ([]*authzv1.DecisionResponse, error) {
	batch := h.Entities.NewBatch(snapshot)
	subjects := make([][][]*decide.Entity, len(requests))
	for i, request := range requests {
		for _, chain := range request.chains {
			if err := checkSupported(chain.entities); err != nil {
				return nil, err
			}
			subjects[i] = append(subjects[i], chain.addTo(ctx, batch))
		}
	}
	if err := batch.Resolve(ctx); err != nil {
		return nil, err
	}

	answers := answers{snapshot: snapshot, now: time.Now()}
	for i, request := range requests {
		for _, resource := range request.resources {
			for j, chain := range request.chains {
				answers.add(resource, chain.id, subjects[i][j], request.actions)
			}
		}
	}
	return answers.rows, interceptor.Record(ctx, answers.records)
}

// answers gathers a call's rows, and the record of each.
type answers struct {
	snapshot *decide.Snapshot
	now      time.Time
	rows     []*authzv1.DecisionResponse
	records  []audit.Record
}

// add decides once, and echoes the result for each action.
func (a *answers) add(resource *authzv1.ResourceAttribute, chainID string, chain []*decide.Entity, actions []*policy.Action) {
	question := &decide.Question{Chain: chain, Now: a.now, AnyAction: true}
	resources := []decide.Resource{decide.AttributeValues(resource.GetAttributeValueFqns())}
	decisions := a.snapshot.Decide(question, resources...)
	verdict, record := decisions[0], a.snapshot.AppendRecords(nil, question, resources, decisions)[0]
	result := authzv1.DecisionResponse_DECISION_DENY
	if verdict.Allowed {
		result = authzv1.DecisionResponse_DECISION_PERMIT
	}
	for _, action := range actions {
		a.rows = append(a.rows, &authzv1.DecisionResponse{
			EntityChainId:        chainID,
			ResourceAttributesId: resourceID(resource),
			Action:               action,
			Decision:             result,
			Reason:               api.Reason(verdict, false),
		})
		record.Action = actionName(action)
		a.records = append(a.records, record)
	}
}

func actionName(action *policy.Action) string {
	if standard := action.GetStandard(); standard != policy.Action_STANDARD_ACTION_UNSPECIFIED {
		return standard.String()
	}
	return cmp.Or(action.GetName(), action.GetCustom())
}
