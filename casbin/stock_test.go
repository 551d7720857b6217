package casbin_test

import (
	"slices"
	"strings"
	"testing"

	stock "github.com/casbin/casbin/v2"
	"github.com/casbin/casbin/v2/model"
	stringadapter "github.com/casbin/casbin/v2/persist/string-adapter"
	"github.com/casbin/casbin/v2/util"
	"google.golang.org/protobuf/types/known/structpb"
	"pgregory.net/rapid"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
)

const (
	anyAllow   = "some(where (p.eft == allow))"
	noDeny     = "!some(where (p.eft == deny))"
	byPriority = "priority(p.eft) || deny"
	bySubjects = "subjectPriority(p.eft) || deny"

	sameAccess = "r.obj == p.obj && r.act == p.act"
	rbac       = "g(r.sub, p.sub) && " + sameAccess
	inDomain   = "g(r.sub, p.sub, r.dom) && r.dom == p.dom && " + sameAccess
)

func withModel(text string) casbin.Option { return casbin.WithModelFile(file("model.conf", text)) }

func stockEnforcer(t fataler, modelText, rules string) *stock.Enforcer {
	t.Helper()
	definition, err := model.NewModelFromString(modelText)
	if err != nil {
		t.Fatalf("model: %v", err)
	}
	enforcer, err := stock.NewEnforcer(definition, stringadapter.NewAdapter(rules))
	if err != nil {
		t.Fatalf("stock Casbin: %v", err)
	}
	return enforcer
}

// modelKind is a model, with the values that its random policies and requests are drawn from.
type modelKind struct {
	request, rule, effect, matcher string
	// values has the choices for each field, such as "p.obj" or "r.act", where they are not [usualValues].
	values map[string][]string
	// links has the choices for each field of a link, by role definition.
	links map[string][][]string
	// roleMatcher and domainMatcher name the definition whose links hold keyMatch2 patterns.
	roleMatcher, domainMatcher string
	// hasAttributes is set if r.sub and r.obj are objects.
	hasAttributes bool
}

var (
	users    = []string{"ann", "bob", "root"}
	roles    = []string{"staff", "editor", "org:team"}
	everyone = slices.Concat(users, roles)
	tenants  = []string{"t1", "t2"}

	usualValues = map[string][]string{
		"sub": everyone, "obj": {"doc", "key"}, "act": {"read", "write"}, "dom": tenants,
		"eft": {"allow", "allow", "deny"}, "priority": {"-1", "2", "10"},
	}
	roleLinks   = map[string][][]string{"g": {everyone, roles}}
	domainLinks = map[string][][]string{"g": {everyone, roles, tenants}}
	paths       = []string{"/a", "/a/", "/a/1", "/a/1/b", "/a/1/1", "/ab", "/a/x.y", "/b/1", "/a/1?q=2", "/a//b"}
)

func restful(function string, patterns ...string) modelKind {
	return modelKind{
		request: "sub, obj, act", rule: "sub, obj, act, eft", effect: allowAndDeny, links: roleLinks,
		matcher: "g(r.sub, p.sub) && " + function + "(r.obj, p.obj) && regexMatch(r.act, p.act)",
		values: map[string][]string{
			"p.obj": append(patterns, "/a", "/a/*", "/a/1", "/*", "/a/x.y"), "r.obj": paths,
			"p.act": {"GET", "(GET)|(POST)", "^P", ".*"}, "r.act": {"GET", "POST", "PUT", "FORGET"},
		},
	}
}

var modelKinds = map[string]modelKind{
	"ACL":  {request: "sub, obj, act", rule: "sub, obj, act", effect: anyAllow, matcher: "r.sub == p.sub && " + sameAccess},
	"RBAC": {request: "sub, obj, act", rule: "sub, obj, act", effect: anyAllow, matcher: rbac, links: roleLinks},
	"superuser": {
		request: "sub, obj, act", rule: "sub, obj, act, eft", effect: allowAndDeny, matcher: rbac + ` || r.sub == "root"`, links: roleLinks,
	},
	"super role": {
		request: "sub, obj, act", rule: "sub, obj, act", effect: anyAllow, matcher: `g(r.sub, "editor") || ` + rbac, links: roleLinks,
	},
	"stars by equality": {
		request: "sub, obj, act", rule: "sub, obj, act, eft", effect: allowAndDeny, links: roleLinks,
		matcher: `(g(r.sub, p.sub) || p.sub == "*") && (p.obj == "*" || r.obj == p.obj) && (r.act == p.act || p.act == '*')`,
		values:  map[string][]string{"p.sub": {"*", "ann", "staff"}, "p.obj": {"*", "doc", "key"}, "p.act": {"*", "read"}},
	},
	"negation and lists": {
		request: "sub, obj, act", rule: "sub, obj, act", effect: anyAllow, links: roleLinks,
		matcher: `g(r.sub, p.sub) && !g(r.sub, "org:team") && r.obj != p.obj && (r.act == p.act || r.obj in ('doc', 'x'))`,
	},
	"domains": {request: "sub, dom, obj, act", rule: "sub, dom, obj, act, eft", effect: allowAndDeny, matcher: inDomain, links: domainLinks},
	"domains with stars": {
		request: "sub, dom, obj, act", rule: "sub, dom, obj, act, eft", effect: allowAndDeny,
		matcher: "g(r.sub, p.sub, r.dom) && keyMatch(r.dom, p.dom) && " + sameAccess,
		values:  map[string][]string{"p.dom": {"t1", "t*", "*"}, "r.dom": {"t1", "t2", "u"}},
		links:   map[string][][]string{"g": {everyone, roles, {"t1", "t*", "*", "u"}}},
	},
	"domain prefixes": {
		request: "sub, dom, obj, act", rule: "sub, dom, obj, act, eft", effect: allowAndDeny, links: roleLinks,
		matcher: "keyMatch(r.dom, p.dom) && " + rbac, values: map[string][]string{"p.dom": {"t1", "t*", "t1*", "*"}, "r.dom": {"t1", "t12", "t2", "u"}},
	},
	"domain matcher": {
		request: "sub, dom, obj, act", rule: "sub, dom, obj, act", effect: anyAllow, matcher: inDomain, domainMatcher: "g",
		links: map[string][][]string{"g": {everyone, roles, {"t1", "t2", "*", "t:n"}}},
	},
	"the rule's domain": {
		request: "sub, obj, act", rule: "sub, dom, obj, act", effect: anyAllow, matcher: "g(r.sub, p.sub, p.dom) && " + sameAccess, links: domainLinks,
	},
	"resource roles": {
		request: "sub, obj, act", rule: "sub, obj, act, eft", effect: allowAndDeny, matcher: "g(r.sub, p.sub) && g2(r.obj, p.obj) && r.act == p.act",
		values: map[string][]string{"p.obj": {"doc", "files", "all"}},
		links:  map[string][][]string{"g": {everyone, roles}, "g2": {{"doc", "key", "files"}, {"files", "all"}}},
	},
	"role matcher": {
		request: "sub, obj, act", rule: "sub, obj, act, eft", effect: allowAndDeny, matcher: "g(r.sub, p.sub) && g2(r.obj, p.obj) && r.act == p.act",
		values: map[string][]string{"p.obj": {"/a/1", "/b/:id", "files", "all"}, "r.obj": paths}, roleMatcher: "g2",
		links: map[string][][]string{"g": {everyone, roles}, "g2": {{"/a/:id", "/a/*", "/b/1", "files"}, {"files", "all"}}},
	},
	"keyMatch":  restful("keyMatch", "/a*", "*", "/a/*/b"),
	"keyMatch2": restful("keyMatch2", "/a/:id", "/:x/1", "/a/:id/b", "/a/:id/*", "/a/*/b"),
	"keyMatch3": restful("keyMatch3", "/a/{id}", "/{x}/1", "/a/{id}/b", "/a/{x}.y"),
	"keyMatch4": restful("keyMatch4", "/a/{id}/{id}", "/a/{id}/{other}"),
	"keyMatch5": restful("keyMatch5", "/a/{id}", "/a/{id}/*"),
	"globMatch": restful("globMatch", "/a/**", "/*/1", "/a/?", "/[ab]/1", "/a*"),
	"regexes":   restful("regexMatch", "^/a/[0-9]+$", "^/a", "1$", "^/a/[^/]+/b$", "(?i)^/A/"),
	"Argo CD": {
		request: "sub, res, act, obj", rule: "sub, res, act, obj, eft", effect: allowAndDeny, links: roleLinks,
		matcher: "g(r.sub, p.sub) && globOrRegexMatch(r.res, p.res) && globOrRegexMatch(r.act, p.act) && globOrRegexMatch(r.obj, p.obj)",
		values: map[string][]string{
			"p.res": {"apps", "*"}, "r.res": {"apps", "logs"}, "p.act": {"get", "action/*", "*"}, "r.act": {"get", "action/a/b"},
			"p.obj": {"*", "*/*", "shop/*", "*/cart", "shop/cart"}, "r.obj": {"shop/cart", "shop/a/cart", "lab/x", "shop"},
		},
	},
	"deny-override": {request: "sub, obj, act", rule: "sub, obj, act, eft", effect: noDeny, matcher: rbac, links: roleLinks},
	"order":         {request: "sub, obj, act", rule: "sub, obj, act, eft", effect: byPriority, matcher: rbac, links: roleLinks},
	"priorities":    {request: "sub, obj, act", rule: "priority, sub, obj, act, eft", effect: byPriority, matcher: rbac, links: roleLinks},
	"priorities in domains": {
		request: "sub, dom, obj, act", rule: "priority, sub, dom, obj, act, eft", effect: byPriority, matcher: inDomain, links: domainLinks,
	},
	"subject priority": {request: "sub, obj, act", rule: "sub, obj, act, eft", effect: bySubjects, matcher: rbac, links: roleLinks},
	"subject priority in domains": {
		request: "sub, obj, dom, act", rule: "sub, obj, dom, act, eft", effect: bySubjects, matcher: inDomain, links: domainLinks,
	},
	"eval": {
		request: "sub, obj, act", rule: "rule, act, eft", effect: allowAndDeny, matcher: "eval(p.rule) && r.act == p.act", hasAttributes: true,
		values: map[string][]string{"p.rule": {
			"r.sub.Age > 18", "r.sub.Age < 60 && r.obj.Size >= 2", "r.sub.Name == r.obj.Owner", "r.obj.Owner != 'ann' || r.sub.Age % 2 == 0",
			"r.obj.Size * 10 > r.sub.Age", "r.sub.Name =~ '^[ab]' && p.act == 'read'", "r.obj.Owner + '!' == 'bob!'",
		}},
	},
}

func splitFields(names string) []string { return strings.Split(names, ", ") }

func (k modelKind) model() string {
	var definitions []string
	for _, name := range []string{"g", "g2"} {
		if fields := k.links[name]; fields != nil {
			definitions = append(definitions, name+" = _"+strings.Repeat(", _", len(fields)-1))
		}
	}
	return modelOf(k.request, k.rule, k.effect, k.matcher, definitions...)
}

func (k modelKind) choices(side, field string) []string {
	if values := k.values[side+"."+field]; values != nil {
		return values
	}
	return usualValues[field]
}

func (k modelKind) draw(t *rapid.T, side, fields string) []string {
	var values []string
	for _, field := range splitFields(fields) {
		values = append(values, rapid.SampledFrom(k.choices(side, field)).Draw(t, field))
	}
	return values
}

func (k modelKind) drawRules(t *rapid.T) string {
	var rows []string
	for range rapid.IntRange(1, 30).Draw(t, "rules") {
		rows = append(rows, "p, "+strings.Join(k.draw(t, "p", k.rule), ", "))
	}
	for _, name := range []string{"g", "g2"} {
		hasRole := map[string]bool{}
		for range rapid.IntRange(0, 8*min(len(k.links[name]), 1)).Draw(t, "links") {
			var link []string
			for _, choices := range k.links[name] {
				link = append(link, rapid.SampledFrom(choices).Draw(t, name))
			}
			// Stock Casbin orders subjects only in a tree.
			member := link[0] + " " + strings.Join(link[2:], "")
			if k.effect != bySubjects || (!hasRole[member] && slices.Index(everyone, link[0]) < slices.Index(everyone, link[1])) {
				rows = append(rows, name+", "+strings.Join(link, ", "))
				hasRole[member] = true
			}
		}
	}
	return strings.Join(rows, "\n")
}

func (k modelKind) parse(t fataler, rules string) *casbin.Policy {
	t.Helper()
	options := []casbin.Option{withModel(k.model())}
	if k.roleMatcher != "" {
		options = append(options, casbin.WithRoleMatcher(k.roleMatcher, util.KeyMatch2))
	}
	if k.domainMatcher != "" {
		options = append(options, casbin.WithDomainMatcher(k.domainMatcher, util.KeyMatch2))
	}
	return parse(t, rules, options...)
}

func (k modelKind) stock(t fataler, rules string) *stock.Enforcer {
	t.Helper()
	enforcer := stockEnforcer(t, k.model(), rules)
	enforcer.AddNamedMatchingFunc(k.roleMatcher, "", util.KeyMatch2)
	enforcer.AddNamedDomainMatchingFunc(k.domainMatcher, "", util.KeyMatch2)
	enforcer.AddFunction("globOrRegexMatch", func(args ...any) (any, error) {
		return util.RegexMatchFunc(args[0], "^"+strings.ReplaceAll(args[1].(string), "*", ".*")+"$") //nolint:forcetypeassert // A rule's field is text.
	})
	return enforcer
}

// questionOf turns stock Casbin's request into Postern's.
func questionOf(fields, values, roles []string) question {
	q := question{[]string{"role:unknown"}, casbin.Request{ResourceType: "any", Action: "any", Dimensions: dims{}}}
	for i, field := range fields {
		switch value := values[i]; {
		case field == "sub" && slices.Contains(roles, value):
			q.subjects = append(q.subjects, "role:"+value)
		case field == "sub":
			q.subjects = append(q.subjects, "user:"+value)
		case field == "act":
			q.request.Action = value
		case field == "res", field == "obj" && !slices.Contains(fields, "res"):
			q.request.ResourceType = value
		default:
			q.request.Dimensions[field] = value
		}
	}
	return q
}

func anyOf(values []string) []any {
	all := make([]any, len(values))
	for i, value := range values {
		all[i] = value
	}
	return all
}

// drawAttributes turns the subject and the object of both requests into objects, and returns the subject's claims.
func drawAttributes(t *rapid.T, stockRequest []any, request casbin.Request) *structpb.Struct {
	subject := map[string]any{"Name": stockRequest[0], "Age": float64(rapid.SampledFrom([]int{9, 18, 25, 70}).Draw(t, "age"))}
	owner, size := rapid.SampledFrom(users).Draw(t, "owner"), rapid.SampledFrom([]string{"1", "2", "10"}).Draw(t, "size")
	request.Dimensions["Owner"], request.Dimensions["Size"] = owner, size
	stockRequest[0], stockRequest[1] = subject, map[string]any{"Owner": owner, "Size": map[string]float64{"1": 1, "2": 2, "10": 10}[size]}
	claims, err := structpb.NewStruct(subject)
	if err != nil {
		t.Fatal(err)
	}
	return claims
}

// agreeWithStock compares the two on a random policy, and counts their answers.
func (k modelKind) agreeWithStock(t *rapid.T, answers map[bool]int) {
	rules := k.drawRules(t)
	policy, enforcer := k.parse(t, rules), k.stock(t, rules)
	for range 8 {
		values := k.draw(t, "r", k.request)
		q, stockRequest := questionOf(splitFields(k.request), values, roles), anyOf(values)
		if k.hasAttributes {
			policy = policy.WithClaims(drawAttributes(t, stockRequest, q.request))
		}
		allowed, reason, err := enforcer.EnforceEx(stockRequest...)
		got := ask(t, policy, q.subjects, q.request)
		if err != nil || got.Allowed != allowed || got.Code == decision.Error {
			t.Fatalf("%v: got %+v, and from stock Casbin %t, %v in\n%s", stockRequest, got, allowed, err, rules)
		}
		if want := "p, " + strings.Join(reason, ", "); got.File == "p.csv" && (got.Rule != want || strings.Split(rules, "\n")[got.Line-1] != want) {
			t.Fatalf("%v: got %+v, want the rule %s in\n%s", stockRequest, got, want, rules)
		}
		answers[allowed]++
	}
}

func TestModelsAgreeWithStockCasbin(t *testing.T) {
	t.Parallel()
	for name, kind := range modelKinds {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			answers := map[bool]int{}
			rapid.Check(t, func(t *rapid.T) { kind.agreeWithStock(t, answers) })
			if min(answers[true], answers[false]) < (answers[true]+answers[false])/20 {
				t.Errorf("the answers were %v, which tests too little", answers)
			}
		})
	}
}
