package decide

import (
	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/identity"
)

// Typed is a resource of the guard model. Under path rules alone, its type is the path.
type Typed struct {
	Type       string
	Dimensions map[string]string
}

type filterKey struct{ resourceType, action string }

// Topic names the model.
func (Typed) Topic() Topic { return Topic{Model: "guard"} }

func (t Typed) describe(record *audit.Record) {
	record.ResourceType, record.Dimensions = t.Type, t.Dimensions
}

func (t Typed) decide(inquiry *inquiry) decision.Decision {
	policy := inquiry.snapshot.Guard
	return inquiry.everyPrincipal(func(entity *Entity) decision.Decision {
		filter := entity.filter(policy, filterKey{t.Type, inquiry.Action})
		if inquiry.Explain {
			return filter.Explain(t.Dimensions)
		}
		return filter.Decide(t.Dimensions)
	})
}

// GuardSubjects returns the names under which guard rules know the entity.
func (e *Entity) GuardSubjects() []string {
	if e.guardSubjects == nil {
		e.guardSubjects = identity.Subjects(e.Principal, e.ClientID, e.Roles)
	}
	return e.guardSubjects
}

func (e *Entity) filter(policy *casbin.Policy, key filterKey) *casbin.Filter {
	filter, ok := e.filters.Get(key)
	if !ok {
		filter = e.newFilter(policy, key)
		e.filters.Set(key, filter)
	}
	return filter
}

// newFilter follows the entity's roles only for its first filter. The others derive from that.
func (e *Entity) newFilter(policy *casbin.Policy, key filterKey) *casbin.Filter {
	if first := e.filters.First(); first != nil {
		return first.For(key.resourceType, key.action)
	}
	if policy.Mode() == casbin.ModePath {
		return policy.PathFilter(e.GuardSubjects(), key.resourceType, key.action)
	}
	return policy.Filter(e.GuardSubjects(), key.resourceType, key.action)
}
