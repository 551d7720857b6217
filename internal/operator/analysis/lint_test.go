package analysis_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/operator/analysis"
	"github.com/postern-authz/postern/internal/test/testkit"
)

// wantFindings checks each finding against "line severity check: part of the message and fix".
func wantFindings(t *testing.T, findings []analysis.Finding, want ...string) {
	t.Helper()
	var got []string
	for _, f := range findings {
		got = append(got, fmt.Sprintf("%d %s %s: %s | %s", f.Line, f.Severity, f.Check, f.Message, f.Fix))
	}
	if !slices.EqualFunc(got, want, func(got, want string) bool {
		head, part, _ := strings.Cut(want, ": ")
		return strings.HasPrefix(got, head+": ") && strings.Contains(got, part)
	}) {
		t.Errorf("got\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func TestLintRules(t *testing.T) {
	t.Parallel()
	store := []rpc{
		{"GetCart", "shop.cart", "read", []string{"store"}},
		{"DeleteCart", "shop.cart", "delete", nil},
		{"GetItem", "shop.item", "read", []string{"aisle"}},
	}
	for name, test := range map[string]struct {
		// rules are separated by semicolons.
		rules string
		mode  casbin.Mode
		rpcs  []rpc
		want  []string
	}{
		"a deny of an inherited role": {
			rules: "p, role:a, docs.page, read, k=v, allow; p, role:b, docs.*, *, k=*, deny; g, role:a, role:b",
			want:  []string{"1 warning dead-allow: because of p.csv:2"},
		},
		"a deny of another role, or of part": {rules: "p, role:a, docs.page, read, *, allow; p, role:b, *, *, *, deny; p, role:a, *, *, k=*, deny"},
		"what everyone has": {
			rules: "p, role:a, docs.page, read, *, allow; p, role:unknown, docs.page, read, *, allow",
			want:  []string{"1 note redundant-rule: p.csv:2"},
		},
		"repeats, once each": {
			rules: "p, role:a, t, read, j=1&k=2, deny; p, role:a, t, read, k=2&j=1, deny; g, user:u, role:a; g, user:u, role:a",
			want:  []string{"2 note redundant-rule: p.csv:1", "4 note redundant-rule: this link repeats"},
		},
		"a bare name that only a role makes redundant": {rules: "p, ops, /a/b, read, allow; p, role:ops, /a/*, read, allow"},
		"a bare name that is redundant as a user too": {
			rules: "p, ops, /a/b, read, allow; p, role:ops, /a/*, read, allow; g, ops, ops", want: []string{"1 note redundant-rule: p.csv:2"},
		},
		"cycles": {
			rules: "p, role:a, t, read, *, allow; g, role:a, role:b; g, role:b, role:c; g, role:c, role:a; g, role:c, role:d; g, role:d, role:d",
			want:  []string{"4 warning role-cycle: role:a, role:b, role:c all", "6 warning role-cycle: role:d is linked to itself"},
		},
		"spellings": {
			rules: "p, role:HR_admin, docs.page, raed, team=finance, allow; p, role:hr-admin, docs.pages, read, team=finanse, allow; g, user:u, role:hr-admin; p, role:x, t, read, Team=a, allow",
			want: []string{
				`1 warning similar-name: role "HR_admin" differs only in case or punctuation from "hr-admin" at p.csv:2`,
				`1 note similar-name: action "raed"`, `2 note similar-name: type "docs.pages"`, `2 note similar-name: team value "finanse"`,
				`4 warning similar-name: dimension "Team"`,
			},
		},
		"a series is no typo":            {rules: "p, role:team-a, t, read, k=shop-eu, allow; p, role:team-b, t, read, k=shop-es, allow; p, role:team1, t, read, k=1-11, allow; p, role:team2, t, read, k=11-1, allow; g, user:anna, role:team1; g, user:anne, role:team1"},
		"a path that is never asked for": {rules: "p, ops, /a/../b, read, allow", want: []string{`1 warning unmatched-rule: ".." segment`}},
		"a load warning":                 {rules: "p, ops, t, read, *, allow", want: []string{`1 warning load-warning: is read as a role | write "role:ops"`}},

		"a service that is not known": {rules: "p, role:a, docs.page, edit, project=x, allow; p, role:b, *, *, project=x, deny; p, role:c, docs.*, *, k=v, deny"},
		"Postern's own": {
			rules: "p, role:a, policy.atribute, read, *, deny; p, role:b, policy.attribute, edit, *, allow; p, role:c, authorization.*, read, attribute=hr, deny; p, role:d, policy.revision, write, *, deny",
			want: []string{
				"1 error unmatched-rule: | write policy.attribute", "2 warning unmatched-rule: they have: delete, read, unsafe, write",
				"3 error unsupplied-dimension: supplies attribute", "4 error unmatched-rule: has the action write",
			},
		},
		"what Postern's resolvers supply": {
			rules: "p, role:a, entity.directory, delete, *, allow; p, role:b, authorization.decision, explain, tenant=t&self=true, deny; p, role:c, iam.capability, read, account=1, deny; p, role:d, relations.*, write, type=doc, deny; p, role:e, policy.*, *, namespace=hr, deny",
		},
		"types beside Postern's": {
			rules: "p, role:a, policy.claim, read, *, allow; p, role:a, policy.quote, read, *, allow; p, role:b, policy.*, *, region=eu, allow; p, role:c, app.*, read, *, allow",
			want:  []string{"1 note unmatched-rule: policy.claim", "4 note unmatched-rule: write apps.*, unless"},
		},
		"rules that match no method": {
			rules: "p, role:a, shop.basket, read, *, allow; p, role:b, shpo.*, read, *, deny; p, role:c, bank.account, read, *, allow; p, role:c, bank.loan, read, *, allow",
			rpcs:  store,
			want:  []string{"1 warning unmatched-rule: shop.basket", "2 error unmatched-rule: | write shop.*", "3 note unmatched-rule: bank.account"},
		},
		"dimensions": {
			rules: "p, role:a, shop.item, read, store=1, deny; p, role:b, shop.*, read, store=1&aisle=2, allow; p, role:c, shop.cart, *, store=1, deny; p, role:d, shop.*, read, aisle=1, deny; p, role:e, *, *, floor=1, deny; p, role:f, shop.*, read, aisle=1, allow",
			rpcs:  store,
			want: []string{
				"1 error unsupplied-dimension: use what is supplied: aisle", "2 warning unsupplied-dimension: supplies aisle with store",
				"3 warning unsupplied-dimension: does not stop /shop.v1.Shop/DeleteCart", "4 note unsupplied-dimension: does not stop /shop.v1.Shop/GetCart",
				"5 error unsupplied-dimension: supplies floor",
			},
		},
		"an undeclared method": {
			rules: "p, role:a, shop.v1.Shop, read, *, allow", rpcs: []rpc{{name: "GetOld"}, {name: "Ping"}},
			want: []string{"0 warning undeclared-method: it is read on shop.v1.Shop"},
		},
		"path rules": {
			rules: "p, a, shop.v1.Shop/GetCart, write, deny; p, b, /shop.v1.Shop/Ping, *, deny; p, c, /shop.v1.Shop/GetCrat, *, allow; p, d, /reports/*, read, allow; p, e, shop.*, *, allow",
			rpcs:  append([]rpc{{name: "GetOld"}, {name: "Ping"}}, store...),
			want:  []string{"1 error unmatched-rule: they have: read", "2 error unmatched-rule: anyone may call", "3 warning unmatched-rule: write /shop.v1.Shop/GetCart"},
		},
		"a path rule on a declared method": {
			rules: "p, role:a, /shop.v1.Shop/GetCart, read, deny", mode: casbin.ModeMixed, rpcs: append([]rpc{{name: "GetOld"}}, store...),
			want: []string{"1 error unmatched-rule: the other kind", "0 note undeclared-method: path rules decide"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			snapshot, warnings := compile(t, test.mode, "p.csv", strings.ReplaceAll(test.rules, "; ", "\n"))
			var methods []analysis.Method
			if test.rpcs != nil {
				methods = methodsOf(t, test.rpcs...)
			}
			wantFindings(t, analysis.Lint(snapshot, warnings, methods), test.want...)
		})
	}
}

func TestLintObjects(t *testing.T) {
	t.Parallel()
	snapshot, warnings := compile(t, "", "policy.yaml", `iam:
  organizations:
    - {id: none}
    - {id: only-denies, scps: [no-s3]}
    - {id: all-denied, scps: [s3, no-s3]}
    - {id: some, scps: [all, no-s3]}
    - {id: sometimes, scps: [s3, odd]}
  accounts:
    - {id: a1, organization: some}
    - {id: a2, organization: some, scps: [no-s3]}
  policies:
    - {name: all, document: {Statement: [{Effect: Allow, Action: "*", Resource: "*"}]}}
    - {name: s3, document: {Statement: [{Effect: Allow, Action: ["s3:Get", "s3:Put"], Resource: "frn:a1:s3:**"}]}}
    - {name: no-s3, document: '{"Statement": [{"Effect": "Deny", "Action": "s3:*", "Resource": "*"}]}'}
    - {name: odd, document: {Statement: [{Effect: Deny, Action: "*", Resource: "*", Condition: {Bool: {a: true}}}, {Effect: Allow, Action: "s3:Get", Resource: "*", Condition: {IpAddress: {ip: x}}}]}}
apps:
  tenants:
    - name: acme
      policies:
        - {name: draft, effect: DENY, actions: [read]}
        - {name: gone, effect: DENY, actions: [read], deleted: true}
        - {name: live, effect: DENY, actions: [read], tenant_wide: true}`)
	wantFindings(t, analysis.Lint(snapshot, warnings, nil),
		`3 warning scps-allow-nothing: "none"`, `4 warning scps-allow-nothing: "only-denies"`, `5 warning scps-allow-nothing: "all-denied"`,
		`10 warning scps-allow-nothing: iam.account "a2"`, "15 error unknown-operator: never applies | use StringEquals", `20 note draft-policy: "acme/draft"`)
}

func TestTheExamplePoliciesAreClean(t *testing.T) {
	t.Parallel()
	for _, path := range []string{"../../../casbin/builtin.csv", "../starter/policy/rules.csv", "../../../examples/notes/policy/rules.csv"} {
		snapshot, warnings := compile(t, "", "p.csv", testkit.ReadFile(t, path))
		wantFindings(t, analysis.Lint(snapshot, warnings, nil))
	}
}

// Removing all that lint calls dead or redundant changes no answer, and removing any other allow then does.
func TestLintFindsExactlyTheRemovableRules(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		p := drawPolicy(t)
		whole, pruned := p.load(t), *p
		pruned.lines = slices.Clone(p.lines)
		for _, finding := range analysis.Lint(whole, nil, nil) {
			if finding.Check == analysis.DeadAllow || finding.Check == analysis.RedundantRule {
				pruned.lines[finding.Line-1] = ""
			}
		}
		minimal := pruned.load(t)
		for _, caller := range [][]string{nil, {pick(p, callers...)}, {pick(p, callers...), pick(p, callers...)}} {
			was, is := oracle(whole, caller...), oracle(minimal, caller...)
			if at := slices.IndexFunc(allRequests, func(r request) bool { return was(r) != is(r) }); at >= 0 {
				t.Fatalf("for %q, %+v changes from %s\nto %s", caller, allRequests[at], p, &pruned)
			}
		}
		if changes := diff(t, whole, minimal); len(changes) > 0 {
			t.Fatalf("%+v from %s\nto %s", changes, p, &pruned)
		}
		if strings.Contains(pruned.String(), "p, a,") {
			return // A rule stays unreported if all that covers it is half of a later, equal line with a bare name.
		}
		for i, line := range pruned.lines {
			if strings.HasSuffix(line, "allow") && !strings.Contains(line, "//") {
				pruned.lines[i] = ""
				if len(diff(t, minimal, pruned.load(t))) == 0 {
					t.Fatalf("line %d can go too, in %s", i+1, p)
				}
				pruned.lines[i] = line
			}
		}
	})
}
