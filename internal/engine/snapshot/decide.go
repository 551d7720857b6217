package snapshot

import (
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/model"
)

const unknownKind = "the resource is of no known kind"

// Decide answers a question about a chain of subjects, each of which must be allowed.
// It is a pure function, and audits nothing: everything else asks through the engine.
func (s *Snapshot) Decide(chain []*model.Subject, question *model.Question, resource *model.Resource) decision.Decision {
	policy, known := s.Policies[resource.Model]
	if !known {
		return decision.Deny(decision.InvalidResource, unknownKind)
	}
	if refusal := question.Refusal(); refusal != nil {
		return refusal.Decision()
	}
	for _, subject := range chain {
		if subject.Refusal != nil {
			return subject.Refusal.Decision()
		}
	}
	var verdict decision.Decision
	if decider, ok := policy.(model.ChainDecider); ok && (len(chain) > 0 || question.AnyAction) {
		verdict = decider.DecideChain(chain, question, resource)
	} else {
		verdict = decideEach(policy, chain, question, resource)
	}
	s.Positions.locate(&verdict)
	return verdict
}

// decideEach returns the first denial, or else the allow of the first subject.
func decideEach(policy model.Policy, chain []*model.Subject, question *model.Question, resource *model.Resource) decision.Decision {
	first := decision.Deny(decision.InvalidSubject, "the chain has no subject entity")
	for i, subject := range chain {
		if subject.Registered != "" {
			return decision.Deny(decision.InvalidSubject, "a registered resource is an entity only in questions about attribute values")
		}
		verdict := subject.Evaluator(policy).Decide(question, resource)
		if !verdict.Allowed {
			return verdict
		}
		if i == 0 {
			first = verdict
		}
	}
	return first
}
