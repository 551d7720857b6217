package casbin_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/postern-authz/postern/internal/test/testkit"
)

// largePolicy has one link for every ten rules. Its effect lets stock Casbin stop at the first match.
type largePolicy struct {
	name string
	kind modelKind
	// rule and link give row i, and request the one that only rule i allows.
	rule, link, request func(i int) string
}

var largePolicies = []largePolicy{
	{
		name: "RBAC", kind: modelKinds["RBAC"],
		rule:    func(i int) string { return fmt.Sprintf("team%d, doc%d, read", i/10, i) },
		link:    func(i int) string { return fmt.Sprintf("user%d, team%[1]d", i) },
		request: func(i int) string { return fmt.Sprintf("user%d, doc%d, read", i/10, i) },
	},
	{
		name: "domains", kind: modelKinds["domains"].with(anyAllow),
		rule:    func(i int) string { return fmt.Sprintf("admin, tenant%d, doc%d, read, allow", i/10, i%10) },
		link:    func(i int) string { return fmt.Sprintf("user%d, admin, tenant%[1]d", i) },
		request: func(i int) string { return fmt.Sprintf("user%d, tenant%[1]d, doc%d, read", i/10, i%10) },
	},
	{
		name: "RESTful", kind: modelKinds["keyMatch2"].with(anyAllow),
		rule: func(i int) string {
			return fmt.Sprintf("team%d, /api/:version/things%d/:id, (GET)|(POST), allow", i/10, i)
		},
		link:    func(i int) string { return fmt.Sprintf("user%d, team%[1]d", i) },
		request: func(i int) string { return fmt.Sprintf("user%d, /api/v1/things%d/7, GET", i/10, i) },
	},
	{
		name: "RESTful-one-role", kind: modelKinds["keyMatch2"].with(anyAllow),
		rule:    func(i int) string { return fmt.Sprintf("staff, /api/:version/things%d/:id, (GET)|(POST), allow", i) },
		link:    func(i int) string { return fmt.Sprintf("user%d, staff", i) },
		request: func(i int) string { return fmt.Sprintf("user%d, /api/v1/things%d/7, GET", i/10, i) },
	},
}

func (l largePolicy) text(size int) string {
	var text strings.Builder
	for i := range size {
		fmt.Fprintln(&text, "p,", l.rule(i))
		if i%10 == 0 {
			fmt.Fprintln(&text, "g,", l.link(i/10))
		}
	}
	return text.String()
}

// requests are spread over the policy.
func (l largePolicy) requests(size int) [][]string {
	all := make([][]string, 4096)
	for i := range all {
		all[i] = splitFields(l.request((i + 1) * 61_803 % size))
	}
	return all
}

func (l largePolicy) enforce(b *testing.B, size int) func() {
	b.Helper()
	policy, next := l.kind.parse(b, l.text(size)), 0
	var questions []question
	for _, values := range l.requests(size) {
		questions = append(questions, questionOf(splitFields(l.kind.request), values, nil))
	}
	return func() {
		next++
		if q := questions[next%len(questions)]; !policy.Enforce(q.subjects, q.request).Allowed {
			b.Fatalf("denied: %+v", q)
		}
	}
}

func BenchmarkOwnModel(b *testing.B) {
	for _, l := range largePolicies {
		b.Run(l.name, func(b *testing.B) {
			large := l.enforce(b, many)
			testkit.AtMost(b, "x-time-at-100", testkit.Ratio(large, l.enforce(b, 100)), 3)

			enforcer, requests, next := stockEnforcer(b, l.kind.model(), l.text(many)), l.requests(many), 0
			onStock := func() {
				next++
				if allowed, err := enforcer.Enforce(anyOf(requests[next%len(requests)])...); !allowed {
					b.Fatalf("stock Casbin denied: %v", err)
				}
			}
			testkit.AtLeast(b, "x-faster", testkit.Ratio(onStock, large), 1000)
		})
	}
}
