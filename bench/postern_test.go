package bench_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/identity"
)

var postern = engine{"Postern, Enforce", func(tb testing.TB, p *policy) prepare {
	tb.Helper()
	compiled := compile(tb, p)
	return func(q question) func() bool {
		subjects, request := q.subjects(), casbin.Request{ResourceType: q.resourceType, Action: q.action, Dimensions: q.dimensions()}
		return func() bool { return compiled.Enforce(subjects, request).Allowed }
	}
}}

// posternFilter has one filter for a list, so making it counts as preparation.
var posternFilter = engine{"Postern, Filter", func(tb testing.TB, p *policy) prepare {
	tb.Helper()
	compiled := compile(tb, p)
	return func(q question) func() bool {
		filter, row := compiled.Filter(q.subjects(), q.resourceType, q.action), q.dimensions()
		return func() bool { return filter.Allows(row) }
	}
}}

func compile(tb testing.TB, p *policy) *casbin.Policy {
	tb.Helper()
	return must(casbin.Parse([]casbin.File{{Name: "rules.csv", Data: []byte(p.csv())}}))(tb)
}

func (p *policy) csv() string {
	var text strings.Builder
	for _, rule := range p.rules {
		effect := map[bool]string{true: "allow", false: "deny"}[rule.allow]
		fmt.Fprintf(&text, "p, role:%s, %s, %s, namespace=%s, %s\n", rule.role, rule.resourceType, rule.action, rule.namespace, effect)
	}
	return text.String()
}

// subjects are what the guard takes from a token: the user, its roles and role:unknown.
func (c *caller) subjects() []string { return identity.Subjects("user:"+c.name, "", c.roles) }

func (a access) dimensions() map[string]string { return map[string]string{"namespace": a.namespace} }
