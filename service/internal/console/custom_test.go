package console_test

import (
	"testing"

	"github.com/postern-authz/postern/internal/test/servertest"
)

func withOwnModel(function, rules string) servertest.Files {
	return servertest.Files{"rules.csv": rules, "model.conf": `[request_definition]
r = sub, obj, act
[policy_definition]
p = sub, obj, act, eft
[role_definition]
g = _, _
[policy_effect]
e = priority(p.eft) || deny
[matchers]
m = g(r.sub, p.sub) && ` + function + `(r.obj, p.obj) && keyMatch(r.act, p.act)`}
}

func TestRulesWithAModelOfTheirOwn(t *testing.T) {
	t.Parallel()
	page := visit(t, serve(t, withOwnModel("keyMatch", `p, admin, *, *, allow
p, clerk, /stock/costs/public, read, allow
p, clerk, /stock/costs/*, read, deny
p, clerk, /stock/*, read, allow
p, buyer, /stock/costs/*, read, allow
g, kim, clerk`)), "#/policy?model=guard&search=clerk")
	page.wantText(".rules thead th", "Effect | sub | obj | act | Source")
	page.wantAll(".rules tbody", "deny clerk /stock/costs/* read rules.csv:3", "g kim has clerk rules.csv:6")

	// An earlier rule allows a part of what a deny takes, and a star covers paths too.
	page.show("#/matrix")
	page.wantText(".grid thead tr:first-child", "Subject * /stock/* /stock/costs/* /stock/costs/public")
	page.wantValue(levelsOf("user:kim"), "none except none allow")
	page.wantValue(levelsOf("user:admin"), "allow allow allow allow")
	page.wantCount("#sample", 0)
}

func TestASampleIsNotShownAsExact(t *testing.T) {
	t.Parallel()
	page := visit(t, serve(t, withOwnModel("keyMatch2", "p, admin, .*, *, allow\np, kim, /ovens/:id, GET, allow\np, lee, /ovens/7, GET, allow")), "#/matrix")
	page.wantAll("#sample", "This is a sample", "/ovens/:id")
	page.wantText(".grid thead tr:first-child", "Subject /ovens/7 /ovens/other other")
	page.wantValue(levelsOf("user:kim"), "unknown sampled unknown")
}
