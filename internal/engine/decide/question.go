package decide

import (
	"fmt"
	"time"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/decision"
)

// maxNameBytes bounds an action or a principal, which each of a request's
// reasons may quote.
const maxNameBytes = 2048

// Question asks whether a chain of entities may take an action.
type Question struct {
	// Chain holds the subject entities. Each must be allowed.
	Chain  []*Entity
	Action string
	// ActionAttributes and Context are for conditions. Either may be nil.
	ActionAttributes, Context *structpb.Struct
	Now                       time.Time
	// CallerClientID and Fulfillable say which obligations fire and which can be met.
	CallerClientID string
	Fulfillable    []string
	// AnyAction asks about attribute values as the v1 API does: a grant of any
	// action counts, and a chain without subjects is allowed.
	AnyAction bool
	// Explain asks for each decision's path and nearest rules, which take longer to find.
	Explain bool
}

// inquiry is a question while it is being answered.
type inquiry struct {
	*Question

	snapshot *Snapshot
}

// Decide answers the question for each resource, in order. A fault denies only
// what it touches, and a nil resource is such a fault.
func (s *Snapshot) Decide(question *Question, resources ...Resource) []decision.Decision {
	inquiry := &inquiry{Question: question, snapshot: s}
	refusal, refused := question.refusal()
	decisions := make([]decision.Decision, len(resources))
	for i, resource := range resources {
		switch {
		case resource == nil:
			decisions[i] = decision.Deny(decision.InvalidResource, "the resource is of no known kind")
		case refused:
			decisions[i] = refusal
		default:
			decisions[i] = resource.decide(inquiry)
			s.Places.locate(&decisions[i])
		}
	}
	return decisions
}

// refusal returns the answer to a question that no model need look at.
func (q *Question) refusal() (decision.Decision, bool) {
	switch {
	case len(q.Action) > maxNameBytes && !q.AnyAction:
		return decision.Deny(decision.InvalidResource, fmt.Sprintf("the action is longer than %d bytes", maxNameBytes)), true
	case len(q.Chain) == 0 && !q.AnyAction:
		return decision.Deny(decision.InvalidSubject, "the chain has no subject entity"), true
	default:
		return firstRefusal(q.Chain)
	}
}

func firstRefusal(chain []*Entity) (decision.Decision, bool) {
	for _, entity := range chain {
		if entity.Refusal.Code != "" {
			return entity.Refusal.Decision(), true
		}
	}
	return decision.Decision{}, false
}

// everyPrincipal asks a model that knows entities only by their principal. It
// returns the first denial, or else the allow of the first entity.
func (q *Question) everyPrincipal(decide func(*Entity) decision.Decision) decision.Decision {
	var first decision.Decision
	for i, entity := range q.Chain {
		if entity.Registered != "" {
			return decision.Deny(decision.InvalidSubject, "a registered resource is an entity only in questions about attribute values")
		}
		verdict := decide(entity)
		if !verdict.Allowed {
			return verdict
		}
		if i == 0 {
			first = verdict
		}
	}
	return first
}
