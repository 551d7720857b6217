package apps_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/postern-authz/postern/casbin"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/apps"
	"github.com/postern-authz/postern/internal/model/directory"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/internal/test/testkit"
)

const (
	few, many       = 10, 10_000
	policiesPerTeam = 10
	questionCount   = 4096
)

// layout says where team i lives. A team has an application, a subject in a
// group with a role, and ten resources with a policy each.
type layout struct {
	name                      string
	tenant, application, role func(i int) string
}

func each(prefix string) func(int) string {
	return func(i int) string { return fmt.Sprintf("%s%05d", prefix, i) }
}

func only(name string) func(int) string { return func(int) string { return name } }

var layouts = []layout{
	{"tenants", each("tenant"), each("app"), each("role")},
	{"one-tenant", only("acme"), each("app"), each("role")},
	{"one-role", only("acme"), only("wiki"), only("all")},
}

func resourceOf(team, i int) string { return fmt.Sprintf("page%05d-%d", team, i) }

func (l layout) section(teams int) *posternv1.Apps {
	s := new(posternv1.Apps)
	for team := range teams {
		tenant, application, role, group := l.tenant(team), l.application(team), l.role(team), each("group")(team)
		if team == 0 || tenant != l.tenant(0) {
			s.Tenants = append(s.Tenants, &posternv1.Apps_Tenant{Name: tenant})
			s.ResourceTypes = append(s.ResourceTypes, &posternv1.Apps_ResourceType{Tenant: tenant, Name: "page"})
		}
		if team == 0 || role != l.role(0) {
			s.Applications = append(s.Applications, &posternv1.Apps_Application{Tenant: tenant, Name: application})
			s.Roles = append(s.Roles, &posternv1.Apps_Role{Tenant: tenant, Name: role})
		}
		s.Groups = append(s.Groups, &posternv1.Apps_Group{Tenant: tenant, Name: group, Roles: []string{role}})
		s.Subjects = append(s.Subjects, &posternv1.Apps_Subject{Tenant: tenant, Id: each("user:u")(team), Groups: []string{group}})
		for i := range policiesPerTeam {
			name, owner := resourceOf(team, i), s.GetRoles()[len(s.GetRoles())-1]
			s.Resources = append(s.Resources, &posternv1.Apps_Resource{Tenant: tenant, Name: name, Type: "page", Application: application})
			policy := &posternv1.Apps_Policy{Tenant: tenant, Name: "on-" + name, Effect: "ALLOW", Actions: []string{"read", "edit"}, Resources: []string{name}}
			if i == 0 {
				policy.Condition = new(`resource.type == "page" && now.getHours("Europe/Paris") < 17`)
			}
			s.Policies, owner.Policies = append(s.Policies, policy), append(owner.Policies, policy.GetName())
		}
	}
	return s
}

// cycle returns a function that asks the next of many questions, spread over the teams. Each is allowed.
func (l layout) cycle(b *testing.B, teams int, allows func(*request) bool) func() {
	b.Helper()
	all := make([]request, questionCount)
	for i := range all {
		team := i * 7919 % teams
		all[i] = newRequest(l.tenant(team), each("user:u")(team), "read", resourceOf(team, i/few%policiesPerTeam), "page")
	}
	next := 0
	return func() {
		next++
		if !allows(&all[next%len(all)]) {
			b.Fatalf("denied: %+v", all[next%len(all)])
		}
	}
}

// decide returns a whole decision as every API makes it, and the evaluator's part of that.
func (l layout) decide(b *testing.B, teams int) (whole, evaluator func()) {
	b.Helper()
	current := snapshot.New(model.Settings{})
	current.Policies[apps.Name] = build(b, l.section(teams))
	whole = l.cycle(b, teams, func(r *request) bool {
		chain := []*model.Subject{directory.ResolveName(current.Directory, r.subject.Principal)}
		return current.Decide(chain, &r.Question, &r.resource).Allowed
	})
	return whole, l.cycle(b, teams, func(r *request) bool { return r.decide(current.Policies[apps.Name]).Allowed })
}

// enforce asks the same questions of guard rules that say the same, less the conditions.
func (l layout) enforce(b *testing.B) func() {
	b.Helper()
	var rules strings.Builder
	for team := range many {
		fmt.Fprintf(&rules, "g, %s, role:%s\n", each("user:u")(team), l.role(team))
		for i := range policiesPerTeam {
			fmt.Fprintf(&rules, "p, role:%s, page, read, tenant=%s&id=%s, allow\n", l.role(team), l.tenant(team), resourceOf(team, i))
		}
	}
	policy, err := casbin.Parse([]casbin.File{{Name: "rules.csv", Data: []byte(rules.String())}})
	if err != nil {
		b.Fatal(err)
	}
	asked := casbin.Request{ResourceType: "page", Action: "read", Dimensions: map[string]string{}}
	return l.cycle(b, many, func(r *request) bool {
		asked.Dimensions["tenant"], asked.Dimensions["id"] = r.resource.Tenant, r.resource.Name()
		return policy.Enforce([]string{r.subject.Principal}, asked).Allowed
	})
}

func BenchmarkDecide(b *testing.B) {
	whole, _ := layouts[0].decide(b, many)
	for b.Loop() {
		whole()
	}
}

func BenchmarkDecideGoals(b *testing.B) {
	for _, l := range layouts {
		b.Run(l.name, func(b *testing.B) {
			large, largeEvaluator := l.decide(b, many)
			small, smallEvaluator := l.decide(b, few)
			testkit.AtMost(b, "x-time-at-10", testkit.Ratio(large, small), 3)
			testkit.AtMost(b, "x-casbin-time", testkit.Ratio(large, l.enforce(b)), 1)
			// The evaluator takes the same steps at both sizes, so this shows the cost of missing the processor's caches.
			b.ReportMetric(testkit.Ratio(largeEvaluator, smallEvaluator), "x-evaluator-at-10")
		})
	}
}

func BenchmarkListGrowth(b *testing.B) {
	l := layouts[1]
	list := func(teams int) func() {
		policy := build(b, l.section(teams))
		return l.cycle(b, teams, func(r *request) bool {
			return len(r.list(b, policy, "resources", "")) == policiesPerTeam &&
				len(r.list(b, policy, "actions", "")) == 2 && len(r.list(b, policy, "users", "")) == 1
		})
	}
	// Neither size fits the processor's caches. A cost that followed the tenant would be tenfold.
	testkit.AtMost(b, "x-time-at-1000", testkit.Ratio(list(many), list(many/10)), 3)
}

func BenchmarkWriteGrowth(b *testing.B) {
	write := func(teams int) func() {
		section := layouts[1].section(teams)
		policy, next := build(b, section), 0
		return func() {
			next++
			object := section.GetPolicies()[next*7919%len(section.GetPolicies())]
			apply(policy, catalog.Change{Before: object, After: object})
		}
	}
	testkit.AtMost(b, "x-time-at-1000", testkit.Ratio(write(many), write(many/10)), 3)
}

func BenchmarkLoad(b *testing.B) {
	section := layouts[0].section(many)
	for b.Loop() {
		build(b, section)
	}
}

func BenchmarkCompileCondition(b *testing.B) {
	for i := 0; b.Loop(); i++ {
		policy := &posternv1.Apps_Policy{Tenant: "acme", Name: "p", Effect: "ALLOW", Condition: new(fmt.Sprintf("resource.attributes.owner == subject.id && context.amount < %d", i))}
		if errs := apps.PolicyKind.Check(policy).Errors; len(errs) > 0 {
			b.Fatal(errs)
		}
	}
}

// BenchmarkOverBudget shows the longest that conditions of several kinds can take.
func BenchmarkOverBudget(b *testing.B) {
	question := parseRequest("user:alice read home")
	question.Context = largeContext(1000)
	for i, condition := range costly[:5] {
		b.Run(strconv.Itoa(i), func(b *testing.B) {
			policy := gated(b, condition)
			for b.Loop() {
				if question.decide(policy).Allowed {
					b.Fatal("allowed")
				}
			}
		})
	}
}
