package iam_test

import (
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/iam"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

const (
	around   = "organizations: [{id: o}, {id: other}]\naccounts: [{id: 1, organization: o}]\n"
	allowAll = "Effect: Allow, Action: '*', Resource: '*'"
)

func inPolicy(statement string) string {
	return "policies: [{name: p, document: {Statement: [{" + statement + "}]}}]"
}

func inResourcePolicy(resource, statement string) string {
	return around + "resource_policies: [{resource: '" + resource + "', document: {Statement: [{Effect: Deny, Action: '*', " + statement + "}]}}]"
}

func delegating(organization, namespace string) string {
	return around + "delegations: [{organization: " + organization + ", account: 1, namespace: " + namespace + "}]"
}

func wantFinding(t *testing.T, findings catalog.Findings, want string) {
	t.Helper()
	field, text, _ := strings.Cut(want, " | ")
	if len(findings) != 1 || findings[0].Field != field || !strings.Contains(findings[0].Message, text) {
		t.Errorf("got %+v, want just %s", findings, want)
	}
}

func TestRefusals(t *testing.T) {
	t.Parallel()
	const first = "document.Statement[0]"
	for section, want := range map[string]string{
		"accounts: [{id: '*'}]":                                           "id | only letters, digits",
		"accounts: [{organization: ''}]":                                  "id | required for id",
		"accounts: [{id: 1, organization: o}]":                            "organization | is not defined",
		"accounts: [{id: 1, scps: [p]}]":                                  "scps[0] | is not defined",
		"accounts: [{id: 1, capabilities: [b, a, b]}]":                    "capabilities[2] | listed twice",
		"groups: [{name: 'g '}]":                                          "name | space at an end",
		"groups: [{name: g, members: [alice]}]":                           `members[0] | "user:alice"`,
		"groups: [{name: g, members: ['role:a']}]":                        "members[0] | neither a user nor a client",
		"groups: [{name: g, members: ['user:*']}]":                        "members[0] | taken literally",
		"groups: [{name: g, account: 9}]":                                 "account | is not defined",
		"principals: [{id: 'user:a', root: true}]":                        "root | with an account",
		"principals: [{id: 'user:a', boundary: p}]":                       "boundary | is not defined",
		"principals: [{id: 'user:a', inline: null}]":                      "inline | a document is required",
		"policies: [{name: p}]":                                           "document | a document is required",
		"policies: [{name: p, document: {Statement: []}}]":                "document.Statement | the list is empty",
		"policies: [{name: p, document: {Statement: [a]}}]":               first + " | is a mapping",
		`policies: [{name: p, document: '{"Statement": [],}'}]`:           "document | line 1, column 18 of the pasted text",
		`policies: [{name: p, document: '{"a": 1, "a": 2}'}]`:             "document | of the pasted text",
		`policies: [{name: p, document: '{"Statement": ["a"]}'}]`:         "document | Statement[0]: a statement is",
		around + "principals: [{id: 'client:a', account: 1, root: true}]": "root | only a user",

		"policies: [{name: p, document: {Id: a, Statement: {" + allowAll + "}}}]": `document["Id"] | not supported`,

		inPolicy(allowAll + ", NotAction: a"):                     first + `["NotAction"] | not supported`,
		inPolicy(allowAll + ", Principal: '*'"):                   first + ".Principal | only a resource policy",
		inPolicy(allowAll + ", Condition: null"):                  first + ".Condition | maps operators",
		inPolicy(allowAll + ", Condition: {Bool: {}}"):            first + `.Condition["Bool"] | tests nothing`,
		inPolicy(allowAll + ", Condition: {StringLike: {a: []}}"): first + `.Condition["StringLike"]["a"] | the list is empty`,
		inPolicy(allowAll + ", Condition: {Bool: {a: [[true]]}}"): first + `.Condition["Bool"]["a"][0] | must be text`,
		inPolicy("Effect: deny, Action: a, Resource: '*'"):        first + ".Effect | Allow or Deny",
		inPolicy("Effect: Deny, Resource: '*'"):                   first + ".Action | required for Action",
		inPolicy("Effect: Deny, Action: a"):                       first + ".Resource | required for Resource",
		inPolicy("Effect: Deny, Action: 'a:Get*', Resource: '*'"): first + ".Action | misplaced star",
		inPolicy("Effect: Deny, Action: '*:*', Resource: '*'"):    first + ".Action | misplaced star",
		inPolicy("Effect: Deny, Action: 'a, b', Resource: '*'"):   first + ".Action | list each action",
		inPolicy("Effect: Deny, Action: a, Resource: ['*', b]"):   first + ".Resource[1] | four parts",

		inResourcePolicy("frn:1:s:a", "Sid: a"):         first + ".Principal | required for Principal",
		inResourcePolicy("frn:1:s:a", "Principal: 1"):   first + ".Principal | is no Principal",
		inResourcePolicy("frn:1:s:*", "Principal: '*'"): "resource | for one resource",
		inResourcePolicy("frn:9:s:a", "Principal: '*'"): "resource | is not defined",
		delegating("other", "audit"):                    `account | "1 in the organization other" is not defined`,
		delegating("o", "iam"):                          "namespace | never be delegated",
		delegating("o", "org"):                          "namespace | never be delegated",
		delegating("o", "SCP"):                          "namespace | never be delegated",
		delegating("o", "sts"):                          "namespace | never be delegated",
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			_, err := catalog.Empty.Apply(draftsOf(parse[posternv1.Iam](t, section)), nil)
			wantFinding(t, catalog.FindingsOf(err), want)
		})
	}
}

func TestWarnings(t *testing.T) {
	t.Parallel()
	const first = "document.Statement[0]"
	for section, want := range map[string]string{
		inPolicy(allowAll + ", Condition: {IpAddress: {a: b}}"):                first + `.Condition["IpAddress"] | is no operator`,
		inPolicy(allowAll + ", Condition: {Bool: {a: yes}}"):                   first + `.Condition["Bool"]["a"] | true or false`,
		inResourcePolicy("frn:1:s:a", "Principal: '*', Resource: 'frn:1:s:b'"): first + ".Resource | never applies",
		delegating("o", "billing"):                                             "namespace | grants nothing",
	} {
		result, err := catalog.Empty.Apply(draftsOf(parse[posternv1.Iam](t, section)), nil)
		if err != nil {
			t.Fatal(err)
		}
		wantFinding(t, result.Warnings, want)
	}
}

func TestPastedJSONIsStoredAsItsYAMLWouldBe(t *testing.T) {
	t.Parallel()
	written := parse[posternv1.Iam_Policy](t, "{name: p, document: {Statement: [{"+allowAll+"}]}}")
	pasted := &posternv1.Iam_Policy{Name: "p", Document: structpb.NewStringValue(
		"\ufeff{\r\n\t\"Statement\": [{\"Effect\": \"Allow\", \"Action\": \"*\", \"Resource\": \"*\"}]\r\n}\r\n")}
	if checked := iam.PolicyKind.Check(pasted); len(checked.Errors) > 0 || !proto.Equal(pasted, written) {
		t.Errorf("got %v, %v", pasted, checked.Errors)
	}
}

func TestPermissionsWithSlashesHaveKeysOfTheirOwn(t *testing.T) {
	t.Parallel()
	keys := map[string]bool{}
	for _, names := range [][2]string{{"a/1", "b"}, {"a", "1/b"}, {"a%2F1", "b"}} {
		keys[iam.PermissionKind.Check(&posternv1.Iam_Permission{Group: names[0], Account: "1", PolicySet: names[1]}).Key] = true
	}
	if len(keys) != 3 {
		t.Errorf("got %v", keys)
	}
}

func FuzzDocument(f *testing.F) {
	f.Add(`{"Statement": {"Effect": "Deny", "Action": ["a:*"], "Resource": "frn:1:s:**", "Condition": {"Bool": {"dotid:aB": true}, "X": 1}}}`)
	f.Add(`{"Statement": [{"Sid": 7, "Effect": "Allow", "Action": "*", "Resource": "*"}, null]}`)
	f.Add(`null`)
	f.Fuzz(func(t *testing.T, text string) {
		principal := &posternv1.Iam_Principal{Id: "user:a", Account: "1", Inline: structpb.NewStringValue(text)}
		if len(iam.PrincipalKind.Check(principal).Errors) > 0 {
			return
		}
		// What was accepted is in its stored form, and stays so.
		stored := proto.CloneOf(principal)
		policy := build(t, &posternv1.Iam{Accounts: []*posternv1.Iam_Account{{Id: "1"}}, Principals: []*posternv1.Iam_Principal{principal}})
		got := decide(policy, "user:a", request{Action: "a:b", Resource: "frn:2:s:a", Explain: true})
		if got.Allowed || stored.GetInline().GetStructValue() == nil || !proto.Equal(stored, principal) {
			t.Fatal(got, principal)
		}
	})
}
