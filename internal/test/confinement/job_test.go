package confinement_test

import (
	"net/http"
	"testing"

	"connectrpc.com/connect"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/test/servertest"
)

func policyNamed(name string) string {
	return "{'object': {'kind': 'apps.policy', 'key': 'acme/" + name + "'}}"
}

func TestApplicationsAdministratorReadsResourceTypes(t *testing.T) {
	t.Parallel()
	s := start(t, appsRules, acme)
	want(t, s.post(t, "wiki", listObjects, "{'kind': 'apps.resource_type'}"), http.StatusOK, "acme/page", "acme/bill", "!zenith")
	const page = "{'object': {'kind': 'apps.resource_type', 'key': 'acme/page'}}"
	want(t, s.post(t, "wiki", getObject, page), http.StatusOK, "page")
	want(t, s.post(t, "zenith", getObject, page), http.StatusForbidden)
	servertest.WantError(t, s.try(t, "wiki", change(t, "resource_types: [{@name: page, actions: [read]}]")), connect.CodePermissionDenied, "")
	servertest.WantError(t, s.try(t, "zenith", change(t, "resource_types: [{@name: page}]")), connect.CodePermissionDenied, "")
}

func TestApplicationsAdministratorSavesADraft(t *testing.T) {
	t.Parallel()
	s := start(t, appsRules, acme)
	draft := change(t, "policies: [{@name: idea, effect: ALLOW}]")
	servertest.WantError(t, s.try(t, "zenith", draft), connect.CodePermissionDenied, "")
	servertest.WantError(t, s.try(t, "wiki+ledger", draft), connect.CodeInvalidArgument, "a draft needs an owner")
	s.must(t, "wiki", draft)
	s.must(t, "wiki", draft)
	want(t, s.post(t, "wiki", getObject, policyNamed("idea")), http.StatusOK, "'owner':'wiki'")
	want(t, s.post(t, "ledger", getObject, policyNamed("idea")), http.StatusForbidden)
	for _, objects := range []string{
		"policies: [{@name: idea, effect: ALLOW}]",
		"policies: [{@name: idea, effect: ALLOW, actions: [read], applications: [ledger], owner: ledger}]",
		"policies: [{@name: gift, effect: ALLOW, owner: wiki}]",
		"policies: [{@name: books, effect: ALLOW, owner: wiki}]",
	} {
		servertest.WantError(t, s.try(t, "ledger", change(t, objects)), connect.CodePermissionDenied, "")
	}
	s.must(t, "wiki", change(t, "policies: [{@name: idea, effect: ALLOW, actions: [read], resources: [faq]}]"))
	s.must(t, "wiki", change(t, "", "policy acme/idea"))
}

func TestApplicationKeepsItsPolicyWhenTheLastLinkGoes(t *testing.T) {
	t.Parallel()
	for name, unlink := range map[string]struct{ caller, objects, deleted string }{
		"it removes the link":             {"wiki", "policies: [{@name: help, effect: ALLOW, actions: [print]}]", ""},
		"it deletes the resource":         {"wiki", "", "resource acme/faq"},
		"the tenant deletes the resource": {"acme", "", "resource acme/faq"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, request := start(t, appsRules, acme), change(t, unlink.objects)
			if unlink.deleted != "" {
				request = change(t, "", unlink.deleted)
			}
			s.must(t, unlink.caller, request)
			want(t, s.post(t, "wiki", getObject, policyNamed("help")), http.StatusOK, "'owner':'wiki'", "!faq")
			s.must(t, "wiki", change(t, "policies: [{@name: help, effect: ALLOW, actions: [print], resources: [home]}]"))

			// It goes to the tenant with its application, and not to the next of that name.
			s.must(t, "acme", change(t, "", "application acme/wiki"))
			s.must(t, "wiki", change(t, "applications: [{@name: wiki}]"))
			want(t, s.post(t, "wiki", getObject, policyNamed("help")), http.StatusForbidden)
		})
	}
}

func TestRefusalAboutOnesOwnObjectsSaysWhichRightIsMissing(t *testing.T) {
	t.Parallel()
	s := start(t, appsRules, acme)
	const help, inAll = "policies: [{@name: help, effect: ALLOW, actions: [print], ", ` for "application=*&tenant=acme"`
	for _, test := range []struct {
		request *posternv1.ApplyRequest
		missing string
	}{
		{change(t, "", "policy acme/freeze"), "delete on apps.policy" + inAll},
		{change(t, "", "resource acme/home"), "write on apps.policy" + inAll},
		{change(t, "applications: [{@name: wiki, open_types: [note, page]}]"), "write on apps.application" + inAll},
		{change(t, help+"tenant_wide: true}]"), "write on apps.policy" + inAll},
		{change(t, help+"resources: [march]}]"), "write on apps.policy in another application"},
	} {
		servertest.WantError(t, s.try(t, "wiki", test.request), connect.CodePermissionDenied, "you lack "+test.missing)
	}
}

func TestMisspeltLinkIsCalledThat(t *testing.T) {
	t.Parallel()
	s := start(t, appsRules, acme)
	for objects, text := range map[string]string{
		"policies: [{@name: p, effect: ALLOW, actions: [read], resources: [hoem]}]":       `resources[0]: the apps resource "acme/hoem" is not defined`,
		"policies: [{@name: p, effect: DENY, actions: [read], resources: [hoem]}]":        `resources[0]: the apps resource "acme/hoem" is not defined`,
		"policies: [{@name: help, effect: DENY, actions: [read], resources: [faq, fqa]}]": `resources[1]: the apps resource "acme/fqa" is not defined`,
		"policies: [{@name: help, effect: DENY, actions: [read], resources: [fqa]}]":      `resources[0]: the apps resource "acme/fqa" is not defined`,
		"policies: [{@name: p, effect: ALLOW, actions: [read], applications: [wkii]}]":    `applications[0]: the application "acme/wkii" is not defined`,
		"policies: [{@name: p, effect: ALLOW, owner: wkii}]":                              `owner: the application "acme/wkii" is not defined`,
		"resources: [{@name: r, type: page, application: wkii}]":                          `application: the application "acme/wkii" is not defined`,
		"resources: [{@name: r, type: pgae, application: wiki}]":                          `type: the resource type "acme/pgae" is not defined`,
	} {
		servertest.WantError(t, s.try(t, "wiki", change(t, objects)), connect.CodeInvalidArgument, text)
		servertest.WantError(t, s.try(t, "zenith", change(t, objects)), connect.CodePermissionDenied, "")
	}
}
