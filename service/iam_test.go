package service_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/encoding/protojson"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/policy/yamlproto"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
)

const iamRules = `p, role:admin, *, *, *, allow
p, role:200, iam.*, *, account=200, allow
p, role:200, authorization.decision, *, account=200, allow
p, role:300, iam.*, *, account=300, allow
p, role:900, iam.*, *, account=900, allow
p, role:corp, iam.*, *, organization=corp, allow
p, role:rival, iam.*, *, organization=rival, allow
p, role:keeps-groups, iam.group, delete, *, deny
p, role:reader, iam.*, read, *, allow
p, role:qualifier, iam.capability, write, *, allow
`

const (
	iamAllowAll = `{Statement: {Effect: Allow, Action: "*", Resource: "*"}}`
	iamDenyAll  = `{Statement: {Effect: Deny, Action: "*", Resource: "*"}}`
	iamShare    = `{Statement: {Effect: Allow, Action: "*", Principal: "*"}}`
)

const iamCompany = `
iam:
  organizations: [{id: corp, scps: [rails]}, {id: rival}]
  accounts:
    - {id: 200, organization: corp, scps: [local-rails], capabilities: [enroll_things]}
    - {id: 300, organization: corp}
    - {id: 400, organization: corp, capabilities: [enroll_things]}
    - {id: 900}
  principals:
    - {id: "user:root", account: 200, root: true, policies: [root-limits]}
    - {id: "user:alice", account: 200, policies: [attached]}
    - {id: "user:bounded", account: 200, boundary: fence}
    - {id: "user:bob", account: 300, boundary: their-fence}
    - {id: "user:solo", account: 900, boundary: solo-fence}
    - {id: "user:nomad"}
  groups:
    - {name: ours, members: ["user:alice", "user:intern"]}
    - {name: both, account: 200}
    - {name: theirs, members: ["user:alice", "user:guest"]}
  policy_sets:
    - {name: ours, policies: [ours, lent]}
    - {name: theirs, policies: [theirs, lent]}
  permissions:
    - {group: ours, account: 200, policy_set: ours}
    - {group: both, account: 200, policy_set: ours}
    - {group: both, account: 300, policy_set: theirs}
    - {group: theirs, account: 300, policy_set: theirs}
  delegations: [{organization: corp, account: 200, namespace: audit}]
  resource_policies: [{resource: "frn:300:files:a", document: ` + iamShare + `}]
  policies:
    - {name: rails, document: &all ` + iamAllowAll + `}
    - {name: local-rails, account: 200, document: *all}
    - {name: fence, account: 200, document: *all}
    - {name: their-fence, document: *all}
    - {name: solo-fence, account: 900, document: *all}
    - {name: root-limits, document: *all}
    - {name: attached, document: *all}
    - {name: ours, document: *all}
    - {name: lent, document: *all}
    - {name: theirs, document: *all}
    - {name: unused, document: *all}
`

func startIam(t *testing.T, options ...func(*service.Config)) *servertest.Server {
	t.Helper()
	server := servertest.Start(t, servertest.Files{"rules.csv": iamRules}, append(options, servertest.WithStore(servertest.NewSQLite(t)))...)
	server.Apply(t, iamCompany)
	return server
}

// iamChange returns a request that puts the objects and deletes each "kind key".
func iamChange(t *testing.T, objects string, deletes ...string) *posternv1.ApplyRequest {
	t.Helper()
	request := &posternv1.ApplyRequest{Bundle: servertest.Bundle(t, "iam: {"+objects+"}")}
	for _, name := range deletes {
		kind, key, _ := strings.Cut(name, " ")
		request.Deletes = append(request.Deletes, &posternv1.ObjectName{Kind: "iam." + kind, Key: key})
	}
	return request
}

func frnResource(frn string) string { return "{'frn': '" + frn + "'}" }

func TestIamCasesOverTheWire(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, nil, servertest.WithStore(servertest.NewSQLite(t)))
	server.Apply(t, testkit.ReadFile(t, testkit.Shared(t, "cases/iam/policy.yaml")))
	cases := source.File{Name: "iam.test.yaml", Data: []byte(testkit.ReadFile(t, testkit.Shared(t, "cases/iam/iam.test.yaml")))}
	suites, _, err := yamlproto.Decode(cases, func() *posternv1.TestFile { return new(posternv1.TestFile) })
	if err != nil || len(suites[0].GetTests()) == 0 {
		t.Fatal("no cases: ", err)
	}
	client := v2(t, server, "admin")
	for _, test := range suites[0].GetTests() {
		request := single(t, chain("{'principal': '"+test.GetSubject()+"'}"), test.GetAction(), frnResource(test.GetResource().GetFrn()))
		request.Context = test.GetContext()
		got, err := client.GetDecision(t.Context(), request)
		allowed, code := got.GetDecision().GetDecision().String() == "DECISION_PERMIT", got.GetDecision().GetReason().GetCode()
		if err != nil || allowed != (test.GetExpect() == "allow") || test.GetReason() != "" && code != test.GetReason() {
			t.Errorf("%s: got %v, %v", test.GetName(), got, err)
		}
	}
}

func TestIamQuestionsAreConfined(t *testing.T) {
	t.Parallel()
	client, alice := v2(t, startIam(t), "200"), chain(user("alice"))
	got, err := client.GetDecisionBulk(t.Context(), bulk(
		multi(t, alice, "a:Read", frnResource("frn:200:a:b"), frnResource("frn:300")),
		multi(t, chain(user("alice"), user("stranger")), "a:Read", frnResource("frn:200:a:b"))))
	if codesOf(got) != "ALLOWED INVALID_RESOURCE NO_MATCH" {
		t.Errorf("got %v, %v", got, err)
	}
	for _, frn := range []string{"frn:300:a:b", "frn:*:a:b"} {
		_, err := client.GetDecision(t.Context(), single(t, alice, "a:Read", frnResource(frn)))
		servertest.WantError(t, err, connect.CodePermissionDenied, "")
	}
}

func TestIamApplyIsConfined(t *testing.T) {
	t.Parallel()
	server := startIam(t)
	policy := func(name, rest string) *posternv1.ApplyRequest {
		return iamChange(t, "policies: [{name: "+name+", document: "+iamDenyAll+", "+rest+"}]")
	}
	principal := func(name, rest string) *posternv1.ApplyRequest {
		return iamChange(t, "principals: [{id: 'user:"+name+"', "+rest+"}]")
	}
	account := func(rest string) *posternv1.ApplyRequest { return iamChange(t, "accounts: [{"+rest+"}]") }
	bind := func(group, account, set string) *posternv1.ApplyRequest {
		return iamChange(t, "permissions: [{group: "+group+", account: "+account+", policy_set: "+set+"}]")
	}
	share := func(frn string) *posternv1.ApplyRequest {
		return iamChange(t, "resource_policies: [{resource: '"+frn+"', document: "+iamShare+"}]")
	}
	const ours = "id: 200, organization: corp, scps: [local-rails]"
	// Of these callers, a case lists those that may make its change. role:admin may make all.
	callers := []string{"200", "200+reader", "200+300", "900", "corp", "corp+rival", "qualifier", "corp+qualifier", "admin"}
	const (
		fromCorp = "corp corp+rival corp+qualifier"
		fromBoth = "200+300 " + fromCorp
		from200  = "200 200+reader " + fromBoth
	)
	for name, test := range map[string]struct {
		request *posternv1.ApplyRequest
		may     string
	}{
		"an ownerless policy bound in one account": {policy("ours", ""), ""},
		"one attached in one account":              {policy("attached", ""), ""},
		"one bound in two":                         {policy("lent", ""), ""},
		"capturing another's policy":               {policy("theirs", "account: 200"), ""},
		"giving a policy away":                     {policy("ours", "account: 900"), ""},
		"capturing an unused policy":               {policy("unused", "account: 200"), ""},
		"a new policy with an owner":               {policy("new", "account: 200"), from200},
		"a new policy without":                     {policy("new", ""), "200 200+reader 900"},
		"an organization's SCP":                    {policy("rails", ""), fromCorp},
		"an account's SCP":                         {policy("local-rails", "account: 200"), fromCorp},
		"a boundary":                               {policy("fence", "account: 200"), fromCorp},
		"a boundary outside an organization":       {policy("solo-fence", "account: 900"), ""},
		"a root user's policy":                     {policy("root-limits", ""), ""},
		"deleting an unused policy":                {iamChange(t, "", "policy unused"), ""},

		"members of an ownerless group":     {iamChange(t, "groups: [{name: ours, members: ['user:x']}]"), ""},
		"members in two":                    {iamChange(t, "groups: [{name: both, account: 200, members: ['user:x']}]"), fromBoth},
		"unbinding the other, then members": {iamChange(t, "groups: [{name: both, account: 200, members: ['user:x']}]", "permission both/300/theirs"), fromBoth},
		"a set with what is here already":   {iamChange(t, "policy_sets: [{name: new, account: 200, policies: [lent, ours]}]"), from200},
		"a set with another's policy":       {iamChange(t, "policy_sets: [{name: new, account: 200, policies: [theirs]}]"), fromBoth},
		"a set with an unused policy":       {iamChange(t, "policy_sets: [{name: new, account: 200, policies: [unused]}]"), ""},
		"binding in another account":        {bind("ours", "300", "ours"), fromBoth},
		"binding another's group":           {bind("theirs", "200", "ours"), fromBoth},
		"binding another's set":             {bind("ours", "200", "theirs"), fromBoth},
		"unbinding a shared group":          {iamChange(t, "", "permission both/200/ours"), from200},
		"a whole grant at once": {iamChange(t, "policies: [{name: n, account: 200, document: "+iamAllowAll+"}], groups: [{name: n, account: 200}], "+
			"policy_sets: [{name: n, account: 200, policies: [n]}], permissions: [{group: n, account: 200, policy_set: n}]"), from200},

		"a new principal":                       {principal("new", "account: 200, boundary: fence"), from200},
		"listing a member of its own group":     {principal("intern", "account: 200"), from200},
		"claiming a member of another's":        {principal("guest", "account: 200, inline: "+iamDenyAll), from200},
		"claiming a principal of no account":    {principal("nomad", "account: 200"), ""},
		"its principal that another has bound":  {principal("alice", "account: 200, policies: [attached], inline: "+iamAllowAll), from200},
		"detaching a policy from that one":      {principal("alice", "account: 200"), from200},
		"attaching another's policy":            {principal("alice", "account: 200, policies: [theirs]"), fromBoth},
		"setting a boundary":                    {principal("alice", "account: 200, policies: [attached], boundary: fence"), from200},
		"taking an ownerless policy for one":    {principal("alice", "account: 200, policies: [attached], boundary: ours"), ""},
		"borrowing another's boundary":          {principal("alice", "account: 200, boundary: their-fence"), fromCorp},
		"changing a boundary":                   {principal("bounded", "account: 200, boundary: local-rails"), fromCorp},
		"removing a boundary":                   {principal("bounded", "account: 200"), fromCorp},
		"removing one outside an organization":  {principal("solo", "account: 900"), ""},
		"deleting a principal":                  {iamChange(t, "", "principal user:alice"), from200},
		"moving a principal":                    {principal("alice", "account: 300"), fromCorp},
		"moving it out of the organization":     {principal("alice", "account: 900"), ""},
		"leaving out a principal's account":     {principal("alice", ""), "200 200+reader"},
		"making a root user":                    {principal("new", "account: 200, root: true"), fromCorp},
		"changing a root user":                  {principal("root", "account: 200, root: true"), fromCorp},
		"a root user, as it is":                 {principal("root", "account: 200, root: true, policies: [root-limits]"), from200},
		"a resource policy":                     {share("frn:200:files:a"), from200},
		"another's resource policy":             {share("frn:300:files:a"), fromBoth},
		"a delegation":                          {iamChange(t, "delegations: [{organization: corp, account: 200, namespace: quota}]"), fromCorp},
		"an organization's SCPs":                {iamChange(t, "organizations: [{id: corp, scps: [fence]}]"), fromCorp},
		"taking an ownerless policy for an SCP": {iamChange(t, "organizations: [{id: corp, scps: [ours]}]"), ""},
		"an ownerless boundary":                 {policy("their-fence", ""), fromCorp},
		"deleting a principal with a boundary":  {iamChange(t, "", "principal user:bounded"), fromCorp},
		"replacing a capability":                {account(ours + ", capabilities: [approve_licenses]"), "qualifier corp+qualifier"},
		"taking an unused policy for an SCP":    {account("id: 300, organization: corp, scps: [unused]"), ""},
		"an account, as it is":                  {account(ours + ", capabilities: [enroll_things]"), from200 + " qualifier"},
		"an account's SCPs":                     {account("id: 200, organization: corp, capabilities: [enroll_things]"), fromCorp},
		"changing organizations":                {account("id: 300, organization: rival"), "corp+rival"},
		"leaving the organization":              {account("id: 300"), ""},
		"taking in a free account":              {account("id: 900, organization: corp"), ""},
		"a new account with its contents":       {iamChange(t, "accounts: [{id: 500, organization: corp}], principals: [{id: 'user:n', account: 500, root: true}]"), fromCorp},
		"granting a capability":                 {account(ours + ", capabilities: [enroll_things, approve_licenses]"), "qualifier corp+qualifier"},
		"leaving them out":                      {account(ours), from200 + " qualifier"},
		"granting outside an organization":      {account("id: 900, capabilities: [enroll_things]"), "qualifier corp+qualifier"},
		"leaving them out, and more":            {account("id: 200, organization: corp"), fromCorp},
		"creating an account with a capability": {account("id: 500, organization: corp, capabilities: [enroll_things]"), "corp+qualifier"},
		"deleting an account with one":          {iamChange(t, "", "account 400"), "corp+qualifier"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test.request.DryRun = true
			for _, caller := range callers {
				_, err := server.Policy(t, strings.Split(caller, "+")...).Apply(t.Context(), test.request)
				may := slices.Contains(strings.Fields(test.may+" admin"), caller)
				if may && err != nil || !may && connect.CodeOf(err) != connect.CodePermissionDenied {
					t.Errorf("%s: got %v, want it allowed: %t", caller, err, may)
				}
			}
		})
	}
}

func TestIamAccountCannotQualifyItselfByStartingOver(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, servertest.Files{"rules.csv": iamRules}, servertest.WithStore(servertest.NewSQLite(t)))
	server.Apply(t, "iam: {accounts: [{id: 900}]}")
	client := server.Policy(t, "900")
	if _, err := client.Apply(t.Context(), iamChange(t, "", "account 900")); err != nil {
		t.Fatal(err)
	}
	_, err := client.Apply(t.Context(), iamChange(t, "accounts: [{id: 900, capabilities: [enroll_things]}]"))
	servertest.WantError(t, err, connect.CodePermissionDenied, "")
}

func TestIamReadsAreConfined(t *testing.T) {
	t.Parallel()
	server := startIam(t)
	for role, byKind := range map[string]map[string]string{
		"200": {
			"organization": "corp", "account": "200", "delegation": "", "resource_policy": "", "group": "both ours", "policy_set": "ours",
			"policy": "attached fence local-rails ours rails", "principal": "user:alice user:bounded user:root", "permission": "both/200/ours ours/200/ours",
		},
		"corp": {
			"organization": "corp", "account": "200 300 400", "delegation": "corp/200/audit", "resource_policy": "frn:300:files:a",
			"policy": "attached fence lent local-rails ours rails root-limits their-fence theirs",
		},
	} {
		for kind, want := range byKind {
			got, err := server.Policy(t, role).List(t.Context(), &posternv1.ListRequest{Kind: "iam." + kind})
			if err != nil || strings.Join(got.GetKeys(), " ") != want {
				t.Errorf("%s, %s: got %q, %v", role, kind, got.GetKeys(), err)
			}
		}
	}
	for name, want := range map[string]connect.Code{
		"policy theirs": connect.CodePermissionDenied, "policy absent": connect.CodePermissionDenied,
		"permission a/200/b": connect.CodeNotFound, "permission a/300/b": connect.CodePermissionDenied,
		"resource_policy frn:200:a:b": connect.CodeNotFound, "delegation corp/200/quota": connect.CodePermissionDenied,
	} {
		_, err := server.Policy(t, "200").Get(t.Context(), &posternv1.GetRequest{Object: iamChange(t, "", name).GetDeletes()[0]})
		servertest.WantError(t, err, want, "")
	}
}

func TestIamDuplicateBindingIsAConflict(t *testing.T) {
	t.Parallel()
	server := startIam(t)
	const fresh = "{group: ours, account: 300, policy_set: ours}"
	again := iamChange(t, "permissions: [{group: ours, account: 200, policy_set: ours}]")
	again.CreateOnly = true
	for _, request := range []*posternv1.ApplyRequest{iamChange(t, "permissions: ["+fresh+", "+fresh+"]"), again} {
		got := testkit.Fetch(t, server.As(t, "admin"), http.MethodPost, server.URL+posternv1connect.PolicyServiceApplyProcedure, protojson.Format(request))
		if got.Status != http.StatusConflict {
			t.Errorf("got %+v", got)
		}
	}
}

func TestIamDelegableSetting(t *testing.T) {
	t.Parallel()
	server := startIam(t, func(config *service.Config) { config.Delegable = []string{"billing"} })
	response := server.Apply(t, `iam: {delegations: [{organization: corp, account: 200, namespace: billing}, {organization: corp, account: 200, namespace: ota}]}`)
	if warnings := response.GetWarnings(); len(warnings) != 1 || warnings[0].GetObject().GetKey() != "corp/200/ota" {
		t.Errorf("got the warnings %v", warnings)
	}
	root, theirs := chain(user("root")), frnResource("frn:300:a:b")
	got, err := v2(t, server, "admin").GetDecisionBulk(t.Context(), bulk(multi(t, root, "billing:Read", theirs), multi(t, root, "ota:Read", theirs)))
	if codesOf(got) != "DELEGATED_ADMIN NO_MATCH" {
		t.Errorf("got %v, %v", got, err)
	}
	config := service.Config{Issuers: []identity.Issuer{server.Issuer.Config()}, Audit: server.Trail, Delegable: []string{"sts"}}
	if _, err := service.New(t.Context(), config); err == nil || !strings.Contains(err.Error(), "can never be delegated") {
		t.Errorf("got %v", err)
	}
}

func TestCapabilityService(t *testing.T) {
	t.Parallel()
	server := startIam(t)
	as := func(role string) posternv1connect.CapabilityServiceClient {
		return posternv1connect.NewCapabilityServiceClient(server.As(t, role), server.URL)
	}
	update := &posternv1.UpdateCapabilitiesRequest{Account: "200", Grant: []string{"b", "a", "a", "c"}, Revoke: []string{"enroll_things", "c"}}
	for _, role := range []string{"200", "corp", "reader"} {
		_, err := as(role).UpdateCapabilities(t.Context(), update)
		servertest.WantError(t, err, connect.CodePermissionDenied, "")
	}
	for range 2 {
		got, err := as("qualifier").UpdateCapabilities(t.Context(), update)
		servertest.WantMessage(t, got, err, &posternv1.UpdateCapabilitiesResponse{Capabilities: []string{"a", "b"}, Revision: 2})
	}
	for _, role := range []string{"200", "corp", "reader"} {
		got, err := as(role).GetCapabilities(t.Context(), &posternv1.GetCapabilitiesRequest{Account: "200"})
		servertest.WantMessage(t, got, err, &posternv1.GetCapabilitiesResponse{Capabilities: []string{"a", "b"}, Revision: 2})
	}
	for question, want := range map[[2]string]connect.Code{
		{"200", "300"}: connect.CodePermissionDenied, {"corp", "404"}: connect.CodePermissionDenied, {"reader", "404"}: connect.CodeNotFound,
	} {
		_, err := as(question[0]).GetCapabilities(t.Context(), &posternv1.GetCapabilitiesRequest{Account: question[1]})
		servertest.WantError(t, err, want, "")
	}
	_, err := as("qualifier").UpdateCapabilities(t.Context(), &posternv1.UpdateCapabilitiesRequest{Account: "200", Grant: []string{"*"}})
	servertest.WantError(t, err, connect.CodeInvalidArgument, "only letters")

	// `postern apply` streams, and the right to capabilities alone must be let in there too.
	stream, err := server.Policy(t, "qualifier").ApplyStream(t.Context())
	if err == nil {
		err = stream.Send(&posternv1.ApplyStreamRequest{Part: iamChange(t, "accounts: [{id: 900, capabilities: [a]}]"), Last: true})
	}
	if err != nil {
		t.Fatal(err)
	}
	if got, err := stream.CloseAndReceive(); got.GetResult().GetRevision() != 3 {
		t.Errorf("got %v, %v", got, err)
	}
}
