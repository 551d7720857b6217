package apps_test

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"pgregory.net/rapid"

	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model"
)

var (
	tenantNames   = []string{"acme", "zenith"}
	principals    = []string{"user:a", "user:b", "user:c", "agent:a"}
	actionNames   = []string{"read", "edit", "print"}
	resourceNames = []string{"r0", "r1", "r2", "r3"}
	typeNames     = []string{"page", "bill"}
	appNames      = []string{"wiki", "ledger"}
	groupNames    = numbered("g", 2)
)

// conditions have their meanings beside them: whether each holds, and whether it fails.
var conditions = map[string]func(resource, action string, roles []string) (holds, fails bool){
	`resource.id > "r1"`:    func(resource, _ string, _ []string) (bool, bool) { return resource > "r1", false },
	`action.name != "edit"`: func(_, action string, _ []string) (bool, bool) { return action != "edit", false },
	`"o0" in subject.roles`: func(_, _ string, roles []string) (bool, bool) { return slices.Contains(roles, "o0"), false },
	`context.missing`:       func(string, string, []string) (bool, bool) { return false, true },
}

func numbered(prefix string, count int) []string {
	names := make([]string, count)
	for i := range names {
		names[i] = fmt.Sprint(prefix, i)
	}
	return names
}

// some draws a subset, which is as likely to be large as small.
func some(t *rapid.T, names []string) []string {
	bits := rapid.Uint64().Draw(t, "subset") * 0x9e3779b97f4a7c15
	var chosen []string
	for i, name := range names {
		if bits>>(63-i)&1 == 1 {
			chosen = append(chosen, name)
		}
	}
	return chosen
}

func rarely(t *rapid.T) bool { return rapid.IntRange(0, 5).Draw(t, "rarely") == 3 }

func one[T any](t *rapid.T, choices []T) T { return rapid.SampledFrom(choices).Draw(t, "one") }

func drawPolicy(t *rapid.T, tenant, name string) *posternv1.Apps_Policy {
	policy := &posternv1.Apps_Policy{
		Tenant: tenant, Name: name, Effect: one(t, []string{"ALLOW", "ALLOW", "DENY"}),
		Priority:     one(t, []*int32{nil, new(int32(0)), new(int32(50)), new(int32(51)), new(int32(100))}),
		Actions:      append(some(t, actionNames[:2]), one(t, []string{"read", "*", "sign", "stamp"})),
		Applications: some(t, appNames), Resources: some(t, resourceNames), TenantWide: rarely(t), Everyone: rarely(t), Deleted: rarely(t),
	}
	if rapid.Bool().Draw(t, "conditional") {
		policy.Condition = new(one(t, slices.Sorted(maps.Keys(conditions))))
	}
	return policy
}

// drawSection gives the tenants the same names. Some are large enough for every index to be used.
func drawSection(t *rapid.T) *posternv1.Apps {
	s := new(posternv1.Apps)
	for _, tenant := range tenantNames {
		policyNames, roleNames := numbered("p", one(t, []int{3, 8, 60})), numbered("o", one(t, []int{2, 3, 40}))
		s.Tenants = append(s.Tenants, &posternv1.Apps_Tenant{Name: tenant})
		for _, name := range typeNames {
			s.ResourceTypes = append(s.ResourceTypes, &posternv1.Apps_ResourceType{Tenant: tenant, Name: name, Actions: some(t, actionNames)})
		}
		openApp := one(t, appNames)
		for _, name := range appNames {
			s.Applications = append(s.Applications, &posternv1.Apps_Application{Tenant: tenant, Name: name})
			if name == openApp {
				s.Applications[len(s.GetApplications())-1].OpenTypes = some(t, typeNames)
			}
		}
		for _, name := range resourceNames {
			s.Resources = append(s.Resources, &posternv1.Apps_Resource{Tenant: tenant, Name: name, Type: one(t, typeNames), Application: one(t, appNames)})
		}
		for _, name := range policyNames {
			s.Policies = append(s.Policies, drawPolicy(t, tenant, name))
		}
		for _, name := range roleNames {
			s.Roles = append(s.Roles, &posternv1.Apps_Role{Tenant: tenant, Name: name, Policies: some(t, some(t, policyNames)), Deleted: rarely(t)})
		}
		for _, name := range groupNames {
			s.Groups = append(s.Groups, &posternv1.Apps_Group{Tenant: tenant, Name: name, Policies: some(t, policyNames[:3]), Roles: some(t, roleNames), Deleted: rarely(t)})
		}
		for _, id := range principals {
			s.Subjects = append(s.Subjects, &posternv1.Apps_Subject{
				Tenant: tenant, Id: id, Policies: some(t, some(t, policyNames)), Roles: some(t, roleNames), Groups: some(t, groupNames), Deleted: rarely(t),
			})
		}
	}
	return s
}

// reference is one tenant's policy, read in the plainest way.
type reference struct {
	*posternv1.Apps

	tenant string
}

func (r reference) isRegistered(named model.Resource, as *posternv1.Apps_Resource) bool {
	return as.GetTenant() == r.tenant && as.GetName() == named.Name() && (named.Type == "" || named.Type == as.GetType())
}

// locate returns a resource's application and type, or nothing if it is unknown.
func (r reference) locate(named model.Resource) (application, resourceType string) {
	for _, resource := range r.GetResources() {
		if r.isRegistered(named, resource) {
			return resource.GetApplication(), resource.GetType()
		}
	}
	for _, app := range r.GetApplications() {
		if app.GetTenant() == r.tenant && slices.Contains(app.GetOpenTypes(), named.Type) {
			return app.GetName(), named.Type
		}
	}
	return "", ""
}

func (r reference) covering(named model.Resource) []*posternv1.Apps_Policy {
	application, _ := r.locate(named)
	registered := slices.ContainsFunc(r.GetResources(), func(resource *posternv1.Apps_Resource) bool { return r.isRegistered(named, resource) })
	return slices.DeleteFunc(slices.Clone(r.GetPolicies()), func(p *posternv1.Apps_Policy) bool {
		covers := p.GetTenantWide() || slices.Contains(p.GetApplications(), application) || (registered && slices.Contains(p.GetResources(), named.Name()))
		return p.GetTenant() != r.tenant || p.GetDeleted() || !covers
	})
}

// assignments returns the access path of each policy that a subject is assigned, and its roles.
func (r reference) assignments(subject *posternv1.Apps_Subject) (access map[string]string, roles []string) {
	access = map[string]string{}
	assign := func(policies []string, path string) {
		for _, name := range policies {
			access[name] = path
		}
	}
	assignRoles := func(names []string, path string) {
		for _, role := range r.GetRoles() {
			if role.GetTenant() == r.tenant && !role.GetDeleted() && slices.Contains(names, role.GetName()) {
				assign(role.GetPolicies(), path)
				roles = append(roles, role.GetName())
			}
		}
	}
	for _, group := range r.GetGroups() {
		if group.GetTenant() == r.tenant && !group.GetDeleted() && slices.Contains(subject.GetGroups(), group.GetName()) {
			assign(group.GetPolicies(), "group")
			assignRoles(group.GetRoles(), "group")
		}
	}
	assignRoles(subject.GetRoles(), "role")
	assign(subject.GetPolicies(), "direct")
	return access, roles
}

// decide returns a [summary].
func (r reference) decide(question request) string {
	if application, _ := r.locate(question.resource); application == "" {
		return string(decision.UnknownResource)
	}
	at := slices.IndexFunc(r.GetSubjects(), func(s *posternv1.Apps_Subject) bool {
		return s.GetTenant() == r.tenant && s.GetId() == question.subject.Principal && !s.GetDeleted()
	})
	if at < 0 {
		return string(decision.UnknownSubject)
	}
	access, roles := r.assignments(r.GetSubjects()[at])
	highest, best := map[string]int32{"ALLOW": -1, "DENY": -1}, map[string]string{}
	for _, p := range r.covering(question.resource) {
		effect, priority := p.GetEffect(), *cmp.Or(p.Priority, new(int32(50)))
		applies := (p.GetEveryone() || access[p.GetName()] != "") && (slices.Contains(p.GetActions(), "*") || slices.Contains(p.GetActions(), question.Action))
		if meaning := conditions[p.GetCondition()]; applies && meaning != nil {
			holds, fails := meaning(question.resource.Name(), question.Action, roles)
			applies = holds || (fails && effect == "DENY")
		}
		if applies && (priority > highest[effect] || (priority == highest[effect] && p.GetName() < best[effect])) {
			highest[effect], best[effect] = priority, p.GetName()
		}
	}
	switch {
	case highest["ALLOW"] > highest["DENY"]:
		return "ALLOWED " + best["ALLOW"] + " " + cmp.Or(access[best["ALLOW"]], "everyone")
	case highest["DENY"] >= 0:
		return "EXPLICIT_DENY " + best["DENY"] + " " + cmp.Or(access[best["DENY"]], "everyone")
	default:
		return string(decision.NoMatch)
	}
}

// knownActions returns those of a resource's type and of the policies that cover it.
func (r reference) knownActions(named model.Resource) []string {
	var actions []string
	_, resourceType := r.locate(named)
	for _, known := range r.GetResourceTypes() {
		if known.GetTenant() == r.tenant && known.GetName() == resourceType {
			actions = append(actions, known.GetActions()...)
		}
	}
	for _, policy := range r.covering(named) {
		actions = append(actions, policy.GetActions()...)
	}
	return actions
}
