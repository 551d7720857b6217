package engine

import (
	"sync"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/directory"
	"github.com/postern-authz/postern/internal/model/gateway"
	"github.com/postern-authz/postern/internal/model/guard"
)

// shadow is the candidate policy of one call. It is nil if there is none.
type shadow struct {
	// candidate is made on first use, where a panic is recovered.
	candidate func() *snapshot.Snapshot
	// subjects has each live subject as the candidate's directory resolves it. It is nil if that is the live directory.
	subjects map[*model.Subject]*model.Subject
}

func (e *Engine) newShadow(live *snapshot.Snapshot) *shadow {
	if e.config.Shadow == nil {
		return nil
	}
	candidate := sync.OnceValue(func() *snapshot.Snapshot { return e.config.Shadow(live) })
	return &shadow{candidate, map[*model.Subject]*model.Subject{}}
}

// shadowDiff returns a candidate's decision if it differs from the live one.
// A rule set's own shadow is the candidate, if it has one, and otherwise the server's.
func (r *callRun) shadowDiff(match *gateway.Match, chain []*model.Subject, question model.Question, resource *model.Resource, live decision.Decision) *audit.Shadow {
	if resource.RuleSet != "" {
		if set := guard.RuleSetOf(r.policy.Policies, resource.RuleSet); set != nil && set.Shadow != nil {
			question.Shadow = true
			diff := (&shadow{candidate: func() *snapshot.Snapshot { return r.policy }}).diff(match, chain, question, resource, live)
			if diff != nil {
				diff.GuardDigest = set.Shadow.Policy.Digest()
			}
			return diff
		}
	}
	return r.shadow.diff(match, chain, question, resource, live)
}

func (s *shadow) diff(match *gateway.Match, chain []*model.Subject, question model.Question, resource *model.Resource, live decision.Decision) *audit.Shadow {
	if s == nil {
		return nil
	}
	question.Explain = false
	answer := s.decide(match, chain, &question, resource)
	if answer.Decision.SameOutcome(live) {
		return nil
	}
	return new(answer)
}

func (s *shadow) decide(match *gateway.Match, chain []*model.Subject, question *model.Question, resource *model.Resource) (answer audit.Shadow) {
	// No fault in a candidate may reach the caller.
	defer func() {
		if recover() != nil {
			answer.Decision = decision.Deny(decision.Error, "the shadow policy panicked")
		}
	}()
	candidate := s.candidate()
	if match != nil {
		match = rematch(candidate, match)
		question.Action, resource = match.Action, &match.Resource
	}
	answer.GuardDigest = guardDigest(candidate, resource.RuleSet)
	answer.Decision = decide(candidate, match, s.reresolve(candidate, chain), question, resource)
	return answer
}

func (s *shadow) reresolve(candidate *snapshot.Snapshot, chain []*model.Subject) []*model.Subject {
	if s.subjects == nil {
		return chain
	}
	resolved := make([]*model.Subject, len(chain))
	for i, subject := range chain {
		if s.subjects[subject] == nil {
			s.subjects[subject] = directory.Reresolve(candidate.Directory, subject)
		}
		resolved[i] = s.subjects[subject]
	}
	return resolved
}
