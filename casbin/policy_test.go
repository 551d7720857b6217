package casbin_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"
	"go.yaml.in/yaml/v3"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/test/testkit"
)

var company = []string{
	1:  "p, role:money-lead, policy.*, *, namespace=money.example, allow",
	2:  "p, role:people-lead, policy.*, *, namespace=people, allow",
	3:  "p, role:inspector, policy.*, read, *, allow",
	4:  "p, role:temp, policy.*, delete, *, deny",
	5:  "p, role:east-lead, kas.*, *, kas_id=east, allow",
	6:  "p, role:key-watcher, kas.*, read, *, allow",
	7:  "p, role:east-unwrapper, kas.key, rewrap, kas_id=east, allow",
	8:  "p, role:root, *, *, *, allow",
	9:  "p, user:alice, policy.attribute, write, namespace=people&attribute=grade, allow",
	10: "p, role:browser, policy.namespace, read, namespace=*, allow",
	11: "p, role:either, policy.attribute, read, namespace=people, allow",
	12: "p, role:either, policy.attribute, read, namespace=money, allow",
	13: "p, role:guest, policy.*, *, namespace=people, deny",
	14: "p, role:intern, policy.*, *, namespace=people&attribute=pay, deny",
	15: "p, role:lab, doc, read, team=R%26D 100%25, allow",
	16: "p, role:lab, doc, read, team=%2526, allow",
	17: "g, role:agency, role:temp",
}

func parseCompany(t *testing.T) *casbin.Policy {
	t.Helper()
	return parse(t, strings.Join(company[1:], "\n"))
}

// byLine returns the decision of a line of the company's policy, or of none for 0.
func byLine(line int) decision.Decision {
	switch rule := company[line]; {
	case line == 0:
		return decision.Decision{Code: decision.NoMatch}
	case strings.HasSuffix(rule, "allow"):
		return decision.Decision{Allowed: true, Code: decision.Allowed, Rule: rule, File: "p.csv", Line: line}
	default:
		return decision.Decision{Code: decision.ExplicitDeny, Rule: rule, File: "p.csv", Line: line}
	}
}

func TestEnforce(t *testing.T) {
	t.Parallel()
	policy := parseCompany(t)
	cases := []struct {
		name, subjects, resourceType, action string
		dimensions                           dims
		wantLine                             int
	}{
		{"a lead in its namespace", "role:money-lead", "policy.namespace", "delete", dims{"namespace": "money.example"}, 1},
		{"a rule may name fewer keys", "role:people-lead", "policy.attribute", "write", dims{"namespace": "people", "attribute": "grade"}, 2},
		{"a lead elsewhere", "role:people-lead", "policy.attribute", "write", dims{"namespace": "money.example"}, 0},
		{"a lead in another service", "role:people-lead", "kas.key", "read", dims{"namespace": "people"}, 0},
		{"a scoped rule needs dimensions", "role:people-lead", "policy.attribute", "read", nil, 0},
		{"an unscoped rule needs none", "role:inspector", "policy.attribute", "read", nil, 3},
		{"a reader reads anywhere", "role:inspector", "policy.attribute", "read", dims{"namespace": "people"}, 3},
		{"a reader does not write", "role:inspector", "policy.attribute", "write", dims{"namespace": "people"}, 0},
		{"a prefix includes its dot", "role:inspector", "policy", "read", nil, 0},
		{"case matters", "role:people-lead", "policy.attribute", "read", dims{"namespace": "People"}, 0},
		{"one role's deny beats another's allow", "role:people-lead role:temp", "policy.attribute", "delete", dims{"namespace": "people"}, 4},
		{"an inherited deny", "role:root role:agency", "policy.attribute", "delete", nil, 4},
		{"a deny leaves other actions", "role:root role:temp", "policy.attribute", "write", nil, 8},
		{"a deny alone", "role:temp", "policy.attribute", "delete", nil, 4},
		{"a key server's lead", "role:east-lead", "kas.key", "write", dims{"kas_id": "east"}, 5},
		{"on another key server", "role:east-lead", "kas.key", "write", dims{"kas_id": "west"}, 0},
		{"a watcher of all key servers", "role:key-watcher", "kas.key", "read", dims{"kas_id": "west"}, 6},
		{"one action on one server", "role:east-unwrapper", "kas.key", "rewrap", dims{"kas_id": "east"}, 7},
		{"and no other action", "role:east-unwrapper", "kas.key", "read", dims{"kas_id": "east"}, 0},
		{"everything", "role:root", "any.thing", "unsafe", dims{"a": "b"}, 8},
		{"both conditions", "user:alice", "policy.attribute", "write", dims{"namespace": "people", "attribute": "grade"}, 9},
		{"one of two conditions", "user:alice", "policy.attribute", "write", dims{"namespace": "people", "attribute": "pay"}, 0},
		{"a value cannot pose as two", "user:alice", "policy.attribute", "write", dims{"namespace": "people&attribute=grade"}, 0},
		{"a user is not a role", "user:root root user:role:root", "doc", "read", nil, 0},
		{"any value", "role:browser", "policy.namespace", "read", dims{"namespace": "x"}, 10},
		{"any value needs the key", "role:browser", "policy.namespace", "read", dims{"attribute": "x"}, 0},
		{"either line: the first", "role:either", "policy.attribute", "read", dims{"namespace": "people"}, 11},
		{"either line: the second", "role:either", "policy.attribute", "read", dims{"namespace": "money"}, 12},
		{"either line: neither", "role:either", "policy.attribute", "read", dims{"namespace": "law"}, 0},
		{"the first match decides", "role:either role:root role:inspector", "policy.attribute", "read", dims{"namespace": "money"}, 3},
		{"all values, allowed by a star", "role:browser", "policy.namespace", "read", dims{"namespace": "*"}, 10},
		{"all values, allowed in one", "role:people-lead", "policy.namespace", "read", dims{"namespace": "*"}, 0},
		{"all values, denied in one", "role:root role:guest", "policy.namespace", "read", dims{"namespace": "*"}, 13},
		{"empty is all values", "role:root role:guest", "policy.namespace", "read", dims{"namespace": ""}, 13},
		{"a deny's other keys must match", "role:root role:intern", "policy.attribute", "read", dims{"namespace": "money", "attribute": "*"}, 8},
		{"a deny needs its keys", "role:root role:guest", "policy.namespace", "read", nil, 8},
		{"escapes", "role:lab", "doc", "read", dims{"team": "R&D 100%"}, 15},
		{"a request is not unescaped", "role:lab", "doc", "read", dims{"team": "R%26D 100%25"}, 0},
		{"a rule is unescaped once", "role:lab", "doc", "read", dims{"team": "%26"}, 16},
		{"and not twice", "role:lab", "doc", "read", dims{"team": "&"}, 0},
	}
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			subjects, want := strings.Fields(c.subjects), byLine(c.wantLine)
			got := policy.Enforce(subjects, casbin.Request{ResourceType: c.resourceType, Action: c.action, Dimensions: c.dimensions})
			if diff := cmp.Diff(want, got); diff != "" {
				t.Errorf("Enforce:\n%s", diff)
			}
			if diff := cmp.Diff(want, policy.Filter(subjects, c.resourceType, c.action).Decide(c.dimensions)); diff != "" {
				t.Errorf("Decide:\n%s", diff)
			}
		})
	}
}

func TestDecideList(t *testing.T) {
	t.Parallel()
	policy := parseCompany(t)
	cases := []struct {
		name, subjects string
		dimensions     dims
		wantLine       int
	}{
		{"some namespace is allowed", "role:people-lead", dims{"namespace": "*"}, 2},
		{"an unmentioned key is free", "role:people-lead", nil, 2},
		{"a concrete value is fixed", "role:people-lead", dims{"namespace": "money"}, 0},
		{"a deny leaves other rows", "role:root role:guest", dims{"namespace": ""}, 8},
		{"a deny takes every row", "role:root role:guest", dims{"namespace": "people"}, 13},
		{"a deny takes every allowed row", "role:people-lead role:guest", dims{"namespace": "*"}, 13},
		{"a later allow survives", "role:either role:guest", dims{"namespace": "*"}, 12},
		{"a narrower deny", "role:people-lead role:intern", dims{"namespace": "*", "attribute": "*"}, 2},
		{"no allow", "role:guest", dims{"namespace": "*"}, 0},
	}
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			got := policy.Filter(strings.Fields(c.subjects), "policy.attribute", "read").DecideList(c.dimensions)
			if diff := cmp.Diff(byLine(c.wantLine), got); diff != "" {
				t.Error(diff)
			}
		})
	}
}

func TestAListMayHaveAnyOfManyKeys(t *testing.T) {
	t.Parallel()
	var text strings.Builder
	for i := range 40 {
		fmt.Fprintf(&text, "p, role:a, doc, read, key%d=x, allow\n", i)
	}
	got := parse(t, text.String()).Filter([]string{"role:a"}, "doc", "read").DecideList(dims{"key0": "y"})
	if !got.Allowed || got.Line != 2 {
		t.Errorf("got %+v, want an allow by line 2", got)
	}
}

func TestTypeAndActionMustBeOneName(t *testing.T) {
	t.Parallel()
	policy, paths, root := parseCompany(t), parse(t, "p, role:root, *, *, allow"), []string{"role:root"}
	for _, names := range [][2]string{{"*", "read"}, {"policy.*", "read"}, {"doc", "*"}, {"doc", "r*d"}, {"", "read"}, {"doc", ""}} {
		filter := policy.Filter(root, names[0], names[1])
		for i, got := range []decision.Decision{
			policy.Enforce(root, casbin.Request{ResourceType: names[0], Action: names[1]}),
			paths.EnforcePath(root, names[0], names[1]),
			filter.Decide(nil),
			filter.DecideList(nil),
		} {
			if got.Allowed || got.Code != decision.InvalidResource || got.Detail == "" || filter.Allows(nil) {
				t.Errorf("answer %d for %q is %+v", i, names, got)
			}
		}
	}
}

func TestEnforcePath(t *testing.T) {
	t.Parallel()
	const rules = `p, role:reader, policy.*, read, allow
p, role:reader, /policy.Keys/Get, *, deny
p, role:web, docs/*, read, allow
p, role:web, /, read, allow
p, ops, /*, write, allow
g, alice, reader`
	v1, mixed := parse(t, rules), parse(t, rules, casbin.WithMode(casbin.ModeMixed))
	wantProblems(t, v1.Warnings())
	wantProblems(t, mixed.Warnings(), "p.csv:5:4: as a role", "p.csv:6:4: as a role", "p.csv:6:11: as a role")
	for _, c := range []struct {
		subject, path, action string
		wantV1, wantMixed     bool
	}{
		{"role:reader", "/policy.Names/List", "read", true, true},
		{"role:reader", "policy.Names/List", "read", true, true},
		{"role:reader", "policy.Names/Create", "write", false, false},
		{"role:reader", "/policy.Keys/Get", "read", false, false},
		{"role:reader", "policy.Keys/Get", "read", false, false},
		{"role:web", "/docs/a/b", "read", true, true},
		{"role:web", "/", "read", true, true},
		{"role:web", "/admin", "read", false, false},
		{"role:ops", "a.B/Create", "write", true, true},
		{"user:ops", "a.B/Create", "write", true, false},
		{"client:ops", "a.B/Create", "write", false, false},
		{"role:alice", "policy.Names/List", "read", true, true},
		{"user:alice", "policy.Names/List", "read", true, false},
		{"user:reader", "policy.Names/List", "read", false, false},
	} {
		subjects := []string{c.subject}
		gotV1, gotMixed := v1.EnforcePath(subjects, c.path, c.action), mixed.EnforcePath(subjects, c.path, c.action)
		if gotV1.Allowed != c.wantV1 || gotMixed.Allowed != c.wantMixed {
			t.Errorf("%+v: got %+v in v1 and %+v in mixed", c, gotV1, gotMixed)
		}
	}

	reader := []string{"role:reader"}
	if got := v1.EnforcePath(reader, "policy.Keys/Get", "read"); got.Rule != "p, role:reader, /policy.Keys/Get, *, deny" || got.Line != 2 {
		t.Errorf("the deciding rule is %+v", got)
	}
	if mixed.Enforce(reader, casbin.Request{ResourceType: "policy.attribute", Action: "read"}).Allowed {
		t.Error("a path rule allowed a resource")
	}
	if casbin.Builtin().EnforcePath([]string{"role:admin"}, "a.B/Get", "read").Allowed {
		t.Error("a resource rule allowed a path")
	}
}

func TestADenyIsInheritedFromAnyDepth(t *testing.T) {
	t.Parallel()
	const depth = 2000
	var text strings.Builder
	fmt.Fprintf(&text, "p, role:0, *, *, *, allow\np, role:%d, *, delete, *, deny\n", depth)
	for i := range depth {
		fmt.Fprintf(&text, "g, role:%d, role:%d\ng, role:%[2]d, role:%d\n", i, i+1, i/2)
	}
	policy := parse(t, text.String())
	for action, want := range map[string]decision.Code{"read": decision.Allowed, "delete": decision.ExplicitDeny} {
		if got := policy.Enforce([]string{"role:3"}, casbin.Request{ResourceType: "doc", Action: action}); got.Code != want {
			t.Errorf("%s: got %+v, want %s", action, got, want)
		}
	}
}

func TestConcurrentUse(t *testing.T) {
	t.Parallel()
	policy, subjects := parseCompany(t), []string{"role:root", "role:guest"}
	filter := policy.Filter(subjects, "policy.attribute", "read")
	var group sync.WaitGroup
	for range 4 {
		for namespace, want := range map[string]int{"people": 13, "money": 8} {
			group.Go(func() {
				request := casbin.Request{ResourceType: "policy.attribute", Action: "read", Dimensions: dims{"namespace": namespace}}
				for range 200 {
					if policy.Enforce(subjects, request).Line != want || filter.DecideList(request.Dimensions).Line != want {
						t.Errorf("%s was not decided by line %d", namespace, want)
						return
					}
				}
			})
		}
	}
	group.Wait()
}

//nolint:paralleltest // Counting allocations needs the process to itself.
func TestAllowsDoesNotAllocate(t *testing.T) {
	var text strings.Builder
	for i := range 100 {
		fmt.Fprintf(&text, "p, role:a, doc, read, team=R%%26D %d&site=*, allow\n", i)
		fmt.Fprintf(&text, "p, role:a, doc, read, site=s%d&team=x, deny\np, role:a, doc, read, key%[1]d=1, deny\n", i)
	}
	filter := parse(t, text.String()).Filter([]string{"role:a"}, "doc", "read")
	allocations := testing.AllocsPerRun(100, func() {
		if !filter.Allows(dims{"team": "R&D 7", "site": "*"}) || filter.Allows(dims{"team": "R&D 7", "site": "s1", "key9": "1"}) {
			t.Fatal("wrong answer")
		}
	})
	if allocations != 0 {
		t.Errorf("two rows took %v allocations", allocations)
	}
}

func TestDimensionMatchRefusesOtherArguments(t *testing.T) {
	t.Parallel()
	for _, args := range [][]any{nil, {dims{}}, {"a=b", "*"}, {dims{}, 1}, {dims{}, "*", "*"}} {
		if got, err := casbin.DimensionMatch(args...); got != false || err == nil {
			t.Errorf("dimensionMatch(%v) = %v, %v", args, got, err)
		}
	}
}

func TestSharedCases(t *testing.T) {
	t.Parallel()
	folder := testkit.Shared(t, "cases/guard")
	policy, err := casbin.Load(os.DirFS(folder))
	if err != nil {
		t.Fatal(err)
	}
	data, err := os.ReadFile(filepath.Clean(folder + "/guard.test.yaml"))
	if err != nil {
		t.Fatal(err)
	}
	var suite map[string][]struct {
		Name     string   `yaml:"name"`
		Subject  string   `yaml:"subject"`
		Roles    []string `yaml:"roles"`
		Action   string   `yaml:"action"`
		Resource struct {
			Type       string `yaml:"type"`
			Dimensions dims   `yaml:"dimensions"`
		} `yaml:"resource"`
		Expect string        `yaml:"expect"`
		Reason decision.Code `yaml:"reason"`
	}
	if err := yaml.Unmarshal(data, &suite); err != nil || len(suite["tests"]) == 0 {
		t.Fatalf("no cases: %v", err)
	}
	for _, c := range suite["tests"] {
		subjects := []string{c.Subject, "role:unknown"}
		for _, role := range c.Roles {
			subjects = append(subjects, "role:"+role)
		}
		got := policy.Enforce(subjects, casbin.Request{ResourceType: c.Resource.Type, Action: c.Action, Dimensions: c.Resource.Dimensions})
		if got.Effect() != c.Expect || (c.Reason != "" && got.Code != c.Reason) {
			t.Errorf("%s: got %+v", c.Name, got)
		}
	}
}

func TestPathMustBePlain(t *testing.T) {
	t.Parallel()
	policy := parse(t, "p, role:a, *, read, allow")
	for path, want := range map[string]bool{"/": true, "/a/": true, "a.B/C": true, "/a/../b": false, "//a": false, "/a/./b": false, "//": false} {
		if got := policy.EnforcePath([]string{"role:a"}, path, "read"); got.Allowed != want {
			t.Errorf("%s: got %+v", path, got)
		}
	}
}

func TestADecisionSpellsItsRuleAsThePolicyDoes(t *testing.T) {
	t.Parallel()
	for line, want := range map[string]string{
		"p,editor,doc,read,*,allow":                  "p, role:editor, doc, read, *, allow",
		`p, role:editor, doc, read, "tag=#a", allow`: `p, role:editor, doc, read, "tag=#a", allow`,
	} {
		policy := parse(t, line)
		got := policy.Enforce([]string{"role:editor"}, casbin.Request{ResourceType: "doc", Action: "read", Dimensions: dims{"tag": "#a"}})
		if got.Rule != want || policy.Digest() != parse(t, want).Digest() {
			t.Errorf("%s: got the rule %q and the digest %s, want those of %q", line, got.Rule, policy.Digest(), want)
		}
	}
}
