package service_test

import (
	"path/filepath"
	"strings"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
	"github.com/postern-authz/postern/gen/entity"
	"github.com/postern-authz/postern/gen/policy"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/engine/wire"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/directory"
	folder "github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/policy/yamlproto"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

const appsRules = `p, role:admin, *, *, *, allow
p, role:acme, apps.*, *, tenant=acme, allow
p, role:acme-writer, apps.*, write, tenant=acme, allow
p, role:wiki, apps.*, *, tenant=acme&application=wiki, allow
p, role:ledger, apps.*, *, tenant=acme&application=ledger, allow
`

const twoTenants = `
apps:
  tenants:
    - name: acme
      resource_types: [{name: page}, {name: bill}, {name: receipt}]
      applications: [{name: wiki}, {name: ledger, open_types: [receipt]}]
      resources:
        - {name: home, type: page, application: wiki}
        - {name: faq, type: page, application: wiki}
        - {name: march, type: bill, application: ledger}
      policies:
        - {name: pages, effect: ALLOW, actions: [read], applications: [wiki]}
        - {name: help, effect: ALLOW, actions: [edit], resources: [faq]}
        - {name: books, effect: ALLOW, actions: [read], applications: [ledger]}
        - {name: freeze, effect: DENY, actions: [edit], resources: [home, march], everyone: true}
        - {name: root, effect: ALLOW, actions: ["*"], tenant_wide: true}
        - {name: draft, effect: ALLOW, actions: ["*"]}
        - {name: retired, effect: ALLOW, actions: [read], applications: [ledger], deleted: true}
      roles:
        - {name: reader, policies: [pages, retired], applications: [wiki]}
        - {name: old, policies: [root], deleted: true}
      groups: [{name: staff, roles: [reader, old]}]
      subjects:
        - {id: "user:alice", groups: [staff], applications: [wiki]}
        - {id: "user:bob", roles: [old]}
    - name: zenith
      applications: [{name: wiki}]
      roles: [{name: reader, applications: [wiki]}]
`

func startApps(t *testing.T, objects string) *servertest.Server {
	t.Helper()
	server := servertest.Start(t, servertest.Files{"rules.csv": appsRules}, servertest.WithStore(servertest.NewSQLite(t)))
	server.Apply(t, objects)
	return server
}

// appsChange returns a request that puts the objects, if any, and deletes each "kind key". "{@" opens an object of acme.
func appsChange(t *testing.T, objects string, deletes ...string) *posternv1.ApplyRequest {
	t.Helper()
	request := &posternv1.ApplyRequest{Bundle: servertest.Bundle(t, "apps: {"+strings.ReplaceAll(objects, "{@", "{tenant: acme, ")+"}")}
	for _, name := range deletes {
		kind, key, _ := strings.Cut(name, " ")
		request.Deletes = append(request.Deletes, &posternv1.ObjectName{Kind: "apps." + kind, Key: key})
	}
	return request
}

// The server's clock cannot be set, so a case's answer is compared with the folder's at the time of the record.
func TestAppsAnswersAfterApplyAreThoseOfTheFolder(t *testing.T) {
	t.Parallel()
	for name, locate := range map[string]func(testing.TB) (dir, tests string){
		"cases": func(tb testing.TB) (string, string) {
			tb.Helper()
			return testkit.Shared(tb, "cases/apps"), "apps.test.yaml"
		},
		"example": func(tb testing.TB) (string, string) { tb.Helper(); return "../examples/apps", "policy.test.yaml" },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir, tests := locate(t)
			objects := testkit.ReadFile(t, filepath.Join(dir, "policy.yaml"))
			local, _, err := snapshot.Compile(folder.Folder{Bundles: []source.File{{Name: "policy.yaml", Data: []byte(objects)}}}, snapshot.Options{})
			if err != nil {
				t.Fatal(err)
			}
			cases, _, err := yamlproto.Decode(source.File{Name: tests, Data: []byte(testkit.ReadFile(t, filepath.Join(dir, tests)))},
				func() *posternv1.TestFile { return new(posternv1.TestFile) })
			if err != nil {
				t.Fatal(err)
			}
			server := startApps(t, objects)
			for _, test := range cases[0].GetTests() {
				checkAppsCase(t, server, local, test)
			}
		})
	}
}

func checkAppsCase(t *testing.T, server *servertest.Server, local *snapshot.Snapshot, test *posternv1.Test) {
	t.Helper()
	resource, err := folder.ResourceOf(test.GetResource())
	if err != nil {
		t.Fatal(err)
	}
	subjects := &entity.EntityChain{Entities: []*entity.Entity{{EntityType: &entity.Entity_Principal{Principal: test.GetSubject()}}}}
	got, err := v2(t, server, "admin").GetDecision(t.Context(), &authzv2.GetDecisionRequest{
		EntityIdentifier: &authzv2.EntityIdentifier{Identifier: &authzv2.EntityIdentifier_EntityChain{EntityChain: subjects}},
		Action:           &policy.Action{Name: test.GetAction()}, Resource: resource, Context: test.GetContext(), Explain: true,
	})
	if err != nil {
		t.Fatal(err)
	}
	question := model.Question{Action: test.GetAction(), Context: test.GetContext(), Now: server.Trail.Last().Time}
	want := local.Decide([]*model.Subject{directory.ResolveName(local.Directory, test.GetSubject())}, &question, new(wire.Resource(resource)))
	reason := got.GetDecision().GetReason()
	if reason.GetCode() != string(want.Code) || reason.GetRule() != want.Rule || (test.GetNow() == nil && want.Effect() != test.GetExpect()) {
		t.Errorf("%s: got %v, want %+v", test.GetName(), reason, want)
	}
}

func TestAppsAdministrationIsConfined(t *testing.T) {
	t.Parallel()
	server := startApps(t, twoTenants)
	const grant = "effect: ALLOW, actions: [read]"
	for name, test := range map[string]struct {
		request *posternv1.ApplyRequest
		// allowed and refused list callers, each as roles joined by "+".
		allowed, refused string
	}{
		"another tenant's object":       {appsChange(t, "roles: [{tenant: zenith, name: new}]"), "admin", "acme wiki"},
		"its application of that name":  {appsChange(t, "", "application zenith/wiki"), "admin", "acme wiki"},
		"what another tenant lacks":     {appsChange(t, "", "role zenith/none"), "", "acme wiki"},
		"a key forged with a slash":     {appsChange(t, "roles: [{tenant: acme/x, name: y}]"), "", "acme"},
		"a new tenant":                  {appsChange(t, "tenants: [{name: new}]"), "admin", "acme"},
		"a resource type":               {appsChange(t, "resource_types: [{@name: memo}]"), "acme", "wiki"},
		"an associated role":            {appsChange(t, "roles: [{@name: reader, policies: [root], applications: [wiki]}]"), "acme", "wiki"},
		"an associated subject":         {appsChange(t, "subjects: [{@id: 'user:eve', applications: [wiki]}]"), "acme", "wiki"},
		"a group":                       {appsChange(t, "groups: [{@name: new}]"), "acme", "wiki"},
		"an application":                {appsChange(t, "applications: [{@name: ledger, description: d, open_types: [receipt]}]"), "ledger", "wiki"},
		"opening a type":                {appsChange(t, "applications: [{@name: wiki, open_types: [bill]}]"), "acme", "wiki"},
		"a resource":                    {appsChange(t, "resources: [{@name: new, type: page, application: wiki}]"), "wiki", "ledger"},
		"capturing a resource":          {appsChange(t, "resources: [{@name: march, type: bill, application: wiki}]"), "", "wiki"},
		"capturing an open type's id":   {appsChange(t, "resources: [{@name: r-1, type: receipt, application: wiki}]"), "wiki+ledger", "wiki"},
		"a policy on a new resource":    {appsChange(t, "resources: [{@name: n, type: page, application: wiki}], policies: [{@name: n, "+grant+", resources: [n]}]"), "wiki", "ledger"},
		"a policy on another's":         {appsChange(t, "policies: [{@name: n, "+grant+", resources: [home, march]}]"), "wiki+ledger", "wiki ledger"},
		"a policy on what is not there": {appsChange(t, "policies: [{@name: n, "+grant+", resources: [none]}]"), "", "nobody"},
		"widening a policy":             {appsChange(t, "policies: [{@name: pages, "+grant+", applications: [wiki], tenant_wide: true}]"), "acme", "wiki wiki+ledger"},
		"capturing a policy":            {appsChange(t, "policies: [{@name: books, "+grant+", applications: [wiki]}]"), "wiki+ledger", "wiki ledger"},
		"capturing a draft":             {appsChange(t, "policies: [{@name: draft, "+grant+", applications: [wiki]}]"), "acme", "wiki"},
		"unlinking another's policy":    {appsChange(t, "policies: [{@name: books, "+grant+"}]"), "ledger", "wiki"},
		"a resource with its own links": {appsChange(t, "", "resource acme/faq"), "wiki", "ledger acme-writer"},
		"a resource with a shared DENY": {appsChange(t, "", "resource acme/home"), "acme", "wiki wiki+ledger"},
		"an application's cascade":      {appsChange(t, "", "application acme/wiki"), "acme", "wiki wiki+ledger"},
		"a soft delete":                 {appsChange(t, "subjects: [{@id: 'user:bob', deleted: true}]"), "acme", "acme-writer"},
		"a restoration":                 {appsChange(t, "roles: [{@name: old}]"), "acme-writer", "wiki"},
	} {
		test.request.DryRun = true
		for caller := range strings.FieldsSeq(test.allowed) {
			if _, err := server.Policy(t, strings.Split(caller, "+")...).Apply(t.Context(), test.request); err != nil {
				t.Errorf("%s, by %s: %v", name, caller, err)
			}
		}
		for caller := range strings.FieldsSeq(test.refused) {
			if _, err := server.Policy(t, strings.Split(caller, "+")...).Apply(t.Context(), test.request); connect.CodeOf(err) != connect.CodePermissionDenied {
				t.Errorf("%s, by %s: got %v, want a refusal", name, caller, err)
			}
		}
	}
}

func TestAppsLists(t *testing.T) {
	t.Parallel()
	server := startApps(t, twoTenants)
	for asked, want := range map[string]string{
		"admin role ":             "acme/old acme/reader zenith/reader",
		"acme role ":              "acme/old acme/reader",
		"acme tenant ":            "acme",
		"wiki policy ":            "acme/help acme/pages",
		"wiki resource ":          "acme/faq acme/home",
		"admin role acme/wiki":    "acme/reader",
		"admin role acme/ledger":  "",
		"acme role zenith/wiki":   "",
		"acme subject acme/wiki":  "acme/user:alice",
		"acme resource acme/wiki": "acme/faq acme/home",
		"acme policy acme/ledger": "acme/books acme/freeze acme/retired acme/root",
	} {
		words := strings.Split(asked, " ")
		got, err := server.Policy(t, words[0]).List(t.Context(), &posternv1.ListRequest{Kind: "apps." + words[1], Application: words[2]})
		if err != nil || strings.Join(got.GetKeys(), " ") != want || got.GetTotal() != uint64(len(got.GetKeys())) {
			t.Errorf("%s: got %v, %v; want %s", asked, got.GetKeys(), err, want)
		}
	}
	_, err := server.Policy(t, "admin").List(t.Context(), &posternv1.ListRequest{Kind: "apps.role", Application: "wiki"})
	servertest.WantError(t, err, connect.CodeInvalidArgument, "with its tenant")
	_, err = server.Policy(t, "admin").List(t.Context(), &posternv1.ListRequest{Kind: "apps.group", Application: "acme/wiki"})
	servertest.WantError(t, err, connect.CodeInvalidArgument, "filters only lists of")
}

func TestAppsCascades(t *testing.T) {
	t.Parallel()
	server := startApps(t, twoTenants)
	for want, request := range map[string]*posternv1.ApplyRequest{
		"DELETE acme/home; UPDATE acme/freeze resources": appsChange(t, "", "resource acme/home"),
		"DELETE acme/wiki; DELETE acme/faq; DELETE acme/home; UPDATE acme/pages applications; UPDATE acme/reader applications; " +
			"UPDATE acme/user:alice applications; UPDATE acme/help resources; UPDATE acme/freeze resources": appsChange(t, "", "application acme/wiki"),
		"DELETE acme/home; DELETE acme/ledger; DELETE acme/march; UPDATE acme/freeze resources; UPDATE acme/books applications; " +
			"UPDATE acme/retired applications": appsChange(t, "", "resource acme/home", "application acme/ledger"),
		"DELETE acme/faq; DELETE acme/help":                                    appsChange(t, "", "resource acme/faq", "policy acme/help"),
		"DELETE acme/old; UPDATE acme/staff roles; UPDATE acme/user:bob roles": appsChange(t, "", "role acme/old"),
		"DELETE acme/retired; UPDATE acme/reader policies":                     appsChange(t, "", "policy acme/retired"),
	} {
		request.DryRun = true
		response, err := server.Policy(t, "acme").Apply(t.Context(), request)
		if _, got, _ := strings.Cut(changesOf(response), "; "); got != want {
			t.Errorf("got  %s, %v\nwant %s", got, err, want)
		}
	}
}

func TestAppsObjectsOutliveTheirApplication(t *testing.T) {
	t.Parallel()
	server := startApps(t, twoTenants)
	for _, step := range []struct {
		request *posternv1.ApplyRequest
		want    string
	}{
		{appsChange(t, "groups: [{@name: staff, roles: [reader], deleted: true}]"), "NO_MATCH"},
		{appsChange(t, "groups: [{@name: staff, roles: [reader]}]"), "ALLOWED"},
		{appsChange(t, "", "application acme/wiki"), "UNKNOWN_RESOURCE"},
		{appsChange(t, "applications: [{@name: wiki}], resources: [{@name: home, type: page, application: wiki}]"), "NO_MATCH"},
		{appsChange(t, "policies: [{@name: pages, effect: ALLOW, actions: [read], applications: [wiki]}]"), "ALLOWED"},
	} {
		if _, err := server.Policy(t, "acme").Apply(t.Context(), step.request); err != nil {
			t.Fatal(err)
		}
		got, err := v2(t, server, "admin").GetDecision(t.Context(), single(t, chain(user("alice")), "read", "{'app': {'tenant': 'acme', 'name': 'home'}}"))
		if got.GetDecision().GetReason().GetCode() != step.want {
			t.Errorf("after %v: got %v, %v; want %s", step.request, got, err, step.want)
		}
	}
	got, err := v2(t, server, "admin").GetDecision(t.Context(), single(t, chain(user("alice"), user("bob")), "read", "{'app': {'tenant': 'acme', 'name': 'home'}}"))
	if got.GetDecision().GetReason().GetCode() != "NO_MATCH" {
		t.Errorf("a chain of which one is not allowed: got %v, %v", got, err)
	}
}

func TestAppsRefusedWriteChangesNothing(t *testing.T) {
	t.Parallel()
	server := startApps(t, twoTenants)
	client := server.Policy(t, "admin")
	before := export(t, client)
	for text, test := range map[string]struct {
		request *posternv1.ApplyRequest
		code    connect.Code
	}{
		`stays in its application, "wiki"`:           {appsChange(t, "resources: [{@name: home, type: page, application: ledger}]"), connect.CodeFailedPrecondition},
		"condition: at 1:4 of the condition":         {appsChange(t, "policies: [{@name: p, effect: DENY, condition: '1 >'}]"), connect.CodeInvalidArgument},
		`roles[0].tenant: an object within`:          {appsChange(t, "tenants: [{name: zenith, roles: [{@name: r}]}]"), connect.CodeInvalidArgument},
		"defined twice":                              {appsChange(t, "roles: [{@name: r, applications: [wiki]}, {@name: r, applications: [ledger]}]"), connect.CodeAlreadyExists},
		`still used by apps.group "acme/staff"`:      {appsChange(t, "", "role acme/reader"), connect.CodeFailedPrecondition},
		`cannot remove the tenant "zenith"`:          {appsChange(t, "", "tenant zenith"), connect.CodeFailedPrecondition},
		`policy "acme/pages" is not defined`:         {appsChange(t, "", "policy acme/pages", "policy acme/retired"), connect.CodeInvalidArgument},
		`the application "acme/wiki" is not defined`: {appsChange(t, "resources: [{@name: n, type: page, application: wiki}]", "application acme/wiki"), connect.CodeInvalidArgument},
	} {
		_, err := client.Apply(t.Context(), test.request)
		servertest.WantError(t, err, test.code, text)
	}
	if !proto.Equal(before, export(t, client)) {
		t.Error("the policy has changed")
	}
	if again, err := client.Apply(t.Context(), &posternv1.ApplyRequest{Bundle: before, Prune: true}); err != nil || len(again.GetChanges()) > 0 {
		t.Errorf("applying an export: got %v, %v", again, err)
	}
}

func TestACascadeDoesNotCountAgainstTheUnchanged(t *testing.T) {
	t.Parallel()
	request := appsChange(t, "applications: [{@name: wiki}]", "resource acme/home")
	response, err := startApps(t, twoTenants).Policy(t, "acme").Apply(t.Context(), request)
	if err != nil || len(response.GetChanges()) != 2 || response.GetUnchanged() != 1 {
		t.Errorf("got %v, %v; want a deletion, its cascade, and one object unchanged", response, err)
	}
}
