package decide

import (
	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/model/relations"
)

// Object is a resource of the relations model, as "type:id".
type Object string

// Topic names the model.
func (Object) Topic() Topic { return Topic{Model: "relations"} }

func (o Object) describe(record *audit.Record) {
	record.ResourceType, record.Resource = "object", []string{string(o)}
}

func (o Object) decide(inquiry *inquiry) decision.Decision {
	return inquiry.everyPrincipal(func(entity *Entity) decision.Decision {
		switch checker, refusal := inquiry.snapshot.Checker(entity); {
		case checker == nil:
			return refusal
		case inquiry.Explain:
			return checker.Explain(string(o), inquiry.Action)
		default:
			return checker.Check(string(o), inquiry.Action)
		}
	})
}

// relationsMemo is what the model keeps about an entity for the length of a call.
type relationsMemo struct {
	checker *relations.Checker
	refusal Refusal
}

// Checker returns what answers the relations model's questions about an entity.
// If the entity can be no subject of the model, it is nil and the refusal says why.
func (s *Snapshot) Checker(entity *Entity) (_ *relations.Checker, refusal decision.Decision) {
	memo := &entity.relations
	switch {
	case entity.Refusal.Code != "":
		return nil, entity.Refusal.Decision()
	case entity.Principal == "":
		return nil, decision.Deny(decision.InvalidSubject, "the entity has no principal, and tuples know subjects only as type:id")
	case memo.checker == nil && memo.refusal.Code == "":
		subject, err := s.Relations.Principal(entity.Principal)
		if err == nil {
			memo.checker, err = s.Relations.Checker(subject)
		}
		if err != nil {
			memo.refusal = Refusal{decision.InvalidSubject, err.Error()}
		}
	}
	return memo.checker, memo.refusal.Decision()
}
