package casbin_test

import (
	"fmt"
	"reflect"
	"runtime"
	"strings"
	"sync"
	"testing"

	"pgregory.net/rapid"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/test/testkit"
)

const (
	allowAndDeny = "some(where (p.eft == allow)) && !some(where (p.eft == deny))"
	fourFields   = "sub, resource_type, action, dimensions"
)

// modelOf has its request on line 2, its rule on 4, its effect on 6, its matcher on 8 and its roles from 10.
func modelOf(request, rule, effect, matcher string, roles ...string) string {
	return fmt.Sprintf("[request_definition]\nr = %s\n[policy_definition]\np = %s\n[policy_effect]\ne = %s\n[matchers]\nm = %s\n[role_definition]\n%s",
		request, rule, effect, matcher, strings.Join(roles, "\n"))
}

var pathModel = modelOf("sub, obj, act", "sub, obj, act", "some(where (p.eft == allow))",
	"g(r.sub, p.sub) && keyMatch2(r.obj, p.obj) && regexMatch(r.act, p.act)", "g = _, _")

// withMatcher is a model whose rules are "subject, action, effect".
func withMatcher(matcher string) string {
	return modelOf(fourFields, "sub, action, eft", allowAndDeny, matcher, "g = _, _")
}

// parseQuestion reads "subject,subject resource action key=value".
func parseQuestion(question string) ([]string, casbin.Request) {
	words := strings.Split(question, " ")
	request := casbin.Request{ResourceType: words[1], Action: words[2], Dimensions: dims{}}
	for _, word := range words[3:] {
		key, value, _ := strings.Cut(word, "=")
		request.Dimensions[key] = value
	}
	return strings.Split(words[0], ","), request
}

func TestBuiltinModelAsACustomOneDecidesTheSame(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		w := drawScenario(t, 30) // Its roles are up to forty links deep.
		indexed, custom := parse(t, w.text()), parse(t, w.text(), casbin.WithModel(casbin.ModelText))
		for range 6 {
			subjects, request := w.question(0)
			if got, want := ask(t, custom, subjects, request), indexed.Enforce(subjects, request); !reflect.DeepEqual(got, want) {
				t.Fatalf("%q %+v: got %+v, want %+v in\n%s", subjects, request, got, want, w.text())
			}
		}
	})
}

func TestCustomModels(t *testing.T) {
	t.Parallel()
	const allowed, denied, noMatch = decision.Allowed, decision.ExplicitDeny, decision.NoMatch
	tests := map[string]struct {
		model, rules string
		// want is by "subjects resource action key=value".
		want map[string]decision.Code
	}{
		"paths": {pathModel, "p, staff, /users/:id, ^(read|write)$\np, bob, a.B/*, read\ng, alice, staff", map[string]decision.Code{
			"user:alice /users/7 write": allowed, "user:alice /users/7/keys read": noMatch,
			"user:bob /a.B/Get read": allowed, "user:bob a.B/Get read": allowed, "user:bob /a.B/* read": decision.InvalidResource,
		}},
		"equality": {
			withMatcher(`(r.sub == p.sub || p.sub == r.sub || r.sub == "user:root") && r.action == p.action`),
			"p, role:a, read, allow\np, user:bob, read, Deny\ng, user:alice, role:a",
			map[string]decision.Code{"role:a doc read": allowed, "role:a,user:bob doc read": denied, "user:alice doc read": noMatch, "user:root doc read": denied},
		},
		"negation and ownership": {
			withMatcher(`g(r.sub, p.sub) && !g(r.sub, "banned") && \` + "\r\n" + `r.action == p.action && g(r.sub, "user:" + r.dimensions.owner)`),
			"p, role:a, read, allow",
			map[string]decision.Code{
				"role:a,user:bob doc read owner=bob": allowed, "role:a,user:bob doc read owner=alice": noMatch,
				"role:a,user:bob,role:banned doc read owner=bob": noMatch, "role:a,user:bob doc read": decision.Error,
				"role:a,user:bob doc read owner=*": decision.InvalidResource, "role:a,user:bob doc read owner=": decision.InvalidResource,
			},
		},
		"domains and resource groups": {
			"\uFEFF" + modelOf(fourFields, "sub, type", "some(where (p.eft == allow))",
				"g(r.sub, p.sub, r.dimensions.tenant) && g2(r.resource_type, p.type)", "g = _, _, _", "g2 = _, _"),
			"p, role:a, content\ng, user:bob, role:a, acme\ng2, doc, content",
			map[string]decision.Code{"user:bob doc read tenant=acme": allowed, "user:bob doc read tenant=other": noMatch, "user:bob key read tenant=acme": noMatch},
		},
		"joined dimensions that end in a star or in nothing": {
			modelOf(fourFields, "sub, tenant, rest, eft", allowAndDeny,
				`r.sub == p.sub && (dimensionMatch(r.dimensions, p.tenant + "&" + p.rest) || dimensionMatch(r.dimensions, "home=" + p.rest + "&"))`),
			"p, role:a, tenant=a, team=hr, allow\np, role:b, tenant=a, *, deny\np, role:c, tenant=b, x, deny",
			map[string]decision.Code{
				"role:a doc read tenant=a team=hr": allowed, "role:a,role:b doc read tenant=a team=hr": denied,
				"role:a,role:c doc read tenant=a team=hr home=x": denied,
			},
		},
		"all that is not denied": {
			modelOf(fourFields, "sub, eft", "!some(where (p.eft == deny))", "r.sub == p.sub"), "p, role:b, deny",
			map[string]decision.Code{"role:a doc read": allowed, "role:a,role:b doc read": denied},
		},
		"no rules": {modelOf(fourFields, "sub, eft", "!some(where (p.eft == deny))", "r.sub == p.sub"), "", map[string]decision.Code{"role:a doc read": noMatch}},
		"a panic":  {withMatcher("g(r.sub, p.sub) && ipMatch(r.action, p.action)"), "p, role:a, ::1, allow", map[string]decision.Code{"role:a doc read": decision.Error}},
		"bad call": {withMatcher("g(r.sub, p.sub, p.action)"), "p, role:a, read, allow", map[string]decision.Code{"role:a doc read": decision.Error}},
	}
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			policy := parse(t, test.rules, casbin.WithModel(test.model))
			for question, want := range test.want {
				subjects, request := parseQuestion(question)
				got, other := policy.Enforce(subjects, request), policy.EnforcePath(subjects, request.ResourceType, request.Action)
				if policy.Mode() == casbin.ModePath {
					got, other = other, got
				}
				if got.Code != want || got.Allowed != (want == allowed) || other.Allowed || strings.Contains(got.Detail, "\n") {
					t.Errorf("%s: got %+v, and %+v by the other kind of rule; want %s", question, got, other, want)
				}
			}
		})
	}
}

func TestCustomModelsFailClosedOnLists(t *testing.T) {
	t.Parallel()
	filter := parse(t, docRules("*, allow", "team=hr, deny"), casbin.WithModel(casbin.ModelText)).Filter(reader, "doc", "read")
	if filter.DecideList(dims{"team": "*"}).Allowed || filter.Allows(dims{"team": "hr"}) || !filter.DecideList(dims{"team": "sales"}).Allowed {
		t.Error("want a list to start only if it names its values, and its rows to be decided one by one")
	}
	if condition, _, err := filter.SQL(casbin.Table{Dialect: casbin.SQLite}); err == nil {
		t.Errorf("got the condition %s", condition)
	}
}

func TestRefusedModels(t *testing.T) {
	t.Parallel()
	const good = "g(r.sub, p.sub) && r.action == p.action"
	for _, test := range [][2]string{
		{"", "model: missing required sections"},
		{modelOf(fourFields, "sub, sub", allowAndDeny, good), "model:4:10: a name of its own"},
		{modelOf("sub, , act", "sub", allowAndDeny, good), "model:2:9: a name of its own"},
		{modelOf(fourFields, "sub, eft", "any(p.eft)", good), "model:6:5: the effect must be"},
		{modelOf(fourFields, "sub, eft", "subjectPriority(p.eft) || deny", good), "model:6:5: does not define g"},
		{modelOf(fourFields, "sub", "!some(where (p.eft == deny))", good), "model:6:5: allows everything"},
		{modelOf(fourFields, "eft", allowAndDeny, "true"), "model:8:5: ignores the rules"},
		{modelOf(fourFields, "sub, action", allowAndDeny, good), "model:8:5: g is not defined"},
		{modelOf(fourFields, "sub", allowAndDeny, good, "g = _, _, (_, _)"), "model:10:5: conditions on its links"},
		{modelOf(fourFields, "sub", allowAndDeny, good, "g = _"), "model:10:5: role definition must be"},
		{modelOf(fourFields+"\nr2 = sub", "sub", allowAndDeny, good), "model:3:1: r2 is a second definition"},
		{modelOf(fourFields, "sub", allowAndDeny, good+"\ng = _, _"), "model:9:1: under [role_definition]"},
		{withMatcher(good + " &&"), "model:8:47: ends where a value should follow"},
		{withMatcher(good + " && \\\n  nothing(r.action)"), "model:9:3: no function nothing"},
		{withMatcher(good + " && r.acton == 'x'"), "model:8:48: r.acton is not defined"},
		{withMatcher(good + " && r.action = 'x'"), `model:8:57: write "=="`},
		{withMatcher(good + " && r.action == 'a#b'"), "model:8:60: never closed"},
		{withMatcher(good + " && r.sub.IsAdmin()"), "model:8:48: is a method"},
		{withMatcher(good + " && eval(r.action)"), "model:8:48: only a field of the rule"},
		{withMatcher(strings.Repeat("(", 100) + good + strings.Repeat(")", 100)), "model:8:69: limit of 64"},
		{withMatcher("g(r.sub, p.sub)"), "model:8:5: ignores p.action"},
		{withMatcher(good + "\n && r.resource_type == 'doc'"), "model:9:2: continues the one before"},
		{withMatcher(good + "; && r.resource_type == 'doc'"), "model:8:5: ignores the rest"},
		{withMatcher(good + "\nm = true"), "model:9:1: already defined"},
		{withMatcher(good + strings.Repeat(" ", 4096) + "&& r.resource_type == 'doc'"), "model:8:1: 4095 bytes"},
		{modelOf("sub, dom, obj, act", "sub", allowAndDeny, "g(r.sub, p.sub, r.dom)", "g = _, _"), "model:8:5: g takes 2 arguments, not 3"},
		{modelOf("sub, obj", "sub", allowAndDeny, "r.sub == p.sub && regexMatch(r.obj, '(')"), "model:8:41: no pattern for regexMatch"},
	} {
		wantProblems(t, refusal(t, nil, casbin.WithModel(test[0])), test[1])
	}
	wantProblems(t, refusal(t, nil, casbin.WithModel(pathModel), casbin.WithMode(casbin.ModeMixed)), "model:2:5: mixed was asked for")
}

func TestRefusedRulesOfCustomModels(t *testing.T) {
	t.Parallel()
	allowOnly := modelOf(fourFields, "sub, eft", "some(where (p.eft == allow))", "r.sub == p.sub")
	for _, test := range [][3]string{
		{pathModel, "p, role:a, /a", `p.csv:1:14: "p, sub, obj, act"`},
		{pathModel, "p, role:a, /a, read, deny", "p.csv:1:22: extra field"},
		{pathModel, "p, role:a, /a, (read", "p.csv:1:16: not a regular expression"},
		{pathModel, "p, role:*, /a, read", "p.csv:1:4: has a star"},
		{pathModel, "p, role:a, , read", "p.csv:1:12: empty"},
		{pathModel, "g, user:a, role:a, acme", "p.csv:1:20: extra field"},
		{pathModel, "g2, a, b", "p.csv:1:1: does not define g2"},
		{allowOnly, "p, role:a, deny", "p.csv:1:12: ignores denies"},
		{allowOnly, "g, user:a, role:a", "p.csv:1:1: no role definition"},
		{casbin.ModelText, "p, role:a, *.key, read, *, deny", "p.csv:1:12: a star can only end"},
		{casbin.ModelText, "p, role:a, doc, read, a=1;b=2, deny", "p.csv:1:25: joined by"},
		{casbin.ModelText, "p, role:a, doc, read, *, dney", "p.csv:1:26: the effect is"},
	} {
		wantProblems(t, refusal(t, []casbin.File{file("p.csv", test[1])}, casbin.WithModel(test[0])), test[2])
	}
}

func TestDigestCoversTheModel(t *testing.T) {
	t.Parallel()
	digest := func(matcher, rules string) string {
		return parse(t, rules, casbin.WithModel(withMatcher(matcher))).Digest()
	}
	const equal, unequal = "g(r.sub, p.sub) && r.action == p.action", "g(r.sub, p.sub) && r.action != p.action"
	base := digest(equal, "p, role:a, read, allow")
	if base != digest(equal, "\uFEFFP;a;read;Allow\r\n") || base == digest(unequal, "p, role:a, read, allow") || base == digest(equal, "p, role:a, read, deny") {
		t.Error("want the digest to follow the model and the rules, but not their spelling")
	}
}

func TestCustomModelsForgetTheirCallers(t *testing.T) { //nolint:paralleltest // It measures the heap.
	policy := parse(t, docRules("*, allow"), casbin.WithModel(casbin.ModelText))
	before := testkit.LiveBytes()
	var group sync.WaitGroup
	for worker := range 4 {
		group.Go(func() {
			for i := range 1000 {
				if subjects := []string{fmt.Sprintf("user:%d-%02000d", worker, i), "role:r"}; policy.Enforce(subjects[:1+i%2], readDoc).Allowed != (i%2 == 1) {
					t.Errorf("caller %d got another's answer", i)
				}
			}
		})
	}
	group.Wait()
	if grown := testkit.LiveBytes() - before; grown > 1<<20 {
		t.Errorf("the heap grew by %.0f bytes", grown)
	}
	runtime.KeepAlive(policy)
}
