package authorizationv2

import (
	"cmp"
	"context"
	"time"

	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/decide"
	"github.com/postern-authz/postern/service/internal/api"
)

func (h handler) GetDecision(ctx context.Context, request *authzv2.GetDecisionRequest) (*authzv2.GetDecisionResponse, error) {
	bulk, err := h.GetDecisionBulk(ctx, asBulk(request))
	if err != nil {
		return nil, err
	}
	return &authzv2.GetDecisionResponse{
		Decision:    bulk.GetDecisionResponses()[0].GetResourceDecisions()[0],
		Revision:    bulk.GetRevision(),
		GuardDigest: bulk.GetGuardDigest(),
	}, nil
}

func (h handler) GetDecisionMultiResource(ctx context.Context, request *authzv2.GetDecisionMultiResourceRequest) (*authzv2.GetDecisionMultiResourceResponse, error) {
	bulk, err := h.GetDecisionBulk(ctx, asBulk(request))
	if err != nil {
		return nil, err
	}
	return bulk.GetDecisionResponses()[0], nil
}

func (h handler) GetDecisionBulk(ctx context.Context, bulk *authzv2.GetDecisionBulkRequest) (*authzv2.GetDecisionBulkResponse, error) {
	requests, minRevision, total := bulk.GetDecisionRequests(), bulk.GetMinRevision(), 0
	for _, request := range requests {
		minRevision, total = max(minRevision, request.GetMinRevision()), total+len(request.GetResources())
	}
	snapshot, err := h.Snapshot(ctx, minRevision)
	if err != nil {
		return nil, err
	}
	questions, err := h.questions(ctx, snapshot, bulk)
	if err != nil {
		return nil, err
	}

	response := &authzv2.GetDecisionBulkResponse{Revision: snapshot.Revision, GuardDigest: snapshot.Guard.Digest()}
	records := make([]audit.Record, 0, total)
	for i, request := range requests {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		resources := make([]decide.Resource, len(request.GetResources()))
		for j, resource := range request.GetResources() {
			resources[j] = decide.ResourceOf(resource)
		}
		decisions := snapshot.Decide(&questions[i], resources...)
		records = snapshot.AppendRecords(records, &questions[i], resources, decisions)
		answer := answerOf(request, resources, decisions, questions[i].Explain)
		answer.Revision, answer.GuardDigest = response.GetRevision(), response.GetGuardDigest()
		response.DecisionResponses = append(response.DecisionResponses, answer)
	}
	if err := interceptor.Record(ctx, records); err != nil {
		return nil, err
	}
	return response, nil
}

// questions resolves the entities of all requests at once.
func (h handler) questions(ctx context.Context, snapshot *decide.Snapshot, bulk *authzv2.GetDecisionBulkRequest) ([]decide.Question, error) {
	batch, now := h.Entities.NewBatch(snapshot), time.Now()
	questions := make([]decide.Question, len(bulk.GetDecisionRequests()))
	for i, request := range bulk.GetDecisionRequests() {
		chain, _ := subjectsOf(ctx, batch, request.GetEntityIdentifier())
		questions[i] = decide.Question{
			Chain:          chain,
			Action:         request.GetAction().GetName(),
			Context:        cmp.Or(request.GetContext(), bulk.GetContext()),
			Explain:        bulk.GetExplain() || request.GetExplain(),
			Now:            now,
			CallerClientID: api.Caller(ctx).ClientID,
			Fulfillable:    request.GetFulfillableObligationFqns(),
		}
	}
	return questions, batch.Resolve(ctx)
}

func answerOf(request *authzv2.GetDecisionMultiResourceRequest, resources []decide.Resource, decisions []decision.Decision, explain bool) *authzv2.GetDecisionMultiResourceResponse {
	results, allPermitted := make([]*authzv2.ResourceDecision, len(decisions)), true
	for i, verdict := range decisions {
		results[i] = &authzv2.ResourceDecision{
			EphemeralResourceId: resourceID(request.GetResources()[i], i),
			Decision:            authzv2.Decision_DECISION_DENY,
			RequiredObligations: verdict.Obligations,
			Reason:              api.Reason(verdict, explain && mayExplain(resources[i], verdict)),
		}
		if verdict.Allowed {
			results[i].Decision = authzv2.Decision_DECISION_PERMIT
		}
		allPermitted = allPermitted && verdict.Allowed
	}
	return &authzv2.GetDecisionMultiResourceResponse{AllPermitted: wrapperspb.Bool(allPermitted), ResourceDecisions: results}
}

// mayExplain keeps to what is wrong with a resource on which the guard could not require `explain`.
func mayExplain(resource decide.Resource, verdict decision.Decision) bool {
	_, guarded := decide.TopicOf(resource)
	return guarded || verdict.Code == decision.InvalidResource
}
