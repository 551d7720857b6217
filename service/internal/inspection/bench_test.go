package inspection_test

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service/internal/inspection"
)

const many = 100_000

// BenchmarkPage compares a call over HTTP, once the caches are warm, with loading that policy.
func BenchmarkPage(b *testing.B) {
	var rules, objects strings.Builder
	rules.WriteString("p, role:admin, *, *, *, allow\np, role:confined, apps.*, read, application=a1, allow\n")
	objects.WriteString("apps:\n  tenants:\n  - name: acme\n    resource_types: [{name: page}]\n    applications: [{name: a0}, {name: a1}]\n    resources:\n")
	few := rules.String()
	for i := range many {
		// Half of the rules are one role's, which a whole page of users has.
		fmt.Fprintf(&rules, "p, role:team%d, policy.*, read, namespace=n%d, allow\n", i%2*i/10, i)
		fmt.Fprintf(&objects, "    - {name: r%d, type: page, application: a%d}\n", i, i%1000/999)
	}
	for i := range 25 {
		fmt.Fprintf(&rules, "g, user:u%d, role:team0\n", i)
	}
	for name, test := range map[string]struct {
		role, rules, objects string
		calls                map[string]string
	}{
		"rules": {"admin", rules.String(), "{}", map[string]string{
			"status":     "GetStatus {}",
			"list":       "ListRules {}",
			"search":     "ListRules {'search': 'READ n999'}",
			"findings":   "ListFindings {}",
			"matrix":     "GetMatrix {'resourceSearch': 'policy'}",
			"large-rows": "GetMatrix {'search': 'user:'}",
			"roles":      "Suggest {'model': 'guard', 'part': 'PART_ROLE', 'search': '999'}",
			"dimensions": "Suggest {'model': 'guard', 'part': 'PART_DIMENSION', 'search': '999', 'resource': 'policy.attribute'}",
		}},
		"objects": {"confined", few, objects.String(), map[string]string{
			"status":    "GetStatus {}",
			"resources": "Suggest {'model': 'apps', 'part': 'PART_RESOURCE'}",
		}},
	} {
		b.Run(name, func(b *testing.B) {
			server := servertest.Start(b, servertest.Files{"rules.csv": test.rules, "objects.yaml": test.objects})
			client := server.As(b, test.role)
			files := bundle.Folder{
				Rules:   []source.File{{Name: "rules.csv", Data: []byte(test.rules)}},
				Bundles: []source.File{{Name: "objects.yaml", Data: []byte(test.objects)}},
			}
			load := func() {
				if _, _, err := snapshot.Compile(files, snapshot.Options{}); err != nil {
					b.Fatal(err)
				}
			}
			for name, call := range test.calls {
				b.Run(name, func(b *testing.B) {
					method, body, _ := strings.Cut(strings.ReplaceAll(call, "'", `"`), " ")
					ask := func() {
						if reply := testkit.Fetch(b, client, http.MethodPost, server.URL+"/postern.v1.InspectionService/"+method, body); reply.Status != http.StatusOK {
							b.Fatal(reply.Body)
						}
					}
					ask()
					testkit.AtMost(b, "x-load", testkit.Ratio(ask, load), 0.25)
				})
			}
		})
	}
}

// BenchmarkRecent compares keeping a record with writing it to the audit log.
func BenchmarkRecent(b *testing.B) {
	records := []audit.Record{{
		ID: audit.NewID(time.Now()), Time: time.Now(), Method: "/authorization.v2.AuthorizationService/GetDecision", Model: "guard", Revision: 7,
		Subject: audit.Subject{Principal: "user:alice", Roles: []string{"editor", "standard"}}, Action: "read",
		ResourceType: "authorization.decision", Dimensions: map[string]string{"model": "guard", "self": "false"},
		Decision: decision.Decision{Allowed: true, Code: decision.Allowed, Rule: "p, role:standard, authorization.*, read, *, allow", File: "rules.csv", Line: 3},
	}}
	recent, log := inspection.NewRecent(discard, false), audit.NewWriter(io.Discard)
	b.Cleanup(func() { _ = log.Close() })
	keep := func() { _ = recent.Write(b.Context(), records) }
	testkit.AtMost(b, "x-log", testkit.Ratio(keep, func() { _ = log.Write(b.Context(), records) }), 3)
}
