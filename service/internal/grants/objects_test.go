package grants_test

import (
	"fmt"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/service"
)

func child(object, parent string) string {
	return fmt.Sprintf("{'object': '%s', 'parent': '%s'}", object, parent)
}

func named(object string) string { return "{'object': '" + object + "'}" }

func link(object, relation, subject string) string {
	return fmt.Sprintf("{'object': '%s', 'links': [{'relation': '%s', 'subject': '%s'}]}", object, relation, subject)
}

func wantStored(t *testing.T, server *servertest.Server, search string, want ...string) {
	t.Helper()
	if got, _ := stored(t, server, search); !cmp.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestCreateObject(t *testing.T) {
	t.Parallel()
	server := start(t, tuples)
	run(t, server, []step{
		{"root", "CreateObject", child("organization:new", "tenant:acme"), "{}"},
		{"writer", "CreateObject", child("project:new", "organization:new"), "{}"},
		{"writer", "CreateObject", child("device:new", "project:new"), "{}"},
		{"writer", "CreateObject", child("service_account:new", "tenant:acme"), "{}"},
		{"recruiter", "CreateObject", child("user:new", "tenant:acme"), "{}"},
		{"writer", "CreateObject", child("role:new", "tenant:acme"), denied},
		{"root", "CreateObject", child("role:new", "tenant:acme"), "{}"},

		{"granter", "CreateObject", child("device:x", "project:web"), denied},
		{"recruiter", "CreateObject", child("service_account:x", "tenant:acme"), denied},
		{"rival", "CreateObject", child("project:x", "organization:eng"), denied},
		{"root/projects", "CreateObject", child("device:x", "project:web"), denied},
		{"rival", "CreateObject", child("project:web", "organization:lair"), denied},
		{"root", "CreateObject", child("project:web", "organization:ops"), "already_exists"},
		{"root", "CreateObject", child("tenant:x", "tenant:acme"), "invalid_argument: the model does not put"},
		{"root", "CreateObject", child("device:x", "tag:front"), "invalid_argument: the model does not put"},
		{"root", "CreateObject", child("device:*", "project:web"), "invalid_argument"},
	}...)
	wantStored(t, server, ":new#", "device:new#project@project:new", "organization:new#tenant@tenant:acme", "project:new#organization@organization:new",
		"role:new#tenant@tenant:acme", "service_account:new#tenant@tenant:acme", "user:new#tenant@tenant:acme")
}

func TestDeleteObject(t *testing.T) {
	t.Parallel()
	server := start(t, tuples+`    - organization:lair#reader@group:dev#member
    - device:phone#tag@tag:front
`)
	run(t, server, []step{
		{"manager", "DeleteObject", named("group:dev"), denied},
		{"rival", "DeleteObject", named("group:dev"), denied},
		{"rival", "DeleteObject", named("project:web"), denied},
		{"root", "DeleteObject", named("group:none"), denied},
		{"root/adder", "DeleteObject", named("group:dev"), denied},
		{"root", "DeleteObject", named("group:dev"), "{}"},
		{"root", "DeleteObject", named("role:support"), "{}"},
		{"root", "DeleteObject", named("tenant:acme"), "failed_precondition: tenant:acme still has a child of the type organization"},
		{"owner", "DeleteObject", named("project:web"), "failed_precondition: project:web still has a child"},
		{"owner", "DeleteObject", named("tag:front"), "{}"},
	}...)
	wantStored(t, server, "device:phone", "device:phone#project@project:web")
	run(t, server, []step{
		{"owner", "DeleteObject", named("device:phone"), "{}"},
		{"owner/projects", "DeleteObject", named("project:web"), "{}"},
	}...)
	for _, gone := range []string{"group:dev", "role:support", "project:web"} {
		wantStored(t, server, gone)
	}
	wantStored(t, server, "organization:lair#", "organization:lair#admin@user:owner", "organization:lair#tenant@tenant:evil")
}

func TestLinks(t *testing.T) {
	t.Parallel()
	server := start(t, tuples+`    - application:shop#project@project:web
    - application:shop#writer@user:developer
    - device:spy#admin@user:rival
`)
	run(t, server, []step{
		{"root", "AddLinks", link("device:phone", "tag", "tag:front"), "{}"},
		{"writer", "AddLinks", link("device:phone", "tag", "tag:front"), "{}"},
		{"writer", "AddLinks", link("tag:front", "application", "application:shop"), "{}"},
		{"writer", "AddLinks", link("device:phone", "application", "application:shop"), "{}"},
		{"developer", "RemoveLinks", link("device:phone", "application", "application:shop"), "{}"},
		{"rival", "RemoveLinks", link("device:spy", "tag", "tag:front"), "{}"},

		{"granter", "AddLinks", link("device:phone", "tag", "tag:front"), denied},
		{"rival", "AddLinks", link("device:spy", "tag", "tag:front"), denied},
		{"rival", "AddLinks", link("device:spy", "tag", "tag:none"), denied},
		{"developer", "AddLinks", link("device:phone", "application", "application:shop"), denied},
		{"rival", "RemoveLinks", link("device:phone", "tag", "tag:front"), denied},
		{"root/adder", "RemoveLinks", link("device:phone", "tag", "tag:front"), denied},
		{"root", "AddLinks", link("device:phone", "project", "project:web"), `invalid_argument: "project" is not a link`},
		{"root", "AddLinks", link("device:phone", "tag", "application:shop"), "invalid_argument: device#tag takes tag"},
		{"root", "AddLinks", link("device:phone", "tag", "tag:*"), "invalid_argument"},
	}...)
	wantStored(t, server, "@application:", "tag:front#application@application:shop")
	wantStored(t, server, "#tag@", "device:phone#tag@tag:front")
	run(t, server, step{"root", "RemoveLinks", link("device:phone", "tag", "tag:front"), "{}"})
	wantStored(t, server, "#tag@")
}

func withSetIAMPolicyGrants(config *service.Config) { config.SetIAMPolicyGrants = true }

func TestNoMethodLiftsABlockOrGivesRightsByALink(t *testing.T) {
	t.Parallel()
	run(t, start(t, `
relations:
  model: |
    model
      schema 1.1
    type user
      relations
        define admin: [user]
    type role
      relations
        define set_iam_policy: [user]
        define assignee: [user]
    type tag
      relations
        define writer: [user]
    type application
      relations
        define writer: [user]
    type device
      relations
        define tag: [tag]
        define application: [application]
        define writer: [user]
        define admin: [user] or writer from tag
        define blocked: [user, role#assignee] or writer from application
        define view: [user:*] but not blocked
  tuples:
    - user:eve#admin@user:eve
    - device:d#blocked@user:eve
    - device:d#writer@user:eve
    - tag:mine#writer@user:eve
    - application:a#writer@user:eve
    - role:banned#set_iam_policy@user:eve
    - role:banned#assignee@user:eve
`, withSetIAMPolicyGrants), []step{
		{"eve", "DeleteObject", named("user:eve"), "failed_precondition: user:eve is in a tuple of"},
		{"eve", "AddLinks", link("device:d", "tag", "tag:mine"), "invalid_argument: the model gives rights through tag"},
		{"eve", "RemoveLinks", link("device:d", "application", "application:a"), "invalid_argument: a `but not` depends on application"},
		{"eve", "RemoveAssignees", "{'role': 'role:banned', 'assignees': ['user:eve']}", denied},
	}...)
}

func TestSetIAMPolicyGrantsOnlyUnderTheSettingAndNeverToItsOwnGain(t *testing.T) {
	t.Parallel()
	const objects = tuples + `    - project:web#set_iam_policy@user:setter
    - role:support#set_iam_policy@user:setter
    - group:dev#set_iam_policy@user:setter
    - group:in#member@user:setter
    - group:outer#member@group:in#member
    - group:open#membership_create@user:setter
    - group:holds-open#member@group:open#member
    - group:by-open#writer@group:open#member
    - role:held#assignee@group:outer#member
    - role:run#admin@user:setter
    - tenant:own#admin@user:setter
    - group:owned#tenant@tenant:own
`
	assign := func(subject string) string { return "{'role': 'role:support', 'assignees': ['" + subject + "']}" }
	delegated := []step{
		{"setter", "AddGrants", grant("project:web", "reader", "user:x"), "{}"},
		{"setter", "AddGrants", grant("project:web", "writer", "group:dev#member"), "{}"},
		{"setter", "AddGrants", grant("project:web", "writer", "role:support#assignee"), "{}"},
		{"setter", "RemoveGrants", grant("project:web", "writer", "user:subject"), "{}"},
		{"setter", "AddAssignees", assign("group:dev#member"), "{}"},
		{"setter", "RemoveAssignees", assign("user:granter"), "{}"},
	}
	strict, server := start(t, objects), start(t, objects, withSetIAMPolicyGrants)
	run(t, server, delegated...)
	for _, s := range delegated {
		s.want = denied
		run(t, strict, s)
	}
	wantStored(t, server, "project:web#writer", "project:web#writer@group:dev#member", "project:web#writer@role:support#assignee")
	wantStored(t, server, "role:support#assignee@", "role:support#assignee@group:dev#member")

	for _, own := range []string{
		"user:setter", "group:in#member", "group:outer#member", "group:open#member", "group:holds-open#member",
		"group:by-open#member", "role:held#assignee", "role:run#assignee", "group:owned#member",
	} {
		run(t, server, []step{
			{"setter", "AddGrants", grant("project:web", "reader", own), denied},
			{"setter", "AddGrants", grant("group:dev", "writer", own), denied},
			{"setter", "AddAssignees", assign(own), denied},
		}...)
	}
	run(t, server, []step{
		{"setter", "AddGrants", grant("project:web", "admin", "user:x"), denied},
		{"setter", "AddGrants", grant("project:web", "policy_writer", "user:x"), denied},
		{"setter", "RemoveGrants", grant("project:web", "admin", "user:owner"), denied},
		{"setter", "AddMembers", "{'group': 'group:dev', 'members': ['user:x']}", denied},
		{"auditor", "AddGrants", grant("project:web", "reader", "user:x"), denied},
		{"writer", "AddGrants", grant("project:web", "reader", "user:x"), denied},
		{"writer", "AddAssignees", assign("user:x"), denied},
		{"granter", "AddGrants", grant("project:web", "reader", "user:granter"), "{}"},
		{"root", "AddAssignees", assign("user:root"), "{}"},
	}...)
}
