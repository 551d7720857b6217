package apps_test

import (
	"cmp"
	"iter"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/apps"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

func catalogue(t *rapid.T, section *posternv1.Apps) catalog.Result {
	result, err := catalog.Empty.Apply(bundle.Drafts(&posternv1.Bundle{Apps: section}), nil)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func named(principal string) model.Subject { return model.Subject{Principal: principal} }

func drawQuestion(t *rapid.T) (tenant, principal string, question *apps.Question) {
	return one(t, tenantNames), one(t, principals), &apps.Question{
		Action:   one(t, append([]string{"sign", "other"}, actionNames...)),
		Resource: apps.Resource{Name: one(t, append([]string{"unlisted"}, resourceNames...)), Type: one(t, append([]string{"", ""}, typeNames...))},
	}
}

func agree(t *rapid.T, policy *apps.Policy, section *posternv1.Apps) {
	for range 30 {
		tenant, principal, question := drawQuestion(t)
		question.Explain = rapid.Bool().Draw(t, "explain")
		if got, want := summary(policy.Subject(tenant, named(principal)).Decide(question)), (reference{section, tenant}).decide(principal, question); got != want {
			t.Fatalf("%s in %s, %+v: got %s, want %s", principal, tenant, question, got, want)
		}
	}
}

// listsAgree holds the allowed candidates of each list, from some cursor, to the decisions on all that it could have.
func listsAgree(t *rapid.T, policy *apps.Policy, section *posternv1.Apps) {
	same := func(what string, list func(after string) iter.Seq[string], all []string, allowed func(string) decision.Decision) {
		after := one(t, append([]string{"", ""}, all...))
		want := slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(all))), func(name string) bool { return name <= after || !allowed(name).Allowed })
		got := slices.DeleteFunc(slices.Collect(list(after)), func(name string) bool { return !allowed(name).Allowed })
		if !slices.Equal(got, want) {
			t.Fatalf("the %s after %q: got %v, want %v", what, after, got, want)
		}
	}
	for range 10 {
		tenant, principal, question := drawQuestion(t)
		subject, resourceType := policy.Subject(tenant, named(principal)), one(t, typeNames)
		on := func(name string) *apps.Question {
			return &apps.Question{Action: question.Action, Resource: apps.Resource{Name: name, Type: resourceType}}
		}
		same("resources", func(after string) iter.Seq[string] { return subject.Resources(resourceType, question.Action, after) },
			resourceNames, func(name string) decision.Decision { return subject.Decide(on(name)) })
		decide := func(user string) decision.Decision { return policy.Subject(tenant, named(user)).Decide(question) }
		same("users", func(after string) iter.Seq[string] { return policy.Assignees(tenant, "user", *question, after) }, principals[:3], decide)
		same("actions", func(after string) iter.Seq[string] { return subject.Actions(question.Resource, after) },
			reference{section, tenant}.knownActions(question.Resource),
			func(action string) decision.Decision {
				return subject.Decide(&apps.Question{Action: action, Resource: question.Resource})
			})
	}
}

func TestDecisionsAgreeWithTheReference(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		section := drawSection(t)
		agree(t, new(apps.Policy{}.Apply(catalogue(t, section).Changes)), section)
	})
}

func TestListsHoldWhatDecisionsAllow(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		section := drawSection(t)
		listsAgree(t, new(apps.Policy{}.Apply(catalogue(t, section).Changes)), section)
	})
}

func TestChangesInAnyOrderEqualAFreshBuild(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		first, second := drawSection(t), drawSection(t)
		from, to := catalogue(t, first), catalogue(t, second)
		changes := catalog.Diff(from.Catalog, to.Catalog)
		slices.SortFunc(changes, func(a, b catalog.Change) int { return cmp.Compare(a.Kind.Name+a.Key, b.Kind.Name+b.Key) })
		before := apps.Policy{}.Apply(from.Changes)
		after := before.Apply(rapid.Permutation(changes).Draw(t, "order"))
		agree(t, &after, second)
		listsAgree(t, &after, second)
		agree(t, &before, first)
	})
}

func TestAddingADenyNeverGrants(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		before := apps.Policy{}.Apply(catalogue(t, drawSection(t)).Changes)
		veto := drawPolicy(t, one(t, tenantNames), "veto")
		veto.Effect, veto.Everyone = "DENY", true
		after := before.Apply([]catalog.Change{{After: veto}})
		for range 30 {
			tenant, principal, question := drawQuestion(t)
			if after.Subject(tenant, named(principal)).Decide(question).Allowed && !before.Subject(tenant, named(principal)).Decide(question).Allowed {
				t.Fatalf("%v grants %s %+v", veto, principal, question)
			}
		}
	})
}
