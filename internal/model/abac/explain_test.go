package abac_test

import (
	"testing"

	"github.com/google/go-cmp/cmp"
)

func TestExplain(t *testing.T) {
	t.Parallel()
	policy := load(t, office)
	for name, test := range map[string]struct {
		entity   string
		question request
		// want is the path, then the nearest mappings.
		want []string
	}{
		"one grant of any": {"red, blue", read("@team/red", "@team/blue"), []string{`the mapping "red" gives user:alice read on @team/red`}},
		"each grant of all": {"apollo, gemini", read("@project/apollo", "@project/gemini"), []string{
			`the mapping "apollo" gives user:alice read on @project/apollo`,
			`the mapping "gemini" gives user:alice read on @project/gemini`,
		}},
		"down a hierarchy": {"high", read("@level/low"), []string{
			`the mapping "high" gives user:alice read on @level/high`,
			"high is above low in the hierarchy https://example.com/attr/level",
		}},
		"a registered resource": {bucket + "plans", read("@level/low"), []string{
			bucket + "plans is paired with read on @level/medium",
			"medium is above low in the hierarchy https://example.com/attr/level",
		}},
		"an unmet obligation": {"pink", read("@team/pink"), []string{`the mapping "pink" gives user:alice read on @team/pink`}},
		"the three nearest": {"apollo", read("@project/apollo", "@team/red", "@team/blue", "@team/pink"), []string{
			`pink: for @team/pink it needs .has in ["pink"]`,
			`blue: for @team/blue it needs .has in ["blue"]`,
			`also-red: for @team/red it needs .has in ["also-red"]`,
		}},
		"only the missing value": {"apollo", read("@project/apollo", "@project/gemini"), []string{`gemini: for @project/gemini it needs .has in ["gemini"]`}},
		"another action, and a higher value": {"low", read("@level/low"), []string{
			`high: for @level/high it needs .has in ["high"]`,
			"low: for @level/low it gives delete, not read",
		}},
		"no claim":                             {"", read("@team/blue"), []string{`blue: for @team/blue it needs .has in ["blue"] (the claim is absent)`}},
		"no mapping for a registered resource": {bucket + "plans", read("@team/blue"), nil},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			question := test.question
			subjects := chain(t, test.entity)
			plain := decide(policy, subjects, question)
			question.Explain = true
			explained := decide(policy, subjects, question)
			got := explained.Path
			for _, miss := range explained.Nearest {
				got = append(got, miss.Rule+": "+miss.Missed)
				if miss.Object.Kind != "abac.subject_mapping" || miss.Object.Key != miss.Rule {
					t.Errorf("%s is in the object %v", miss.Rule, miss.Object)
				}
			}
			if diff := cmp.Diff(fqns(test.want...), append([]string{}, got...)); diff != "" {
				t.Errorf("(-want +got):\n%s", diff)
			}
			explained.Path, explained.Nearest = nil, nil
			if diff := cmp.Diff(plain, explained); diff != "" {
				t.Errorf("(-plain +explained):\n%s", diff)
			}
		})
	}
}

func TestExplainNamesTheClauseThatFails(t *testing.T) {
	t.Parallel()
	policy := load(t, `
namespaces: [{name: example.com}]
attributes: [{namespace: example.com, name: team, rule: ANY_OF, values: [red]}]
subject_mappings:
  - {name: far, value: '@team/red', actions: [read], when: [{all: [{selector: .a, in: [x]}, {selector: .b, in: [x]}]}]}
  - name: near
    value: '@team/red'
    actions: [read]
    when:
      - all: [{selector: .a, in: [secret]}]
      - any: [{selector: .b, not_in: [secret2]}, {selector: .a, in_contains: [a, b, d, f, g, h, i]}]`)
	question := read("@team/red")
	question.Explain = true
	subjects := chainOf(subject(t, "user:alice", "{a: zzz, b: secret2}", "{a: secret, b: secret2}"))
	var got []string
	for _, miss := range decide(policy, subjects, question).Nearest {
		got = append(got, miss.Missed)
	}
	want := fqns(
		`for @team/red it needs .b not_in ["secret2"] or .a in_contains ["a", "b", "d", "f", "g", 2 more]`,
		`for @team/red it needs .a in ["x"], and has 2 conditions that fail in all`,
	)
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}
