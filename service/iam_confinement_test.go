package service_test

import (
	"slices"
	"strings"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/test/servertest"
)

// iamTenants has two organizations. In each account, a group is bound to a policy that allows everything.
const iamTenants = `
iam:
  organizations: [{id: corp, scps: [rails]}, {id: rival, scps: [rival-rails]}]
  accounts:
    - {id: 200, organization: corp, capabilities: [enroll_things]}
    - {id: 300, organization: corp, scps: [rails-300]}
    - {id: 900, organization: rival}
  principals:
    - {id: "user:root", account: 200, root: true}
    - {id: "user:alice", account: 200, policies: [no-writes]}
    - {id: "user:bounded", account: 200, boundary: reads}
  groups:
    - {name: g200, account: 200, members: ["user:alice", "user:bounded", "user:intern"]}
    - {name: g300, account: 300}
    - {name: g900, account: 900}
  policy_sets:
    - {name: s200, account: 200, policies: [full]}
    - {name: s300, account: 300, policies: [full]}
    - {name: s900, account: 900, policies: [full]}
  permissions:
    - {group: g200, account: 200, policy_set: s200}
    - {group: g300, account: 300, policy_set: s300}
    - {group: g900, account: 900, policy_set: s900}
  delegations: [{organization: corp, account: 200, namespace: audit}]
  policies:
    - {name: full, shared: true, document: &all ` + iamAllowAll + `}
    - {name: rival-rails, document: *all}
    - {name: rails-300, document: *all}
    - {name: reads, document: {Statement: {Effect: Allow, Action: "a:Read", Resource: "*"}}}
    - {name: no-writes, account: 200, document: {Statement: {Effect: Deny, Action: "a:Write", Resource: "*"}}}
    - name: rails
      document: {Statement: [{Effect: Allow, Action: "*", Resource: "*"}, {Effect: Deny, Action: "a:Delete", Resource: "*"}]}
`

// tenants is a server with [iamTenants], and its administrators by their roles in [iamRules].
type tenants struct {
	*servertest.Server

	t *testing.T
}

func startTenants(t *testing.T) tenants {
	t.Helper()
	server := servertest.Start(t, servertest.Files{"rules.csv": iamRules}, servertest.WithStore(servertest.NewSQLite(t)))
	server.Apply(t, iamTenants)
	return tenants{server, t}
}

func (s tenants) send(role string, request *posternv1.ApplyRequest) (*posternv1.ApplyResponse, error) {
	return s.Policy(s.t, strings.Split(role, "+")...).Apply(s.t.Context(), request)
}

// apply returns the reply as text.
func (s tenants) apply(role, objects string, deletes ...string) string {
	s.t.Helper()
	response, err := s.send(role, iamChange(s.t, objects, deletes...))
	if err != nil {
		s.t.Fatalf("%s applies %s %v: %v", role, objects, deletes, err)
	}
	return protojson.Format(response)
}

func (s tenants) refuses(code connect.Code, text, role, objects string, deletes ...string) {
	s.t.Helper()
	_, err := s.send(role, iamChange(s.t, objects, deletes...))
	servertest.WantError(s.t, err, code, text)
}

func (s tenants) forbids(role, objects string, deletes ...string) {
	s.t.Helper()
	s.refuses(connect.CodePermissionDenied, "", role, objects, deletes...)
}

// decides asks "USER ACTION FRN".
func (s tenants) decides(question, want string) {
	s.t.Helper()
	parts := strings.Fields(question)
	got, err := v2(s.t, s.Server, "admin").GetDecision(s.t.Context(), single(s.t, chain(user(parts[0])), parts[1], frnResource(parts[2])))
	if code := got.GetDecision().GetReason().GetCode(); code != want {
		s.t.Errorf("%s: got %s, %v, want %s", question, code, err, want)
	}
}

func (s tenants) get(role, name string) (*posternv1.Iam, error) {
	got, err := s.Policy(s.t, role).Get(s.t.Context(), &posternv1.GetRequest{Object: iamChange(s.t, "", name).GetDeletes()[0]})
	return got.GetBundle().GetIam(), err
}

// holds wants the one stored object of a name.
func (s tenants) holds(name, want string) {
	s.t.Helper()
	got, err := s.get("admin", name)
	servertest.WantMessage(s.t, got, err, iamChange(s.t, want).GetBundle().GetIam())
}

func (s tenants) export(role string) *posternv1.Bundle {
	s.t.Helper()
	stream, err := s.Policy(s.t, role).Export(s.t.Context(), &posternv1.ExportRequest{})
	if err != nil {
		s.t.Fatal(err)
	}
	whole := new(posternv1.Bundle)
	for stream.Receive() {
		proto.Merge(whole, stream.Msg().GetBundle())
	}
	if err := stream.Err(); err != nil {
		s.t.Fatal(err)
	}
	return whole
}

func (s tenants) wantMention(text, part string, want bool) {
	s.t.Helper()
	if strings.Contains(text, part) != want {
		s.t.Errorf("want %q mentioned: %t, in %s", part, want, text)
	}
}

func TestIamDeletingAPrincipalTakesItsMemberships(t *testing.T) {
	t.Parallel()
	s := startTenants(t)
	s.apply("900", "groups: [{name: g900, members: ['user:alice', 'user:other']}]")
	s.decides("alice a:Read frn:900:a:b", "ALLOWED")

	s.forbids("200+keeps-groups", "", "principal user:alice")
	reply := s.apply("200", "", "principal user:alice")
	s.wantMention(reply, "g200", true)
	s.wantMention(reply, "g900", false)
	s.decides("alice a:Write frn:200:a:b", "NO_MATCH")
	s.decides("alice a:Write frn:900:a:b", "NO_MATCH")
	s.holds("group g900", "groups: [{name: g900, account: 900, members: ['user:other']}]")

	// Listing it again would shed the boundary.
	s.forbids("200", "", "principal user:bounded")
	s.apply("corp", "", "principal user:bounded")
	s.decides("bounded a:Write frn:200:a:b", "NO_MATCH")
}

func TestIamDeletedPrincipalCannotStayAMember(t *testing.T) {
	t.Parallel()
	s := startTenants(t)
	s.refuses(connect.CodeFailedPrecondition, "would stay a member", "200", "groups: [{name: new, members: ['user:alice']}]", "principal user:alice")

	file := s.export("200")
	file.Iam.Principals = slices.DeleteFunc(file.GetIam().GetPrincipals(), func(p *posternv1.Iam_Principal) bool { return p.GetId() == "user:alice" })
	_, err := s.send("200", &posternv1.ApplyRequest{Bundle: file, Prune: true})
	servertest.WantError(t, err, connect.CodeFailedPrecondition, `would stay a member of iam.group "g200"`)

	file.GetIam().GetGroups()[0].Members = []string{"user:bounded"}
	if got, err := s.send("200", &posternv1.ApplyRequest{Bundle: file, Prune: true}); len(got.GetChanges()) != 2 {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestIamUnlistedMemberIsBoundByTheResourcesSCPs(t *testing.T) {
	t.Parallel()
	s := startTenants(t)
	s.decides("intern a:Write frn:200:a:b", "ALLOWED")
	s.decides("intern a:Delete frn:200:a:b", "SCP_DENY")
	s.apply("admin", "principals: [{id: 'user:intern'}]")
	s.decides("intern a:Delete frn:200:a:b", "SCP_DENY")
}

func TestIamForeignGroupHasNoSay(t *testing.T) {
	t.Parallel()
	s := startTenants(t)
	s.apply("rival", "groups: [{name: unbound, account: 900, members: &both ['user:alice', 'user:new']}, {name: g900, account: 900, members: *both}]")
	s.apply("200", "principals: [{id: 'user:alice'}, {id: 'user:new', policies: [full]}]")
	s.decides("alice a:Write frn:200:a:b", "ALLOWED")
	s.decides("new a:Write frn:200:a:b", "ALLOWED")
}

func TestIamStrangerGainsNothingByListingAUser(t *testing.T) {
	t.Parallel()
	for stranger, account := range map[string]string{"900": "900", "rival": "900", "300": "300"} {
		t.Run(stranger, func(t *testing.T) {
			t.Parallel()
			s := startTenants(t)
			squat := "policies: [{name: none, account: " + account + ", document: " + iamDenyAll + "}], " +
				"principals: [{id: 'user:intern', account: " + account + ", policies: [none], boundary: none}]"
			s.wantMention(s.apply(stranger, squat), "count only in its", true)
			s.decides("intern a:Write frn:"+account+":a:b", "EXPLICIT_DENY")
			s.decides("intern a:Write frn:200:a:b", "ALLOWED")
			s.decides("intern a:Delete frn:200:a:b", "SCP_DENY")

			s.apply(stranger, "", "principal user:intern")
			s.decides("intern a:Write frn:200:a:b", "ALLOWED")

			s.apply(stranger, squat+", groups: [{name: unbound, account: "+account+", members: ['user:intern']}]")
			s.forbids("200", "principals: [{id: 'user:intern'}]")
			s.apply("corp", "principals: [{id: 'user:intern', account: 200}]")
			s.holds("principal user:intern", "principals: [{id: 'user:intern', account: 200, scope: organization}]")
		})
	}
}

func TestIamUserInUseCannotBeTakenOver(t *testing.T) {
	t.Parallel()
	s := startTenants(t)
	s.apply("admin", "principals: [{id: 'user:confirmed', account: 200}]")
	s.apply("200", "principals: [{id: 'user:intern'}, {id: 'user:attached', policies: [full]}, {id: 'user:twin', policies: [no-writes]}, {id: 'client:twin', policies: [full]}]")
	s.apply("corp", "principals: [{id: 'user:boss', account: 200, root: true}]")
	s.apply("300", "principals: [{id: 'user:named'}], resource_policies: [{resource: 'frn:300:a:b', document: {Statement: {Effect: Deny, Action: '*', Principal: 'account:300'}}}]")
	for _, name := range []string{"confirmed", "intern", "attached", "twin", "boss", "named"} {
		s.forbids("rival", "principals: [{id: 'user:"+name+"', account: 900}]")
	}
}

func TestIamScopeFollowsTheWritersRights(t *testing.T) {
	t.Parallel()
	s := startTenants(t)
	s.apply("admin", "groups: [{name: g300, account: 300, members: ['user:new']}, {name: g900, account: 900, members: ['user:new']}]")
	const listing = "principals: [{id: 'user:new', account: 200, policies: [no-writes]}]"
	for _, step := range [][3]string{
		{"200", "ALLOWED", "ALLOWED"},
		{"corp", "EXPLICIT_DENY", "ALLOWED"},
		{"200", "EXPLICIT_DENY", "ALLOWED"},
		{"admin", "EXPLICIT_DENY", "EXPLICIT_DENY"},
		{"corp", "EXPLICIT_DENY", "EXPLICIT_DENY"},
	} {
		s.apply(step[0], listing)
		s.decides("new a:Write frn:300:a:b", step[1])
		s.decides("new a:Write frn:900:a:b", step[2])
	}
	s.apply("200", "principals: [{id: 'user:new', policies: [no-writes], scope: account}]")
	s.holds("principal user:new", listing)

	for fields, want := range map[string]string{
		"account: 200, scope: everywhere": "is no scope", "scope: account": "only a principal with an account", "account: 200, root: true, scope: account": "a root user",
	} {
		s.refuses(connect.CodeInvalidArgument, want, "admin", "principals: [{id: 'user:bad', "+fields+"}]")
	}

	// An account keeps a boundary of its own making, but not one that its organization sets.
	s.apply("200", "principals: [{id: 'user:own', boundary: no-writes}]")
	s.apply("200", "principals: [{id: 'user:own'}]")
	s.apply("corp", "principals: [{id: 'user:own', account: 200, boundary: reads, scope: account}]")
	s.forbids("200", "principals: [{id: 'user:own'}]")
}

func TestIamAccountThatAResourcePolicyNames(t *testing.T) {
	t.Parallel()
	s := startTenants(t)
	share := func(account string) string {
		return "resource_policies: [{resource: 'frn:900:a:b', document: {Statement: {Effect: Allow, Action: '*', Principal: 'account:" + account + "'}}}]"
	}
	s.apply("corp", "accounts: [{id: b, organization: corp}]")
	s.wantMention(s.apply("900", share("b")), "warnings", false)
	s.refuses(connect.CodeFailedPrecondition, "a Principal in a resource policy that you may not read", "corp", "", "account b")
	s.refuses(connect.CodeFailedPrecondition, `iam.resource_policy "frn:900:a:b"`, "admin", "", "account b")
	s.refuses(connect.CodeFailedPrecondition, `iam.resource_policy "frn:900:a:b"`, "admin", share("b"), "account b")
	s.wantMention(s.apply("admin", share("c"), "account b"), `the iam account \"c\" is not defined`, true)

	findings, err := posternv1connect.NewInspectionServiceClient(s.As(t, "admin"), s.URL).ListFindings(t.Context(), &posternv1.ListFindingsRequest{})
	if err != nil {
		t.Fatal(err)
	}
	s.wantMention(protojson.Format(findings), `the iam account \"c\" is not defined`, true)

	s.forbids("corp", "accounts: [{id: c, organization: corp}]")
	s.apply("corp+900", "accounts: [{id: c, organization: corp}]")
}

func TestIamOwnerlessObjectsAreThePlatforms(t *testing.T) {
	t.Parallel()
	s := startTenants(t)
	s.apply("admin", "policies: [{name: p, document: "+iamAllowAll+"}], groups: [{name: g}], policy_sets: [{name: s, policies: [p]}], "+
		"permissions: [{group: g, account: 200, policy_set: s}]")
	for _, role := range []string{"200", "corp"} {
		for _, owner := range []string{"", ", account: 200"} {
			s.forbids(role, "policies: [{name: p, document: "+iamDenyAll+owner+"}]")
			s.forbids(role, "groups: [{name: g, members: ['user:x']"+owner+"}]")
			s.forbids(role, "policy_sets: [{name: s"+owner+"}]")
		}
		s.forbids(role, "", "permission g/200/s", "group g")
	}
	for _, limit := range []string{"rails", "rails-300", "reads"} {
		rewrite := "policies: [{name: " + limit + ", document: " + iamDenyAll + "}]"
		for _, role := range []string{"200", "300", "rival"} {
			s.forbids(role, rewrite)
		}
		s.apply("corp", rewrite)
	}
}

func TestIamSharedPolicy(t *testing.T) {
	t.Parallel()
	s := startTenants(t)
	s.apply("admin", "policies: [{name: offer, shared: true, document: "+iamAllowAll+"}]")
	for _, role := range []string{"200", "900", "rival"} {
		if _, err := s.get(role, "policy offer"); err != nil {
			t.Errorf("%s: %v", role, err)
		}
	}
	_, err := s.get("qualifier", "policy offer")
	servertest.WantError(t, err, connect.CodePermissionDenied, "")

	s.apply("200", "principals: [{id: 'user:new', policies: [offer]}], policy_sets: [{name: new, policies: [offer]}]")
	s.decides("new a:Write frn:200:a:b", "ALLOWED")
	s.apply("corp", "organizations: [{id: corp, scps: [offer]}]")
	for _, role := range []string{"200", "corp"} {
		s.forbids(role, "policies: [{name: offer, shared: true, document: "+iamDenyAll+"}]")
		s.forbids(role, "policies: [{name: offer, account: 200, document: "+iamAllowAll+"}]")
		s.forbids(role, "policies: [{name: mine, shared: true, document: "+iamAllowAll+"}]")
	}
	s.refuses(connect.CodeInvalidArgument, "remove account, or shared", "admin", "policies: [{name: p, account: 200, shared: true, document: "+iamAllowAll+"}]")
}

func TestIamAllAccountsAreThoseOfTheOrganization(t *testing.T) {
	t.Parallel()
	s := startTenants(t)
	for _, step := range [][2]string{{"900", "DELEGATED_ADMIN"}, {"300", "RESOURCE_POLICY_DENY"}} {
		account := step[0]
		s.apply(account, "policies: [{name: d"+account+", document: "+iamDenyAll+"}], policy_sets: [{name: s"+account+", policies: [d"+account+"]}], "+
			"groups: [{name: g"+account+", members: ['user:root']}], "+
			"resource_policies: [{resource: 'frn:"+account+":audit:log', document: {Statement: {Effect: Deny, Action: '*', Principal: '*'}}}]")
		s.decides("root audit:Read frn:*:audit:**", step[1])
	}
	s.apply("300", "", "resource_policy frn:300:audit:log")
	request := single(t, chain(user("root")), "audit:Read", frnResource("frn:*:audit:**"))
	request.Explain = true
	got, err := v2(t, s.Server, "admin").GetDecision(t.Context(), request)
	if err != nil {
		t.Fatal(err)
	}
	s.wantMention(protojson.Format(got), "policy d300", true)
	s.wantMention(protojson.Format(got), "d900", false)
}

func TestIamApplyWithoutCapabilities(t *testing.T) {
	t.Parallel()
	s := startTenants(t)
	const file = "accounts: [{id: 200, organization: corp}]"
	for _, role := range []string{"corp", "200"} {
		s.wantMention(s.apply(role, file), "changes", false)
	}
	s.holds("account 200", "accounts: [{id: 200, organization: corp, capabilities: [enroll_things]}]")
	s.wantMention(s.apply("corp+qualifier", file), "this revokes the capabilities enroll_things", true)
	s.holds("account 200", file)
}

func TestIamAccountReadsTheSCPsThatBindIt(t *testing.T) {
	t.Parallel()
	s := startTenants(t)
	for role, want := range map[string]string{"200": "full no-writes rails reads", "300": "full rails rails-300", "900": "full rival-rails"} {
		got, err := s.Policy(t, role).List(t.Context(), &posternv1.ListRequest{Kind: "iam.policy"})
		if strings.Join(got.GetKeys(), " ") != want {
			t.Errorf("%s: got %q, %v", role, got.GetKeys(), err)
		}
		if got, err := s.send(role, &posternv1.ApplyRequest{Bundle: s.export(role), Prune: true}); err != nil || len(got.GetChanges()) > 0 {
			t.Errorf("%s applies its export: got %v, %v", role, got, err)
		}
	}
	if _, err := s.get("200", "policy rails"); err != nil {
		t.Error(err)
	}
	for _, name := range []string{"policy rails-300", "policy rival-rails", "organization rival"} {
		_, err := s.get("200", name)
		servertest.WantError(t, err, connect.CodePermissionDenied, "")
	}
	s.forbids("200", "organizations: [{id: corp}]")
}

func TestIamOwnerRemovesAMember(t *testing.T) {
	t.Parallel()
	s := startTenants(t)
	s.apply("admin", "policies: [{name: d, account: 900, document: "+iamDenyAll+"}], policy_sets: [{name: d, account: 900, policies: [d]}], "+
		"groups: [{name: g900, account: 900, members: ['user:bounded']}], "+
		"permissions: [{group: g200, account: 300, policy_set: s300}, {group: g200, account: 900, policy_set: d}]")
	s.apply("200", "groups: [{name: g200, members: ['user:bounded']}]")
	s.decides("intern a:Read frn:300:a:b", "NO_MATCH")
	s.forbids("200", "groups: [{name: g200, members: ['user:bounded', 'user:intern']}]")
	// This would lift a Deny from a user whom the other account lets in.
	s.forbids("200", "groups: [{name: g200}]")
}

func TestIamAccountMayBeLeftOut(t *testing.T) {
	t.Parallel()
	s := startTenants(t)
	const file = "policies: [{name: n, document: " + iamAllowAll + "}], groups: [{name: n, members: ['user:n']}], principals: [{id: 'user:n'}], " +
		"policy_sets: [{name: n, policies: [n]}], permissions: [{group: n, policy_set: n}]"
	s.forbids("200+300", file)
	s.forbids("rival", file)
	s.apply("300", file)
	s.wantMention(s.apply("300", file), "changes", false)
	s.holds("group n", "groups: [{name: n, account: 300, members: ['user:n']}]")
	s.decides("n a:Write frn:300:a:b", "ALLOWED")
}
