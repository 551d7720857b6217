package abac_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// meets reports whether a subject with these objects of claims meets a `when`.
func meets(t *testing.T, when string, properties ...string) bool {
	t.Helper()
	policy := load(t, `
namespaces: [{name: example.com}]
attributes: [{namespace: example.com, name: a, rule: ANY_OF, values: [b]}]
subject_mappings: [{name: m, value: '@a/b', actions: [read], when: `+when+`}]`)
	return decide(policy, chainOf(subject(t, "", properties...)), read("@a/b")).Allowed
}

func TestSelectors(t *testing.T) {
	t.Parallel()
	const claims = `
name: A
Name: B
org: {unit: C, 'x.y': D}
'org.unit': E
list: [F, G, null, [H], {k: I}]
none: []
nothing: null
groups: [{id: J, tags: [K, L]}, {id: M, tags: O}, {}]
'https://example.com/roles': [P]
'cognito:groups': Q
'display name': R
access: {'my.app': {roles: [S]}}
'list[0]': T
`
	for selector, want := range map[string]string{
		".name": "A", ".Name": "B", ".name[]": "A", ".name[0]": "", ".name.name": "", ".missing": "",
		".org": "", ".org[]": "", ".org[].unit": "", ".org.unit": "CE", ".org.x.y": "D",
		".list": "FG", ".list[]": "FG", ".list[0]": "F", ".list[1]": "G", ".list[2]": "", ".list[9]": "",
		".list[3][0]": "H", ".list[][]": "FGH", ".list[].k": "I", ".list.k": "",
		".none": "", ".none[]": "", ".nothing": "", ".nothing.a": "",
		".groups[].id": "JM", ".groups[1].id": "M", ".groups[].tags[]": "KLO", ".groups[].tags": "KLO",
		".groups[0].tags[]": "KL", ".groups[].tags[1]": "L",
		".https://example.com/roles[]": "P", ".https://example.com/roles[0]": "P",
		".cognito:groups": "Q", ".display name": "R", ".access.my.app.roles[]": "S",
	} {
		t.Run(selector, func(t *testing.T) {
			t.Parallel()
			letters := strings.Split("ABCDEFGHIJKLMOPQRST", "")
			var text, got strings.Builder
			fmt.Fprintf(&text, "namespaces: [{name: example.com}]\nattributes: [{namespace: example.com, name: a, rule: ANY_OF, values: [b]}]\nsubject_mappings:\n")
			for _, letter := range letters {
				fmt.Fprintf(&text, "- {name: %s, value: '@a/b', actions: [%[1]s], when: [{all: [{selector: %q, in: [%[1]s]}]}]}\n", letter, selector)
			}
			policy := load(t, text.String())
			for _, entitlement := range entitlements(policy, subject(t, "", claims), false) {
				got.WriteString(strings.ToUpper(strings.Join(entitlement.Actions, "")))
			}
			if got.String() != want {
				t.Errorf("picked %q; want %q", got.String(), want)
			}
		})
	}
}

func TestOperators(t *testing.T) {
	t.Parallel()
	for _, tt := range []struct {
		claim, listed  string
		equal, contain bool
	}{
		{"red", "blue, red", true, true},
		{"red", "Red", false, false},
		{"infrared", "red", false, true},
		{"red", "infrared", false, false},
		{"[blue, red, green]", "red", true, true},
		{"[blue, green]", "red, white, yellow", false, false},
		{"[re, d]", "red, dre", false, false},
		{"[]", "red", false, false},
		{"{red: red}", "red", false, false},
		{"null", "'null'", false, false},
		{"true", "'true'", true, true},
		{"false", "'False'", false, false},
		{"5.0", "'5'", true, true},
		{"5", "'5.0'", false, false},
		{"-2.5", "'-2.5'", true, true},
		{"1234567", "'1234567'", true, true},
		{"1234567", "'e+'", false, false},
		{"9007199254740991", "'9007199254740991'", true, true},
		{"1e21", "'1e+21'", true, true},
	} {
		for operator, want := range map[string]bool{"in": tt.equal, "not_in": !tt.equal, "in_contains": tt.contain} {
			when := fmt.Sprintf("[{all: [{selector: .a, %s: [%s]}]}]", operator, tt.listed)
			if got := meets(t, when, "a: "+tt.claim); got != want {
				t.Errorf("%s %s [%s] = %t; want %t", tt.claim, operator, tt.listed, got, want)
			}
		}
	}
}

func TestCombinations(t *testing.T) {
	t.Parallel()
	const a, b, notA = "{selector: .a, in: [x]}", "{selector: .b, in: [x]}", "{selector: .a, not_in: [x]}"
	for _, tt := range []struct {
		name, when string
		properties []string
		want       bool
	}{
		{"all with all", "[{all: [" + a + "," + b + "]}]", []string{"{a: x, b: x}"}, true},
		{"all with one", "[{all: [" + a + "," + b + "]}]", []string{"{a: x}"}, false},
		{"any with one", "[{any: [" + a + "," + b + "]}]", []string{"{b: x}"}, true},
		{"any with none", "[{any: [" + a + "," + b + "]}]", []string{"{}"}, false},
		{"both groups", "[{any: [" + a + "]}, {any: [" + b + "]}]", []string{"{a: x, b: x}"}, true},
		{"one group", "[{any: [" + a + "]}, {any: [" + b + "]}]", []string{"{a: x}"}, false},
		{"any object will do", "[{all: [" + a + "]}]", []string{"{b: x}", "{a: x}"}, true},
		{"objects are not pooled", "[{all: [" + a + "," + b + "]}]", []string{"{a: x}", "{b: x}"}, false},
		{"not_in holds for a missing claim", "[{all: [" + notA + "]}]", []string{"{}"}, true},
		{"no objects meet nothing", "[{all: [" + notA + "]}]", nil, false},
		{"the empty string is a value", "[{all: [{selector: .a, in: ['']}]}]", []string{"{a: ''}"}, true},
		{"a missing claim is not the empty string", "[{all: [{selector: .a, in: ['']}]}]", []string{"{a: null}"}, false},
	} {
		if got := meets(t, tt.when, tt.properties...); got != tt.want {
			t.Errorf("%s: got %t; want %t", tt.name, got, tt.want)
		}
	}
}

// After many searches, a long selection is indexed rather than scanned.
func TestManySubstringSearches(t *testing.T) {
	t.Parallel()
	var groups, misses strings.Builder
	for i := range 300 {
		fmt.Fprintf(&groups, "team-%03d,", i)
		fmt.Fprintf(&misses, "crew-%03d,", i)
	}
	for last, want := range map[string]bool{"m-299": true, "team-000": true, "m-300": false, "eam-000team": false} {
		when := "[{all: [{selector: .groups, in_contains: [" + misses.String() + last + "]}]}]"
		if got := meets(t, when, "groups: ["+groups.String()+"]"); got != want {
			t.Errorf("%s: got %t; want %t", last, got, want)
		}
	}
}

func TestUncheckedConditionsGrantNothing(t *testing.T) {
	t.Parallel()
	policy := load(t, office)
	for _, when := range []string{"[]", "[{}]", "[{all: [{selector: .a, not_in: [x]}]}, {}]", "[{all: [{selector: .a}]}]"} {
		mapping := parse(t, "{name: m, value: '@team/red', actions: [read], when: "+when+"}", abac.SubjectMappingKind.New())
		if got := decide(apply(policy, catalog.Change{After: mapping}), chain(t, ""), read("@team/red")); got.Allowed {
			t.Errorf("when %s: got %+v", when, got)
		}
	}
}
