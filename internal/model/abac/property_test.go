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
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// hold returns nil for a registered resource value that the policy refuses.
func hold(policy *abac.Policy, e entity) *abac.Holder {
	if e.registered == "" {
		return e.subject.in(policy)
	}
	holder, _ := policy.Registered(e.registered)
	return holder
}

func TestConditionsAgreeWithReference(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(rt *rapid.T) {
		section := parse(t, "{namespaces: [{name: example.com}], attributes: [{namespace: example.com, name: a, rule: ANY_OF, values: [b]}]}", &posternv1.Abac{})
		s := drawSubject(rt)
		var want, got []string
		for _, action := range "abcdefghijklmnopqrstuvwxyz" {
			mapping := &posternv1.SubjectMapping{Name: string(action), Value: expand("@a/b"), Actions: []string{string(action)}, When: allOf(drawCondition(rt))}
			section.SubjectMappings = append(section.SubjectMappings, mapping)
			if len(reference{section}.granted(entity{subject: s}, string(action))) > 0 {
				want = append(want, string(action))
			}
		}
		policy := build(t, section)
		for _, entitlement := range policy.Entitlements(s.in(policy), false) {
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
		entities := several(rt, 1, 2, drawEntity)
		shared := make([]*abac.Holder, 0, len(entities)) // One call's holders serve all its questions.
		for _, e := range entities {
			holder := hold(policy, e)
			if _, known := plain.pairs(e.registered); e.registered != "" && known != (holder != nil) {
				rt.Fatalf("%s: got a holder: %t; want %t", e.registered, holder != nil, known)
			}
			shared = append(shared, holder)
		}
		if slices.Contains(shared, nil) {
			return
		}
		for _, q := range several(rt, 10, 20, drawQuestion) {
			q.Holders = shared
			got := policy.Decide(q)
			code, obligations := plain.decide(entities, q)
			if got.Code != code || got.Allowed != (code == decision.Allowed) || !slices.Equal(got.Obligations, obligations) {
				rt.Fatalf("%+v: got %+v; want %s with %v", q, got, code, obligations)
			}
			seen[code]++
			if got, want := policy.DecideAnyAction(shared, q.Values), plain.entitled(entities, "", q.Values); got.Code != want {
				rt.Fatalf("any action on %v: got %+v; want %s", q.Values, got, want)
			}
			q.Holders = nil
			for _, e := range entities {
				q.Holders = append(q.Holders, hold(policy, e))
			}
			if diff := cmp.Diff(policy.Decide(q), got); diff != "" {
				rt.Fatalf("%+v (-fresh holders +shared):\n%s", q, diff)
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
		policy, e := build(t, plain.Abac), drawEntity(rt)
		holder := hold(policy, e)
		if holder == nil {
			return
		}
		direct, comprehensive := []abac.Entitlement{}, []abac.Entitlement{}
		for _, value := range someValues {
			var mapped, allowed []string
			for _, action := range someActions {
				q := abac.Question{Holders: []*abac.Holder{holder}, Action: action, Values: []string{value}, Fulfillable: someObligations}
				if !policy.Decide(q).Allowed {
					continue
				}
				allowed = append(allowed, action)
				if slices.Contains(plain.granted(e, action), value) {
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
		if diff := cmp.Diff(comprehensive, policy.Entitlements(holder, true)) + cmp.Diff(direct, policy.Entitlements(holder, false)); diff != "" {
			rt.Fatalf("(-decisions +entitlements):\n%s", diff)
		}
	})
}

type answers struct {
	Decisions    []decision.Decision
	Entitlements [][]abac.Entitlement
}

func ask(policy *abac.Policy, entities []entity, questions []abac.Question) (all answers) {
	for _, e := range entities {
		holder := hold(policy, e)
		all.Entitlements = append(all.Entitlements, policy.Entitlements(holder, true))
		for _, q := range questions {
			q.Holders = []*abac.Holder{holder}
			all.Decisions = append(all.Decisions, policy.Decide(q), policy.DecideAnyAction(q.Holders, q.Values))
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
		entities, questions := several(rt, 2, 2, drawEntity), several(rt, 10, 10, drawQuestion)
		objects := map[string]proto.Message{}
		var policy abac.Policy
		for range 3 {
			older, olderAnswers := policy, ask(&policy, entities, questions)
			policy = policy.Apply(mutate(rt, objects))

			creations := make([]catalog.Change, 0, len(objects))
			for _, key := range slices.Sorted(maps.Keys(objects)) {
				creations = append(creations, catalog.Change{After: objects[key]})
			}
			if want, got := ask(new(abac.Policy{}.Apply(creations)), entities, questions), ask(&policy, entities, questions); !reflect.DeepEqual(want, got) {
				rt.Fatalf("(-built at once +changed):\n%s", cmp.Diff(want, got))
			}
			if got := ask(&older, entities, questions); !reflect.DeepEqual(olderAnswers, got) {
				rt.Fatalf("the older policy changed (-before +after):\n%s", cmp.Diff(olderAnswers, got))
			}
		}
	})
}
