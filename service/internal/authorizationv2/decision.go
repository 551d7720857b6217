package authorizationv2

import (
	"cmp"
	"context"
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/engine/decide"
	"github.com/postern-authz/postern/service/internal/api"
)

func (h handler) GetDecision(ctx context.Context, single *authzv2.GetDecisionRequest) (*authzv2.GetDecisionResponse, error) {
	snapshot, results, err := h.answer(ctx, call{only: single})
	if err != nil {
		return nil, err
	}
	return &authzv2.GetDecisionResponse{Decision: results[0], Revision: snapshot.Revision, GuardDigest: snapshot.Guard.Digest()}, nil
}

func (h handler) GetDecisionMultiResource(ctx context.Context, multi *authzv2.GetDecisionMultiResourceRequest) (*authzv2.GetDecisionMultiResourceResponse, error) {
	snapshot, results, err := h.answer(ctx, call{only: multi})
	if err != nil {
		return nil, err
	}
	return responseOf(snapshot, results), nil
}

func (h handler) GetDecisionBulk(ctx context.Context, bulk *authzv2.GetDecisionBulkRequest) (*authzv2.GetDecisionBulkResponse, error) {
	snapshot, results, err := h.answer(ctx, call{bulk: bulk})
	if err != nil {
		return nil, err
	}
	response := &authzv2.GetDecisionBulkResponse{Revision: snapshot.Revision, GuardDigest: snapshot.Guard.Digest()}
	for _, multi := range bulk.GetDecisionRequests() {
		count := len(multi.GetResources())
		response.DecisionResponses, results = append(response.DecisionResponses, responseOf(snapshot, results[:count:count])), results[count:]
	}
	return response, nil
}

// answer decides on the resources of all requests, in order and from one snapshot, and audits that.
func (h handler) answer(ctx context.Context, call call) (*decide.Snapshot, []*authzv2.ResourceDecision, error) {
	minRevision, total := call.bulk.GetMinRevision(), 0
	for i := range call.count() {
		minRevision, total = max(minRevision, call.at(i).GetMinRevision()), total+len(resourcesOf(call.at(i)))
	}
	snapshot, err := h.Snapshot(ctx, minRevision)
	if err != nil {
		return nil, nil, err
	}
	questions, err := h.questions(ctx, snapshot, call)
	if err != nil {
		return nil, nil, err
	}

	results, records := make([]*authzv2.ResourceDecision, 0, total), make([]audit.Record, 0, total)
	for i := range questions {
		if err := ctx.Err(); err != nil {
			return nil, nil, err
		}
		question, asked := &questions[i], resourcesOf(call.at(i))
		resources := make([]decide.Resource, len(asked))
		for j, resource := range asked {
			resources[j] = decide.ResourceOf(resource)
		}
		decisions := snapshot.Decide(question, resources...)
		records = snapshot.AppendRecords(records, question, resources, decisions)
		for j := range decisions {
			explain := question.Explain && mayExplain(resources[j], &decisions[j])
			results = append(results, resultOf(resourceID(asked[j], j), &decisions[j], explain))
		}
	}
	return snapshot, results, interceptor.Record(ctx, records)
}

// questions resolves the entities of all requests at once.
func (h handler) questions(ctx context.Context, snapshot *decide.Snapshot, call call) ([]decide.Question, error) {
	batch, now, clientID := h.Entities.NewBatch(snapshot), time.Now(), api.Caller(ctx).ClientID
	questions := make([]decide.Question, call.count())
	for i := range questions {
		asked := call.at(i)
		questions[i] = decide.Question{
			Chain:          subjectsOf(ctx, batch, asked.GetEntityIdentifier()),
			Action:         asked.GetAction().GetName(),
			Context:        cmp.Or(asked.GetContext(), call.bulk.GetContext()),
			Explain:        call.explains(asked),
			Now:            now,
			CallerClientID: clientID,
			Fulfillable:    asked.GetFulfillableObligationFqns(),
		}
	}
	return questions, batch.Resolve(ctx)
}

func resultOf(id string, verdict *decision.Decision, explain bool) *authzv2.ResourceDecision {
	result := &authzv2.ResourceDecision{
		EphemeralResourceId: id,
		Decision:            authzv2.Decision_DECISION_DENY,
		RequiredObligations: verdict.Obligations,
		Reason:              api.Reason(*verdict, explain),
	}
	if verdict.Allowed {
		result.Decision = authzv2.Decision_DECISION_PERMIT
	}
	return result
}

func responseOf(snapshot *decide.Snapshot, results []*authzv2.ResourceDecision) *authzv2.GetDecisionMultiResourceResponse {
	denied := slices.ContainsFunc(results, func(result *authzv2.ResourceDecision) bool {
		return result.GetDecision() != authzv2.Decision_DECISION_PERMIT
	})
	return &authzv2.GetDecisionMultiResourceResponse{
		AllPermitted: wrapperspb.Bool(!denied), ResourceDecisions: results, Revision: snapshot.Revision, GuardDigest: snapshot.Guard.Digest(),
	}
}

// mayExplain keeps to what is wrong with a resource on which the guard could not require `explain`.
func mayExplain(resource decide.Resource, verdict *decision.Decision) bool {
	_, guarded := decide.TopicOf(resource)
	return guarded || verdict.Code == decision.InvalidResource
}
