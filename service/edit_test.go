package service_test

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/model/models"
	"github.com/postern-authz/postern/internal/policy/yamlproto"
	"github.com/postern-authz/postern/internal/test/pgtest"
	"github.com/postern-authz/postern/internal/test/servertest"
)

const editRules = `p, role:admin, *, *, *, allow
p, role:hr-admin, policy.*, *, namespace=hr.io, allow
p, role:hr-writer, policy.*, read, namespace=hr.io, allow
p, role:hr-writer, policy.*, write, namespace=hr.io, allow
p, role:a1-admin, iam.*, *, account=a1, allow
p, role:acme-admin, apps.*, *, tenant=acme, allow
p, role:wiki-admin, apps.*, *, tenant=acme&application=wiki, allow
p, role:rival-admin, apps.*, *, tenant=rival, allow
p, role:blind, *, write, *, allow
`

// getObject returns an object that is given as "KIND KEY".
func getObject(t *testing.T, server *servertest.Server, role, object string) *posternv1.GetResponse {
	t.Helper()
	kind, key, _ := strings.Cut(object, " ")
	response, err := server.Policy(t, role).Get(t.Context(), &posternv1.GetRequest{Object: &posternv1.ObjectName{Kind: kind, Key: key}})
	if err != nil {
		t.Fatal(err)
	}
	return response
}

func preconditionOf(object, etag string) string {
	kind, key, _ := strings.Cut(object, " ")
	return "preconditions: [{object: {kind: " + kind + ", key: '" + key + "'}, etag: '" + etag + "'}]"
}

func TestEveryKindCanBeEdited(t *testing.T) {
	t.Parallel()
	server := startWithEveryKind(t, editRules)
	const trigger = "{action: Read, value: '" + junior + "'}"
	// The first three are all key, and the store keeps the last.
	edited := []string{"iam.permission", "iam.delegation", "relations.tuple", "guard.rule_set_version"}
	for _, test := range []struct{ role, object, changes, want string }{
		{"admin", "entity user:ann", `set: [{field: 'claims["a.b"].c', value: 3}], add: [{field: claims.groups, value: x}]`, `claims: a.b: c: 3 groups: \[x\] team: red`},
		{"hr-admin", "abac.namespace HR.io", "set: [{field: metadata.labels.owner, value: ann}]", "labels: owner: ann"},
		{"hr-admin", "abac.attribute https://hr.io/attr/grade", "remove: [{field: values, value: Intern}]", `values: \[senior, junior\] value_metadata`},
		{"hr-admin", "abac.action hr.io/approve", "set: [{field: metadata.labels, value: {a: b}}]", "labels: a: b"},
		{"hr-admin", "abac.condition_set own", "add: [{field: when, value: {any: [{selector: .e, in: [f]}]}}]", `\.c.*any:.*\.e`},
		{"hr-writer", "abac.subject_mapping juniors", "add: [{field: actions, value: READ}, {field: actions, value: print}]", `\[read, approve, print\]`},
		{"hr-admin", "abac.registered_resource https://hr.io/reg_res/bucket", "add: [{field: values, value: {value: b}}]", "value: a pairs.*value: b"},
		{"hr-admin", "abac.obligation https://hr.io/obl/drm", "remove: [{field: values.mark.triggers, value: " + trigger + "}]", "value: mark metadata"},
		{"admin", "iam.organization o1", "remove: [{field: scps, value: all}]", "id: o1$"},
		{"admin", "iam.account a2", "add: [{field: capabilities, value: enroll}]", `\[enroll\]`},
		{"a1-admin", "iam.principal user:bob", "add: [{field: policies, value: own}]", `policies: \[own\]`},
		{"a1-admin", "iam.group staff", "add: [{field: members, value: 'user:bob'}]", "user:ann.*user:bob"},
		{"a1-admin", "iam.policy own", "add: [{field: document.Statement.Read.Action, value: 's3:List'}]", "s3:Get.*s3:List"},
		{"a1-admin", "iam.policy_set basics", "clear: [policies]", "name: basics account: a1$"},
		{
			"a1-admin", "iam.resource_policy frn:a1:s3:logs",
			"add: [{field: document.Statement, value: {Effect: Deny, Principal: '*', Action: 's3:Put'}}]", "s3:Drop.*s3:Put",
		},
		{"acme-admin", "apps.tenant acme", "set: [{field: description, value: Acme}]", "description: Acme"},
		{"acme-admin", "apps.resource_type acme/page", "add: [{field: actions, value: view}]", `\[view\]`},
		{"acme-admin", "apps.application acme/old", "add: [{field: openTypes, value: file}]", `open_types: \[file\]`},
		{"wiki-admin", "apps.resource acme/home", "set: [{field: attributes.draft, value: true}]", "draft: true"},
		{"wiki-admin", "apps.policy acme/view", "add: [{field: resources, value: plans}], set: [{field: priority, value: 0}]", `priority: 0.*\[home, plans\]`},
		{"acme-admin", "apps.role acme/viewer", "remove: [{field: applications, value: old}]", `policies: \[view\]$`},
		{"acme-admin", "apps.group acme/team", "add: [{field: policies, value: view}]", `policies: \[view\]`},
		{"acme-admin", "apps.subject acme/user:ann", "set: [{field: deleted, value: true}]", `roles: \[viewer\] deleted: true`},
		{"acme-admin", "apps.subject acme/user:ann", "set: [{field: deleted, value: false}]", `roles: \[viewer\]$`},
		{"admin", "guard.rule_set notes", `set: [{field: 'live.files["rules.csv"].text', value: 'p, role:c, notes.note, read, *, allow'}]`, "role:c.*number: \"?3"},
		{
			"admin", "relations.model model",
			`set: [{field: text, value: "model\n  schema 1.1\ntype user\ntype folder\n  relations\n    define parent: [folder]\n    define admin: [user]\n"}]`, `admin: \[user\]\\n`,
		},
		{"admin", "gateway.route pages", "set: [{field: dimensions.site, value: docs}]", "site: docs"},
	} {
		edited = append(edited, strings.Fields(test.object)[0])
		// The second time, it changes nothing.
		for _, want := range []int{0, 1} {
			reply, err := server.Policy(t, test.role).Apply(t.Context(), applyRequest(t, editOf(test.object, test.changes)))
			if err != nil || int(reply.GetUnchanged()) != want { //nolint:gosec // It is 0 or 1.
				t.Errorf("%s %s: %v, %v", test.object, test.changes, reply, err)
			}
		}
		text, err := yamlproto.Encode(getObject(t, server, "admin", test.object).GetBundle())
		if got := strings.Join(strings.Fields(string(text)), " "); err != nil || !regexp.MustCompile(test.want).MatchString(got) {
			t.Errorf("%s %s\n got %s, %v\nwant %s", test.object, test.changes, got, err, test.want)
		}
	}
	for _, kind := range models.Kinds {
		if !slices.Contains(edited, kind.Name) {
			t.Errorf("no case edits a %s", kind.Name)
		}
	}
}

func TestARefusedEditSaysWhyAndChangesNothing(t *testing.T) {
	t.Parallel()
	server := startWithEveryKind(t, editRules)
	server.Apply(t, "guard: {rule_sets: [{name: notes, live: {files: [{name: rules.csv, text: 'p, role:c, notes.note, read, *, allow'}]}}]}")
	before := export(t, server.Policy(t, "admin"))
	const (
		staff, drm = "iam.group staff", "abac.obligation https://hr.io/obl/drm"
		bob        = "add: [{field: members, value: 'user:bob'}]"
	)
	for want, fields := range map[string]string{
		`invalid_argument: iam.group "staff": remove from "membres": there is no field "membres"; did you mean "members"?`: editOf(staff, "remove: [{field: membres, value: x}]"),

		"it is no list":                  editOf(staff, "add: [{field: account, value: a2}]"),
		"must be a list":                 editOf(staff, "set: [{field: members, value: 'user:bob'}]"),
		"it has no value":                editOf(staff, "remove: [{field: members}]"),
		"give one, or clear":             editOf(staff, "set: [{field: members, value: null}]"),
		"account has no parts":           editOf(staff, "clear: [account.id]"),
		"items of members have no parts": editOf(staff, "clear: [members.ann]"),
		"it is no path":                  editOf(staff, "clear: ['members[0]']"),
		"nothing to add":                 editOf(staff, "add: []"),
		"cannot change the key":          editOf(staff, "set: [{field: name, value: other}]"),
		"an edit cannot change":          editOf("relations.tuple folder:c#parent@folder:a", "set: [{field: text, value: 'folder:c#parent@folder:b'}]"),
		"as the store keeps it":          editOf("guard.rule_set_version notes/2", "clear: [version.author]"),
		"must be true or false":          editOf("apps.role acme/viewer", "set: [{field: deleted, value: 'yes'}]"),
		"is not defined":                 editOf("apps.role acme/viewer", "add: [{field: policies, value: veiw}]"),
		`no item with the name "mrak"`:   editOf(drm, "clear: [values.mrak.triggers]"),
		`unknown key "vaule"`:            editOf(drm, "add: [{field: values, value: {vaule: x}}]"),
		"follows a single value":         editOf("entity user:ann", "set: [{field: claims.team.name, value: x}]"),
		"limit of 64 steps":              editOf("entity user:ann", "clear: [claims"+strings.Repeat(".a", 64)+"]"),
		"limit of 64 levels":             editOf("entity user:ann", "set: [{field: claims"+strings.Repeat(".a", 63)+", value: [[[x]]]}]"),
		"1001 is past the limit":         editOf(staff, "clear: ["+strings.Repeat("members, ", 1000)+"members]"),
		"not_found: there is no":         editOf("iam.group none", bob),
		"both in the bundle and edited":  editOf(staff, bob) + ", bundle: {iam: {groups: [{name: staff, account: a1}]}}",
		"both written and deleted":       editOf(staff, bob) + ", deletes: [{kind: iam.group, key: staff}]",
		`there is no entity "user:zoe"`:  editOf(staff, bob) + ", deletes: [{kind: entity, key: 'user:zoe'}]",
		"has no etag":                    editOf(staff, bob) + ", " + preconditionOf(staff, ""),
	} {
		if _, err := server.Policy(t, "admin").Apply(t.Context(), applyRequest(t, fields)); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	if !proto.Equal(before, export(t, server.Policy(t, "admin"))) {
		t.Error("the store has changed")
	}
}

func TestAnEditNeedsTheRightsOfItsChange(t *testing.T) {
	t.Parallel()
	server := startWithEveryKind(t, editRules)
	for role, fields := range map[string]string{
		"hr-writer":  editOf("abac.attribute https://hr.io/attr/grade", "set: [{field: rule, value: ANY_OF}]"),
		"hr-admin":   editOf("abac.subject_mapping juniors", "set: [{field: value, value: '"+large+"'}]"),
		"a1-admin":   editOf("iam.principal user:ann", "clear: [boundary]"),
		"wiki-admin": editOf("apps.policy acme/view", "set: [{field: tenant_wide, value: true}]"),
	} {
		_, err := server.Policy(t, role).Apply(t.Context(), applyRequest(t, fields))
		servertest.WantError(t, err, connect.CodePermissionDenied, "")
	}
}

func TestEditsAndPreconditionsTellNothingOfWhatMayNotBeRead(t *testing.T) {
	t.Parallel()
	server := startWithEveryKind(t, editRules)
	const ann, nobody = "apps.subject acme/user:ann", "apps.subject acme/user:nobody"
	etag := getObject(t, server, "admin", ann).GetEtag()
	for _, role := range []string{"rival-admin", "wiki-admin", "blind"} {
		answers := map[string]bool{}
		for _, fields := range []string{
			editOf(ann, "add: [{field: roles, value: viewer}]"), editOf(ann, "add: [{field: roles, value: none}]"),
			editOf(ann, "clear: [none]"), editOf(nobody, "clear: [roles]"),
			preconditionOf(ann, etag), preconditionOf(ann, "other"), preconditionOf(nobody, etag),
		} {
			_, err := server.Policy(t, role).Apply(t.Context(), applyRequest(t, fields))
			servertest.WantError(t, err, connect.CodePermissionDenied, "")
			answers[regexp.MustCompile(`decision [^)]+`).ReplaceAllString(fmt.Sprint(err), "")] = true
		}
		if len(answers) != 1 {
			t.Errorf("%s can tell these apart: %v", role, answers)
		}
	}
}

func TestARuleSetsETagTellsNothingToWhoMayNotReadIt(t *testing.T) {
	t.Parallel()
	server := startWithEveryKind(t, editRules)
	for _, etag := range []string{"other", getObject(t, server, "admin", "guard.rule_set notes").GetEtag()} {
		_, err := posternv1connect.NewRuleSetServiceClient(server.As(t, "blind"), server.URL).
			PromoteRuleSet(t.Context(), &posternv1.PromoteRuleSetRequest{Name: "notes", ExpectedEtag: etag})
		servertest.WantError(t, err, connect.CodePermissionDenied, "")
	}
}

func TestAPreconditionIsAboutOneObject(t *testing.T) {
	t.Parallel()
	server := startWithEveryKind(t, editRules)
	const ann = "apps.subject acme/user:ann"
	write := func(etag, fields string) error {
		_, err := server.Policy(t, "acme-admin").Apply(t.Context(), applyRequest(t, preconditionOf(ann, etag)+", "+fields))
		return err
	}
	first := getObject(t, server, "acme-admin", ann).GetEtag()
	server.Apply(t, "apps: {subjects: [{tenant: rival, id: 'user:new'}]}")
	if err := write(first, editOf(ann, "set: [{field: description, value: Ann}]")); err != nil {
		t.Errorf("after another tenant's write: %v", err)
	}
	const deletion = "deletes: [{kind: apps.subject, key: 'acme/user:ann'}]"
	servertest.WantError(t, write(first, deletion), connect.CodeAborted, "has changed since it was read")
	second := getObject(t, server, "acme-admin", ann).GetEtag()
	if err := write(second, deletion); err != nil {
		t.Error(err)
	}
	servertest.WantError(t, write(second, "bundle: {apps: {subjects: [{tenant: acme, id: 'user:ann'}]}}"), connect.CodeAborted, "any more")
}

func TestPruneKeepsWhatIsEdited(t *testing.T) {
	t.Parallel()
	server := startWithEveryKind(t, editRules)
	reply, err := server.Policy(t, "rival-admin").Apply(t.Context(), applyRequest(t,
		"prune: true, bundle: {apps: {tenants: [{name: rival}]}}, "+editOf("apps.subject rival/user:eve", "set: [{field: description, value: Eve}]")))
	if got := changesOf(reply); got != "revision 2, 1 unchanged; UPDATE rival/user:eve description" {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestConcurrentEditsLoseNothing(t *testing.T) {
	t.Parallel()
	for name, newStore := range map[string]func(testing.TB) string{"SQLite": servertest.NewSQLite, "PostgreSQL": pgtest.Database} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			files, store := servertest.Files{"rules.csv": editRules}, servertest.WithStore(newStore(t))
			replicas := []*servertest.Server{servertest.Start(t, files, store), servertest.Start(t, files, store)}
			replicas[0].Apply(t, everyKind)
			const writers, staff, ann = 16, "iam.group staff", "apps.subject acme/user:ann"
			etag := getObject(t, replicas[0], "acme-admin", ann).GetEtag()
			var (
				group       sync.WaitGroup
				conditional [writers]error
			)
			for i := range writers {
				member, subject := replicas[i%2].Policy(t, "a1-admin"), replicas[i%2].Policy(t, "acme-admin")
				add := applyRequest(t, editOf(staff, fmt.Sprintf("add: [{field: members, value: 'user:%d'}]", i)))
				set := applyRequest(t, preconditionOf(ann, etag)+", "+editOf(ann, fmt.Sprintf("set: [{field: description, value: by %d}]", i)))
				group.Go(func() {
					if _, err := member.Apply(t.Context(), add); err != nil {
						t.Error(err)
					}
				})
				group.Go(func() { _, conditional[i] = subject.Apply(t.Context(), set) })
			}
			group.Wait()
			replicas[0].Apply(t, "entities: [{id: 'user:last'}]") // A write catches up with the other replica.
			if members := getObject(t, replicas[0], "a1-admin", staff).GetBundle().GetIam().GetGroups()[0].GetMembers(); len(members) != 1+writers {
				t.Errorf("the group has %q", members)
			}
			winner := getObject(t, replicas[0], "acme-admin", ann).GetBundle().GetApps().GetSubjects()[0].GetDescription()
			for i, err := range conditional {
				if won := winner == fmt.Sprint("by ", i); won != (err == nil) || (!won && connect.CodeOf(err) != connect.CodeAborted) || winner == "" {
					t.Errorf("the description is %q, and writer %d got %v", winner, i, err)
				}
			}
		})
	}
}
