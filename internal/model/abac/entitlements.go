package abac

import (
	"slices"
	"strings"
)

// Entitlement is what an entity may do with one attribute value.
type Entitlement struct {
	// Value is the FQN of the attribute value.
	Value string
	// Actions is sorted and has no repeats.
	Actions []string
}

// Entitlements lists a holder's grants on active values, sorted by value. With
// comprehensive, a grant in a hierarchy is listed for the values below it too,
// as it counts in decisions. A holder that another policy made has none.
func (p *Policy) Entitlements(h *Holder, comprehensive bool) []Entitlement {
	if !p.made(h) {
		return nil
	}
	granted := p.directGrants(h)
	if comprehensive {
		spreadDown(granted)
	}
	entitlements := make([]Entitlement, 0, len(granted))
	for v, actions := range granted {
		entitlements = append(entitlements, Entitlement{v.fqn, sortedSet(actions)})
	}
	slices.SortFunc(entitlements, func(a, b Entitlement) int { return strings.Compare(a.Value, b.Value) })
	return entitlements
}

// directGrants returns the actions granted on each active value, with repeats.
func (p *Policy) directGrants(h *Holder) map[*value][]string {
	granted := map[*value][]string{}
	add := func(fqn string, actions ...string) {
		if v := p.activeValue(fqn); v != nil {
			granted[v] = append(granted[v], actions...)
		}
	}
	if h.registered != nil {
		for action, fqns := range h.registered.values {
			for _, fqn := range fqns {
				add(fqn, action)
			}
		}
		return granted
	}
	for _, m := range p.mappings.All() {
		if p.meets(h, m.audience) {
			add(m.value, m.actions...)
		}
	}
	return granted
}

// spreadDown adds the actions on each value of a hierarchy to the active values below it.
func spreadDown(granted map[*value][]string) {
	hierarchies := set[*attribute]{}
	for v := range granted {
		if v.attribute.rule == hierarchy {
			hierarchies.add(v.attribute)
		}
	}
	for a := range hierarchies {
		var above []string
		for rank := range a.values {
			v := &a.values[rank]
			if above = sortedSet(append(above, granted[v]...)); len(above) > 0 && !v.inactive {
				granted[v] = slices.Clone(above)
			}
		}
	}
}
