package decide

import (
	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/model/abac"
)

// registeredType is what audit records call a [Registered] resource.
const registeredType = "registered_resource"

// AttributeValues is a resource of the abac model: the FQNs of its values.
type AttributeValues []string

// Registered is a resource of the abac model: the FQN of a registered resource value.
type Registered string

// Topic names the model.
func (AttributeValues) Topic() Topic { return Topic{Model: "abac"} }

// Topic names the model.
func (Registered) Topic() Topic { return Topic{Model: "abac"} }

func (v AttributeValues) describe(record *audit.Record) {
	record.ResourceType, record.Resource = "attribute_values", v
}

func (r Registered) describe(record *audit.Record) {
	record.ResourceType, record.Resource = registeredType, []string{string(r)}
}

func (v AttributeValues) decide(inquiry *inquiry) decision.Decision {
	return inquiry.decideABAC(abac.Question{Values: v})
}

func (r Registered) decide(inquiry *inquiry) decision.Decision {
	return inquiry.decideABAC(abac.Question{Registered: string(r)})
}

func (i *inquiry) decideABAC(question abac.Question) decision.Decision {
	var refusal decision.Decision
	if question.Holders, refusal = i.snapshot.holders(i.Chain); refusal.Code != "" {
		return refusal
	}
	if i.AnyAction {
		return i.snapshot.ABAC.DecideAnyAction(question.Holders, question.Values)
	}
	question.Action, question.CallerClientID, question.Fulfillable = i.Action, i.CallerClientID, i.Fulfillable
	question.Explain = i.Explain
	return i.snapshot.ABAC.Decide(question)
}

// Entitlements lists the actions that an entity holds on each attribute value.
// If the entity cannot hold any, the refusal has a code and says why.
func (s *Snapshot) Entitlements(entity *Entity, comprehensive bool) (_ []abac.Entitlement, refusal decision.Decision) {
	holders, refusal := s.holders([]*Entity{entity})
	if refusal.Code != "" {
		return nil, refusal
	}
	return s.ABAC.Entitlements(holders[0], comprehensive), refusal
}

func (s *Snapshot) holders(chain []*Entity) (_ []*abac.Holder, refusal decision.Decision) {
	if refusal, refused := firstRefusal(chain); refused {
		return nil, refusal
	}
	holders := make([]*abac.Holder, len(chain))
	for i, entity := range chain {
		var err error
		switch {
		case entity.holder != nil:
		case entity.Registered == "":
			entity.holder = s.ABAC.Subject(entity.Principal, entity.Claims()...)
		default:
			if entity.holder, err = s.ABAC.Registered(entity.Registered); err != nil {
				entity.Refusal = Refusal{decision.InvalidSubject, err.Error()}
				return nil, entity.Refusal.Decision()
			}
		}
		holders[i] = entity.holder
	}
	return holders, refusal
}
