package casbin_test

import (
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/test/testkit"
)

const (
	few  = 20
	many = 100_000
)

// shape is a way for the rules of a large policy to differ from one another.
type shape struct {
	name string
	// rule returns the subject, type, action and dimensions of rule i.
	rule func(i int) [4]string
}

func numbered(prefix string, i int) string { return fmt.Sprintf("%s%06d", prefix, i) }

var bySubject = shape{"subject", func(i int) [4]string {
	return [4]string{numbered("role:team", i), "policy.*", "read", numbered("namespace=n", i)}
}}

var byValue = shape{"value", func(i int) [4]string {
	return [4]string{"role:one", "policy.*", "read", numbered("namespace=n", i)}
}}

var shapes = []shape{
	bySubject,
	byValue,
	{"ten-per-role", func(i int) [4]string {
		return [4]string{numbered("role:team", i/10), "policy.*", "read", numbered("namespace=n", i)}
	}},
	{"type", func(i int) [4]string { return [4]string{"role:one", numbered("policy.t", i), "read", "namespace=hr"} }},
	{"prefix", func(i int) [4]string {
		return [4]string{"role:one", fmt.Sprint("app", i, ".*"), "read", "namespace=hr"}
	}},
	{"action", func(i int) [4]string { return [4]string{"role:one", "policy.*", numbered("a", i), "namespace=hr"} }},
	{"key", func(i int) [4]string { return [4]string{"role:one", "policy.*", "read", numbered("k", i) + "=hr"} }},
	{"second-value", func(i int) [4]string {
		return [4]string{"role:one", "policy.*", "read", numbered("attribute=grade&namespace=n", i)}
	}},
	{"both-values", func(i int) [4]string {
		return [4]string{"role:one", "policy.*", "read", numbered("attribute=a", i/300) + numbered("&namespace=n", i%300)}
	}},
}

func (s shape) text(size int) string {
	var text strings.Builder
	for i := range size {
		rule := s.rule(i)
		fmt.Fprintf(&text, "p, %s, allow\n", strings.Join(rule[:], ", "))
	}
	return text.String()
}

type question struct {
	subjects []string
	request  casbin.Request
}

// questions returns a source of requests that are spread over the policy. Each
// caller has three roles, and one rule allows it.
func (s shape) questions(size int) func() question {
	all := make([]question, 4096)
	for i := range all {
		rule := s.rule(i * 7919 % size)
		request := casbin.Request{ResourceType: strings.Replace(rule[1], "*", "attribute", 1), Action: rule[2], Dimensions: dims{}}
		for condition := range strings.SplitSeq(rule[3], "&") {
			key, value, _ := strings.Cut(condition, "=")
			request.Dimensions[key] = value
		}
		all[i] = question{[]string{numbered("user:u", i), "role:staff", rule[0], "role:unknown"}, request}
	}
	next := 0
	return func() question {
		next++
		return all[next%len(all)]
	}
}

func (s shape) enforce(b *testing.B, size int) func() {
	b.Helper()
	policy, next := parse(b, s.text(size)), s.questions(size)
	return func() {
		if q := next(); !policy.Enforce(q.subjects, q.request).Allowed {
			b.Fatalf("denied: %+v", q)
		}
	}
}

func BenchmarkEnforce(b *testing.B) {
	enforce := bySubject.enforce(b, many)
	for b.Loop() {
		enforce()
	}
}

func BenchmarkEnforceNoMatch(b *testing.B) {
	policy, next := parse(b, bySubject.text(many)), bySubject.questions(many)
	for b.Loop() {
		q := next()
		q.request.Action = "write"
		if policy.Enforce(q.subjects, q.request).Allowed {
			b.Fatalf("allowed: %+v", q)
		}
	}
}

func BenchmarkEnforceGrowth(b *testing.B) {
	for _, s := range shapes {
		b.Run(s.name, func(b *testing.B) {
			testkit.AtMost(b, "x-time-at-20", testkit.Ratio(s.enforce(b, many), s.enforce(b, few)), 2)
		})
	}
}

// A request for every attribute of one namespace overlaps none of these denies, and must not visit each.
func BenchmarkWildcardGrowth(b *testing.B) {
	enforce := func(size int) func() {
		var text strings.Builder
		for i := range size {
			fmt.Fprintf(&text, "p, role:one, policy.*, read, attribute=a%d&namespace=hr, deny\n", i)
		}
		policy := parse(b, text.String()+"p, role:one, *, *, *, allow")
		request := casbin.Request{ResourceType: "policy.attribute", Action: "read", Dimensions: dims{"attribute": "*", "namespace": "law"}}
		return func() {
			if !policy.Enforce([]string{"role:one"}, request).Allowed {
				b.Fatal("denied")
			}
		}
	}
	testkit.AtMost(b, "x-time-at-20", testkit.Ratio(enforce(many), enforce(few)), 2)
}

func BenchmarkEnforceAgainstPlainCasbin(b *testing.B) {
	for _, s := range []shape{bySubject, byValue} {
		b.Run(s.name, func(b *testing.B) {
			plain, next := plainCasbin(b, s.text(many), casbin.DimensionMatch), s.questions(many)
			enforcePlain := func() {
				q := next()
				// Casbin is asked about only the role that matches.
				if allowed, err := plain.Enforce(q.subjects[2], q.request.ResourceType, q.request.Action, q.request.Dimensions); !allowed {
					b.Fatalf("denied: %+v: %v", q, err)
				}
			}
			testkit.AtLeast(b, "x-faster", testkit.Ratio(enforcePlain, s.enforce(b, many)), 5000)
		})
	}
}

func BenchmarkFilterRow(b *testing.B) {
	for _, size := range []int{1, 8, few, many} {
		b.Run(fmt.Sprint(size, "-rules"), func(b *testing.B) {
			filter, next := parse(b, byValue.text(size)).Filter([]string{"role:one"}, "policy.attribute", "read"), byValue.questions(size)
			row := func() {
				if !filter.Allows(next().request.Dimensions) {
					b.Fatal("denied")
				}
			}
			for b.Loop() {
				row()
			}
			if allocations := testing.AllocsPerRun(1000, row); allocations != 0 {
				b.Errorf("a row takes %v allocations; the goal is none", allocations)
			}
		})
	}
}

func BenchmarkLoadAgainstPlainCasbin(b *testing.B) {
	for _, s := range shapes {
		b.Run(s.name, func(b *testing.B) {
			text := s.text(many)
			ours := func() any { return parse(b, text) }
			plain := func() any { return plainCasbin(b, text, casbin.DimensionMatch) }
			testkit.AtMost(b, "x-time", testkit.Ratio(func() { ours() }, func() { plain() }), 1)
			testkit.AtMost(b, "x-heap", testkit.RetainedBytes(ours)/testkit.RetainedBytes(plain), 1)
			runtime.KeepAlive(text)
		})
	}
}
