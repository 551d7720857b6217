package grants_test

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"

	"connectrpc.com/connect"
	"github.com/google/go-cmp/cmp"

	"github.com/postern-authz/postern/audit"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
)

func TestDelegation(t *testing.T) {
	t.Parallel()
	server := start(t, tuples)
	run(t, server, []step{
		{"granter", "AddGrants", grant("project:web", "reader", "user:new"), "{}"},
		{"granter", "AddGrants", grant("project:web", "reader", "user:new"), "{}"},
		{"owner/projects", "AddGrants", grant("project:web", "admin", "role:support#assignee"), "{}"},
		{"granter", "RemoveGrants", grant("project:web", "admin", "role:support#assignee"), "{}"}, // It was an assignee.
		{"granter", "RemoveGrants", grant("project:web", "reader", "user:absent"), "{}"},
		{"owner", "AddGrants", grant("device:phone", "get_iam_policy", "group:dev#member"), "{}"},
		{"member/viewer", "ListGrants", "{'object': 'device:phone'}", "{'grants':[{'relation':'get_iam_policy','subject':'group:dev#member'}]}"},

		{"inviter", "AddMembers", "{'group': 'group:dev', 'members': ['user:new', 'service_account:ci', 'user:new']}", "{}"},
		{"root", "AddMembers", "{'group': 'group:dev', 'members': ['group:gang#member']}", "{}"},
		{"manager", "RemoveMembers", "{'group': 'group:dev', 'members': ['user:member']}", "{}"},
		{"manager", "ListMembers", "{'group': 'group:dev'}", "{'members':['group:gang#member','service_account:ci','user:new']}"},
		{"member", "ListGrants", "{'object': 'device:phone'}", denied},

		{"root", "AddAssignees", "{'role': 'role:support', 'assignees': ['group:dev#member', 'user:new']}", "{}"},
		{"root", "RemoveAssignees", "{'role': 'role:support', 'assignees': ['user:granter']}", "{}"},
		{"granter", "ListAssignees", "{'role': 'role:support'}", "{'assignees':['group:dev#member','user:new']}"},

		{"root", "SetParent", "{'object': 'project:web', 'parent': 'organization:ops'}", "{}"},
		{"root", "SetParent", "{'object': 'project:web', 'parent': 'organization:ops'}", "{}"},
		{"recruiter", "CreateUser", "{'tenant': 'tenant:acme', 'user': 'user:fresh'}", "{}"},
		{"writer", "CreateUser", "{'tenant': 'tenant:acme', 'user': 'user:fresh'}", "already_exists"},
		{"writer", "CreateGroup", "{'tenant': 'tenant:acme', 'group': 'group:fresh'}", "{}"},
		{"writer", "AddMembers", "{'group': 'group:fresh', 'members': ['user:writer']}", denied},
	}...)
	for search, want := range map[string][]string{
		"project:web#organization": {"project:web#organization@organization:ops"},
		"project:web#admin":        {"project:web#admin@user:owner"},
		"fresh":                    {"group:fresh#tenant@tenant:acme", "user:fresh#tenant@tenant:acme"},
		"@user:new":                {"group:dev#member@user:new", "project:web#reader@user:new", "role:support#assignee@user:new"},
	} {
		if got, _ := stored(t, server, search); !cmp.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestNobodyEscalates(t *testing.T) {
	t.Parallel()
	const invalid, ungrantable = "invalid_argument", `invalid_argument: "`
	server := start(t, tuples)
	_, before := stored(t, server, "")
	for name, s := range map[string]step{
		"no guard rule":                {"root/none", "ListGrants", "{'object': 'project:web'}", denied},
		"a guard rule for reads":       {"root/viewer", "AddGrants", grant("project:web", "reader", "user:x"), denied},
		"a guard rule for writes":      {"root/adder", "RemoveGrants", grant("project:web", "admin", "user:owner"), denied},
		"a guard rule for a type":      {"root/projects", "CreateUser", "{'tenant': 'tenant:acme', 'user': 'user:x'}", denied},
		"the guard's admin":            {"nobody/admin", "AddGrants", grant("project:web", "reader", "user:x"), denied},
		"a caller posing as a userset": {"*", "ListGrants", "{'object': 'project:web'}", denied},

		"grant without set_iam_policy": {"writer", "AddGrants", grant("project:web", "reader", "user:x"), denied},
		"grant with get_iam_policy":    {"auditor", "AddGrants", grant("project:web", "get_iam_policy", "user:x"), denied},
		"grant oneself admin":          {"granter", "AddGrants", grant("project:web", "admin", "user:granter"), denied},
		"grant a higher right":         {"granter", "AddGrants", grant("project:web", "policy_writer", "user:x"), denied},
		"revoke an admin":              {"granter", "RemoveGrants", grant("project:web", "admin", "user:owner"), denied},
		"grant upwards":                {"owner", "AddGrants", grant("organization:eng", "admin", "user:owner"), denied},
		"one bad grant of two": {
			"granter", "AddGrants",
			"{'object': 'project:web', 'grants': [{'relation': 'reader', 'subject': 'user:x'}, {'relation': 'writer', 'subject': 'user:x'}]}", denied,
		},
		"grant to everyone":    {"owner", "AddGrants", grant("project:web", "reader", "user:*"), invalid},
		"a parent as a grant":  {"owner", "AddGrants", grant("project:web", "organization", "organization:lair"), ungrantable},
		"revoke a parent":      {"owner", "RemoveGrants", grant("project:web", "organization", "organization:eng"), ungrantable},
		"a member as a grant":  {"root", "AddGrants", grant("group:dev", "member", "user:x"), ungrantable},
		"assignee as a grant":  {"granter", "AddGrants", grant("role:support", "assignee", "user:x"), ungrantable},
		"a tag as a grant":     {"owner", "AddGrants", grant("device:phone", "tag", "tag:front"), ungrantable},
		"a link as a grant":    {"owner", "AddGrants", grant("tag:front", "application", "application:x"), ungrantable},
		"a tuple in an object": {"owner", "AddGrants", grant("project:web#admin@user:x", "reader", "user:x"), invalid},
		"too many": {
			"root", "AddMembers", "{'group': 'group:dev', 'members': [" + strings.Repeat("'user:x',", 1000) + "'user:x']}",
			"invalid_argument: 1001 is past the limit",
		},

		"a group within itself":   {"root", "AddMembers", "{'group': 'group:dev', 'members': ['group:dev#member']}", "invalid_argument: group:dev#member holds"},
		"a member invites":        {"member", "AddMembers", "{'group': 'group:dev', 'members': ['user:x']}", denied},
		"a tenant's writer joins": {"writer", "AddMembers", "{'group': 'group:dev', 'members': ['user:writer']}", denied},
		"nest one's own group":    {"inviter", "AddMembers", "{'group': 'group:dev', 'members': ['group:gang#member']}", denied},
		"an inviter removes":      {"inviter", "RemoveMembers", "{'group': 'group:dev', 'members': ['user:member']}", denied},
		"an inviter reads":        {"inviter", "ListMembers", "{'group': 'group:dev'}", denied},
		"assign without admin":    {"granter", "AddAssignees", "{'role': 'role:support', 'assignees': ['user:x']}", denied},
		"unassign without admin":  {"granter", "RemoveAssignees", "{'role': 'role:support', 'assignees': ['user:granter']}", denied},
		"assign to a project":     {"owner", "AddAssignees", "{'role': 'project:web', 'assignees': ['user:x']}", invalid},
		"a project's assignees":   {"owner", "ListAssignees", "{'role': 'project:web'}", invalid},

		"adopt another's object":   {"rival", "SetParent", "{'object': 'project:web', 'parent': 'organization:lair'}", denied},
		"move under another's":     {"root", "SetParent", "{'object': 'project:web', 'parent': 'organization:lair'}", denied},
		"leave the old parent":     {"owner", "SetParent", "{'object': 'project:web', 'parent': 'organization:lair'}", denied},
		"adopt a future group":     {"rival", "SetParent", "{'object': 'group:unborn', 'parent': 'tenant:evil'}", denied},
		"a tag as a parent":        {"owner", "SetParent", "{'object': 'device:phone', 'parent': 'tag:front'}", invalid},
		"create without the right": {"recruiter", "CreateGroup", "{'tenant': 'tenant:acme', 'group': 'group:x'}", denied},
		"capture an object":        {"rival", "CreateGroup", "{'tenant': 'tenant:evil', 'group': 'group:dev'}", denied},
		"capture a userset":        {"rival", "CreateGroup", "{'tenant': 'tenant:evil', 'group': 'group:unborn'}", denied},
		"capture a subject":        {"rival", "CreateUser", "{'tenant': 'tenant:evil', 'user': 'user:subject'}", denied},
		"capture everyone":         {"rival", "CreateUser", "{'tenant': 'tenant:evil', 'user': 'user:*'}", invalid},
		"create another type":      {"rival", "CreateUser", "{'tenant': 'tenant:evil', 'user': 'role:x'}", invalid},

		"another's object": {"rival", "ListGrants", "{'object': 'project:web'}", denied},
		"no such object":   {"rival", "ListGrants", "{'object': 'project:none'}", denied},
		"no such type":     {"rival", "ListGrants", "{'object': 'planet:mars'}", denied},
		"no such parent":   {"root", "SetParent", "{'object': 'project:web', 'parent': 'organization:none'}", denied},
		"no such tenant":   {"rival", "CreateUser", "{'tenant': 'tenant:none', 'user': 'user:x'}", denied},
	} {
		if got := s.call(t, server); !strings.HasPrefix(got, s.want) {
			t.Errorf("%s: got %s, want %s", name, got, s.want)
		}
	}
	policy := posternv1connect.NewPolicyServiceClient(testkit.WithToken(server.Client, server.Issuer.Token(t, "root", "staff")), server.URL)
	_, err := policy.Apply(t.Context(), &posternv1.ApplyRequest{Bundle: servertest.Bundle(t, "relations: {tuples: ['tenant:evil#admin@user:root']}")})
	servertest.WantError(t, err, connect.CodePermissionDenied, "")
	_, err = policy.List(t.Context(), &posternv1.ListRequest{Kind: "relations.tuple"})
	servertest.WantError(t, err, connect.CodePermissionDenied, "")
	if _, after := stored(t, server, ""); after != before {
		t.Errorf("the revision went from %d to %d", before, after)
	}
}

func TestOwnModel(t *testing.T) {
	t.Parallel()
	run(t, start(t, ownModel), []step{
		{"granter", "AddGrants", grant("folder:a", "reader", "user:x"), "{}"},
		{"granter", "AddGrants", grant("folder:a", "reader", "user:*"), denied},
		{"granter", "RemoveGrants", grant("folder:a", "blocked", "user:granter"), "invalid_argument"},
		{"root", "AddGrants", grant("folder:b", "reader", "user:*"), "{}"},
		{"root", "AddGrants", grant("folder:b", "writer", "user:x"), "invalid_argument"},
		{"root", "AddGrants", grant("note:n", "reader", "user:x"), denied},
		{"root", "SetParent", "{'object': 'folder:b', 'parent': 'folder:b'}", "invalid_argument"},
		{"root", "SetParent", "{'object': 'folder:b', 'parent': 'folder:a'}", "{}"},
		{"root", "SetParent", "{'object': 'folder:a', 'parent': 'folder:b'}", "invalid_argument: the new parent lies under"},
		{"root", "ListGrants", "{'object': 'folder:b'}", "{'grants':[{'relation':'admin','subject':'user:root'},{'relation':'reader','subject':'user:*'}]}"},
		{"root", "CreateUser", "{'tenant': 'folder:a', 'user': 'user:y'}", denied},
	}...)
}

func TestAFolderCanBeReadButNotChanged(t *testing.T) {
	t.Parallel()
	run(t, servertest.Start(t, servertest.Files{"rules.csv": rules["rules.csv"], "tuples.yaml": tuples}),
		step{"root", "ListMembers", "{'group': 'group:dev'}", "{'members':['user:member']}"},
		step{"root", "AddMembers", "{'group': 'group:dev', 'members': ['user:x']}", "failed_precondition"})
}

func TestPagesAndRevisions(t *testing.T) {
	t.Parallel()
	server := start(t, tuples)
	client := posternv1connect.NewGrantServiceClient(testkit.WithToken(server.Client, server.Issuer.Token(t, "root", "staff")), server.URL)
	_, before := stored(t, server, "")
	for range 2 {
		added, err := client.AddGrants(t.Context(), servertest.Parse[posternv1.AddGrantsRequest](t, grant("project:web", "reader", "user:a")))
		servertest.WantMessage(t, added, err, &posternv1.AddGrantsResponse{Revision: before + 1})
	}
	var got []string
	request := &posternv1.ListGrantsRequest{Object: "project:web", PageSize: 2, MinRevision: before + 1}
	for more := true; more; more = request.GetPageToken() != "" {
		page, err := client.ListGrants(t.Context(), request)
		if err != nil {
			t.Fatal(err)
		}
		var grants []string
		for _, grant := range page.GetGrants() {
			grants = append(grants, grant.GetRelation()+"@"+grant.GetSubject())
		}
		got = append(got, strings.Join(grants, " "))
		request.PageToken, request.PageSize = page.GetNextPageToken(), 0
		if request.GetPageToken() != "" {
			_, err = client.ListGrants(t.Context(), &posternv1.ListGrantsRequest{Object: "tenant:acme", PageToken: request.GetPageToken()})
			servertest.WantError(t, err, connect.CodeInvalidArgument, "page token")
		}
	}
	if diff := cmp.Diff([]string{
		"admin@user:owner get_iam_policy@user:auditor", "reader@group:unborn#member reader@user:a",
		"reader@user:granter set_iam_policy@user:granter", "writer@user:subject",
	}, got); diff != "" {
		t.Error(diff)
	}
}

func TestEachCheckIsAudited(t *testing.T) {
	t.Parallel()
	server := start(t, tuples)
	skip := len(server.Trail.All())
	run(t, server, step{"granter/none", "AddGrants", grant("project:web", "reader", "user:x"), denied})
	client := posternv1connect.NewGrantServiceClient(testkit.WithToken(server.Client, server.Issuer.Token(t, "granter", "staff")), server.URL)
	_, err := client.AddGrants(t.Context(), servertest.Parse[posternv1.AddGrantsRequest](t, grant("project:web", "admin", "user:x")))
	servertest.WantError(t, err, connect.CodePermissionDenied, server.Trail.Last().ID)
	var got []string
	for _, record := range server.Trail.All()[skip:] {
		got = append(got, fmt.Sprint(record.Subject.Principal, " ", record.Action, " ", record.ResourceType, record.Dimensions, record.Resource, record.Decision.Allowed))
	}
	if diff := cmp.Diff([]string{
		"user:granter write relations.grantmap[type:project] [] false",
		"user:granter write relations.grantmap[type:project] [] true",
		"user:granter set_iam_policy objectmap[] [project:web] true",
		"user:granter admin objectmap[] [project:web] false",
	}, got); diff != "" {
		t.Error(diff)
	}
}

// The audit of a write's checks happens between the checks and the commit, so the sink can change the policy there.
func TestChecksHoldAtTheCommit(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		step
		meanwhile string
		auditErr  error
	}{
		"the right is revoked": {
			step:      step{"granter", "AddGrants", grant("project:web", "reader", "user:late"), denied},
			meanwhile: "{'deletes': [{'kind': 'relations.tuple', 'key': 'project:web#reader@user:granter'}]}",
		},
		"the name is taken": {
			step:      step{"rival", "CreateGroup", "{'tenant': 'tenant:evil', 'group': 'group:late'}", denied},
			meanwhile: "{'bundle': {'relations': {'tuples': ['tenant:acme#admin@group:late#member']}}}",
		},
		"something else changes": {
			step:      step{"rival", "CreateGroup", "{'tenant': 'tenant:evil', 'group': 'group:late'}", "{}"},
			meanwhile: "{'bundle': {'relations': {'tuples': ['tenant:acme#admin@user:x']}}}",
		},
		"the audit fails": {
			step:     step{"granter", "AddGrants", grant("project:web", "reader", "user:late"), "unavailable"},
			auditErr: context.DeadlineExceeded,
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var once atomic.Pointer[func() error]
			server := start(t, tuples, func(config *service.Config) {
				config.Audit = audit.SinkFunc(func(_ context.Context, records []audit.Record) error {
					if records[0].Model == "relations" {
						if act := once.Swap(nil); act != nil {
							return (*act)()
						}
					}
					return nil
				})
			})
			policy := server.Policy(t, "admin")
			act := func() error { return test.auditErr }
			if test.meanwhile != "" {
				request := servertest.Parse[posternv1.ApplyRequest](t, test.meanwhile)
				act = func() error {
					_, err := policy.Apply(t.Context(), request)
					return err
				}
			}
			once.Store(&act)
			run(t, server, test.step)
			granted, _ := stored(t, server, "@user:late")
			created, _ := stored(t, server, "group:late#tenant")
			if written := len(granted)+len(created) > 0; written != (test.want == "{}") {
				t.Errorf("the store has %q and %q", granted, created)
			}
		})
	}
}
