package analysis_test

import (
	"fmt"
	"strings"
	"testing"

	guardv1 "github.com/postern-authz/postern/gen/postern/guard/v1"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/operator/analysis"
)

func TestADenyChangesAMethodThatHasOnlyRemoteResources(t *testing.T) {
	t.Parallel()
	followers := followersOf(&posternv1.Follower{Report: &posternv1.FollowerReport{Methods: []*posternv1.FollowerMethod{
		{Procedure: "/shop.v1.Shop/DeleteShelf", Declaration: &guardv1.Method{Object: "shelf:{id}", Action: "admin"}},
	}}})
	const other, deny = "p, role:z, t.x, read, *, allow", "p, role:a, shop.*, delete, *, deny"
	var crowd strings.Builder
	for i := range 1000 {
		fmt.Fprintf(&crowd, "; g, user:u%d, role:a", i)
	}
	for name, test := range map[string]struct{ model, before, after, want string }{
		"the name's action":   {before: other, after: deny, want: "role:a false;"},
		"the declared action": {before: other, after: "p, user:u, shop.v1.Shop, admin, *, deny", want: "user:u false;"},
		"removed":             {before: deny, after: other, want: "role:a true;"},
		"reworded":            {before: deny, after: "p, role:a, *, admin, *, deny"},
		"an allow":            {before: other, after: "p, role:a, *, *, *, allow"},
		"a dimension":         {before: other, after: "p, role:a, *, *, k=v, deny"},
		"heirs":               {before: other, after: deny + "; g, role:b, role:a; g, user:u, role:b", want: "role:a false;role:b false;"},
		"many heirs":          {before: other + crowd.String(), after: deny + crowd.String(), want: "role:a false;"},
		"a new link":          {before: deny, after: deny + "; g, user:u, role:a", want: "user:u false;"},
		"everyone":            {before: other, after: deny + "; p, role:unknown, *, *, *, deny", want: "role:unknown false;"},
		"paths":               {before: "p, role:z, /x, read, allow", after: "p, role:a, /shop.v1.Shop/*, *, deny", want: "role:a false;"},
		"own model": {
			model: modelOf(rbac, allowAndDeny), before: "g, u, a", after: "g, u, a; p, a, shop.v1.Shop, admin, deny", want: "role:a false;",
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			changes, err := analysis.DiffMethods(loadOwn(t, test.model, test.before), loadOwn(t, test.model, test.after), nil, followers, 20_000)
			var got strings.Builder
			for _, change := range changes {
				fmt.Fprintf(&got, "%s %t;", change.Subject, change.Gains)
			}
			if err != nil || got.String() != test.want {
				t.Errorf("got %q, %v; want %q", &got, err, test.want)
			}
		})
	}
}
