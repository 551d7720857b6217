package engine_test

import (
	"strings"
	"testing"

	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

const (
	levelA     = "https://example.com/attr/n/value/a"
	levels     = "abac:\n  namespaces: [{name: example.com}]\n  attributes: [{namespace: example.com, name: n, rule: ANY_OF, values: [a]}]\n"
	groupsType = "relations:\n  model: |\n    model\n      schema 1.1\n    type user\n    type group\n      relations\n        define member: [user]\n"
)

func mappingWhen(condition string) string {
	return levels + "  subject_mappings: [{name: m, value: '" + levelA + "', actions: [read], when: [{all: [" + condition + "]}]}]\n"
}

func viewersAre(definition string) string {
	return groupsType + "    type doc\n      relations\n        define parent: [group]\n        define listed: [user, group#member]\n        define viewer: " + definition + "\n"
}

// applyText applies a bundle as a write does if strict is set, and otherwise as a store does.
func applyText(t *testing.T, to catalog.Catalog, text string, strict bool) (catalog.Result, error) {
	t.Helper()
	drafts, err := bundle.Decode([]source.File{{Name: "p.yaml", Data: []byte(text)}})
	if err != nil {
		t.Fatal(err)
	}
	for i := range drafts {
		drafts[i].Strict = strict
	}
	return to.Apply(drafts, nil)
}

// correct fills in the object that a result warns of, and deletes it if that changes its key.
func correct(t *testing.T, stored catalog.Result, text string) catalog.Catalog {
	t.Helper()
	result, err := applyText(t, stored.Catalog, strings.ReplaceAll(text, "${X}", "filled"), true)
	if id := stored.Warnings[0].ID; err == nil && strings.Contains(id.Key, "${X}") {
		result, err = result.Catalog.Apply(nil, []catalog.ID{id})
	}
	if err != nil {
		t.Fatal(err)
	}
	return result.Catalog
}

func TestADenyCannotComeToDependOnAPlaceholder(t *testing.T) {
	t.Parallel()
	const (
		tenant   = "apps: {tenants: [{name: t, %s}]}"
		iamGroup = "iam: {accounts: [{id: x}], groups: [{name: g, members: ['user:${X}']}], policy_sets: [{name: s, policies: [p]}], " +
			"permissions: [{group: g, account: x, policy_set: s}]}"
	)
	inTenant := func(list string) string { return strings.Replace(tenant, "%s", list, 1) }
	appsPolicy := func(effect string) string {
		return "apps: {policies: [{tenant: t, name: p, effect: " + effect + ", actions: [read], tenant_wide: true, condition: 'subject.attributes.team == \"a\"'}]}"
	}
	iamPolicy := func(effect string) string {
		return "iam: {policies: [{name: p, document: {Statement: {Effect: " + effect + ", Action: a, Resource: '*'}}}]}"
	}
	granting, excluding := mappingWhen("{selector: .org.team, in: [a]}"), mappingWhen("{selector: .org.team, not_in: [a]}")
	for name, test := range map[string]struct{ suspect, harmless, denying string }{
		"a claim":            {"entities: [{id: 'user:a', claims: {org: {team: ['${X}']}}}]", granting, excluding},
		"an entity":          {"entities: [{id: 'user:${X}', claims: {org: {team: a}}}]", granting, excluding},
		"a tuple's subject":  {"relations: {tuples: ['doc:a#listed@user:${X}']}", viewersAre("[user] or listed"), viewersAre("[user] but not listed")},
		"a tuple's object":   {"relations: {tuples: ['doc:${X}#listed@user:a']}", viewersAre("listed but not parent"), viewersAre("[user] but not listed")},
		"a userset's member": {"relations: {tuples: ['group:a#member@user:${X}']}", viewersAre("listed"), viewersAre("[user] but not listed")},
		"a parent":           {"relations: {tuples: ['doc:a#parent@group:${X}']}", viewersAre("[user] but not listed"), viewersAre("[user] but not member from parent")},
		"an iam member":      {iamGroup, iamPolicy("Allow"), iamPolicy("Deny")},
		"an apps subject":    {inTenant("subjects: [{id: 'user:${X}', policies: [p]}]"), appsPolicy("ALLOW"), appsPolicy("DENY")},
		"an apps attribute":  {inTenant("subjects: [{id: 'user:a', attributes: {team: '${X}'}}]"), appsPolicy("ALLOW"), appsPolicy("DENY")},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			suspect := test.suspect + "\n---\n"
			if _, err := applyText(t, catalog.Empty, suspect+test.denying, true); err == nil || !strings.Contains(err.Error(), "never filled in") {
				t.Errorf("a file with the deny: got %v", err)
			}
			stored, err := applyText(t, catalog.Empty, suspect+test.harmless, true)
			if err != nil || len(stored.Warnings) != 1 {
				t.Fatalf("a file without it: got %v, and the warnings %v", err, stored.Warnings)
			}
			_, err = applyText(t, stored.Catalog, test.denying, true)
			if got := catalog.FindingsOf(err); len(got) != 1 || len(got[0].Others) != 1 || got[0].Others[0] != stored.Warnings[0].ID {
				t.Errorf("a later write of the deny: got %v", err)
			}
			if _, err := applyText(t, correct(t, stored, test.suspect), test.denying, true); err != nil {
				t.Errorf("the deny after a correction: got %v", err)
			}
			old, err := applyText(t, stored.Catalog, test.denying, false)
			if err == nil {
				_, err = applyText(t, old.Catalog, "entities: [{id: 'user:other'}]", true)
			}
			if err != nil {
				t.Errorf("a store with both, or another write to it: got %v", err)
			}
		})
	}
}

func TestAnEntitysRoleOrAddressMustBeFilledIn(t *testing.T) {
	t.Parallel()
	for _, entity := range []string{"id: 'user:a', roles: ['${X}']", "id: 'user:a', email: '${X}@example.com'", "id: 'user:${X}', roles: [a]"} {
		if _, err := applyText(t, catalog.Empty, "entities: [{"+entity+"}]", true); err == nil || !strings.Contains(err.Error(), "never filled in") {
			t.Errorf("%s: got %v", entity, err)
		}
		if stored, err := applyText(t, catalog.Empty, "entities: [{"+entity+"}]", false); err != nil || len(stored.Warnings) != 1 {
			t.Errorf("%s, stored: got %v, and the warnings %v", entity, err, stored.Warnings)
		}
	}
}

func TestAStoredAbacExclusionApplies(t *testing.T) {
	t.Parallel()
	const trigger = "  obligations: [{namespace: example.com, name: o, values: [{value: v, triggers: [{action: read, value: '" + levelA + "', client_id: '${X}'}]}]}]"
	for text, sparesLee := range map[string]bool{
		mappingWhen("{selector: .userName, not_in: ['${X}']}"):        false,
		mappingWhen("{selector: .userName, not_in: ['k{{ rest }}']}"): true,
		mappingWhen("{selector: '.${X}', not_in: [a]}"):               false,
		mappingWhen("{selector: .userName, not_in: [a]}") + trigger:   false,
	} {
		if _, err := applyText(t, catalog.Empty, text, true); err == nil {
			t.Errorf("a file may hold\n%s", text)
		}
		stored, err := applyText(t, catalog.Empty, text, false)
		if err != nil {
			t.Fatal(err)
		}
		policy := engine.Offline(snapshot.New(model.Settings{}).With(stored))
		for user, want := range map[string]bool{"user:kim": false, "user:lee": sparesLee} {
			item := engine.Ask(engine.Principal(user), model.Question{Action: "read"}, abac.ValuesResource([]string{levelA}))
			result, err := policy.Decide(t.Context(), &engine.Call{Items: []engine.Item{item}})
			if err != nil || result.Decisions[0].Allowed != want {
				t.Errorf("%s gets %+v (%v) from\n%s", user, result, err, text)
			}
		}
	}
}

func TestAnExclusionThatMayBeRealOnlyWarns(t *testing.T) {
	t.Parallel()
	result, err := applyText(t, catalog.Empty, mappingWhen("{selector: .team, not_in: ['<none>', 'a-.+', 'dependabot[bot]']}"), true)
	if err != nil || len(result.Warnings) != 2 {
		t.Errorf("got %v, and the warnings %v", err, result.Warnings)
	}
}
