package admin_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/apps"
	"github.com/postern-authz/postern/internal/model/models"
	"github.com/postern-authz/postern/internal/policy/admin"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/resolver"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// with returns a snapshot with the objects of a bundle added or replaced, and given ids as in a store.
func with(t *testing.T, stored *snapshot.Snapshot, text string) *snapshot.Snapshot {
	t.Helper()
	tx := begin(t, stored, "*, *, *, allow")
	put(t, tx, text)
	result, err := tx.Result()
	must(t, err)
	return stored.With(result)
}

func empty() *snapshot.Snapshot { return snapshot.New(model.Settings{Guard: casbin.Builtin()}) }

// begin starts a transaction for a caller with some rules, each as "TYPE, ACTION, DIMENSIONS, EFFECT".
func begin(t *testing.T, stored *snapshot.Snapshot, rules ...string) *admin.Tx {
	t.Helper()
	text := strings.Join(append([]string{"p, role:other, *, *, *, allow"}, rules...), "\np, role:caller, ")
	guard, err := casbin.Parse([]casbin.File{{Name: "rules.csv", Data: []byte(text)}})
	must(t, err)
	return admin.NewTx(admin.NewView(stored, func(resourceType, action string) *casbin.Filter {
		return guard.Filter([]string{"role:caller"}, resourceType, action)
	}), "method", admin.Write)
}

func put(t *testing.T, tx *admin.Tx, text string) {
	t.Helper()
	drafts, err := bundle.Decode([]source.File{{Name: "test.yaml", Data: []byte(text)}})
	must(t, err)
	for _, draft := range drafts {
		tx.Put(draft.Kind, draft.Message)
	}
}

// wantNeeds compares needs, in any order, with a list of "ACTION TYPE NAME=VALUE..." separated
// by semicolons. A dimension that is left out must be "*".
func wantNeeds(t *testing.T, when string, needs []resolver.Resource, want string) {
	t.Helper()
	var got, wanted []string
	for _, need := range needs {
		words := []string{need.Action, need.ResourceType}
		for _, name := range slices.Sorted(maps.Keys(need.Dimensions)) {
			if value := need.Dimensions[name]; value != resolver.Any {
				words = append(words, name+"="+value)
			}
		}
		got = append(got, strings.Join(words, " "))
	}
	for need := range strings.SplitSeq(want, ";") {
		wanted = append(wanted, strings.TrimSpace(need))
	}
	slices.Sort(got)
	slices.Sort(wanted)
	if diff := cmp.Diff(wanted, got); diff != "" {
		t.Errorf("needs %s (-want +got):\n%s", when, diff)
	}
}

func TestEveryKindIsGuardedEvenWhenItsObjectIsEmpty(t *testing.T) {
	t.Parallel()
	for _, kind := range models.Kinds {
		if !admin.HasAccess(kind) {
			t.Fatalf("nothing says who may change a %s: add it to accessByKind", kind.Name)
		}
		tx := begin(t, empty())
		tx.Put(kind, kind.New())
		wantNeeds(t, "of an empty "+kind.Name, tx.Needs(), "write "+admin.Everywhere(kind, admin.Write).ResourceType)
	}
}

func TestTxWithoutNeedsRequiresItsMethod(t *testing.T) {
	t.Parallel()
	wantNeeds(t, "of nothing", begin(t, empty()).Needs(), "write method")
}

func TestMissingObjectIsGuardedWhereItsKeyPoints(t *testing.T) {
	t.Parallel()
	for name, want := range map[string]string{
		"abac.namespace HTTPS://A.io":               "read policy.namespace namespace=a.io",
		"abac.attribute https://a.io/attr/Team":     "read policy.attribute attribute=team namespace=a.io",
		"abac.attribute malformed":                  "read policy.attribute",
		"abac.action a.io/share":                    "read policy.action namespace=a.io",
		"abac.subject_mapping any":                  "read policy.subject_mapping",
		"iam.account a1":                            "read iam.account account=a1",
		"iam.permission staff/a1/basics":            "read iam.permission account=a1",
		"iam.delegation o1/a1/audit":                "read iam.delegation organization=o1",
		"iam.resource_policy frn:a1:trucks:truck/7": "read iam.resource_policy account=a1",
		"iam.principal user:ann":                    "read iam.principal",
		"relations.tuple group:g#member@user:ann":   "read relations.tuple type=group",
		"apps.application t/a":                      "read apps.application application=a tenant=t",
		"apps.resource t/r":                         "read apps.resource tenant=t",
	} {
		kindName, key, _ := strings.Cut(name, " ")
		kind, err := models.KindNamed(kindName)
		must(t, err)
		tx := begin(t, empty())
		tx.Find(kind, admin.Read, key)
		wantNeeds(t, "of "+name, tx.Needs(), want)
	}
}

func TestActAsReplacesTypeAndActionButNotScope(t *testing.T) {
	t.Parallel()
	tx := begin(t, empty())
	tx.ActAs("relations.grant", admin.Delete)
	put(t, tx, "relations: {tuples: ['group:g#member@user:ann']}")
	wantNeeds(t, "of a tuple", tx.Needs(), "delete relations.grant type=group")
}

func TestLargeBatchNeedsTheWidestAllowedScopeOrOneRefused(t *testing.T) {
	t.Parallel()
	applications := make([]string, 65)
	for i := range applications {
		applications[i] = fmt.Sprintf("{tenant: t, name: a%d}", i)
	}
	const tenant = "apps.application, write, tenant=t, allow"
	for want, rules := range map[string][]string{
		"write apps.application":                         {"apps.*, write, *, allow"},
		"write apps.application tenant=t":                {tenant},
		"write apps.application application=a0 tenant=t": nil,
		"write apps.application application=a7 tenant=t": {tenant, "apps.application, write, application=a7, deny"},
	} {
		tx := begin(t, empty(), rules...)
		put(t, tx, "apps: {applications: ["+strings.Join(applications, ", ")+"]}")
		wantNeeds(t, fmt.Sprint("under ", rules), tx.Needs(), want)
	}
}

func TestAStoredDenyThatAWriteRefusesBlocksNoCascade(t *testing.T) {
	t.Parallel()
	const policy = "policies: [{tenant: t, name: p, effect: DENY, actions: ['${ACTION}'], applications: [a]}]"
	drafts, err := bundle.Decode([]source.File{{Name: "old.yaml", Data: []byte("apps: {tenants: [{name: t, applications: [{name: a}]}], " + policy + "}")}})
	must(t, err)
	for i := range drafts {
		drafts[i].Strict = false
	}
	result, err := catalog.Empty.Apply(drafts, nil)
	must(t, err)
	stored := empty().With(result)

	tx := begin(t, stored)
	put(t, tx, "apps: {"+policy+"}")
	if _, err := tx.Result(); err == nil || !strings.Contains(err.Error(), "never filled in") {
		t.Errorf("the write gives %v", err)
	}
	tx = begin(t, stored)
	tx.Delete(apps.ApplicationKind, "t/a")
	_, err = tx.Result()
	must(t, err)
}
