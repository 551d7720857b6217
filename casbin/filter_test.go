package casbin_test

import (
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
)

// everyRow returns all rows that differ to a rule, with missing dimensions and stars.
func (w *scenario) everyRow() []dims {
	rows := []dims{{}}
	for _, key := range w.keys {
		for _, row := range rows {
			for _, value := range append(w.valuesOf(key), "*") {
				rows = append(rows, maps.Clone(row))
				rows[len(rows)-1][key] = value
			}
		}
	}
	return rows
}

func TestCoversIsSound(t *testing.T) {
	t.Parallel()
	results := map[bool]int{}
	rapid.Check(t, func(t *rapid.T) {
		w := drawScenario(t, 2)
		w.keys, w.rules = w.keys[:min(len(w.keys), 2)], nil
		for range pick(w, []int{2, 5, 40}) {
			w.rules = append(w.rules, w.rule(20, 30))
		}
		subjects, request := w.question(0)
		filter := func() *casbin.Filter {
			return parse(t, w.text()).Filter(subjects, request.ResourceType, request.Action)
		}
		rows, before := w.everyRow(), filter()
		for range 10 {
			w.rules[w.random.IntN(len(w.rules))] = w.rule(40, 30)
			after := filter()
			covers := after.Covers(before)
			results[covers]++
			if lost := slices.IndexFunc(rows, func(row dims) bool { return before.Allows(row) && !after.Allows(row) }); covers && lost >= 0 {
				t.Fatalf("%q %+v: Covers is true, but %q is no longer allowed by\n%s", subjects, request, rows[lost], w.text())
			}
			before = after
		}
	})
	if results[true] == 0 || results[false] == 0 {
		t.Errorf("the results were %v, which tests too little", results)
	}
}

func TestCoversSurvivesHarmlessChanges(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		w := drawScenario(t, 30)
		subjects, request := w.question(0)
		before := parse(t, w.text()).Filter(subjects, request.ResourceType, request.Action)
		for range w.random.IntN(10) {
			otherRole, otherType := w.rule(100, 30), w.rule(100, 30)
			otherRole.subject, otherType.resourceType = "role:other", "other"
			w.rules = slices.Insert(w.rules, w.random.IntN(len(w.rules)+1), w.rule(0, 30), otherRole, otherType)
		}
		if !parse(t, w.text()).Filter(subjects, request.ResourceType, request.Action).Covers(before) {
			t.Fatalf("%q %+v: Covers is false after adding allows and unrelated rules, to give\n%s", subjects, request, w.text())
		}
	})
}

func TestFiltersWithoutRules(t *testing.T) {
	t.Parallel()
	yes, no := decision.Decision{Allowed: true, Code: decision.Allowed}, decision.Deny(decision.Error, "broken")
	rules := parse(t, docRules("team=hr, allow")).Filter(reader, "doc", "read")
	opaque := casbin.FilterFunc(func(row dims) decision.Decision {
		defer clear(row) // The caller's row must not change.
		return rules.Decide(row)
	})
	tests := map[string]struct {
		filter    *casbin.Filter
		hr, sales decision.Code
	}{
		"nil":          {nil, decision.NoMatch, decision.NoMatch},
		"nil function": {casbin.FilterFunc(nil), decision.NoMatch, decision.NoMatch},
		"allow":        {casbin.ConstantFilter(yes), decision.Allowed, decision.Allowed},
		"deny":         {casbin.ConstantFilter(no), decision.Error, decision.Error},
		"function":     {opaque, decision.Allowed, decision.NoMatch},
		"rules":        {rules, decision.Allowed, decision.NoMatch},
	}
	for name, test := range tests {
		for team, want := range map[string]decision.Code{"hr": test.hr, "sales": test.sales} {
			row := dims{"team": team}
			if test.filter.Decide(row).Code != want || test.filter.DecideList(row).Code != want || test.filter.Allows(row) != (want == decision.Allowed) {
				t.Errorf("%s: got %+v for %s, want %s", name, test.filter.Decide(row), team, want)
			}
			for otherName, other := range tests {
				if test.filter.Covers(other.filter) && other.filter.Allows(row) && want != decision.Allowed {
					t.Errorf("%s claims to cover %s", name, otherName)
				}
			}
		}
		if !test.filter.Covers(test.filter) || !test.filter.Covers(nil) || !casbin.ConstantFilter(yes).Covers(test.filter) {
			t.Errorf("%s must cover itself and nil, and be covered by allowing all", name)
		}
	}
}
