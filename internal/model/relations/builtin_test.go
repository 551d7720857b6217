package relations_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/postern-authz/postern/internal/model/relations"
)

const hierarchy = `
organization:eng#tenant@tenant:acme  organization:ops#tenant@tenant:acme  organization:rival#tenant@tenant:globex
project:app#organization@organization:eng  project:web#organization@organization:eng  project:infra#organization@organization:ops
device:phone#project@project:app  application:ui#project@project:app  tag:front#project@project:app  operating_system:ios#project@project:app
group:dev#tenant@tenant:acme  role:lead#tenant@tenant:acme  user:bob#tenant@tenant:acme  service_account:ci#tenant@tenant:acme`

func TestBuiltinModel(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct{ tuples, allowed, denied string }{
		"a group's grant reaches people and machines": {
			"group:dev#member@user:alice group:dev#member@service_account:ci project:app#writer@group:dev#member",
			"project:app#writer@user:alice project:app#writer@service_account:ci", "project:app#writer@user:bob project:app#admin@user:alice",
		},
		"a tenant's admin rules all below it": {
			"tenant:acme#admin@user:alice",
			`organization:eng#admin@user:alice organization:ops#admin@user:alice project:infra#admin@user:alice device:phone#admin@user:alice
			application:ui#admin@user:alice tag:front#admin@user:alice operating_system:ios#set_iam_policy@user:alice
			group:dev#membership_create@user:alice role:lead#admin@user:alice user:bob#admin@user:alice service_account:ci#admin@user:alice`,
			"organization:rival#reader@user:alice group:dev#member@user:alice role:lead#assignee@user:alice",
		},
		"an organization's admin assigns roles in its projects": {
			"organization:eng#admin@user:bob",
			"project:app#admin@user:bob project:web#set_iam_policy@user:bob", "project:infra#reader@user:bob tenant:acme#reader@user:bob",
		},
		"a project's admin, granted directly, has its policy and its assets": {
			"project:app#admin@user:carol",
			`project:app#policy_writer@user:carol project:app#set_iam_policy@user:carol project:app#get_iam_policy@user:carol
			project:app#reader@user:carol device:phone#admin@user:carol tag:front#get_iam_policy@user:carol`,
			"project:web#reader@user:carol organization:eng#reader@user:carol",
		},
		"a writer reads, and has no say in access": {
			"project:app#writer@user:bob",
			"project:app#reader@user:bob device:phone#writer@user:bob", "project:app#get_iam_policy@user:bob project:app#admin@user:bob",
		},
		"a reader only reads": {"project:app#reader@user:bob", "device:phone#reader@user:bob", "device:phone#writer@user:bob"},
		"a policy writer changes nothing else, and nothing below": {
			"project:app#policy_writer@user:bob",
			"project:app#set_iam_policy@user:bob project:app#get_iam_policy@user:bob", "project:app#reader@user:bob device:phone#get_iam_policy@user:bob",
		},
		"seeing a policy is not setting it": {
			"project:app#get_iam_policy@user:dave", "project:app#get_iam_policy@user:dave", "project:app#set_iam_policy@user:dave",
		},
		"nested groups read every project": {
			"group:dev#member@user:alice group:all#member@group:dev#member organization:eng#reader@group:all#member group:all#member@user:bob",
			"project:app#reader@user:alice project:web#reader@user:alice", "group:dev#member@user:bob",
		},
		"nested groups write a project's assets": {
			"group:dev#member@user:alice group:all#member@group:dev#member project:app#writer@group:all#member",
			"application:ui#writer@user:alice", "project:web#writer@user:alice",
		},
		"a lead role takes in the writers": {
			"role:writer#assignee@user:bob role:lead#assignee@role:writer#assignee application:ui#admin@role:lead#assignee role:lead#assignee@user:carol",
			"application:ui#admin@user:bob", "role:writer#assignee@user:carol",
		},
		"reviewers and support take in the readers": {
			`group:dev#member@user:bob role:reader#assignee@group:dev#member role:review#assignee@role:reader#assignee role:support#assignee@role:reader#assignee
			project:app#get_iam_policy@role:review#assignee device:phone#writer@role:support#assignee`,
			"project:app#get_iam_policy@user:bob device:phone#writer@user:bob", "project:app#writer@user:bob",
		},
		"a role, an admin or a writer manages members": {
			`role:keeper#assignee@user:sarah group:dev#membership_create@role:keeper#assignee group:dev#membership_delete@role:keeper#assignee
			group:dev#admin@user:alice group:dev#writer@user:bob`,
			"group:dev#membership_create@user:sarah group:dev#membership_delete@user:sarah group:dev#membership_delete@user:alice group:dev#membership_get@user:bob",
			"group:dev#writer@user:sarah group:dev#member@user:sarah",
		},
		"a role has a policy of its own": {"role:lead#policy_writer@user:bob", "role:lead#set_iam_policy@user:bob", "role:lead#assignee@user:bob"},
		"a tenant's writer creates users, but writes no group or role": {
			"tenant:acme#writer@user:wes",
			"tenant:acme#user_create@user:wes tenant:acme#group_create@user:wes user:bob#writer@user:wes group:dev#reader@user:wes",
			"group:dev#writer@user:wes group:dev#membership_create@user:wes role:lead#writer@user:wes",
		},
		"a device has its own applications and its tag's": {
			`tag:front#application@application:ui tag:front#application@application:login tag:front#operating_system@operating_system:ios
			device:phone#tag@tag:front device:phone#application@application:maps`,
			`device:phone#application@application:ui device:phone#application@application:login device:phone#application@application:maps
			device:phone#operating_system@operating_system:ios`,
			"device:phone#application@application:billing tag:front#application@application:maps device:other#application@application:ui",
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			policy := build(t, "", strings.Fields(hierarchy+" "+test.tuples)...)
			for want, questions := range map[bool]string{true: test.allowed, false: test.denied} {
				for question := range strings.FieldsSeq(questions) {
					if allows(t, policy, question) != want {
						t.Errorf("%s: want %t", question, want)
					}
				}
			}
		})
	}
}

func TestEveryBuiltinTypeHasTheStandardRelations(t *testing.T) {
	t.Parallel()
	model := new(relations.Policy).Model()
	if len(model.Types()) != 11 || !model.IsBuiltin() || !model.IsParent("device", "tag") || model.IsParent("device", "admin") {
		t.Fatalf("got the types %v", model.Types())
	}
	implied := map[string][]string{
		"admin": {"admin", "writer", "reader", "policy_writer", "set_iam_policy", "get_iam_policy"}, "writer": {"writer", "reader"}, "reader": {"reader"},
		"policy_writer": {"policy_writer", "set_iam_policy", "get_iam_policy"}, "set_iam_policy": {"set_iam_policy", "get_iam_policy"}, "get_iam_policy": {"get_iam_policy"},
	}
	for _, objectType := range model.Types() {
		for granted, want := range implied {
			if got := model.Assignable(objectType, granted); !slices.Equal(got, []string{"user", "service_account", "group#member", "role#assignee"}) {
				t.Errorf("%s#%s takes %v", objectType, granted, got)
			}
			policy := build(t, "", objectType+":x#"+granted+"@user:a")
			for asked := range implied {
				if allows(t, policy, objectType+":x#"+asked+"@user:a") != slices.Contains(want, asked) {
					t.Errorf("%s#%s is wrong about %s", objectType, granted, asked)
				}
			}
		}
	}
}
