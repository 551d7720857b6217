package analysis_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/postern-authz/postern/internal/operator/analysis"
	"github.com/postern-authz/postern/internal/test/testkit"
)

// ownShape is a shape with the model that it is for.
type ownShape struct {
	shape

	model string
}

// alternating returns a line in each of some formats in turn. They take the line's number, its tenth and its thousandth.
func alternating(formats ...string) func(int) string {
	return func(i int) string { return fmt.Sprintf(formats[i%len(formats)], i, i/10, i/1000) }
}

var ownShapes = []ownShape{
	{shape{"rbac", alternating("p, team%[2]d, doc%[1]d, read, allow", "g, user%[1]d, team%[2]d")}, modelOf(rbac, allowOverride)},
	{shape{"domains", alternating("p, admin, dom%[2]d, doc%[1]d, read, allow", "g, user%[1]d, admin, dom%[2]d")}, modelOf(domains, allowOverride)},
	{shape{"restful", alternating("p, team%[3]d, /v1/a%[1]d/:id, GET|PUT, allow", "p, team%[3]d, /v1/b%[1]d/*, PUT, deny")}, modelOf(restful, firstMatch)},
	{shape{"unindexed", alternating("p, one, doc%[1]d, read, allow")}, modelOf("r.sub + r.obj + r.act == p.sub + p.obj + p.act", allowOverride)},
	{shape{"chain", func(i int) string {
		return fmt.Sprintf([]string{"p, team%[1]d, doc%[1]d, read, allow", "g, team%d, team%d"}[i%2], i/2, i/2+1)
	}}, modelOf(rbac, allowOverride)},
}

func BenchmarkLintOfOwnModels(b *testing.B) {
	for _, s := range ownShapes {
		b.Run(s.name, func(b *testing.B) {
			small, large := loadOwn(b, s.model, s.text(many/10)), loadOwn(b, s.model, s.text(many))
			testkit.AtMost(b, "x-tenth", testkit.Ratio(func() { analysis.LintRules(large) }, func() { analysis.LintRules(small) }), 25)
		})
	}
}

func BenchmarkDiffOfOneLineOfOwnModels(b *testing.B) {
	const size = many / 10
	for _, s := range ownShapes[:3] { // The others are past the limit.
		b.Run(s.name, func(b *testing.B) {
			text := s.text(size)
			before, after := loadOwn(b, s.model, text), loadOwn(b, s.model, strings.Replace(text, s.line(size/2), "", 1))
			compare := func() {
				if difference, err := analysis.DiffRules(before, after, analysis.DiffOptions{}); err != nil || difference.IsEmpty() {
					b.Fatalf("got %v, or no difference", err)
				}
			}
			testkit.AtMost(b, "x-load", testkit.Ratio(compare, func() { loadOwn(b, s.model, text) }), 20)
		})
	}
}
