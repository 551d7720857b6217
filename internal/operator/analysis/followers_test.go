package analysis_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/postern-authz/postern/casbin"
	guardv1 "github.com/postern-authz/postern/gen/postern/guard/v1"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/custom"
	"github.com/postern-authz/postern/internal/operator/analysis"
)

func followerOf(rpcs ...rpc) *posternv1.Follower {
	report := new(posternv1.FollowerReport)
	for _, r := range rpcs {
		method := &posternv1.FollowerMethod{Procedure: r.path(), HasResolver: r.name == "Resolved"}
		if r.resourceType != "" {
			method.Declaration = &guardv1.Method{ResourceType: r.resourceType, Action: r.action}
		}
		for _, key := range r.keys {
			method.Declaration.Dimensions = append(method.Declaration.Dimensions, &guardv1.Dimension{Name: key})
		}
		report.Methods = append(report.Methods, method)
	}
	return &posternv1.Follower{Report: report, Connected: true}
}

func followersOf(all ...*posternv1.Follower) *analysis.Followers {
	followers := new(analysis.Followers)
	for _, follower := range all {
		followers.Add(follower)
	}
	return followers
}

func TestWhenADenyThatNoMethodTriggersIsAnError(t *testing.T) {
	t.Parallel()
	const typo, own = "p, role:a, t.z, read, *, deny", "p, a, t.z, read, deny"
	withRoutes, starting, gone := followerOf(shop...), followerOf(), followerOf()
	withRoutes.Report.HasOtherRequests, starting.Report.HasOtherRequests, gone.Report.HasOtherRequests = true, true, true
	gone.Connected = false
	plain, ownModel := followerOf(shop...), modelOf(restful, allowAndDeny)
	for name, test := range map[string]struct {
		model, rules, live string
		followers          []*posternv1.Follower
		allowUnmatched     bool
		want               string
	}{
		"a deny that fires":        {rules: "p, role:a, t.x, read, k=1, deny"},
		"an unknown type":          {rules: typo, want: "error: this deny never fires"},
		"an unknown family":        {rules: "p, role:a, billing.*, read, *, deny", want: "error: this deny never fires"},
		"a type of Postern's":      {rules: "p, role:a, authorization.decision, read, *, deny", want: "error: this deny never fires"},
		"an unknown action":        {rules: "p, role:a, *, erase, *, deny", want: "error: this deny never fires: no method under * has the action erase"},
		"an unknown dimension":     {rules: "p, role:a, t.*, *, z=1, deny", want: "error: this deny never fires: no method that it matches supplies z"},
		"an unknown path":          {rules: "p, role:a, /admin/*, *, deny", want: "error: this deny never fires"},
		"an allow":                 {rules: "p, role:a, t.z, read, *, allow", want: "warning: this rule allows no call"},
		"an allow beside routes":   {rules: "p, role:a, t.z, read, *, allow", followers: []*posternv1.Follower{withRoutes}, want: "note: "},
		"no followers":             {rules: typo, followers: []*posternv1.Follower{}},
		"routes":                   {rules: typo, followers: []*posternv1.Follower{plain, withRoutes}, want: "warning: this deny fires on no known method"},
		"one that is starting":     {rules: typo, followers: []*posternv1.Follower{plain, starting}, want: "warning: "},
		"one that never started":   {rules: typo, followers: []*posternv1.Follower{plain, gone}, want: "error: "},
		"only a resolver":          {rules: typo, followers: []*posternv1.Follower{plain, followerOf(rpc{name: "Resolved"})}, want: "warning: "},
		"a newer release":          {rules: typo, followers: []*posternv1.Follower{plain, followerOf(rpc{"GetX", "t.z", "read", nil})}},
		"not deployed yet":         {rules: typo, allowUnmatched: true, want: "warning: "},
		"live already":             {rules: "# moved; " + typo, live: typo, want: "warning: this deny never fires: t.z matches no method; it is live already"},
		"another is live":          {rules: typo, live: "p, role:b, t.z, read, *, deny", want: "error: "},
		"own model, fires":         {model: ownModel, rules: "p, a, t.x, ^(read|z)$, deny"},
		"own model, unknown type":  {model: modelOf(rbac, allowAndDeny), rules: own, want: "error: this deny never fires: no method has"},
		"own model, live already":  {model: modelOf(rbac, allowAndDeny), rules: own, live: own, want: "warning: "},
		"own model, a pattern":     {model: ownModel, rules: "p, a, /invoices/:id, GET, deny", want: "error: "},
		"own model, through links": {model: modelOf(exactMatchers[4], allowAndDeny), rules: "p, a, group, read, deny; g2, t.x, group"},
		"live, but newly hidden": {
			model: modelOf(rbac, firstMatch), rules: "p, a, t.x, read, allow; p, a, t.x, read, deny", live: "p, a, t.x, read, deny",
			allowUnmatched: true, want: "error: this deny never fires, because of",
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			options := analysis.RuleSetOptions{Followers: followersOf(plain), AllowUnmatched: test.allowUnmatched}
			if test.followers != nil {
				options.Followers = followersOf(test.followers...)
			}
			if test.live != "" {
				options.Live = loadOwn(t, test.model, test.live)
			}
			var got strings.Builder
			for _, finding := range analysis.LintRuleSet(loadOwn(t, test.model, test.rules), options) {
				fmt.Fprintf(&got, "%s: %s\n", finding.Severity, finding.Message)
			}
			if !strings.HasPrefix(got.String(), test.want) || (test.want == "") != (got.Len() == 0) {
				t.Errorf("got %q, want %q", &got, test.want)
			}
		})
	}
}

// methodOracle counts the calls of a method that a caller gains or loses.
type methodOracle func(r rpc, gains bool, subjects ...string) (changed int)

func checkMethodChanges(t *rapid.T, before, after *casbin.Policy, rpcs []rpc, subjects []string, count methodOracle) {
	difference, err := analysis.DiffRules(before, after, analysis.DiffOptions{})
	if err != nil {
		t.Fatal(err)
	}
	changes, err := analysis.DiffMethods(before, after, difference.Changes, followersOf(followerOf(rpcs...)), 0)
	if err != nil {
		t.Fatal(err)
	}
	for _, r := range rpcs {
		for _, gains := range []bool{false, true} {
			isListed := func(subject string) bool {
				return slices.ContainsFunc(changes, func(c analysis.MethodChange) bool {
					return c.Method == r.path() && c.Gains == gains && (c.Subject == subject || c.Subject == "role:unknown")
				})
			}
			for _, subject := range subjects {
				if count(r, gains, subject) > 0 && !isListed(subject) {
					t.Fatalf("%s gains (%t) %s, which is not in %v", subject, gains, r.name, changes)
				}
			}
		}
	}
	for _, change := range changes {
		r := rpcs[slices.IndexFunc(rpcs, func(r rpc) bool { return r.path() == change.Method })]
		if count(r, change.Gains, change.Subject) == 0 && !change.Partial {
			t.Fatalf("%v is untrue", change)
		}
	}
}

func TestMethodChangesAreThoseOfRealCalls(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		p := drawPolicy(t)
		before := p.load(t)
		t.Log(p)
		p.lines[p.random.IntN(len(p.lines))] = p.line()
		after := p.load(t)
		t.Log(p)
		checkMethodChanges(t, before.Guard, after.Guard, shop, []string{"role:a", "role:b", "role:unknown"}, func(r rpc, gains bool, subjects ...string) (changed int) {
			was, is := oracle(before, subjects...), oracle(after, subjects...)
			for _, dimensions := range rows(r.keys, "other", "a&b", "z") {
				if asked, _ := callOf(p.mode, r, dimensions); is(asked) == gains && was(asked) != gains {
					changed++
				}
			}
			return changed
		})
	})
}

func TestMethodChangesUnderOwnModelsAreThoseOfRealCalls(t *testing.T) {
	t.Parallel()
	rpcs := []rpc{{"GetA", "/a", "read", []string{"dom"}}, {"GetX", "/a/x", "read", []string{"dom"}}, {"PutX", "/a/x", "write", nil}}
	rapid.Check(t, func(t *rapid.T) {
		p := drawOwnPolicy(t, exactMatchers[1:])
		before := p.load(t)
		t.Log(p)
		p.lines[p.random.IntN(len(p.lines))] = p.line()
		after := p.load(t)
		t.Log(p)
		roles := []string{"role:unknown"}
		for _, name := range []string{"a", "b", "c"} {
			// A bare name that no link gives as a role is listed as a user.
			if custom.Of(before).IsRole(name) && custom.Of(after).IsRole(name) {
				roles = append(roles, "role:"+name)
			}
		}
		checkMethodChanges(t, before, after, rpcs, roles, func(r rpc, gains bool, subjects ...string) (changed int) {
			for _, dimensions := range rows(r.keys, "d1", "d2", "d3", "z") {
				if _, asked := callOf(casbin.ModeResource, r, dimensions); allows(after, asked, subjects...) == gains && allows(before, asked, subjects...) != gains {
					changed++
				}
			}
			return changed
		})
	})
}
