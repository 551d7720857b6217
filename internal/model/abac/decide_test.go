package abac_test

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// In this policy, a subject meets each mapping that its claim `has` names.
const office = `
namespaces: [{name: example.com}, {name: partner.org}, {name: closed.org, inactive: true}]
attributes:
  - {namespace: example.com, name: team, rule: ANY_OF, values: [red, blue, pink, old], inactive_values: [old]}
  - {namespace: example.com, name: project, rule: ALL_OF, values: [apollo, gemini]}
  - {namespace: example.com, name: level, rule: HIERARCHY, values: [high, retired, medium, low], inactive_values: [retired]}
  - {namespace: example.com, name: off, rule: ANY_OF, values: [x], inactive: true}
  - {namespace: partner.org, name: team, rule: ANY_OF, values: [red]}
  - {namespace: closed.org, name: team, rule: ANY_OF, values: [red]}
condition_sets: [{name: blues, when: [{all: [{selector: .has, in: [blue]}]}]}]
subject_mappings:
  - {name: red, value: '@team/red', actions: [update, read], when: [{all: [{selector: .has, in: [red]}]}]}
  - {name: also-red, value: '@team/red', actions: [read], when: [{all: [{selector: .has, in: [also-red]}]}]}
  - {name: blue, value: '@team/blue', actions: [read], condition_set: blues}
  - {name: pink, value: '@team/pink', actions: [read, ask], when: [{all: [{selector: .has, in: [pink]}]}]}
  - {name: apollo, value: '@project/apollo', actions: [read], when: [{all: [{selector: .has, in: [apollo]}]}]}
  - {name: gemini, value: '@project/gemini', actions: [read], when: [{all: [{selector: .has, in: [gemini]}]}]}
  - {name: high, value: '@level/high', actions: [read], when: [{all: [{selector: .has, in: [high]}]}]}
  - {name: low, value: '@level/low', actions: [delete], when: [{all: [{selector: .has, in: [low]}]}]}
  - {name: retired, value: '@level/retired', actions: [read], when: [{all: [{selector: .has, in: [inactive]}]}]}
  - {name: old, value: '@team/old', actions: [read], when: [{all: [{selector: .has, in: [inactive]}]}]}
  - {name: off, value: '@off/x', actions: [read], when: [{all: [{selector: .has, in: [inactive]}]}]}
  - {name: closed, value: 'https://closed.org/attr/team/value/red', actions: [read], when: [{all: [{selector: .has, in: [inactive]}]}]}
registered_resources:
  - namespace: example.com
    name: bucket
    values:
      - {value: plans, pairs: [{action: read, value: '@team/red'}, {action: read, value: '@level/medium'}, {action: delete, value: '@level/low'}]}
      - {value: twin, pairs: [{action: read, value: '@team/red'}]}
      - {value: plain, pairs: [{action: read, value: '@team/blue'}]}
      - {value: stale, pairs: [{action: read, value: '@team/red'}, {action: read, value: '@team/old'}]}
      - {value: marked, pairs: [{action: read, value: '@team/pink'}, {action: update, value: '@team/red'}]}
  - {namespace: closed.org, name: bucket, values: [{value: twin, pairs: [{action: read, value: '@team/red'}]}]}
  - {name: bucket, values: [{value: plain, pairs: [{action: read, value: '@team/red'}]}]}
obligations:
  - namespace: example.com
    name: drm
    values:
      - {value: mark, triggers: [{action: read, value: '@team/pink'}, {action: read, value: '@team/pink', client_id: viewer}]}
      - {value: log, triggers: [{action: read, value: '@team/pink', client_id: viewer}, {action: read, value: '@level/high'}]}
`

const (
	bucket = "https://example.com/reg_res/bucket/value/"
	mark   = "https://example.com/obl/drm/value/mark"
	log    = "https://example.com/obl/drm/value/log"
)

// chain makes a subject of each entry: a registered resource value, or the mappings that user:alice meets.
func chain(t *testing.T, entries ...string) []*model.Subject {
	t.Helper()
	subjects := make([]model.Subject, len(entries))
	for i, entry := range entries {
		if strings.Contains(entry, "reg_res") {
			subjects[i].Registered = entry
		} else {
			subjects[i] = subject(t, "user:alice", "has: ["+entry+"]")
		}
	}
	return chainOf(subjects...)
}

func allow(rule string, obligations ...string) decision.Decision {
	d := decision.Decision{Allowed: true, Code: decision.Allowed, Rule: rule, Obligations: obligations}
	first, _, _ := strings.Cut(rule, ", ")
	if resource, _, isRegistered := strings.Cut(first, "/value/"); isRegistered {
		d.Object = decision.Object{Kind: "abac.registered_resource", Key: resource}
	} else if first != "" {
		d.Object = decision.Object{Kind: "abac.subject_mapping", Key: first}
	}
	return d
}

func lacks(detail string) decision.Decision {
	return decision.Deny(decision.NotEntitled, "user:alice lacks "+strings.Replace(detail, " in ", " in https://example.com/attr/", 1))
}

func unknown(detail string) decision.Decision {
	return decision.Deny(decision.UnknownResource, expand(detail))
}

func unmet(missing string, obligations ...string) decision.Decision {
	return decision.Decision{
		Code: decision.ObligationUnmet, Detail: "the caller cannot fulfil " + missing, Obligations: obligations,
		Object: decision.Object{Kind: "abac.obligation", Key: "https://example.com/obl/drm"},
	}
}

func read(values ...string) request {
	return request{Action: "read", Values: fqns(values...)}
}

func TestDecide(t *testing.T) {
	t.Parallel()
	policy := load(t, office)
	invalid := func(detail string) decision.Decision { return decision.Deny(decision.InvalidResource, detail) }
	red, pink := fqns("@team/red"), fqns("@team/pink")
	for _, tt := range []struct {
		name string
		// entities are separated by semicolons.
		entities string
		question request
		want     decision.Decision
	}{
		{"any of needs one", "blue", read("@team/red", "@team/blue"), allow("blue")},
		{"no mapping applies", "", read("@team/blue", "@team/red"), lacks("read on red or blue in team (ANY_OF)")},
		{"another action", "red", request{Action: "delete", Values: red}, lacks("delete on red in team (ANY_OF)")},
		{"another value", "blue", read("@team/red"), lacks("read on red in team (ANY_OF)")},
		{"the first mapping by name is the rule", "red, also-red", read("@team/red"), allow("also-red")},
		{"all of with all", "apollo, gemini", read("@project/gemini", "@project/apollo"), allow("apollo, gemini")},
		{"all of with one", "apollo", read("@project/gemini", "@project/apollo"), lacks("read on gemini in project (ALL_OF)")},
		{"all of with none", "", read("@project/gemini", "@project/apollo"), lacks("read on apollo and gemini in project (ALL_OF)")},
		{"a repeated value", "", read("@project/apollo", "@project/Apollo"), lacks("read on apollo in project (ALL_OF)")},
		{"a hierarchy reaches down past an inactive value", "high", read("@level/low"), allow("high")},
		{"a hierarchy does not reach up", "low", request{Action: "delete", Values: fqns("@level/medium")}, lacks("delete on medium or above in level (HIERARCHY)")},
		{"the highest value counts", "low", request{Action: "delete", Values: fqns("@level/low", "@level/high")}, lacks("delete on high in level (HIERARCHY)")},
		{"an inactive value grants nothing below it", "inactive", read("@level/low"), lacks("read on low or above in level (HIERARCHY)")},
		{"every attribute passes", "red, high", read("@team/red", "@level/low", "@team/blue"), allow("high, red")},
		{"one attribute fails", "red", read("@team/red", "@level/low"), lacks("read on low or above in level (HIERARCHY)")},
		{
			"a name in two namespaces is two attributes", "red", read("@team/red", "https://partner.org/attr/team/value/red"),
			decision.Deny(decision.NotEntitled, "user:alice lacks read on red in https://partner.org/attr/team (ANY_OF)"),
		},
		{"each entity passes", "red; blue", read("@team/red", "@team/blue"), allow("blue, red")},
		{"entities are not pooled", "apollo; gemini", read("@project/apollo", "@project/gemini"), lacks("read on gemini in project (ALL_OF)")},
		{"the last entity fails", "red; blue", read("@team/red"), lacks("read on red in team (ANY_OF)")},

		{"case is ignored", "red", request{Action: "READ", Values: []string{"HTTPS://Example.com/attr/Team/value/RED"}}, allow("red")},
		{"a Kelvin sign in an action", "pink", request{Action: "as\u212a", Values: pink}, lacks("as\u212a on pink in team (ANY_OF)")},
		{"a Kelvin sign in a value", "pink", read("@team/pin\u212a"), unknown("there is no attribute value \"@team/pin\u212a\"")},
		{"an unknown value beside a held one", "red", read("@team/red", "@team/green"), unknown(`there is no attribute value "@team/green"`)},
		{"no FQN", "red", read("red"), unknown(`there is no attribute value "red"`)},
		{"an empty FQN", "red", read("@team/red", ""), unknown(`there is no attribute value ""`)},
		{"an inactive value", "inactive, red", read("@team/red", "@team/old"), unknown("the attribute value @team/old is inactive")},
		{"an inactive attribute", "inactive", read("@off/x"), unknown("the attribute value @off/x is inactive")},
		{"an inactive namespace", "inactive", read("https://closed.org/attr/team/value/red"), unknown("the attribute value https://closed.org/attr/team/value/red is inactive")},
		{"no action", "red", request{Values: red}, invalid("the action is empty")},
		{"a star", "red", request{Action: "*", Values: red}, invalid("the action has a star: ask about one action")},
		{"a long action", "red", request{Action: strings.Repeat("a", 254), Values: red}, invalid("the action is longer than 253 bytes")},
		{"no resource", "red", read(), invalid("the resource has neither attribute values nor a registered resource value")},

		{"registered", "red, high", request{Action: "read", Registered: bucket + "Plans"}, allow("high, red")},
		{"registered needs all its attributes", "high", request{Action: "read", Registered: bucket + "plans"}, lacks("read on red in team (ANY_OF)")},
		{"registered has only the action's pairs", "low", request{Action: "delete", Registered: bucket + "plans"}, allow("low")},
		{"registered without a pair", "red", request{Action: "update", Registered: bucket + "plans"}, decision.Deny(decision.NotEntitled, bucket+`plans has no pair for the action "update"`)},
		{"registered with an inactive value", "red", request{Action: "read", Registered: bucket + "stale"}, unknown("the attribute value @team/old is inactive")},
		{"registered but unknown", "red", request{Action: "read", Registered: bucket + "x"}, unknown(`there is no registered resource value "` + bucket + `x"`)},
		{"a short form", "low", request{Action: "delete", Registered: "https://reg_res/bucket/value/plans"}, allow("low")},
		{"an exact name beats a short form", "red, blue", request{Action: "read", Registered: "https://reg_res/bucket/value/plain"}, allow("red")},
		{"a registered entity", bucket + "plans", read("@team/red", "@level/low"), allow(bucket + "plans")},
		{
			"a registered entity's actions stay at their rank", bucket + "plans",
			request{Action: "delete", Values: fqns("@level/medium")},
			decision.Deny(decision.NotEntitled, bucket+"plans lacks delete on medium or above in https://example.com/attr/level (HIERARCHY)"),
		},

		{"an obligation met", "pink", request{Action: "read", Values: pink, Fulfillable: []string{strings.Repeat("other", 200), strings.ToUpper(mark)}}, allow("pink", mark)},
		{"an obligation unmet", "pink", read("@team/pink"), unmet(mark, mark)},
		{"a Kelvin sign in an obligation", "pink", request{Action: "read", Values: pink, Fulfillable: []string{strings.Replace(mark, "k", "\u212a", 1)}}, unmet(mark, mark)},
		{"all that fired are listed", "pink", request{Action: "read", Values: pink, CallerClientID: "viewer", Fulfillable: []string{mark}}, unmet(log, log, mark)},
		{"another client", "pink", request{Action: "read", Values: pink, CallerClientID: "Viewer", Fulfillable: []string{mark}}, allow("pink", mark)},
		{"no obligations without entitlement", "red", read("@team/pink"), lacks("read on pink in team (ANY_OF)")},
		{"a trigger is for one action", "pink", request{Action: "ask", Values: pink}, allow("pink")},
		{"a value not held still fires", "red", read("@team/red", "@team/pink"), unmet(mark, mark)},
		{"a hierarchy spreads no trigger", "high", read("@level/medium"), allow("high")},
		{"a registered resource fires", "pink", request{Action: "read", Registered: bucket + "marked"}, unmet(mark, mark)},
		{"only by the action's pairs", "red", request{Action: "update", Registered: bucket + "marked"}, allow("red")},
	} {
		t.Run(tt.name, func(t *testing.T) {
			t.Parallel()
			if diff := cmp.Diff(tt.want, decide(policy, chain(t, strings.Split(tt.entities, ";")...), tt.question)); diff != "" {
				t.Errorf("(-want +got):\n%s", diff)
			}
		})
	}
}

func TestEachPolicyPreparesASubjectAfresh(t *testing.T) {
	t.Parallel()
	policy, subjects, question := load(t, office), chain(t, "red"), read("@team/red")
	if got := decide(policy, nil, question); got.Allowed || got.Code != decision.InvalidSubject {
		t.Errorf("no subjects: got %+v", got)
	}
	if !decide(policy, subjects, question).Allowed || !decide(apply(policy, catalog.Change{After: &posternv1.Bundle{}}), subjects, question).Allowed {
		t.Error("denied, before or after a change to another model")
	}
	revoked := apply(policy, catalog.Change{Before: parse(t, "{name: red, value: '@team/red', actions: [update, read]}", abac.SubjectMappingKind.New())})
	if got := decide(revoked, subjects, question); got.Allowed || len(entitlements(revoked, *subjects[0], true)) > 0 {
		t.Errorf("the subject kept a grant of the older policy: got %+v", got)
	}
	if got := decide(abac.Definition.Empty, subjects, question); got.Allowed || got.Code != decision.UnknownResource {
		t.Errorf("the empty policy: got %+v", got)
	}
}

func TestRegisteredRefuses(t *testing.T) {
	t.Parallel()
	policy := load(t, office)
	for fqn, want := range map[string]string{
		" ":                                     "there is no",
		"example.com/reg_res/bucket/value/twin": "there is no",
		"https://partner.org/reg_res/bucket/value/plans": "there is no",
		"https://reg_res/bucket/value/twin":              "ambiguous",
		"https://closed.org/reg_res/bucket/value/twin":   "inactive",
	} {
		if got := decide(policy, chainOf(model.Subject{Registered: fqn}), read("@team/red")); got.Allowed || got.Code != decision.InvalidSubject || !strings.Contains(got.Detail, want) {
			t.Errorf("%q: got %+v; want a refusal with %q", fqn, got, want)
		}
	}
}

func TestDecideAnyAction(t *testing.T) {
	t.Parallel()
	policy := load(t, office)
	for _, tt := range []struct {
		name             string
		entities, values []string
		want             decision.Decision
	}{
		{"any action will do", []string{"low"}, fqns("@level/low"), allow("low")},
		{"a lower grant does no harm", []string{"high, low"}, fqns("@level/high"), allow("high")},
		{"there are no obligations", []string{"pink"}, fqns("@team/pink"), allow("pink")},
		{"two people, one entitled", []string{"red, blue", "blue"}, fqns("@team/red"), lacks("a grant on red in team (ANY_OF)")},
		{"two people, both entitled", []string{"red", "blue"}, fqns("@team/red", "@team/blue"), allow("blue, red")},
		{"only environment entities", nil, fqns("@team/red"), allow("")},
		{"no values", []string{""}, nil, allow("")},
		{"an unknown value", nil, fqns("@team/green"), unknown(`there is no attribute value "@team/green"`)},
		{"an inactive value", nil, fqns("@team/old"), unknown("the attribute value @team/old is inactive")},
	} {
		if diff := cmp.Diff(tt.want, decide(policy, chain(t, tt.entities...), request{AnyAction: true, Values: tt.values})); diff != "" {
			t.Errorf("%s (-want +got):\n%s", tt.name, diff)
		}
	}
}

func TestEntitlements(t *testing.T) {
	t.Parallel()
	policy := load(t, office)
	on := func(value string, actions ...string) abac.Entitlement {
		return abac.Entitlement{Value: expand(value), Actions: actions}
	}
	for _, tt := range []struct {
		name, entity  string
		comprehensive bool
		want          []abac.Entitlement
	}{
		{"as mapped", "red, also-red, high, low", false, []abac.Entitlement{on("@level/high", "read"), on("@level/low", "delete"), on("@team/red", "read", "update")}},
		{"spread down", "red, high, low", true, []abac.Entitlement{on("@level/high", "read"), on("@level/low", "delete", "read"), on("@level/medium", "read"), on("@team/red", "read", "update")}},
		{"inactive values", "inactive", true, []abac.Entitlement{}},
		{"a registered entity", bucket + "plans", true, []abac.Entitlement{on("@level/low", "delete", "read"), on("@level/medium", "read"), on("@team/red", "read")}},
	} {
		if diff := cmp.Diff(tt.want, entitlements(policy, *chain(t, tt.entity)[0], tt.comprehensive)); diff != "" {
			t.Errorf("%s (-want +got):\n%s", tt.name, diff)
		}
	}
}
