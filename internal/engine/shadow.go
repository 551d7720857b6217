package engine

import (
	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/directory"
)

// shadow is the candidate policy of one call. It is nil if there is none.
type shadow struct {
	candidate *snapshot.Snapshot
	// subjects has each live subject as the candidate's directory resolves it.
	subjects map[*model.Subject]*model.Subject
}

func (e *Engine) newShadow(live *snapshot.Snapshot) *shadow {
	if e.config.Shadow == nil {
		return nil
	}
	return &shadow{e.config.Shadow(live), map[*model.Subject]*model.Subject{}}
}

// diff returns the candidate's decision if it differs from the live one.
func (s *shadow) diff(chain []*model.Subject, question model.Question, resource *model.Resource, live decision.Decision) *audit.Shadow {
	if s == nil {
		return nil
	}
	question.Explain = false
	verdict := s.decide(chain, &question, resource)
	if verdict.SameOutcome(live) {
		return nil
	}
	return &audit.Shadow{Decision: verdict, GuardDigest: s.candidate.Guard.Digest()}
}

func (s *shadow) decide(chain []*model.Subject, question *model.Question, resource *model.Resource) (verdict decision.Decision) {
	// No fault in a candidate may reach the caller.
	defer func() {
		if recover() != nil {
			verdict = decision.Deny(decision.Error, "the shadow policy panicked")
		}
	}()
	resolved := make([]*model.Subject, len(chain))
	for i, subject := range chain {
		if s.subjects[subject] == nil {
			s.subjects[subject] = directory.Reresolve(s.candidate.Directory, subject)
		}
		resolved[i] = s.subjects[subject]
	}
	return s.candidate.Decide(resolved, question, resource)
}
