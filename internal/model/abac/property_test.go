package abac_test

import (
	"maps"
	"reflect"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	"google.golang.org/protobuf/proto"
	"pgregory.net/rapid"

	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

func TestConditionsAgreeWithReference(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(rt *rapid.T) {
		section := parse(t, "{namespaces: [{name: example.com}], attributes: [{namespace: example.com, name: a, rule: ANY_OF, values: [b]}]}", &posternv1.Abac{})
		s := drawSubject(rt)
		var want, got []string
		for _, action := range "abcdefghijklmnopqrstuvwxyz" {
			mapping := &posternv1.SubjectMapping{Name: string(action), Value: expand("@a/b"), Actions: []string{string(action)}, When: allOf(drawCondition(rt))}
			section.SubjectMappings = append(section.SubjectMappings, mapping)
			if len(reference{section}.granted(s, string(action))) > 0 {
				want = append(want, string(action))
			}
		}
		policy := build(t, section)
		for _, entitlement := range entitlements(policy, s, false) {
			got = entitlement.Actions
		}
		if !slices.Equal(got, want) {
			rt.Fatalf("met %v; want %v\nsubject: %v\npolicy: %v", got, want, s, section)
		}
	})
}

func TestDecisionsAgreeWithReference(t *testing.T) {
	t.Parallel()
	seen := map[decision.Code]int{}
	rapid.Check(t, func(rt *rapid.T) {
		plain := reference{drawPolicy(rt)}
		policy := build(t, plain.Abac)
		subjects := several(rt, 1, 2, drawSubjectOrResource)
		for _, s := range subjects {
			_, known := plain.pairs(s.Registered)
			if accepted := entitlements(policy, s, false) != nil; accepted != (known || s.Registered == "") {
				rt.Fatalf("%s: accepted is %t", s.Registered, accepted)
			} else if !accepted {
				return
			}
		}
		shared := chainOf(subjects...) // One call's evaluators serve all its questions.
		for _, q := range several(rt, 10, 20, drawQuestion) {
			got := decide(policy, shared, q)
			code, obligations := plain.decide(subjects, q)
			if got.Code != code || got.Allowed != (code == decision.Allowed) || !slices.Equal(got.Obligations, obligations) {
				rt.Fatalf("%+v: got %+v; want %s with %v", q, got, code, obligations)
			}
			seen[code]++
			if got, want := decide(policy, shared, request{AnyAction: true, Values: q.Values}), plain.entitled(subjects, "", q.Values); got.Code != want {
				rt.Fatalf("any action on %v: got %+v; want %s", q.Values, got, want)
			}
			if diff := cmp.Diff(decide(policy, chainOf(subjects...), q), got); diff != "" {
				rt.Fatalf("%+v (-fresh evaluators +shared):\n%s", q, diff)
			}
		}
	})
	if len(seen) != 4 {
		t.Errorf("the questions did not reach every outcome: %v", seen)
	}
}

func TestEntitlementsAgreeWithDecisions(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(rt *rapid.T) {
		plain := reference{drawPolicy(rt)}
		policy, s := build(t, plain.Abac), drawSubjectOrResource(rt)
		if entitlements(policy, s, false) == nil {
			return
		}
		direct, comprehensive := []abac.Entitlement{}, []abac.Entitlement{}
		for _, value := range someValues {
			var mapped, allowed []string
			for _, action := range someActions {
				q := request{Action: action, Values: []string{value}, Fulfillable: someObligations}
				if !decide(policy, chainOf(s), q).Allowed {
					continue
				}
				allowed = append(allowed, action)
				if slices.Contains(plain.granted(s, action), value) {
					mapped = append(mapped, action)
				}
			}
			if allowed != nil {
				comprehensive = append(comprehensive, abac.Entitlement{Value: value, Actions: allowed})
			}
			if mapped != nil {
				direct = append(direct, abac.Entitlement{Value: value, Actions: mapped})
			}
		}
		if diff := cmp.Diff(comprehensive, entitlements(policy, s, true)) + cmp.Diff(direct, entitlements(policy, s, false)); diff != "" {
			rt.Fatalf("(-decisions +entitlements):\n%s", diff)
		}
	})
}

type answers struct {
	Decisions    []decision.Decision
	Entitlements [][]abac.Entitlement
}

func ask(policy model.Policy, subjects []model.Subject, questions []request) (all answers) {
	for _, s := range subjects {
		shared := chainOf(s)
		all.Entitlements = append(all.Entitlements, entitlements(policy, s, true))
		for _, q := range questions {
			all.Decisions = append(all.Decisions, decide(policy, shared, q), decide(policy, shared, request{AnyAction: true, Values: q.Values}))
		}
	}
	return all
}

// mutate moves objects towards another random policy, and returns the changes in random order.
func mutate(t *rapid.T, objects map[string]proto.Message) []catalog.Change {
	var changes []catalog.Change
	other := &posternv1.Bundle{Abac: drawPolicy(t)}
	for _, kind := range abac.Kinds {
		for _, object := range kind.In(other) {
			key := kind.Name + " " + kind.Check(object).Key
			if before := objects[key]; before != nil && rarely(t) {
				changes = append(changes, catalog.Change{Before: before})
				delete(objects, key)
			} else if before == nil || rapid.Bool().Draw(t, "replace") {
				changes = append(changes, one(t, []catalog.Change{{Before: before, After: object}}, []catalog.Change{{Before: before}, {After: object}})...)
				objects[key] = object
			}
		}
	}
	return rapid.Permutation(changes).Draw(t, "changes")
}

func TestChangesGiveThePolicyBuiltAtOnce(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(rt *rapid.T) {
		subjects, questions := several(rt, 2, 2, drawSubjectOrResource), several(rt, 10, 10, drawQuestion)
		objects := map[string]proto.Message{}
		policy := abac.Definition.Empty
		for range 3 {
			older, olderAnswers := policy, ask(policy, subjects, questions)
			policy = apply(policy, mutate(rt, objects)...)

			creations := make([]catalog.Change, 0, len(objects))
			for _, key := range slices.Sorted(maps.Keys(objects)) {
				creations = append(creations, catalog.Change{After: objects[key]})
			}
			if want, got := ask(apply(abac.Definition.Empty, creations...), subjects, questions), ask(policy, subjects, questions); !reflect.DeepEqual(want, got) {
				rt.Fatalf("(-built at once +changed):\n%s", cmp.Diff(want, got))
			}
			if got := ask(older, subjects, questions); !reflect.DeepEqual(olderAnswers, got) {
				rt.Fatalf("the older policy changed (-before +after):\n%s", cmp.Diff(olderAnswers, got))
			}
		}
	})
}
