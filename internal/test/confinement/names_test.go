package confinement_test

import (
	"net/http"
	"slices"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/test/servertest"
)

// squatted has the wiki take the name "april", which the ledger needs, and open it to everyone.
func squatted(t *testing.T) server {
	t.Helper()
	s := start(t, appsRules, acme)
	s.must(t, "wiki", change(t, `resources: [{@name: april, type: bill, application: wiki}],
		policies: [{@name: open, effect: ALLOW, actions: [pay], resources: [april], everyone: true}]`))
	return s
}

func TestQuestionThatNamesItsApplicationGetsNoOthersAnswer(t *testing.T) {
	t.Parallel()
	s := squatted(t)
	const (
		alice, pay, april = "'subject': {'type': 'user', 'id': 'alice'}", "'action': {'name': 'pay'}", "'resource': {'type': 'bill', 'id': 'april'}"
		asked             = alice + ", " + pay + ", " + april
	)
	for application, allowed := range map[string]bool{"wiki": true, "ledger": false} {
		named, base := "'application': '"+application+"'", "/apps/acme/"+application+"/access/v1/"
		for _, door := range []struct{ path, body, allow string }{
			{getDecision, question("alice", "pay", app("april", named), false), "DECISION_PERMIT"},
			{decide, "{'items': [{'subject': {'userName': 'alice'}, 'action': 'pay', 'resources': [" + app("april", named) + "]}]}", "EFFECT_ALLOW"},
			{"/v1/authorize", "{'tenant': 'acme', " + named + ", " + asked + "}", "'decision':true"},
			{base + "evaluation", "{" + asked + "}", "'decision':true"},
			{base + "evaluations", "{'evaluations': [{" + asked + "}]}", "'decision':true"},
			{base + "search/subject", "{" + asked + "}", "alice"},
			{base + "search/resource", "{" + asked + "}", "april"},
			{base + "search/action", "{" + asked + "}", "pay"},
			{listResources, "{'subject': {'userName': 'alice'}, 'action': 'pay', 'model': 'apps', 'tenant': 'acme', 'type': 'bill', " + named + "}", "april"},
			{listSubjects, "{'subjectType': 'user', 'action': 'pay', 'resource': " + app("april", named) + "}", "alice"},
			{listActions, "{'subject': {'userName': 'alice'}, 'resource': " + app("april", named) + "}", "pay"},
		} {
			if !allowed {
				door.allow = "!" + door.allow
			}
			want(t, s.post(t, "admin", door.path, door.body), http.StatusOK, door.allow)
		}
		s.post(t, "admin", getDecision, question("alice", "pay", app("april", named), false))
		if record := s.Trail.Last(); record.Application != application || record.Decision.Allowed != allowed {
			t.Errorf("the record is %+v", record)
		}
	}
	want(t, s.post(t, "admin", getDecision, question("alice", "read", app("r-1", "'type': 'receipt'", inWiki), true)),
		http.StatusOK, "UNKNOWN_RESOURCE", "the application 'wiki' has no such resource")
	want(t, s.post(t, "admin", "/v1/authorize", "{'tenant': 'acme', 'application': '', "+asked+"}"), http.StatusBadRequest, "application is missing or empty")
}

func TestNameOfOneTypeHidesNoInstanceOfAnOpenType(t *testing.T) {
	t.Parallel()
	s := squatted(t)
	s.must(t, "wiki", change(t, "policies: [{@name: shut, effect: DENY, priority: 100, actions: [read], resources: [april], everyone: true}]"))
	receipt := app("april", "'type': 'receipt'")
	want(t, s.post(t, "admin", getDecision, question("alice", "read", receipt, true)), http.StatusOK, "'ALLOWED'", "books")
	want(t, s.post(t, "admin", getDecision, question("alice", "pay", receipt, false)), http.StatusOK, "NO_MATCH")
	want(t, s.post(t, "admin", getDecision, question("alice", "read", app("april", "'type': 'page'"), false)), http.StatusOK, "UNKNOWN_RESOURCE")
}

func TestApplicationKeepsATypeToItself(t *testing.T) {
	t.Parallel()
	s := squatted(t)
	keep := change(t, "applications: [{@name: ledger, open_types: [receipt], private_types: [bill]}]")
	servertest.WantError(t, s.try(t, "ledger", keep), connect.CodePermissionDenied, "")
	servertest.WantError(t, s.try(t, "acme", keep), connect.CodeInvalidArgument, `private_types[0]: another application has the type "bill" open, or has a resource of it`)
	s.must(t, "wiki", change(t, "", "resource acme/april"))
	s.must(t, "acme", keep)
	s.must(t, "ledger", keep)

	for _, taking := range []struct{ caller, objects string }{
		{"wiki", "resources: [{@name: april, type: bill, application: wiki}]"},
		{"wiki", "resources: [{@name: faq, type: bill, application: wiki}]"},
		{"acme", "applications: [{@name: wiki, open_types: [note, bill]}]"},
	} {
		servertest.WantError(t, s.try(t, taking.caller, change(t, taking.objects)), connect.CodeInvalidArgument, `"bill" is private to another application`)
	}
	servertest.WantError(t, s.try(t, "acme", change(t, "applications: [{@name: wiki, private_types: [bill]}]")), connect.CodeAlreadyExists, "private type")
	s.must(t, "ledger", change(t, `resources: [{@name: april, type: bill, application: ledger}],
		applications: [{@name: ledger, open_types: [receipt, bill], private_types: [bill]}]`))
}

func TestTenantsDenyIsBeyondAnApplicationsAdministrator(t *testing.T) {
	t.Parallel()
	s := start(t, appsRules, acme)
	const freeze = "{@name: freeze, priority: 100, everyone: true, actions: [edit], "
	for name, request := range map[string][]string{
		"turning it round":    {"policies: [" + freeze + "effect: ALLOW, resources: [home, pinned]}]"},
		"narrowing it":        {"policies: [" + freeze + "effect: DENY, resources: [home]}]"},
		"unlinking it":        {"policies: [" + freeze + "effect: DENY}]"},
		"taking it over":      {"policies: [" + freeze + "effect: DENY, resources: [home, pinned], owner: wiki}]"},
		"hiding it":           {"policies: [" + freeze + "effect: DENY, resources: [home, pinned], deleted: true}]"},
		"deleting it":         {"", "policy acme/freeze"},
		"deleting the page":   {"", "resource acme/home"},
		"retyping a resource": {"resources: [{@name: pinned, type: page, application: wiki}]"},
	} {
		attempt := change(t, request[0], request[1:]...)
		attempt.DryRun = true
		if err := s.try(t, "wiki+ledger", attempt); connect.CodeOf(err) != connect.CodePermissionDenied {
			t.Errorf("%s: got %v", name, err)
		}
		s.must(t, "acme", attempt)
	}

	// To put it unchanged is allowed, and covers for nothing else in the batch.
	unchanged := change(t, "policies: ["+freeze+"effect: DENY, resources: [home, pinned]}]")
	s.must(t, "wiki", unchanged)
	unchanged.Edits = []*posternv1.Edit{servertest.Parse[posternv1.Edit](t, "{'object': {'kind': 'apps.resource', 'key': 'acme/pinned'}, 'set': [{'field': 'type', 'value': 'page'}]}")}
	servertest.WantError(t, s.try(t, "wiki", unchanged), connect.CodePermissionDenied, "")

	// The tenant's administrator also takes over a name that the application had first.
	own := change(t, "policies: [{@name: lock, effect: DENY, actions: [read], resources: [faq]}]")
	s.must(t, "wiki", own)
	s.must(t, "wiki", change(t, "policies: [{@name: lock, effect: DENY, actions: [print], resources: [faq]}]"))
	s.must(t, "acme", own)
	servertest.WantError(t, s.try(t, "wiki", change(t, "", "policy acme/lock")), connect.CodePermissionDenied, "")
}

func TestApplicationsExportAppliesAgainAndPrunesOnlyItsOwn(t *testing.T) {
	t.Parallel()
	s := start(t, appsRules, acme)
	request := change(t, "")
	stream, err := s.Policy(t, "wiki").Export(t.Context(), servertest.Parse[posternv1.ExportRequest](t, "{}"))
	for err == nil && stream.Receive() {
		proto.Merge(request.GetBundle(), stream.Msg().GetBundle())
	}
	section := request.GetBundle().GetApps()
	if len(section.GetResourceTypes()) != 4 || len(section.GetPolicies()) != 3 {
		t.Fatalf("the export is %v, %v", section, err)
	}
	s.must(t, "wiki", request)

	request.Prune, section.ResourceTypes = true, nil
	section.Policies = slices.DeleteFunc(section.GetPolicies(), func(policy *posternv1.Apps_Policy) bool { return policy.GetName() != "pages" })
	s.must(t, "wiki", request)
	want(t, s.post(t, "wiki", listObjects, "{'kind': 'apps.policy'}"), http.StatusOK, "acme/freeze", "!acme/help")
}
