package casbin

import (
	"cmp"
	"maps"

	"github.com/postern-authz/postern/decision"
)

// Filter decides many rows for one caller, resource type and action. It is
// immutable and safe for concurrent use. A nil or zero Filter denies every row.
type Filter struct {
	allows, denies []node
	// declared lists dimensions that a table must account for.
	declared []string
	// constant, if set, is the answer for every row.
	constant *decision.Decision
	// opaque, if set, decides in place of rules.
	opaque func(dimensions map[string]string) decision.Decision
	// custom is set beside one of those two under an operator's model.
	custom *customFilter

	// caller and names, which are the resource and the action, are set in a filter that a policy made.
	caller *callerRules
	names  [2]string
}

// ConstantFilter returns a filter that gives every row the same answer.
func ConstantFilter(answer decision.Decision) *Filter { return &Filter{constant: &answer} }

// FilterFunc returns a filter that asks decide about each row. It serves back
// ends whose rules are opaque, so it has no SQL form.
func FilterFunc(decide func(dimensions map[string]string) decision.Decision) *Filter {
	return &Filter{opaque: decide}
}

// Declaring returns the filter for a list whose rows have these dimensions, so
// that [Filter.SQL] refuses a table that lacks or misspells one.
func (f *Filter) Declaring(dimensions ...string) *Filter {
	declaring := *cmp.Or(f, new(Filter))
	declaring.declared = dimensions
	return &declaring
}

// For returns the same caller's filter for another resource type, or path, and
// action. It is quicker than asking the policy, as the caller's roles are not
// followed again. If no policy made f, the result denies every row.
func (f *Filter) For(resource, action string) *Filter {
	if f == nil || f.caller == nil {
		return nil
	}
	return f.caller.filter(resource, action)
}

// Allows reports whether the row with these dimensions is allowed. Under a built-in model it does not allocate.
func (f *Filter) Allows(dimensions map[string]string) bool {
	if !f.hasRules() {
		return f.withoutRules(dimensions).Allowed
	}
	return f.firstAllow(dimensions) != nil && f.firstDeny(dimensions) == nil
}

// Decide returns what [Policy.Enforce] would for these dimensions, deciding rule included.
func (f *Filter) Decide(dimensions map[string]string) decision.Decision {
	if !f.hasRules() {
		return f.withoutRules(dimensions)
	}
	if deny := f.firstDeny(dimensions); deny != nil {
		return deny.decision()
	}
	return f.firstAllow(dimensions).decision()
}

// DecideList decides whether a list may start: it is allowed if some row of it
// could be. Every row has the given dimensions, with any value where the given
// one is "*" or empty, and may have others. The rows themselves must still pass
// [Filter.Allows].
func (f *Filter) DecideList(dimensions map[string]string) decision.Decision {
	if f.isCustom() {
		return f.custom.policy.DecideList(f.custom.with(maps.Clone(dimensions)))
	}
	if !f.hasRules() {
		return f.withoutRules(dimensions)
	}
	row := map[string]string{}
	fillMinimalRow(row, dimensions, wildcard)
	if deny := f.firstDeny(row); deny != nil {
		return deny.decision() // A deny that matches the minimal row matches every row.
	}
	var blocker *entry
	notDenied := query{dimensions: dimensions, mode: overlapsList, accept: func(allow *entry) bool {
		fillMinimalRow(row, dimensions, allow.scope())
		deny := f.firstDeny(row)
		if deny != nil && (blocker == nil || deny.order < blocker.order) {
			blocker = deny
		}
		return deny == nil
	}}
	allow := notDenied.first(f.allows)
	return cmp.Or(allow, blocker).decision()
}

// UsesDimension reports whether one of the filter's rules has a condition on a dimension, other than a rule
// for every resource type. A method that gains a dimension can supply it only then, so that rules for "*" which
// were meant for other types go on as before. It is true under an operator's model, whose matcher may read any.
func (f *Filter) UsesDimension(name string) bool {
	if !f.hasRules() {
		return f != nil && f.opaque != nil
	}
	for _, nodes := range [...][]node{f.allows, f.denies} {
		for rule := range rulesOf(nodes) {
			for key := range rule.scope().conditions {
				if key == name && rule.Resource != wildcard {
					return true
				}
			}
		}
	}
	return false
}

// unnamed is a value that no rule names, since a policy file cannot hold it.
const unnamed = "\x00"

// fillMinimalRow sets row to the least specific row that both a list and an allow
// match. A deny that matches it matches every row that they have in common.
func fillMinimalRow(row, list map[string]string, allow scope) {
	clear(row)
	maps.Copy(row, list)
	for key, value := range allow.conditions {
		if meansAll(row[key]) {
			row[key] = unescape(value)
		}
	}
	for key, value := range row {
		if meansAll(value) {
			row[key] = unnamed
		}
	}
}

func (f *Filter) firstAllow(dimensions map[string]string) *entry {
	q := query{dimensions: dimensions, mode: covers}
	return q.first(f.allows)
}

func (f *Filter) firstDeny(dimensions map[string]string) *entry {
	q := query{dimensions: dimensions, mode: overlaps}
	return q.first(f.denies)
}

func (f *Filter) hasRules() bool { return f != nil && f.constant == nil && f.opaque == nil }

// isCustom reports whether an operator's model decides, by the dimensions.
func (f *Filter) isCustom() bool { return f != nil && f.custom != nil && f.constant == nil }

func (f *Filter) withoutRules(dimensions map[string]string) decision.Decision {
	switch {
	case f == nil:
		return decision.Deny(decision.NoMatch, "")
	case f.constant != nil:
		return *f.constant
	default:
		// Passing the map itself would move every caller's rows to the heap.
		row := make(map[string]string, len(dimensions))
		maps.Copy(row, dimensions)
		return f.opaque(row)
	}
}
