package apps_test

import (
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model/apps"
)

func TestBadObjectsAreRefusedAtTheirPosition(t *testing.T) {
	t.Parallel()
	const linked = "name: p, effect: ALLOW, actions: [read], tenant_wide: true"
	// Each case is the eleventh line of its file, and "»" marks the place of its one fault.
	for line, want := range map[string]string{
		`policies: [{name: p, effect: »PERMIT}]`:                             `apps.policy "acme/p": "PERMIT" is no effect`,
		`policies: [»{name: p}]`:                                             "an effect is required",
		`policies: [{` + linked + `, priority: »101}]`:                       "from 0 to 100",
		`policies: [{` + linked + `, priority: »-1}]`:                        "from 0 to 100",
		`policies: [»{name: p, effect: DENY, tenant_wide: true}]`:            "needs at least one action",
		`policies: [{name: p, effect: DENY, actions: [read, »"ed*"]}]`:       "is no pattern",
		`policies: [{name: p, effect: DENY, actions: [»"read "]}]`:           "spaces around it",
		`policies: [{name: p, effect: DENY, actions: [»"re\u200bad"]}]`:      `"re\u200bad" has a control character or an invisible one`,
		`policies: [{` + linked + `, applications: [wiki, »shop]}]`:          `the application "acme/shop" is not defined`,
		`policies: [{` + linked + `, resources: [»may]}]`:                    `resource "acme/may" is not defined`,
		`policies: [{` + linked + `, condition: »""}]`:                       "the condition is empty",
		`policies: [{` + linked + `, condition: »"true &&\n 1 >"}]`:          "at 2:5 of the condition: Syntax error",
		`roles: [{name: r, policies: [»p]}]`:                                 `policy "acme/p" is not defined`,
		`roles: [{name: r, applications: [wiki]}, »{name: r}]`:               "defined twice",
		`roles: [{name: r}, {tenant: acme, name: s}, {tenant: »x, name: t}]`: `names the tenant "x"`,
		`roles: [{name: »` + strings.Repeat("r", 1025) + `}]`:                "longer than 1024 bytes",
		`groups: [{name: g, roles: [»r]}]`:                                   `role "acme/r" is not defined`,
		`groups: [»{}]`:                                                      "a name is required",
		`groups: [{name: g, »groups: [g]}]`:                                  `"groups"`,
		`subjects: [{id: »alice}]`:                                           `as in "user:alice"`,
		`subjects: [{id: "user:a", groups: [»g]}]`:                           `group "acme/g" is not defined`,
		`- {name: x, type: »memo, application: wiki}`:                        `the resource type "acme/memo" is not defined`,
		`- »{name: x, type: page}`:                                           "a name is required",
		`- »{name: home, type: bill, application: ledger}`:                   "defined twice",
	} {
		before, _, _ := strings.Cut(line, "»")
		place := source.Position{File: "p.yaml", Line: 11, Column: len(before) + 5}.String()
		_, err := read(acme(strings.Replace(line, "»", "", 1)))
		if err == nil || !strings.HasPrefix(err.Error(), place+":") || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%.80s: got %.300v, want one fault at %s with %q", line, err, place, want)
		}
	}
}

func TestBadSectionsAreRefused(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]string{
		`tenants: [{name: a/b}]`:                                                               `has a '/'`,
		`tenants: [{name: "*"}]`:                                                               `has a '*'`,
		`tenants: [{name: a, applications: [{name: "*"}]}]`:                                    `has a '*'`,
		`tenants: [{name: a, applications: [{name: b, parent: c}]}]`:                           `"parent"`,
		`tenants: [{name: a, resource_types: [{name: t, actions: ["*"]}]}]`:                    `has a '*'`,
		`roles: [{name: r}]`:                                                                   "a tenant is required",
		`roles: [{tenant: a, name: r}]`:                                                        `the tenant "a" is not defined`,
		`tenants: [{name: a, roles: [{name: r}]}], roles: [{tenant: a, name: r}]`:              "defined twice",
		`tenants: [{name: a, roles: [{name: r}]}, {name: b, groups: [{name: g, roles: [r]}]}]`: `"b/r" is not defined`,
		`tenants: [{name: a, resource_types: [{name: t}], applications: [{name: x, open_types: [t]}, {name: z, open_types: [t]}]}]`: `the open type "a/t" already belongs to apps.application "a/x"`,
	} {
		if _, err := read("apps: {" + text + "}"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

// A key with nothing after it is a condition that someone forgot to write.
func TestBlankConditionIsNotNoCondition(t *testing.T) {
	t.Parallel()
	if _, err := read(acme("policies:", "- name: p", "  effect: ALLOW", "  condition:")); err == nil {
		t.Error("the policy was accepted")
	}
}

func TestNestedObjectsAreStoredFlat(t *testing.T) {
	t.Parallel()
	result, err := read(`apps: {tenants: [{name: a, policies: [{name: p, effect: allow, actions: [x, x]}]}]}`)
	if err != nil {
		t.Fatal(err)
	}
	got := new(posternv1.Bundle)
	for _, change := range result.Changes {
		change.Kind.Add(got, change.After)
	}
	want := &posternv1.Apps{
		Tenants:  []*posternv1.Apps_Tenant{{Name: "a"}},
		Policies: []*posternv1.Apps_Policy{{Tenant: "a", Name: "p", Effect: "ALLOW", Actions: []string{"x", "x"}}},
	}
	if !proto.Equal(got.GetApps(), want) || len(result.Warnings) != 1 || result.Warnings[0].Field != "actions[1]" {
		t.Errorf("got %v, with the warnings %v", got, result.Warnings)
	}
	if checked := apps.TenantKind.Check(&posternv1.Apps_Tenant{Name: "a", Policies: want.GetPolicies()}); len(checked.Errors) != 1 {
		t.Errorf("a tenant that still holds a policy has the errors %v", checked.Errors)
	}
}
