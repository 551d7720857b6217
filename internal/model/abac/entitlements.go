package abac

import (
	"iter"
	"slices"
	"strings"

	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/sorted"
)

// Entitlement is what a subject may do with one attribute value.
type Entitlement struct {
	// Value is the FQN of the attribute value.
	Value string
	// Actions is sorted and has no repeats.
	Actions []string
}

// Entitlements lists a subject's grants on active values, sorted by value. With comprehensive,
// a grant in a hierarchy is listed for the values below it too, as it counts in decisions.
func Entitlements(policies model.Policies, subject *model.Subject, comprehensive bool) ([]Entitlement, *model.Refusal) {
	subject = subject.ForAttributes()
	if subject.Refusal != nil {
		return nil, subject.Refusal
	}
	e := evaluatorOf(policies[Name], subject)
	if e.refusal != nil {
		return nil, e.refusal
	}
	granted := e.directGrants()
	if comprehensive {
		inheritDownward(granted)
	}
	entitlements := make([]Entitlement, 0, len(granted))
	for v, actions := range granted {
		entitlements = append(entitlements, Entitlement{v.fqn, sortedSet(actions)})
	}
	slices.SortFunc(entitlements, func(a, b Entitlement) int { return strings.Compare(a.Value, b.Value) })
	return entitlements, nil
}

// WithLowerValues returns the active values among some FQNs, and those below them in a hierarchy, sorted.
func WithLowerValues(policies model.Policies, fqns []string) []string {
	p := policies[Name].(*policy) //nolint:forcetypeassert // The model has no other.
	granted := map[*value][]string{}
	for _, fqn := range fqns {
		if v := p.activeValue(fqn); v != nil {
			granted[v] = []string{anyAction}
		}
	}
	inheritDownward(granted)
	all := make([]string, 0, len(granted))
	for v := range granted {
		all = append(all, v.fqn)
	}
	return sortedSet(all)
}

// ListActions walks the actions that the subject has on any value. A decision
// allows no others, since a grant has no wildcards.
func (e *evaluator) ListActions(*model.Question, *model.Resource) (model.Walk, error) {
	if e.refusal != nil {
		return nil, e.refusal.Err()
	}
	var actions []string
	for _, granted := range e.directGrants() {
		actions = append(actions, granted...)
	}
	return model.WalkNames(func(after string) iter.Seq[string] {
		return sorted.Names([]sorted.List{sorted.Of(actions)}, after)
	}, false), nil
}

// directGrants returns the actions granted on each active value, with repeats.
func (e *evaluator) directGrants() map[*value][]string {
	granted := map[*value][]string{}
	add := func(fqn string, actions ...string) {
		if v := e.policy.activeValue(fqn); v != nil {
			granted[v] = append(granted[v], actions...)
		}
	}
	if e.registered != nil {
		for action, fqns := range e.registered.values {
			for _, fqn := range fqns {
				add(fqn, action)
			}
		}
		return granted
	}
	for _, m := range e.policy.mappings.All() {
		if e.meets(m.condition) {
			add(m.value, m.actions...)
		}
	}
	return granted
}

// inheritDownward adds the actions on each value of a hierarchy to the active values below it.
func inheritDownward(granted map[*value][]string) {
	hierarchies := map[*attribute]bool{}
	for v := range granted {
		if v.attribute.rule == hierarchy {
			hierarchies[v.attribute] = true
		}
	}
	for a := range hierarchies {
		var above []string
		for rank := range a.values {
			v := &a.values[rank]
			above = sortedSet(append(above, granted[v]...))
			if len(above) > 0 && !v.inactive {
				granted[v] = slices.Clone(above)
			}
		}
	}
}
