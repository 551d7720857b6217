package analysis_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"pgregory.net/rapid"

	"github.com/postern-authz/postern/casbin"
)

const (
	allowOverride = "some(where (p.eft == allow))"
	denyOverride  = "!some(where (p.eft == deny))"
	allowAndDeny  = allowOverride + " && " + denyOverride
	firstMatch    = "priority(p.eft) || deny"
	sameTarget    = "r.obj == p.obj && r.act == p.act"
	rbac          = "g(r.sub, p.sub) && " + sameTarget
	restful       = "g(r.sub, p.sub) && keyMatch2(r.obj, p.obj) && regexMatch(r.act, p.act)"
	domains       = "g(r.sub, p.sub, r.dom) && r.dom == p.dom && " + sameTarget
)

// modelOf returns a model whose rules have the fields of the request, and an effect.
func modelOf(matcher, effect string) string {
	fields, roles := "sub, obj, act", "_, _"
	if strings.Contains(matcher, "r.dom") {
		fields, roles = "sub, dom, obj, act", "_, _, _"
	}
	return fmt.Sprintf("[request_definition]\nr = %s\n[policy_definition]\np = %[1]s, eft\n[role_definition]\ng = %s\ng2 = _, _\n[policy_effect]\ne = %s\n[matchers]\nm = %s\n",
		fields, roles, effect, matcher)
}

// loadOwn takes lines that are separated by semicolons. Without a model, they are built-in rules.
func loadOwn(t fataler, model, lines string) *casbin.Policy {
	t.Helper()
	files := []string{"p.csv", strings.ReplaceAll(lines, "; ", "\n")}
	if model != "" {
		files = append(files, "model.conf", model)
	}
	snapshot, _ := compile(t, "", files...)
	return snapshot.Guard
}

// The matchers of which random policies are made. The empty one stands for the built-in model.
var exactMatchers = []string{
	"",
	"r.sub == p.sub && " + sameTarget,
	rbac,
	rbac + ` || r.sub == "v"`,
	"g(r.sub, p.sub) && g2(r.obj, p.obj) && r.act == p.act",
	`(g(r.sub, p.sub) || p.sub == "b") && keyMatch(r.obj, p.obj) && (r.act == p.act || p.act == "*")`,
	"g(r.sub, p.sub) && keyMatch2(r.obj, p.obj) && keyMatch(r.act, p.act)",
	domains,
	"g(r.sub, p.sub, r.dom) && keyMatch(r.dom, p.dom) && keyMatch(r.obj, p.obj) && r.act == p.act",
}

// ownCallers are one of each kind that the names of random policies tell apart.
var ownCallers = []string{"role:unknown", "role:a", "role:b", "role:c", "role:u", "role:v", "user:a", "user:b", "user:u", "user:v", "client:u", "user:z"}

var ownRequests = func() (all []request) {
	for _, resource := range []string{"/a", "/a/", "/a/x", "/a/xy", "/a/other", "/a/z", "/b", "z"} {
		for _, action := range []string{"read", "write", "z"} {
			for _, dimensions := range rows([]string{"dom"}, "", "d1", "d2", "d3", "z") {
				all = append(all, request{Request: casbin.Request{ResourceType: resource, Action: action, Dimensions: dimensions}})
			}
		}
	}
	return all
}()

// ownPolicy is a random policy with a model of its own.
type ownPolicy struct {
	randomPolicy

	matcher, effect string
}

func drawOwnPolicy(t *rapid.T, matchers []string) *ownPolicy {
	p := new(ownPolicy)
	p.random = rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0)) //nolint:gosec // Test data must repeat.
	p.matcher, p.effect = p.pick(matchers...), p.pick(allowOverride, denyOverride, allowAndDeny, allowAndDeny, firstMatch, firstMatch)
	for range pick(&p.randomPolicy, 1, 4, 8, 16) {
		p.lines = append(p.lines, p.line())
	}
	return p
}

func (p *ownPolicy) pick(from ...string) string { return pick(&p.randomPolicy, from...) }

// field returns a name, or if the matcher has a certain part, perhaps a pattern.
func (p *ownPolicy) field(part string, names []string, patterns ...string) string {
	if strings.Contains(p.matcher, part) || p.matcher == "" {
		names = slices.Concat(names, patterns)
	}
	return p.pick(names...)
}

func (p *ownPolicy) line() string {
	subject, role := p.pick("a", "a", "b", "b", "c", "u", "role:a", "user:v", "role:unknown"), p.pick("a", "b", "c", "role:a")
	if p.matcher == "" {
		subject, role = p.pick("role:a", "role:b", "user:u", "role:unknown"), p.pick("role:a", "role:b")
	}
	domain := ""
	if strings.Contains(p.matcher, "r.dom") {
		domain = ", " + p.field("Match(r.dom", []string{"d1", "d2"}, "*", "d*")
	}
	resource := p.field("Match(r.obj", []string{"/a", "/a/x", "/a/other"}, "*", "/a/*", "/a/x*")
	action := p.field(`p.act == "*"`, []string{"read", "read", "write"}, "*")
	switch {
	case strings.Contains(p.matcher, "keyMatch2") && p.matcher != restful:
		resource, action = p.pick("/a", "/a/x", "/*", "/a/*"), p.pick("read", "r*", "*")
	case p.matcher == restful:
		resource, action = p.pick("/a", "/a/x", "/:x", "/a/:x", "/a/*"), p.pick("read", "^write$", "read|write", ".*")
	}
	effect := p.pick("allow", "allow", "deny")
	if p.effect == allowOverride && p.matcher != "" {
		effect = "allow"
	}
	switch {
	case p.random.IntN(4) == 0:
		return fmt.Sprintf("g, %s, %s%s", subject, role, domain)
	case strings.Contains(p.matcher, "g2") && p.random.IntN(4) == 0:
		return fmt.Sprintf("g2, %s, %s", p.pick("/a/x", "/b", "/a"), resource)
	case p.matcher == "":
		return fmt.Sprintf("p, %s, %s, %s, %s, %s", subject, resource, action, p.pick("*", "*", "dom=d1", "dom=*"), effect)
	default:
		return fmt.Sprintf("p, %s%s, %s, %s, %s", subject, domain, resource, action, effect)
	}
}

func (p *ownPolicy) load(t fataler) *casbin.Policy {
	t.Helper()
	if p.matcher == "" {
		return loadOwn(t, "", strings.Join(p.lines, "\n"))
	}
	return loadOwn(t, modelOf(p.matcher, p.effect), strings.Join(p.lines, "\n"))
}

func (p *ownPolicy) String() string {
	return p.matcher + "\n" + p.effect + "\n" + strings.Join(p.lines, "\n")
}

func allows(policy *casbin.Policy, r request, subjects ...string) bool {
	return policy.Enforce(append(slices.Clone(subjects), "role:unknown"), r.Request).Allowed
}
