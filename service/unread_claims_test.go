package service_test

import (
	"net/http"
	"strings"
	"testing"

	"connectrpc.com/connect"

	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
	"github.com/postern-authz/postern/gen/authorization/v2/authorizationv2connect"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

const roleObjects = "'roles': [{'name': 'contractor'}]"

func TestUnreadClaimsDenyOnlyWhatDependsOnThem(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, servertest.Files{"rules.csv": rules, "policy.yaml": bundle, "roles.yaml": `
abac:
  subject_mappings:
    - {name: by-role, value: "` + sales + `", actions: [sign], when: [{all: [{selector: ".roles[]", not_in: [contractor]}]}]}
    - {name: by-name, value: "` + sales + `", actions: [file], when: [{all: [{selector: ".roles[].name", not_in: [intern]}]}]}
`})
	given := func(members string) string { return chain(claims("{" + members + "}")) }
	signed := func(members string) string { return byToken(mint(t, server.Issuer, "alice", "{"+members+"}")) }
	// The mapping for `delete` on lower holds for whoever is not in sales, as bob is by his stored claims.
	for name, test := range map[string]struct{ who, action, resource, want string }{
		"roles as objects":                 {given(roleObjects + ", 'department': 'engineering'"), "read", values(engineering), "ALLOWED"},
		"an empty sub":                     {given("'sub': '', 'department': 'engineering'"), "read", values(engineering), "ALLOWED"},
		"a sub that is no name":            {given("'sub': {}, 'azp': 1.5, 'department': 'engineering'"), "read", values(engineering), "ALLOWED"},
		"no grant":                         {given(roleObjects), "read", values(engineering), "NOT_ENTITLED"},
		"stored claims grant":              {given(roleObjects + ", 'sub': 'alice'"), "read", values(engineering), "ALLOWED"},
		"stored claims exclude":            {given(roleObjects + ", 'sub': 'bob'"), "delete", values(lower), "NOT_ENTITLED"},
		"nobody has no stored claims":      {given(roleObjects + ", 'sub': ''"), "delete", values(lower), "ALLOWED"},
		"stored claims that are not found": {given("'sub': ['bob']"), "delete", values(lower), "INVALID_SUBJECT"},
		"given claims need no stored ones": {given("'sub': ['bob'], 'department': 'legal'"), "delete", values(lower), "ALLOWED"},
		"a not_in on the objects":          {given(roleObjects), "sign", values(sales), "INVALID_SUBJECT"},
		"a not_in on nested lists":         {given("'roles': [['contractor']]"), "sign", values(sales), "INVALID_SUBJECT"},
		"a not_in within the objects":      {given(roleObjects), "file", values(sales), "ALLOWED"},
		"a not_in on omitted roles":        {given("'_claim_names': {'roles': 'src1'}"), "sign", values(sales), "INVALID_SUBJECT"},
		"another model needs the roles":    {given("'sub': 'alice', " + roleObjects), "delete", handbook, "INVALID_SUBJECT"},
		"another model needs the name":     {given("'sub': '', 'roles': ['editor']"), "delete", handbook, "INVALID_SUBJECT"},
		"a token":                          {signed(roleObjects), "read", values(engineering), "ALLOWED"},
		"a token in another model":         {signed(roleObjects), "delete", handbook, "INVALID_SUBJECT"},
		"an expired token":                 {signed(roleObjects + ", 'exp': 1"), "read", values(engineering), "INVALID_SUBJECT"},
		"a token for another audience":     {signed(roleObjects + ", 'aud': 'other'"), "read", values(engineering), "INVALID_SUBJECT"},
		"a token that names nobody":        {signed("'sub': '', 'department': 'engineering'"), "read", values(engineering), "INVALID_SUBJECT"},
	} {
		if got, err := v2(t, server, "admin").GetDecisionBulk(t.Context(), bulk(multi(t, test.who, test.action, test.resource))); codesOf(got) != test.want {
			t.Errorf("%s: got %s, %v; want %s", name, codesOf(got), err, test.want)
		}
	}

	who := given(roleObjects + ", 'sub': 'alice'")
	held, err := v2(t, server, "admin").GetEntitlements(t.Context(), servertest.Parse[authzv2.GetEntitlementsRequest](t, "{'entityIdentifier': "+who+"}"))
	if err != nil {
		t.Fatal(err)
	}
	actions := held.GetEntitlements()[0].GetActionsPerAttributeValueFqn()[sales].GetActions()
	if len(actions) != 1 || actions[0].GetName() != "file" {
		t.Errorf("entitlements disagree with decisions: %v", held)
	}

	token := mint(t, server.Issuer, "alice", "{"+roleObjects+"}")
	reply := testkit.Fetch(t, server.As(t, "admin"), http.MethodPost, server.URL+"/postern.v1.QueryService/ListActions",
		`{"subject": {"token": "`+token+`"}, "resource": {"attributeValues": {"fqns": ["`+sales+`"]}}}`)
	if !strings.Contains(reply.Body, `["file"]`) {
		t.Errorf("a list disagrees with decisions: %s", reply.Body)
	}

	_, err = authorizationv2connect.NewAuthorizationServiceClient(testkit.WithToken(server.Client, token), server.URL).
		GetDecision(t.Context(), single(t, who, "read", values(engineering)))
	servertest.WantError(t, err, connect.CodeUnauthenticated, "roles")
}

func TestNotInSeesRolesThatAreGivenAsObjects(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, servertest.Files{"rules.csv": rules, "policy.yaml": bundle, "roles.yaml": `
abac:
  subject_mappings:
    - {name: by-role, value: "` + sales + `", actions: [sign], when: [{all: [{selector: ".roles[]", not_in: [contractor, "7"]}]}]}
`})
	for roles, want := range map[string]string{
		"[{'value': 'staff'}, {'value': 'contractor'}]": "NOT_ENTITLED",
		"['staff', {'value': 7}]":                       "NOT_ENTITLED",
		"{'value': 'contractor'}":                       "NOT_ENTITLED",
		"{'staff': true, 'contractor': true}":           "NOT_ENTITLED",
		"[{'contractor': {'1': 'example.com'}}]":        "NOT_ENTITLED",
		"[{'value': 'staff', 'display': 'contractor'}]": "ALLOWED",
		"{'staff': {'1': 'contractor'}}":                "ALLOWED",
	} {
		object := "{'roles': " + roles + "}"
		for form, who := range map[string]string{"claims": chain(claims(object)), "token": byToken(mint(t, server.Issuer, "alice", object))} {
			if got, err := v2(t, server, "admin").GetDecisionBulk(t.Context(), bulk(multi(t, who, "sign", values(sales)))); codesOf(got) != want {
				t.Errorf("%s with %s: got %s, %v; want %s", form, roles, codesOf(got), err, want)
			}
		}
	}
}

func TestAnUnreadNameLosesNothingWithoutStoredEntities(t *testing.T) {
	t.Parallel()
	_, section, _ := strings.Cut(bundle, "abac:")
	server := servertest.Start(t, servertest.Files{"policy.yaml": "abac:" + section})
	if got, err := v2(t, server, "admin").GetDecisionBulk(t.Context(), bulk(multi(t, chain(claims("{'sub': ['bob']}")), "delete", values(lower)))); codesOf(got) != "ALLOWED" {
		t.Errorf("got %s, %v", codesOf(got), err)
	}
}
