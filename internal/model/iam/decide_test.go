package iam_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/model/iam"
)

const company = `
organizations: [{id: corp, scps: [rails]}, {id: bare}]
accounts: [{id: 1, organization: corp}, {id: 2, organization: corp, scps: [narrow]}, {id: 3, organization: bare}, {id: 007}]
principals:
  - {id: "user:root", account: 1, root: true, inline: {Statement: {Sid: NoPurge, Effect: Deny, Action: "audit:Purge", Resource: "*"}}}
  - {id: "user:alice", account: 1, policies: [devices], boundary: narrow}
  - {id: "user:bob", account: 2, policies: [devices]}
  - {id: "user:carol", account: 3, policies: [devices]}
groups: [{name: ops, members: ["user:bob", "client:ci"]}]
policy_sets: [{name: operate, policies: [devices]}]
permissions: [{group: ops, account: 007, policy_set: operate}]
delegations:
  - {organization: corp, account: 1, namespace: audit}
  - {organization: corp, account: 1, namespace: billing}
policies:
  - {name: rails, document: {Statement: [{Effect: Allow, Action: "*", Resource: "*"}, {Sid: Keep, Effect: Deny, Action: "dev:Delete", Resource: "*"}]}}
  - {name: narrow, document: {Statement: [{Sid: Reads, Effect: Allow, Action: "dev:Read", Resource: "*"}]}}
  - name: devices
    document:
      Statement:
        - {Sid: Far, Effect: Allow, Action: "ota:Stop", Resource: "frn:*:ota:x", Condition: {Bool: {a: true}}}
        - {Sid: Use, Effect: Allow, Action: "dev:*", Resource: "frn:*:dev:*"}
        - {Effect: Allow, Action: "ota:Start", Resource: "*", Condition: {Bool: {mfa: true}}}
        - {Sid: Spare, Effect: Deny, Action: "dev:*", Resource: "frn:*:dev:prod"}
resource_policies:
  - {resource: "frn:2:files:q/3", document: {Statement: [{Sid: Share, Effect: Allow, Principal: "account:3", Action: "dev:Delete"}]}}
  - {resource: "frn:2:audit:log/b", document: {Statement: [{Sid: B, Effect: Deny, Principal: "*", Action: "audit:Export"}]}}
  - {resource: "frn:2:audit:log/a", document: {Statement: [{Sid: A, Effect: Deny, Principal: "*", Action: "audit:Export"}]}}
`

func TestExplanations(t *testing.T) {
	t.Parallel()
	policy := load(t, company)
	for question, want := range map[string]string{
		"client:ci dev:Read frn:007:dev:a":       "ALLOWED Use: member of group ops > bound in account 007 to policy set operate > policy devices > statement Use",
		"user:alice dev:Read frn:1:dev:a":        "ALLOWED Use: attached policy devices > statement Use",
		"user:alice dev:Delete frn:1:dev:a":      "SCP_DENY Keep: in account 1 > in organization corp > SCP rails > statement Keep",
		"user:alice dev:Write frn:1:dev:a":       "BOUNDARY_DENY : [Reads: it is for other actions]",
		"user:bob dev:Write frn:2:dev:a":         "SCP_DENY : [Reads: it is for other actions]",
		"user:carol dev:Read frn:3:dev:a":        "SCP_DENY :",
		"user:carol dev:Delete frn:2:files:q/3":  "RESOURCE_POLICY_ALLOW Share: resource policy of frn:2:files:q/3 > statement Share",
		"client:ci dev:Delete frn:2:files:q/3":   "SCP_DENY Keep: has no account, so is limited as in account 2 > in organization corp > SCP rails > statement Keep",
		"client:ci dev:Write frn:2:files:q/3":    "SCP_DENY : [Reads: it is for other actions]",
		"client:ci dev:Read frn:2:files:q/3":     "NO_MATCH : [Share: it is for other principals; it is for other actions]",
		"client:ci dev:Read frn:*:dev:a":         "NO_MATCH :",
		"client:ci dev:Read frn:*:dev:*":         "EXPLICIT_DENY Spare: member of group ops > bound in account 007 to policy set operate > policy devices > statement Spare",
		"user:root audit:Purge frn:1:audit:a":    "ROOT_USER_BYPASS RootUserBypass: root user of account 1",
		"user:root audit:Purge frn:*:audit:a":    "EXPLICIT_DENY NoPurge: inline policy > statement NoPurge",
		"user:root audit:Read frn:2:audit:a":     "DELEGATED_ADMIN DelegatedAdminAllow: root user of account 1 > delegate for audit in organization corp",
		"user:root audit:Export frn:*:*:**":      "RESOURCE_POLICY_DENY A: resource policy of frn:2:audit:log/a > statement A",
		"user:root audit frn:2:audit:a":          "NO_MATCH :",
		"user:root billing:Read frn:2:billing:a": "NO_MATCH :",
		"user:root audit:Read frn:404:audit:a":   "NO_MATCH :",
		"user:root * frn:1:dev:a":                "INVALID_RESOURCE :",
		"user:root  frn:1:dev:a":                 "INVALID_RESOURCE :",
		" audit:Export frn:2:audit:log/a":        "INVALID_SUBJECT :",
		"client:ci ota:Start frn:007:ota:x": `NO_MATCH : [devices Statement[2]: its condition Bool on "mfa" does not hold]` +
			` [Far: it is for other actions; its condition Bool on "a" does not hold]`,

		// The principal's own account is not the resource's, so its policies stay out of sight.
		"user:alice dev:Read frn:2:dev:a":    "NO_MATCH :",
		"user:bob dev:Write frn:007:dev:a":   "SCP_DENY :",
		"user:alice dev:Read frn:2:dev:prod": "EXPLICIT_DENY Spare: limited by its own account > statement Spare",
	} {
		parts := strings.Split(question, " ")
		got := decide(policy, parts[0], request{Action: parts[1], Resource: parts[2], Explain: true})
		lines := []string{fmt.Sprintf("%s %s:", got.Code, got.Rule)}
		if len(got.Path) > 0 {
			lines = append(lines, strings.TrimPrefix(strings.Join(got.Path, " > "), parts[0]+" > "))
		}
		for _, miss := range got.Nearest {
			lines = append(lines, "["+miss.Rule+": "+miss.Missed+"]")
		}
		if diff := cmp.Diff(want, strings.Join(lines, " ")); diff != "" {
			t.Errorf("%s (-want +got):\n%s", question, diff)
		}
	}
}

func TestSettingNeverMakesAReservedNamespaceDelegable(t *testing.T) {
	t.Parallel()
	for namespace, want := range map[string]bool{"audit": true, "quota": true, "billing": true, "ota": false, "iam": false, "sts": false, "": false} {
		if got := iam.IsDelegable(namespace, []string{"billing", "iam", "sts", ""}); got != want {
			t.Errorf("%q: got %t", namespace, got)
		}
	}
}

func TestConditions(t *testing.T) {
	t.Parallel()
	long := strings.Repeat("x", 300)
	for _, test := range []struct {
		condition, context string
		allows, denies     bool
	}{
		{"StringEquals: {id: 000123}", "id: '000123'", true, true},
		{"StringEquals: {id: 000123}", "id: 123", false, false},
		{"StringEquals: {id: [1.5, 20]}", "id: 20", true, true},
		{"StringEquals: {a: x, b: y}", "a: x", false, false},
		{"StringEquals: {a: ''}", "", false, false},
		{"StringNotEquals: {a: x}", "", true, true},
		{"StringNotEquals: {a: x}", "a: null", true, true},
		{"StringNotEquals: {a: [x, y]}", "a: y", false, false},
		{"StringLike: {a: '*'}", "", false, false},
		{"StringLike: {a: 'e?'}", "a: eu", false, true},
		{"StringLike: {a: '*xy', b: '*xy'}", "a: " + long + "y, b: " + long + "y", true, true},
		{"StringLike: {a: '*xy', b: '*xy'}", "a: " + long + "y, b: " + long, false, false},
		{"Bool: {'dotid:mfaPresent': true}", "mfa_present: 'true'", true, true},
		{"Bool: {mfaPresent: true}", "mfaPresent: false, mfa_present: true", false, false},
		{"StringEquals: {sourceIP: a}", "source_ip: a", true, true},
		{"Bool: {a: true}, NumericEquals: {b: 1}", "a: true, b: 1", false, true},
		{"StringEquals: {tag: secret}", "tag: [secret]", false, true},
		{"StringNotEquals: {tag: secret}", "tag: {is: secret}", false, true},
	} {
		for effect, want := range map[string]bool{"Allow": test.allows, "Deny": test.denies} {
			policy := load(t, "accounts: [{id: 1}]\nprincipals: [{id: 'user:a', account: 1, inline: {Statement: "+
				"{Effect: "+effect+", Action: a, Resource: '*', Condition: {"+test.condition+"}}}}]")
			question := request{Action: "a", Resource: "frn:1:s:a", Context: contextOf(t, test.context)}
			evaluator := question.prepare(policy, "user:a")
			for range 2 {
				if got := question.ask(evaluator); (got.Code != decision.NoMatch) != want {
					t.Errorf("%s if %s, given %.40s: got %s", effect, test.condition, test.context, got.Code)
				}
			}
		}
	}
}
