package iam_test

import (
	"cmp"
	"testing"

	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// write applies a section as a file or a write would. The other helpers apply one as a store does.
func write(t *testing.T, section string) (catalog.Result, error) {
	t.Helper()
	drafts := draftsOf(parse[posternv1.Iam](t, section))
	for i := range drafts {
		drafts[i].Strict = true
	}
	return catalog.Empty.Apply(drafts, nil)
}

func TestAStatementThatCannotMeanWhatItSays(t *testing.T) {
	t.Parallel()
	const everywhere = "Action: '*', Resource: '*', Condition: "
	for _, test := range []struct {
		statement, want string
		// A stored Deny stops the question, and leaves the spared resource alone.
		resource, context, spared string
	}{
		{statement: everywhere + "{StringEqual: {env: live}}", want: `.Condition["StringEqual"] | use StringEquals`},
		{statement: everywhere + "{BoolIfExists: {mfa: false}}", want: `.Condition["BoolIfExists"] | is no operator`},
		{statement: everywhere + "{NotIpAddress: {ip: 10.0.0.0/8}}", want: `.Condition["NotIpAddress"] | StringEquals, StringNotEquals`},
		{statement: everywhere + "{Bool: {mfa: 'False'}}", want: `.Condition["Bool"]["mfa"] | true or false`, context: "mfa: false"},
		{statement: everywhere + "{StringEquals: {a: [b, '${aws:username}']}}", want: `.Condition["StringEquals"]["a"] | never filled in`, context: "a: kim"},
		{statement: everywhere + "{StringEquals: {'${KEY}': b}}", want: `.Condition["StringEquals"]["${KEY}"] | never filled in`},
		{statement: everywhere + "{StringLike: {a: 'eu-?'}}", want: `.Condition["StringLike"]["a"] | no wildcard`, context: "a: eu-1"},
		{statement: "Action: 's:Dro?', Resource: '*'", want: ".Action | as a pattern"},
		{statement: "Action: 's:<verb>', Resource: '*'", want: ".Action | never filled in"},
		{statement: "Action: 's:.+', Resource: '*'", want: ".Action | regular expression"},
		{statement: everywhere + "{StringEquals: {a: '<env>'}}", want: `.Condition["StringEquals"]["a"] | never filled in`, context: "a: live"},
		{statement: everywhere + "{StringEquals: {a: 'eu-{env}'}}", want: `.Condition["StringEquals"]["a"] | never filled in`, context: "a: eu-live"},
		{statement: everywhere + "{StringLike: {a: '*-$env'}}", want: `.Condition["StringLike"]["a"] | never filled in`, context: "a: eu-live"},
		{statement: everywhere + "{StringLike: {a: 'eu-.+'}}", want: `.Condition["StringLike"]["a"] | regular expression`, context: "a: eu-1"},
		{statement: "Action: '*', Resource: 'frn:1:s:a/__ENV__'", want: ".Resource | never filled in", resource: "a/live", spared: "b/live"},
		{statement: "Action: '${SERVICE}:Drop', Resource: '*'", want: ".Action | never filled in"},
		{statement: "Action: '*', Resource: 'frn:1:s:secret*'", want: ".Resource | no wildcard", resource: "secrets/a", spared: "public"},
		{statement: "Action: '*', Resource: 'frn:1:s:a/*.key'", want: ".Resource | no wildcard", resource: "a/*", spared: "a/b.txt"},
		{statement: "Action: '*', Resource: 'frn:1*:s*:a/**'", want: ".Resource | no wildcard", resource: "a/b", spared: "ab"},
	} {
		t.Run(test.statement, func(t *testing.T) {
			t.Parallel()
			section := func(effect string) string {
				return "accounts: [{id: 1}]\nprincipals: [{id: 'user:a', account: 1, inline: {Statement: [{" + allowAll + "}, {Effect: " + effect + ", " + test.statement + "}]}}]"
			}
			_, err := write(t, section("Deny"))
			wantFinding(t, catalog.FindingsOf(err), "inline.Statement[1]"+test.want)
			result, err := write(t, section("Allow"))
			if err != nil {
				t.Fatal(err)
			}
			wantFinding(t, result.Warnings, "inline.Statement[1]"+test.want)

			stored := load(t, section("Deny"))
			question := request{Action: "s:Drop", Resource: "frn:1:s:" + cmp.Or(test.resource, "a"), Context: contextOf(t, test.context)}
			if got := decide(stored, "user:a", question); got.Code != decision.ExplicitDeny {
				t.Errorf("the stored Deny gives %s", got.Code)
			}
			question.Resource = "frn:1:s:" + test.spared
			if test.spared != "" && !decide(stored, "user:a", question).Allowed {
				t.Errorf("the stored Deny reaches %s", test.spared)
			}
		})
	}
}

func TestAResourcePolicyThatCannotMeanWhatItSays(t *testing.T) {
	t.Parallel()
	for statement, want := range map[string]string{ //nolint:gosec // "secret*" is a resource.
		"Principal: 'user:${WHO}'":                    ".Principal | never filled in",
		"Principal: 'user:<name>'":                    ".Principal | never filled in",
		"Principal: 'account:__ID__'":                 ".Principal | never filled in",
		"Principal: 'user:k*'":                        ".Principal | no wildcard",
		"Principal: '*', Resource: 'frn:1:s:secret*'": ".Resource | no wildcard",
	} {
		section := inResourcePolicy("frn:1:s:secrets", statement)
		_, err := write(t, section)
		wantFinding(t, catalog.FindingsOf(err), "document.Statement[0]"+want)
		if got := decide(load(t, section), "user:kim", request{Action: "a", Resource: "frn:1:s:secrets"}); got.Code != decision.ResourcePolicyDeny {
			t.Errorf("%s: the stored Deny gives %s", statement, got.Code)
		}
	}
}

func TestAPastedDenyIsRefusedToo(t *testing.T) {
	t.Parallel()
	_, err := write(t, `policies: [{name: p, document: '{"Statement": {"Effect": "Deny", "Action": "*", "Resource": "frn:1:s:a*"}}'}]`)
	wantFinding(t, catalog.FindingsOf(err), "document | Statement.Resource: in")
}

func TestAPlaceholderInWhatLinksADeny(t *testing.T) {
	t.Parallel()
	for links, want := range map[string]string{
		"principals: [{id: 'user:${WHO}', policies: [p]}]": "id | never filled in",
		"groups: [{name: g, members: ['user:{{ who }}']}]\npolicy_sets: [{name: s, policies: [p]}]\n" +
			"permissions: [{group: g, account: 1, policy_set: s}]": "members[0] | never filled in",
	} {
		_, err := write(t, around+links+"\n"+inPolicy("Effect: Deny, Action: '*', Resource: '*'"))
		wantFinding(t, catalog.FindingsOf(err), want)
		result, err := write(t, around+links+"\n"+inPolicy(allowAll))
		if err != nil {
			t.Fatal(err)
		}
		wantFinding(t, result.Warnings, want)
	}
}

func TestKeysThatDifferByCaseGetAWarning(t *testing.T) {
	t.Parallel()
	result, err := write(t, inPolicy(allowAll+", Condition: {StringLike: {env: '*'}}}, {Effect: Deny, Action: a, Resource: '*', Condition: {StringEquals: {Env: live}}"))
	if err != nil {
		t.Fatal(err)
	}
	wantFinding(t, result.Warnings, `document.Statement[1].Condition["StringEquals"]["Env"] | differ only by letter case`)
}

func TestKeysAreComparedAcrossDocuments(t *testing.T) {
	t.Parallel()
	policy := func(name, key string) string {
		return "- {name: " + name + ", document: {Statement: {" + allowAll + ", Condition: {StringEquals: {" + key + ": live}}}}}\n"
	}
	result, err := write(t, "policies:\n"+policy("a", "env")+policy("b", "env")+policy("c", "Env"))
	if err != nil {
		t.Fatal(err)
	}
	wantFinding(t, result.Warnings, `document.Statement.Condition["StringEquals"]["Env"] | "env" in iam.policy "a" differ only by letter case`)
}

func TestValuesThatMayBeRealLoadInADeny(t *testing.T) {
	t.Parallel()
	for condition, wantWarnings := range map[string]int{
		"StringEquals: {a: ['dependabot[bot]', 'Outer$Inner', '$aws/things', 'why?', '*']}": 0,
		"StringEquals: {route: '/todos/{id}'}":                                              1,
		"StringEquals: {a: 'live-*'}":                                                       1,
		"StringNotEquals: {stage: $default}":                                                1,
	} {
		result, err := write(t, inPolicy("Effect: Deny, Action: '*', Resource: '*', Condition: {"+condition+"}"))
		if err != nil || len(result.Warnings) != wantWarnings {
			t.Errorf("%s: got %v, and the warnings %v", condition, err, result.Warnings)
		}
	}
}
