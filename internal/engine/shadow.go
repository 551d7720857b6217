package engine

import (
	"sync"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/directory"
)

// shadow is the candidate policy of one call. It is nil if there is none.
type shadow struct {
	// candidate is made on first use, where a panic is recovered.
	candidate func() *snapshot.Snapshot
	// subjects has each live subject as the candidate's directory resolves it.
	subjects map[*model.Subject]*model.Subject
}

func (e *Engine) newShadow(live *snapshot.Snapshot) *shadow {
	if e.config.Shadow == nil {
		return nil
	}
	candidate := sync.OnceValue(func() *snapshot.Snapshot { return e.config.Shadow(live) })
	return &shadow{candidate, map[*model.Subject]*model.Subject{}}
}

// diff returns the candidate's decision if it differs from the live one.
func (s *shadow) diff(chain []*model.Subject, question model.Question, resource *model.Resource, live decision.Decision) *audit.Shadow {
	if s == nil {
		return nil
	}
	question.Explain = false
	answer := s.decide(chain, &question, resource)
	if answer.Decision.SameOutcome(live) {
		return nil
	}
	return new(answer)
}

func (s *shadow) decide(chain []*model.Subject, question *model.Question, resource *model.Resource) (answer audit.Shadow) {
	// No fault in a candidate may reach the caller.
	defer func() {
		if recover() != nil {
			answer.Decision = decision.Deny(decision.Error, "the shadow policy panicked")
		}
	}()
	candidate := s.candidate()
	answer.GuardDigest = candidate.Guard.Digest()
	resolved := make([]*model.Subject, len(chain))
	for i, subject := range chain {
		if s.subjects[subject] == nil {
			s.subjects[subject] = directory.Reresolve(candidate.Directory, subject)
		}
		resolved[i] = s.subjects[subject]
	}
	answer.Decision = candidate.Decide(resolved, question, resource)
	return answer
}
