package casbin

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Condition is a rule's dimensions. It matches a row if each of them does, so one
// with none matches every row.
//
// A dimension never matches a row that lacks it. Otherwise it matches if the
// condition's value is "*", or is the row's. In a deny, it also matches if the
// row's value is "*" or empty, which stand for all values.
type Condition map[string]string

// Conditions returns the filter as data: [Filter.Allows] accepts a row if one of
// the allows matches it and none of the denies does. Both have a fixed order and no
// repeats. A filter from [FilterFunc] is an error, and so is one whose model says more than conditions can.
func (f *Filter) Conditions() (allows, denies []Condition, err error) {
	if f.isCustom() {
		return f.custom.conditions()
	}
	if f != nil && f.opaque != nil {
		return nil, nil, errors.New("this filter has no conditions, as it comes from a custom back end; decide on each row")
	}
	if !f.hasRules() {
		if f.Allows(nil) {
			allows = []Condition{{}}
		}
		return allows, nil, nil
	}
	allows, denies = conditionsOf(f.allows), conditionsOf(f.denies)
	if len(allows) == 0 || len(denies) == 1 && len(denies[0]) == 0 {
		return nil, nil, nil
	}
	return allows, denies, nil
}

// FilterOf is the reverse of [Filter.Conditions], for conditions that came from a server. Its
// decisions name no real rule. It cannot tell which denies were meant for other resource
// types, so [Table.Complete] excuses none of them: give such dimensions [NoColumn].
func FilterOf(allows, denies []Condition) (*Filter, error) {
	allowed, allowErr := indexConditions(allows, true)
	denied, denyErr := indexConditions(denies, false)
	if err := cmp.Or(allowErr, denyErr); err != nil {
		return nil, err
	}
	return &Filter{allows: allowed, denies: denied}, nil
}

func indexConditions(conditions []Condition, allow bool) ([]node, error) {
	var indexed, unindexed node
	for i, condition := range conditions {
		dimensions, err := condition.scope()
		if err != nil {
			return nil, err
		}
		root := &indexed
		// An operator's model can give an empty value, for which the index has no label.
		if slices.Contains(slices.Collect(maps.Values(condition)), "") {
			root = &unindexed
		}
		root.rules = append(root.rules, &entry{Rule{Dimensions: string(dimensions), Allow: allow}, i})
	}
	indexed.splitDimensions("", !allow)
	return []node{indexed, unindexed}, nil
}

var valueEscaper = strings.NewReplacer("%", "%25", "&", "%26", "=", "%3D")

func (c Condition) scope() (scope, error) {
	var parts []string
	for _, key := range slices.Sorted(maps.Keys(c)) {
		if key == "" || strings.ContainsAny(key, "&=") {
			return "", fmt.Errorf("a condition names %.200q, which cannot be the name of a dimension", key)
		}
		parts = append(parts, key+"="+valueEscaper.Replace(c[key]))
	}
	return scope(cmp.Or(strings.Join(parts, "&"), wildcard)), nil
}

func conditionsOf(nodes []node) []Condition {
	distinct := map[string]Condition{}
	for rule := range rulesOf(nodes) {
		condition := Condition(rule.scope().row())
		if len(condition) == 0 {
			return []Condition{condition}
		}
		distinct[string(rule.scope().sorted())] = condition
	}
	return inKeyOrder(distinct)
}

func inKeyOrder(distinct map[string]Condition) []Condition {
	var conditions []Condition
	for _, key := range slices.Sorted(maps.Keys(distinct)) {
		conditions = append(conditions, distinct[key])
	}
	return conditions
}
