package apps_test

import (
	"cmp"
	"slices"
	"testing"

	"pgregory.net/rapid"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/apps"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

func catalogOf(t rapid.TB, section *posternv1.Apps) catalog.Result {
	t.Helper()
	result, err := catalog.Empty.Apply(bundle.Drafts(&posternv1.Bundle{Apps: section}), nil)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func build(t rapid.TB, section *posternv1.Apps) model.Policy {
	t.Helper()
	return apply(apps.Definition.Empty, catalogOf(t, section).Changes...)
}

func drawRequest(t *rapid.T) request {
	return newRequest(one(t, tenantNames), one(t, principals), one(t, append([]string{"sign", "other"}, actionNames...)),
		one(t, append([]string{"unlisted"}, resourceNames...)), one(t, append([]string{"", ""}, typeNames...)))
}

func agree(t *rapid.T, policy model.Policy, section *posternv1.Apps) {
	for range 30 {
		question := drawRequest(t)
		question.Explain = rapid.Bool().Draw(t, "explain")
		if got, want := summary(question.decide(policy)), (reference{section, question.resource.Tenant}).decide(question); got != want {
			t.Fatalf("%+v: got %s, want %s", question, got, want)
		}
	}
}

// listsAgree compares the allowed candidates of each list, from some cursor, with the decisions on every possible name.
func listsAgree(t *rapid.T, policy model.Policy, section *posternv1.Apps) {
	same := func(what string, question request, all []string, set func(question *request, name string)) {
		denied := func(name string) bool {
			changed := question
			set(&changed, name)
			return !changed.decide(policy).Allowed
		}
		after := one(t, append([]string{"", ""}, all...))
		want := slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(all))), func(name string) bool { return name <= after || denied(name) })
		if got := slices.DeleteFunc(question.list(t, policy, what, after), denied); !slices.Equal(got, want) {
			t.Fatalf("the %s after %q: got %v, want %v", what, after, got, want)
		}
	}
	for range 10 {
		question := drawRequest(t)
		same("users", question, principals[:3], func(r *request, name string) { r.subject.Principal = name })
		same("actions", question, reference{section, question.resource.Tenant}.knownActions(question.resource), func(r *request, name string) { r.Action = name })
		question.resource.Type = one(t, typeNames)
		var registered []string // A list has no other instances of an open type.
		for _, resource := range section.GetResources() {
			if resource.GetTenant() == question.resource.Tenant && resource.GetType() == question.resource.Type {
				registered = append(registered, resource.GetName())
			}
		}
		same("resources", question, registered, func(r *request, name string) { r.resource.Names = []string{name} })
	}
}

func TestDecisionsAndListsAgreeWithTheReference(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		section := drawSection(t)
		policy := build(t, section)
		agree(t, policy, section)
		listsAgree(t, policy, section)
	})
}

func TestChangesInAnyOrderEqualAFreshBuild(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		first, second := drawSection(t), drawSection(t)
		from, to := catalogOf(t, first), catalogOf(t, second)
		changes := catalog.Diff(from.Catalog, to.Catalog)
		slices.SortFunc(changes, func(a, b catalog.Change) int { return cmp.Compare(a.Kind.Name+a.Key, b.Kind.Name+b.Key) })
		before := apply(apps.Definition.Empty, from.Changes...)
		after := apply(before, rapid.Permutation(changes).Draw(t, "order")...)
		agree(t, after, second)
		listsAgree(t, after, second)
		agree(t, before, first)
	})
}

func TestAddingADenyNeverGrants(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		before := build(t, drawSection(t))
		veto := drawPolicy(t, one(t, tenantNames), "veto")
		veto.Effect, veto.Everyone = "DENY", true
		after := apply(before, catalog.Change{After: veto})
		for range 30 {
			question := drawRequest(t)
			if question.decide(after).Allowed && !question.decide(before).Allowed {
				t.Fatalf("%v grants %+v", veto, question)
			}
		}
	})
}
