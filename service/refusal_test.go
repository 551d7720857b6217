package service_test

import (
	"encoding/json"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/encoding/protojson"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

const refusalRules = iamRules + `p, role:hr, policy.*, read, namespace=hr.io, allow
p, role:hr, policy.*, write, namespace=hr.io, allow
p, role:site, policy.*, *, namespace=hr.io&attribute=site, allow
p, role:billing, apps.*, read, tenant=t&application=billing, allow
p, role:billing, apps.*, write, tenant=t&application=billing, allow
p, role:groups, relations.tuple, read, type=group, allow
p, role:groups, relations.tuple, write, type=group, allow
p, role:groups, iam.group, read, account=200, allow
p, role:unknown, relations.grant, *, *, allow
`

const refusalObjects = `
abac:
  namespaces: [{name: hr.io}, {name: other.io}]
  attributes: [{namespace: hr.io, name: site, rule: any_of, values: [a, b]}, {namespace: other.io, name: site, rule: any_of, values: [a]}]
apps:
  tenants: [{name: t, applications: [{name: billing}, {name: other}]}]
  policies: [{tenant: t, name: p, effect: ALLOW, actions: [read], applications: [billing]}]
relations:
  tuples: ["group:g#member@user:ann", "project:mine#reader@user:ann", "project:theirs#reader@user:bob"]
`

var refusalStart = regexp.MustCompile(`^(permission_denied: )?permission denied \(decision [0-9a-f-]+\)(: )?`)

// explanationOf returns what follows the decision id.
func explanationOf(t *testing.T, message string) string {
	t.Helper()
	if !refusalStart.MatchString(message) {
		t.Errorf("%q is no refusal", message)
	}
	return refusalStart.ReplaceAllString(message, "")
}

func TestRefusalsExplainOnlyTheCallersOwn(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, servertest.Files{"rules.csv": refusalRules}, servertest.WithStore(servertest.NewSQLite(t)))
	server.Apply(t, iamTenants+refusalObjects)
	server.Apply(t, "iam: {permissions: [{group: g200, account: 900, policy_set: s900}]}")
	put := func(text string) *posternv1.ApplyRequest {
		return &posternv1.ApplyRequest{Bundle: servertest.Bundle(t, text)}
	}
	remove := func(kind, key string) *posternv1.ApplyRequest {
		return &posternv1.ApplyRequest{Deletes: []*posternv1.ObjectName{{Kind: kind, Key: key}}}
	}
	const (
		outside = "it is outside the scope in which you may write "
		unknown = " is not defined, or you may not read it"
	)
	for _, test := range []struct {
		role    string
		request *posternv1.ApplyRequest
		want    string
	}{
		{"200", remove("iam.principal", "user:bounded"), `iam.principal "user:bounded": you lack delete on iam.principal for "account=*&organization=corp"`},
		{"200", iamChange(t, "accounts: [{id: 200, organization: corp, capabilities: [x]}]"), `iam.account "200": you lack write on iam.capability for "account=*&organization=*"`},
		{"200", iamChange(t, "groups: [{name: g200, members: ['user:x']}]"), `iam.group "g200": you lack write on iam.group in another account, which this change affects`},
		{"200", iamChange(t, "groups: [{name: g900}]"), `iam.group "g900": that name is not yours to use`},
		{"hr", remove("abac.attribute", "https://hr.io/attr/site"), `abac.attribute "https://hr.io/attr/site": you lack unsafe on policy.attribute for "attribute=site&namespace=hr.io"`},
		{"billing", remove("apps.policy", "t/p"), `apps.policy "t/p": you lack delete on apps.policy for "application=billing&tenant=t"`},
		{"groups", remove("relations.tuple", "group:g#member@user:ann"), `relations.tuple "group:g#member@user:ann": you lack delete on relations.tuple for "type=group"`},
		{"reader", iamChange(t, "groups: [{name: g200}]"), "you lack write and delete on every kind of object"},

		// In each pair, one is another's and one does not exist.
		{"200", remove("iam.group", "g900"), ""},
		{"200", remove("iam.group", "absent"), ""},
		{"200", iamChange(t, "groups: [{name: g900, account: 900}]"), `iam.group "g900": ` + outside + `iam.group; account: the iam account "900"` + unknown},
		{"200", iamChange(t, "groups: [{name: new, account: 2OO}]"), `iam.group "new": ` + outside + `iam.group; account: the iam account "2OO"` + unknown},
		{"groups", iamChange(t, "groups: [{name: g900, account: 200}]"), `iam.group "g900": you lack write on iam.group for "account=200&organization=corp"; account: the iam account "200"` + unknown},
		{"groups", iamChange(t, "groups: [{name: new, account: 200}]"), `iam.group "new": you lack write on iam.group for "account=200&organization=corp"; account: the iam account "200"` + unknown},
		{
			"site", put("abac: {subject_mappings: [{name: m, value: 'https://other.io/attr/site/value/a', actions: [read], when: [{all: [{selector: .a, in: [x]}]}]}]}"),
			`abac.subject_mapping "m": ` + outside + `policy.subject_mapping; value: the attribute value "https://other.io/attr/site/value/a"` + unknown,
		},
		{
			"site", put("abac: {subject_mappings: [{name: m, value: 'https://hr.io/attr/stie/value/a', actions: [read], when: [{all: [{selector: .a, in: [x]}]}]}]}"),
			`abac.subject_mapping "m": ` + outside + `policy.subject_mapping; value: the attribute value "https://hr.io/attr/stie/value/a"` + unknown,
		},
	} {
		client := server.Policy(t, test.role)
		_, unaryErr := client.Apply(t.Context(), test.request)
		stream, streamErr := client.ApplyStream(t.Context())
		if streamErr == nil {
			// A refusal may end the stream before the part is sent, and is then its result.
			_ = stream.Send(&posternv1.ApplyStreamRequest{Part: test.request, Last: true})
			_, streamErr = stream.CloseAndReceive()
		}
		for _, err := range []error{unaryErr, streamErr} {
			if err == nil || explanationOf(t, err.Error()) != test.want {
				t.Errorf("%s applies %s\n got %v\nwant %s", test.role, protojson.MarshalOptions{}.Format(test.request), err, test.want)
			}
		}
	}

	_, err := server.Policy(t, "200").Apply(t.Context(), iamChange(t, "policy_sets: [{name: s200, policies: [no-wirtes]}]"))
	servertest.WantError(t, err, connect.CodeInvalidArgument, `the iam policy "no-wirtes" is not defined`)
	_, err = server.Policy(t, "billing").Apply(t.Context(), put("apps: {policies: [{tenant: t, name: p, effect: ALLOW, actions: [read], resources: [invioces]}]}"))
	if err == nil || !strings.Contains(err.Error(), `invioces" is not defined`) {
		t.Errorf("a misspelt resource gives %v", err)
	}

	const notYours = "an id or a name in the request is misspelt, or is outside your scope"
	grant := func(object string) string {
		return `{"object": "` + object + `", "grants": [{"relation": "reader", "subject": "user:x"}]}`
	}
	for _, test := range []struct{ method, body, want string }{
		{"postern.v1.GrantService/AddGrants", grant("project:mine"), `you lack set_iam_policy on "project:mine"`},
		{"postern.v1.GrantService/AddGrants", grant("project:theirs"), ""},
		{"postern.v1.GrantService/AddGrants", grant("project:absent"), ""},
		{"policy.namespaces.NamespaceService/GetNamespace", `{"fqn": "https://other.io"}`, notYours},
		{"policy.namespaces.NamespaceService/GetNamespace", `{"namespaceId": "01a2aac6-f564-748a-bbd6-c26b88baaa7f"}`, notYours},
		{
			"policy.namespaces.NamespaceService/DeactivateNamespace", `{"id": "` + namespaceID(t, server, "hr.io") + `"}`,
			`you lack delete on policy.namespace for "attribute=*&namespace=hr.io"`,
		},
		{"policy.namespaces.NamespaceService/DeactivateNamespace", `{"id": "` + namespaceID(t, server, "other.io") + `"}`, notYours},
	} {
		reply := testkit.Fetch(t, testkit.WithToken(server.Client, server.Issuer.Token(t, "ann", "hr")), http.MethodPost, server.URL+"/"+test.method, test.body)
		var refusal struct {
			Message string `json:"message"`
		}
		if err := json.Unmarshal([]byte(reply.Body), &refusal); err != nil || explanationOf(t, refusal.Message) != test.want {
			t.Errorf("%s %s\n got %s\nwant %s", test.method, test.body, reply.Body, test.want)
		}
	}
}

func namespaceID(t *testing.T, server *servertest.Server, name string) string {
	t.Helper()
	got, err := server.Policy(t, "admin").Get(t.Context(), &posternv1.GetRequest{Object: &posternv1.ObjectName{Kind: "abac.namespace", Key: name}})
	if err != nil {
		t.Fatal(err)
	}
	return got.GetBundle().GetAbac().GetNamespaces()[0].GetMetadata().GetId()
}
