package service_test

import (
	"net/http"
	"strings"
	"testing"

	"connectrpc.com/connect"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/policy/yamlproto"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

const removalRules = `p, role:admin, *, *, *, allow
p, role:hr-admin, policy.*, *, namespace=hr.io, allow
p, role:contractor, policy.*, delete, *, deny
p, role:never-deletes, *, delete, *, deny
p, role:writer, *, read, *, allow
p, role:writer, *, write, *, allow
p, role:writer, *, unsafe, *, allow
p, role:keeps-elsewhere, policy.*, delete, namespace=finance.com, deny
p, role:keeps-elsewhere, iam.*, delete, account=a2&organization=o2, deny
p, role:keeps-roles, apps.role, delete, *, deny
p, role:keeps-groups, iam.group, delete, *, deny
p, role:keeps-capabilities, iam.capability, delete, *, deny
p, role:keeps-tuples, relations.tuple, delete, *, deny
p, role:mover, policy.subject_mapping, write, namespace=hr.io&attribute=grade, allow
p, role:mover, policy.subject_mapping, write, namespace=finance.com, allow
`

// everyKind has objects of every kind.
const everyKind = `
entities: [{id: "user:ann", email: ann@example.com, roles: [editor], claims: {team: red}}]
abac:
  namespaces: [{name: hr.io}, {name: finance.com}]
  attributes:
    - {namespace: hr.io, name: grade, rule: HIERARCHY, values: [senior, junior, intern], inactive_values: [intern]}
    - {namespace: hr.io, name: unused, rule: ANY_OF}
    - {namespace: finance.com, name: budget, rule: ANY_OF, values: [large]}
  actions: [{namespace: hr.io, name: approve}]
  condition_sets: [{name: own, namespace: hr.io, when: [{all: [{selector: .a, in: [b]}, {selector: .c, in: [d]}]}]}]
  subject_mappings: [{name: juniors, value: "` + junior + `", actions: [read, approve], condition_set: own}]
  registered_resources: [{namespace: hr.io, name: bucket, values: [{value: a, pairs: [{action: read, value: "` + junior + `"}]}]}]
  obligations:
    - namespace: hr.io
      name: drm
      values: [{value: mark, triggers: [{action: read, value: "` + junior + `", metadata: {id: 11111111-1111-4111-8111-111111111111}}]}]
iam:
  organizations: [{id: o1, scps: [all]}, {id: o2}]
  accounts: [{id: a1, organization: o1, capabilities: [enroll]}, {id: a2, organization: o2}]
  principals: [{id: "user:ann", account: a1, boundary: all, policies: [own]}, {id: "user:bob", account: a1}]
  groups: [{name: staff, account: a1, members: ["user:ann"]}]
  policies:
    - {name: all, document: {Statement: [{Effect: Allow, Action: "*", Resource: "*"}]}}
    - name: own
      account: a1
      document: {Statement: [{Sid: Read, Effect: Allow, Action: ["s3:Get"], Resource: "*"}, {Sid: Keep, Effect: Deny, Action: "s3:Drop", Resource: "*"}]}
  policy_sets: [{name: basics, account: a1, policies: [own]}]
  permissions: [{group: staff, account: a1, policy_set: basics}]
  delegations: [{organization: o1, account: a1, namespace: audit}]
  resource_policies: [{resource: "frn:a1:s3:logs", document: {Statement: [{Effect: Deny, Principal: "*", Action: "s3:Drop"}]}}]
apps:
  tenants:
    - name: acme
      resource_types: [{name: page}, {name: file}]
      applications: [{name: wiki}, {name: old}]
      resources: [{name: home, type: page, application: wiki}, {name: plans, type: page, application: wiki}]
      policies: [{name: view, effect: ALLOW, actions: [view], resources: [home]}]
      roles: [{name: viewer, policies: [view], applications: [old]}]
      groups: [{name: team}]
      subjects: [{id: "user:ann", roles: [viewer]}]
    - name: rival
      subjects: [{id: "user:eve"}]
relations:
  model: |
    model
      schema 1.1
    type user
    type folder
      relations
        define parent: [folder]
        define admin: [user] or admin from parent
  tuples: ["folder:a#admin@user:caller", "folder:b#admin@user:caller", "folder:c#parent@folder:a"]
guard:
  rule_sets:
    - name: notes
      live: {files: [{name: rules.csv, text: "p, role:a, notes.note, read, *, allow"}]}
      shadow: {files: [{name: rules.csv, text: "p, role:b, notes.note, read, *, allow"}]}
      live_version: {number: 2}
gateway:
  routes: [{name: pages, match: "/docs/{page}", resource_type: docs.page, action: read, dimensions: {page: "{page}"}}]
`

func startWithEveryKind(t *testing.T, rules string) *servertest.Server {
	t.Helper()
	server := servertest.Start(t, servertest.Files{"rules.csv": rules}, servertest.WithStore(servertest.NewSQLite(t)))
	server.Apply(t, everyKind)
	return server
}

// applyRequest reads a request from the content of a YAML mapping.
func applyRequest(t *testing.T, fields string) *posternv1.ApplyRequest {
	t.Helper()
	requests, _, err := yamlproto.Decode(source.File{Name: "request.yaml", Data: []byte("{" + fields + "}")},
		func() *posternv1.ApplyRequest { return new(posternv1.ApplyRequest) })
	if err != nil {
		t.Fatalf("%v in %s", err, fields)
	}
	return requests[0]
}

// editOf spells the edits of a request, for an object given as "KIND KEY".
func editOf(object, changes string) string {
	kind, key, _ := strings.Cut(object, " ")
	return "edits: [{object: {kind: " + kind + ", key: '" + key + "'}, " + changes + "}]"
}

func wantStoppedByDeny(t *testing.T, server *servertest.Server, name, role string) {
	t.Helper()
	if last := server.Trail.Last(); !strings.HasPrefix(last.Decision.Rule, "p, role:"+role+",") || last.Decision.Allowed {
		t.Errorf("%s: the last audit record has %+v", name, last.Decision)
	}
}

func TestADenyOnDeleteStopsEveryRemovalByApply(t *testing.T) {
	t.Parallel()
	server := startWithEveryKind(t, removalRules)
	const (
		grade = "abac.attribute https://hr.io/attr/grade"
		drm   = "bundle: {abac: {obligations: [{namespace: hr.io, name: drm, values: [{value: mark"
	)
	for name, fields := range map[string]string{
		"an attribute":       "deletes: [{kind: abac.attribute, key: 'https://hr.io/attr/unused'}]",
		"a value":            "bundle: {abac: {attributes: [{namespace: hr.io, name: grade, rule: HIERARCHY, values: [senior, junior]}]}}",
		"a value by an edit": editOf(grade, "remove: [{field: values, value: senior}]"),
		"a trigger":          drm + "}]}]}}",
		"a trigger whose id another takes": drm + ", triggers: [{action: print, value: '" + junior +
			"', metadata: {id: 11111111-1111-4111-8111-111111111111}}]}]}]}}",
		"a pair":                "bundle: {abac: {registered_resources: [{namespace: hr.io, name: bucket, values: [{value: a}]}]}}",
		"a mapping's action":    editOf("abac.subject_mapping juniors", "remove: [{field: actions, value: read}]"),
		"a condition":           "bundle: {abac: {condition_sets: [{name: own, namespace: hr.io, " + always + "}]}}",
		"a member":              "bundle: {iam: {groups: [{name: staff, account: a1, members: ['user:bob']}]}}",
		"a boundary":            editOf("iam.principal user:ann", "clear: [boundary]"),
		"a statement":           editOf("iam.policy own", "clear: [document.Statement.Keep]"),
		"a capability":          editOf("iam.account a1", "remove: [{field: capabilities, value: enroll}]"),
		"a subject's role":      "bundle: {apps: {subjects: [{tenant: acme, id: 'user:ann'}]}}",
		"a policy's link":       editOf("apps.policy acme/view", "set: [{field: resources, value: [plans]}]"),
		"a claim":               editOf("entity user:ann", "clear: [claims.team]"),
		"a route's dimension":   editOf("gateway.route pages", "clear: [dimensions.page]"),
		"a rule set's shadow":   editOf("guard.rule_set notes", "clear: [shadow]"),
		"an entity's last role": "bundle: {entities: [{id: 'user:ann', email: ann@example.com, claims: {team: red}}]}",
	} {
		request := applyRequest(t, "dry_run: true, "+fields)
		_, err := server.Policy(t, "admin", "never-deletes").Apply(t.Context(), request)
		servertest.WantError(t, err, connect.CodePermissionDenied, "")
		wantStoppedByDeny(t, server, name, "never-deletes")
		// It takes a deny that applies: none of these needs an allow on delete.
		if reply, err := server.Policy(t, "writer", "keeps-elsewhere").Apply(t.Context(), request); err != nil || len(reply.GetChanges()) == 0 {
			t.Errorf("%s, without the deny: %v, %v", name, reply, err)
		}
	}
	for name, fields := range map[string]string{
		"a new value":      editOf(grade, "add: [{field: values, value: guest}]"),
		"a reactivation":   editOf(grade, "remove: [{field: inactive_values, value: intern}]"),
		"another order":    editOf(grade, "set: [{field: values, value: [junior, senior, intern]}]"),
		"a new member":     editOf("iam.group staff", "add: [{field: members, value: 'user:bob'}]"),
		"a changed claim":  editOf("entity user:ann", "set: [{field: claims.team, value: blue}]"),
		"the same trigger": drm + ", triggers: [{action: READ, value: '" + junior + "'}]}]}]}}",
		"the same file":    "",
	} {
		request := applyRequest(t, "dry_run: true, "+fields)
		if fields == "" {
			request.Bundle = servertest.Bundle(t, everyKind)
		}
		if _, err := server.Policy(t, "admin", "never-deletes").Apply(t.Context(), request); err != nil {
			t.Errorf("%s removes nothing, but gives %v", name, err)
		}
	}
}

func TestAContractorWithANamespaceDeletesNothing(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, servertest.Files{"rules.csv": removalRules}, servertest.WithStore(servertest.NewSQLite(t)))
	server.Apply(t, "abac: {namespaces: [{name: hr.io}], attributes: [{namespace: hr.io, name: grade, rule: ANY_OF}]}")
	for _, fields := range []string{
		"prune: true, bundle: {abac: {namespaces: [{name: hr.io}]}}",
		"deletes: [{kind: abac.namespace, key: hr.io}]",
	} {
		_, err := server.Policy(t, "hr-admin", "contractor").Apply(t.Context(), applyRequest(t, fields))
		servertest.WantError(t, err, connect.CodePermissionDenied, "")
		wantStoppedByDeny(t, server, fields, "contractor")
		if reply, err := server.Policy(t, "hr-admin").Apply(t.Context(), applyRequest(t, fields)); len(reply.GetChanges()) != 1 {
			t.Errorf("%s, without the deny: %v, %v", fields, reply, err)
		}
	}
}

func TestADenyOnDeleteStopsRemovalsByOtherServicesAndCascades(t *testing.T) {
	t.Parallel()
	server := startWithEveryKind(t, removalRules)
	for _, test := range []struct{ deny, method, body string }{
		{"keeps-roles", "PolicyService/Apply", `{"deletes": [{"kind": "apps.application", "key": "acme/old"}]}`},
		{"keeps-groups", "PolicyService/Apply", `{"deletes": [{"kind": "iam.principal", "key": "user:ann"}]}`},
		{"keeps-capabilities", "CapabilityService/UpdateCapabilities", `{"account": "a1", "revoke": ["enroll"]}`},
		{"never-deletes", "RuleSetService/DropRuleSetShadow", `{"name": "notes"}`},
		{"never-deletes", "GrantService/SetParent", `{"object": "folder:c", "parent": "folder:b"}`},
		{"keeps-tuples", "GrantService/DeleteObject", `{"object": "folder:c"}`},
	} {
		url := server.URL + "/postern.v1." + test.method
		if reply := testkit.Fetch(t, server.As(t, "admin", test.deny), http.MethodPost, url, test.body); reply.Status != http.StatusForbidden {
			t.Errorf("%s: %s", test.method, reply.Body)
		}
		wantStoppedByDeny(t, server, test.method, test.deny)
		if reply := testkit.Fetch(t, server.As(t, "admin"), http.MethodPost, url, test.body); reply.Status != http.StatusOK {
			t.Errorf("%s, without the deny: %s", test.method, reply.Body)
		}
	}
	server.Apply(t, everyKind)
	promotion := testkit.Fetch(t, server.As(t, "admin", "never-deletes"), http.MethodPost, server.URL+"/postern.v1.RuleSetService/PromoteRuleSet", `{"name": "notes"}`)
	if promotion.Status != http.StatusOK {
		t.Errorf("a promotion removes nothing, but gives %s", promotion.Body)
	}
}

func TestAMappingTakesItsSetToAnotherNamespaceOnlyWithWriteOnIt(t *testing.T) {
	t.Parallel()
	server := startWithEveryKind(t, removalRules)
	move := func(to string, roles ...string) error {
		_, err := server.Policy(t, roles...).Apply(t.Context(), applyRequest(t,
			"dry_run: true, bundle: {abac: {subject_mappings: [{name: juniors, value: '"+to+"', actions: [read], condition_set: own}]}}"))
		return err
	}
	servertest.WantError(t, move(large, "mover"), connect.CodePermissionDenied, "")
	for _, err := range []error{move(large, "mover", "hr-admin"), move("https://hr.io/attr/grade/value/senior", "mover")} {
		if err != nil {
			t.Error(err)
		}
	}
}
