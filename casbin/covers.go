package casbin

import "iter"

// Covers reports whether f is sure to allow every row that other allows. It
// compares rule with rule, so it can return false for filters that are in fact equal.
func (f *Filter) Covers(other *Filter) bool {
	switch {
	case f == other || other == nil:
		return true
	case f != nil && f.constant != nil:
		return f.constant.Allowed
	case !f.hasRules() || !other.hasRules():
		return false
	}
	for allow := range rulesOf(other.allows) {
		if f.firstAllow(allow.scope().row()) == nil {
			return false
		}
	}
	for deny := range rulesOf(f.denies) {
		row := deny.scope().row()
		deniedBefore, allowedBefore := query{dimensions: row, mode: covers}, query{dimensions: row, mode: overlapsList}
		if deniedBefore.first(other.denies) == nil && allowedBefore.first(other.allows) != nil {
			return false
		}
	}
	return true
}

// row returns the dimensions that stand for all that the scope matches.
func (s scope) row() map[string]string {
	row := map[string]string{}
	for key, value := range s.conditions {
		row[key] = unescape(value)
	}
	return row
}

// rulesOf yields every rule in or below the nodes.
func rulesOf(nodes []node) iter.Seq[*entry] {
	return func(yield func(*entry) bool) { walk(nodes, yield) }
}

func walk(nodes []node, yield func(*entry) bool) bool {
	for i := range nodes {
		for _, rule := range nodes[i].rules {
			if !yield(rule) {
				return false
			}
		}
		if nodes[i].branch != nil && !walk(nodes[i].children, yield) {
			return false
		}
	}
	return true
}
