package bench_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/casbin/casbin/v2"
	"github.com/casbin/casbin/v2/model"
	stringadapter "github.com/casbin/casbin/v2/persist/string-adapter"
)

// The policy has no patterns, so the matcher compares for equality, and leaves
// the role look-up for last, as Casbin's advice on speed says.
const casbinModel = `
[request_definition]
r = sub, type, act, namespace
[policy_definition]
p = sub, type, act, namespace, eft
[role_definition]
g = _, _
[policy_effect]
e = some(where (p.eft == allow)) && !some(where (p.eft == deny))
[matchers]
m = r.namespace == p.namespace && r.type == p.type && r.act == p.act && g(r.sub, p.sub)
`

var plainCasbin = engine{"Casbin", func(tb testing.TB, p *policy) prepare {
	tb.Helper()
	var text strings.Builder
	text.WriteString(p.csv())
	for _, caller := range p.callers {
		for _, role := range caller.roles {
			fmt.Fprintf(&text, "g, %s, role:%s\n", caller.name, role)
		}
	}
	enforcer := loadCasbin(tb, text.String())
	return func(q question) func() bool {
		namespace := "namespace=" + q.namespace
		return func() bool { return must(enforcer.Enforce(q.name, q.resourceType, q.action, namespace))(tb) }
	}
}}

func loadCasbin(tb testing.TB, csv string) *casbin.Enforcer {
	tb.Helper()
	enforcer := must(casbin.NewEnforcer(must(model.NewModelFromString(casbinModel))(tb), stringadapter.NewAdapter(csv)))(tb)
	enforcer.SetAdapter(nil) // This one keeps the text, which a file adapter would not.
	return enforcer
}
