package casbin_test

import (
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/test/testkit"
)

// explanationLines returns the path of a decision, then the line of each nearest rule with what it missed.
func explanationLines(answer decision.Decision) []string {
	all := answer.Path
	for _, miss := range answer.Nearest {
		all = append(all, fmt.Sprint(miss.Line, ": ", miss.Missed))
	}
	return all
}

func TestExplain(t *testing.T) {
	t.Parallel()
	policy := parse(t, `p, role:editor, docs.page, write, project=a%26b, allow
p, role:editor, docs.page, read, project=*, allow
p, role:editor, blog.*, write, *, allow
p, role:intern, docs.*, delete, *, deny
p, user:bob, docs.page, purge, *, allow
p, role:root, docs.*, purge, *, allow
p, role:unknown, status, get, *, allow
g, user:alice, role:lead
g, role:lead, role:staff
g, role:staff, role:editor
g, role:lead, role:editor
g, role:editor, role:lead`)
	for name, test := range map[string]struct {
		subject, resourceType, action string
		dimensions                    dims
		want                          []string
	}{
		"the shortest chain": {"user:alice", "blog.post", "write", nil, []string{
			"the subject is user:alice", "user:alice has role:lead (p.csv:8)", "role:lead has role:editor (p.csv:11)",
		}},
		"a deny":   {"role:intern", "docs.page", "delete", nil, []string{"the subject has role:intern"}},
		"everyone": {"user:bob", "status", "get", nil, []string{"every subject has role:unknown"}},
		"a value, an action, a type": {"user:alice", "docs.page", "write", dims{"project": "c"}, []string{
			`1: project is "c", not "a&b"`, `2: the action is "write", not read`, `3: the type is "docs.page", not blog.*`,
		}},
		"an absent key": {"role:editor", "docs.page", "read", nil, []string{
			"2: the request has no dimension project", `1: the action is "read", not write; the request has no dimension project`,
		}},
		"all values": {"role:editor", "docs.page", "write", dims{"project": ""}, []string{
			`1: the request is for every project, not only "a&b"`, `2: the action is "write", not read`, `3: the type is "docs.page", not blog.*`,
		}},
		"another's rules": {"user:eve", "docs.page", "purge", nil, []string{"5: the subject is not user:bob", "6: the subject lacks role:root"}},
		"nothing near":    {"user:eve", "shop.cart", "empty", nil, nil},
		"a bad request":   {"user:alice", "docs.*", "write", nil, nil},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			got := policy.Explain([]string{test.subject, "role:unknown"}, casbin.Request{ResourceType: test.resourceType, Action: test.action, Dimensions: test.dimensions})
			if diff := cmp.Diff(test.want, explanationLines(got)); diff != "" {
				t.Errorf("(-want +got):\n%s", diff)
			}
		})
	}
}

func TestExplainPathRules(t *testing.T) {
	t.Parallel()
	policy := parse(t, "p, ops, /a/*, read, allow\np, root, /b, read, allow\ng, alice, ops")
	filter := policy.PathFilter([]string{"user:alice"}, "/a/x", "read")
	got := [][]string{explanationLines(filter.Explain(nil)), explanationLines(filter.For("b", "read").Explain(nil)), {string(filter.For("/a/../b", "read").Explain(nil).Code)}}
	want := [][]string{
		{"the subject is user:alice", "user:alice has role:ops (p.csv:3)"},
		{"2: the subject lacks root", `1: the path is "/b", not /a/*`},
		{"INVALID_RESOURCE"},
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func TestExplainShortensALongChain(t *testing.T) {
	t.Parallel()
	var text strings.Builder
	for i := range 100 {
		fmt.Fprintf(&text, "g, role:%d, role:%d\n", i, i+1)
	}
	path := parse(t, text.String()+"p, role:100, *, *, *, allow").Explain([]string{"role:0"}, casbin.Request{ResourceType: "t", Action: "a"}).Path
	want := []string{"the subject has role:0", "role:0 has role:70 through a chain of length 70", "role:70 has role:71 (p.csv:71)"}
	if len(path) != 32 || !cmp.Equal(path[:3], want) {
		t.Errorf("got %q", path)
	}
}

func TestExplainFindsTheNearestAmongMany(t *testing.T) {
	t.Parallel()
	var text strings.Builder
	for i := range 3000 {
		fmt.Fprintf(&text, "p, role:one, docs.page, read, org=o%d&project=p%[1]d, allow\n", i)
	}
	request := casbin.Request{ResourceType: "docs.page", Action: "read", Dimensions: dims{"org": "o2900", "project": "x"}}
	if got := explanationLines(parse(t, text.String()).Explain([]string{"role:one"}, request)); got[0] != `2901: project is "x", not "p2900"` {
		t.Errorf("got %q", got)
	}
}

// Enough filters derive from the first for a caller's trees to be merged.
func TestDerivedFiltersAndExplanationsAgreeWithEnforce(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		w := drawScenario(t, 30)
		policy := parse(t, w.text())
		subjects, _ := w.question(0)
		first := policy.Filter(subjects, "*", "")
		for range 70 {
			_, request := w.question(20)
			got := first.For(request.ResourceType, request.Action).Explain(request.Dimensions)
			if fresh := policy.Explain(subjects, request); !reflect.DeepEqual(got, fresh) {
				t.Fatalf("%q %+v: got %+v, but directly %+v", subjects, request, got, fresh)
			}
			if (got.Rule != "") != (len(got.Path) > 0) || (got.Rule != "" && len(got.Nearest) > 0) || len(got.Nearest) > 3 {
				t.Fatalf("%q %+v: got %+v", subjects, request, got)
			}
			for _, miss := range got.Nearest {
				if rule := w.rules[miss.Line-1]; miss.Missed == "" || miss.Rule != rule.String() || rule.effect != "allow" {
					t.Fatalf("%q %+v: got %+v", subjects, request, miss)
				}
			}
			got.Path, got.Nearest = nil, nil
			if !reflect.DeepEqual(got, policy.Enforce(subjects, request)) {
				t.Fatalf("%q %+v: got %+v, unlike Enforce, in\n%s", subjects, request, got, w.text())
			}
		}
	})
}

func BenchmarkExplainGrowth(b *testing.B) {
	for _, s := range shapes {
		explain := func(size int) func() {
			policy, next := parse(b, s.text(size)), s.questions(size)
			run := func() {
				q := next()
				for _, request := range []casbin.Request{
					{ResourceType: q.request.ResourceType, Action: q.request.Action, Dimensions: dims{"namespace": "none"}},
					{ResourceType: q.request.ResourceType, Action: "none", Dimensions: q.request.Dimensions},
					{ResourceType: "none", Action: q.request.Action, Dimensions: q.request.Dimensions},
				} {
					if len(policy.Explain(q.subjects, request).Nearest) == 0 {
						b.Fatalf("nothing is near %+v", request)
					}
				}
			}
			run() // Builds the index.
			return run
		}
		b.Run(s.name, func(b *testing.B) {
			testkit.AtMost(b, "x-time-at-1000", testkit.Ratio(explain(many), explain(1000)), 3)
		})
	}
}

// A caller with many roles asks about many types, as a bulk call may.
func BenchmarkDerivedFilters(b *testing.B) {
	const roles, types = 1000, 1000
	var text strings.Builder
	subjects := make([]string, roles)
	for i := range subjects {
		subjects[i] = numbered("role:r", i)
		fmt.Fprintf(&text, "p, %s, %s, read, *, allow\n", subjects[i], numbered("t", i))
	}
	policy := parse(b, text.String())
	ask := func(filterOf func(resourceType string) *casbin.Filter) {
		for i := range types {
			if !filterOf(numbered("t", i)).Allows(nil) {
				b.Fatal("denied")
			}
		}
	}
	direct := func() {
		ask(func(resourceType string) *casbin.Filter { return policy.Filter(subjects, resourceType, "read") })
	}
	derived := func() {
		first := policy.Filter(subjects, "t", "read")
		ask(func(resourceType string) *casbin.Filter { return first.For(resourceType, "read") })
	}
	testkit.AtLeast(b, "x-faster", testkit.Ratio(direct, derived), 20)
}
