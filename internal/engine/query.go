package engine

import (
	"cmp"
	"context"
	"errors"
	"time"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/engine/paging"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/model/guard"
)

// Query asks for a list of what decisions would allow. It is not audited, beyond the caller's admission.
type Query struct {
	// Scope is where the caller needs the right to ask.
	Scope model.PolicyScope
	// Subject is nil if subjects are what is listed.
	Subject Entity
	// Question is asked at the present time.
	Question model.Question
	// Resource has only a scope and a type if resources are what is listed.
	Resource    model.Resource
	MinRevision uint64
	Page        paging.Page
}

// Listing is a page of the answer to a [Query].
type Listing struct {
	snapshot.Listing

	Revision uint64
}

// Filter is the conditions on dimensions under which the guard model allows and denies.
type Filter struct {
	Version

	Allows, Denies []casbin.Condition
}

// ListResources lists the resources on which the subject is allowed.
// RegisteredOnly accepts a list that lacks the other instances of an open type.
func (e *Engine) ListResources(ctx context.Context, query *Query, registeredOnly bool) (Listing, error) {
	policy, subject, err := e.prepareQuery(ctx, query)
	if err != nil {
		return Listing{}, err
	}
	listing, err := policy.ListResources(subject, &query.Question, query.Resource, registeredOnly, query.Page)
	return Listing{listing, policy.Revision}, queryError(err)
}

// ListActions lists the actions for which the subject is allowed.
func (e *Engine) ListActions(ctx context.Context, query *Query) (Listing, error) {
	policy, subject, err := e.prepareQuery(ctx, query)
	if err != nil {
		return Listing{}, err
	}
	listing, err := policy.ListActions(subject, query.Question, &query.Resource, query.Page)
	return Listing{listing, policy.Revision}, queryError(err)
}

// ListSubjects lists the subjects of a type that are allowed.
func (e *Engine) ListSubjects(ctx context.Context, query *Query, subjectType string) (Listing, error) {
	policy, _, err := e.prepareQuery(ctx, query)
	if err != nil {
		return Listing{}, err
	}
	resolve := func(principals []string) ([]*model.Subject, error) {
		candidates := make(Chain, len(principals))
		for i, principal := range principals {
			candidates[i] = Principal(principal)
		}
		subjects, err := e.resolveChain(ctx, policy, candidates)
		return subjects, cmp.Or(err, ctx.Err())
	}
	listing, err := policy.ListSubjects(ctx, subjectType, resolve, &query.Question, &query.Resource, query.Page)
	return Listing{listing, policy.Revision}, queryError(err)
}

// Filter returns the subject's filter for the type of the query's resource.
func (e *Engine) Filter(ctx context.Context, query *Query) (Filter, error) {
	policy, subject, err := e.prepareQuery(ctx, query)
	if err != nil {
		return Filter{}, err
	}
	rules, refusal := guard.RulesOf(policy.Policies, query.Resource.RuleSet)
	switch {
	case refusal == nil:
	case refusal.Code == decision.UnknownResource:
		return Filter{}, connect.NewError(connect.CodeNotFound, errors.New(refusal.Detail))
	default: // The detail quotes the rules.
		return Filter{}, connect.NewError(connect.CodeFailedPrecondition, errors.New("the rule set's files are refused, so it denies everything"))
	}
	allows, denies, err := guard.Conditions(rules, subject, &query.Question, query.Resource.Type)
	return Filter{Version{policy.Revision, rules.Digest()}, allows, denies}, queryError(err)
}

// prepareQuery returns a nil subject if the query has none.
func (e *Engine) prepareQuery(ctx context.Context, query *Query) (*snapshot.Snapshot, *model.Subject, error) {
	if err := e.CheckLimits(query); err != nil {
		return nil, nil, err
	}
	policy, err := e.Snapshot(ctx, query.MinRevision)
	if err != nil {
		return nil, nil, err
	}
	query.Question.Now = time.Now()
	if query.Subject == nil {
		return policy, nil, nil
	}
	subjects, err := e.resolveChain(ctx, policy, Chain{query.Subject})
	if query.Resource.Model == abac.Name {
		return policy, subjects[0].ForAttributes(), err
	}
	return policy, subjects[0], err
}

// queryError gives a model's error the code that a client is to get.
func queryError(err error) error {
	switch {
	case errors.Is(err, model.ErrInvalid), errors.Is(err, model.ErrUnknown):
		return connect.NewError(connect.CodeInvalidArgument, err)
	case errors.Is(err, model.ErrNotEnumerable):
		return connect.NewError(connect.CodeUnimplemented, err)
	case errors.Is(err, model.ErrUnresolved):
		return connect.NewError(connect.CodeUnavailable, err)
	default:
		return err
	}
}
