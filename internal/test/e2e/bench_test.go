package e2e_test

import (
	"fmt"
	"strings"
	"testing"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/test/clitest"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

// filler returns a bundle of that many objects: a tenth are attributes, four tenths their mappings, and the rest entities.
func filler(objects int) string {
	var attributes, mappings, entities strings.Builder
	for i := range objects {
		switch {
		case i%10 == 0:
			fmt.Fprintf(&attributes, "  - {namespace: example.com, name: a%d, rule: ANY_OF, values: [v1, v2, v3, v4]}\n", i/10)
		case i%10 <= 4:
			fmt.Fprintf(&mappings, "  - {name: m%d, value: 'https://example.com/attr/a%d/value/v%d', actions: [read], when: [all: [{selector: .team, in: [t%[1]d]}]]}\n", i, i/10, i%10)
		default:
			fmt.Fprintf(&entities, "- {id: 'user:%d', email: u%[1]d@example.com, claims: {team: t%[1]d}}\n", i)
		}
	}
	return "entities:\n" + entities.String() + "abac:\n  attributes:\n" + attributes.String() + "  subject_mappings:\n" + mappings.String()
}

// BenchmarkWriteUntilVisible times a one-object Apply and the decision that it reverses.
func BenchmarkWriteUntilVisible(b *testing.B) {
	grant := servertest.Bundle(b, teams).GetAbac().GetSubjectMappings()
	revoke := servertest.Bundle(b, strings.Replace(teams, "in: [platform]", "in: [support]", 1)).GetAbac().GetSubjectMappings()
	// Each pair is a write that denies alice, and one that permits her again.
	writes := map[string][2]*posternv1.ApplyRequest{
		"entity": {joinTeam("support", "user:alice"), joinTeam("platform", "user:alice")},
		"mapping": {
			{Bundle: &posternv1.Bundle{Abac: &posternv1.Abac{SubjectMappings: revoke}}},
			{Bundle: &posternv1.Bundle{Abac: &posternv1.Abac{SubjectMappings: grant}}},
		},
	}
	for name, newStore := range databases {
		b.Run(name, func(b *testing.B) {
			filled := func(objects int) *server {
				target := start(b, newStore(b))
				target.apply(b, teams)
				target.write(b, joinTeam("platform", "user:alice"))
				clitest.Pipe(b, filler(objects), "apply -"+target.flags).Want(b, 0, fmt.Sprintf("\n%d created", objects))
				return target
			}
			large, small := filled(100_000), filled(1000)
			for kind, pair := range writes {
				toggle := func(target *server) func() {
					return func() {
						for i, request := range pair {
							target.write(b, request)
							if target.permits(b, "user:alice", 0) != (i == 1) {
								b.Fatal("the decision does not see the write")
							}
						}
					}
				}
				testkit.AtMost(b, kind+"-100k/1k", testkit.Ratio(toggle(large), toggle(small)), 3)
			}
		})
	}
}
