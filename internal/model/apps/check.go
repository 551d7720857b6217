package apps

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/directory"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

const (
	maxNameBytes    = 1024
	maxPriority     = 100
	defaultPriority = 50
	// anyAction stands for all actions in a policy. A question cannot name it.
	anyAction = "*"
	allow     = "ALLOW"
	deny      = "DENY"
)

func checkTenant(tenant *posternv1.Apps_Tenant, o *catalog.CheckResult) {
	if o.Key = tenant.GetName(); checkName(o, "name", tenant.GetName(), "/*") {
		o.Provide("name", tenantNoun, o.Key)
	}
	checkHoisted(o, "resource_types", tenant.GetResourceTypes())
	checkHoisted(o, "applications", tenant.GetApplications())
	checkHoisted(o, "resources", tenant.GetResources())
	checkHoisted(o, "policies", tenant.GetPolicies())
	checkHoisted(o, "roles", tenant.GetRoles())
	checkHoisted(o, "groups", tenant.GetGroups())
	checkHoisted(o, "subjects", tenant.GetSubjects())
}

// checkHoisted refuses whatever is still within a tenant, since no decision would see it.
func checkHoisted[M interface{ GetTenant() string }](o *catalog.CheckResult, list string, nested []M) {
	known := len(o.Errors)
	for i, object := range nested {
		if other := object.GetTenant(); other != "" && other != o.Key {
			o.Failf(model.Item(list, i)+".tenant", "an object within this tenant names the tenant %.100q: move it, or leave its tenant out", other)
		}
	}
	if len(nested) > 0 && len(o.Errors) == known {
		o.Failf(list, "a stored tenant holds no objects: write each as an object of its own")
	}
}

func checkResourceType(resourceType *posternv1.Apps_ResourceType, o *catalog.CheckResult) {
	within(o, resourceType.GetTenant()).define(resourceTypeNoun, resourceType.GetName(), "")
	checkList(o, "actions", resourceType.GetActions(), func(field, action string) { checkName(o, field, action, "*") })
}

func checkApplication(application *posternv1.Apps_Application, o *catalog.CheckResult) {
	c := within(o, application.GetTenant())
	c.define(applicationNoun, application.GetName(), "*")
	checkList(o, "open_types", application.GetOpenTypes(), func(field, name string) {
		if c.require(field, resourceTypeNoun, name) {
			o.Provide(field, openTypeNoun, Key(c.tenant, name))
		}
	})
}

func checkResource(resource *posternv1.Apps_Resource, o *catalog.CheckResult) {
	c := within(o, resource.GetTenant())
	c.define(resourceNoun, resource.GetName(), "")
	c.require("type", resourceTypeNoun, resource.GetType())
	c.require("application", applicationNoun, resource.GetApplication())
}

func checkPolicy(policy *posternv1.Apps_Policy, o *catalog.CheckResult) {
	c := within(o, policy.GetTenant())
	c.define(policyNoun, policy.GetName(), "")
	c.requireAll("applications", applicationNoun, policy.GetApplications())
	c.requireAll("resources", resourceNoun, policy.GetResources())

	switch effect := strings.ToUpper(policy.GetEffect()); {
	case effect == "":
		o.Failf("effect", "an effect is required: use ALLOW or DENY")
	case effect != allow && effect != deny:
		o.Failf("effect", "%.100q is no effect: use ALLOW or DENY", policy.GetEffect())
	case effect != policy.GetEffect():
		policy.Effect = effect
	}
	if priority := policy.GetPriority(); priority < 0 || priority > maxPriority {
		o.Failf("priority", "%d is out of range: a priority is from 0 to %d", priority, maxPriority)
	}
	if len(policy.GetActions()) == 0 && !IsDraft(policy) {
		o.Failf("actions", `a policy with links needs at least one action, or "*" for all`)
	}
	checkList(o, "actions", policy.GetActions(), func(field, action string) {
		if action != anyAction && strings.Contains(action, "*") {
			o.Failf(field, `%.100q is no pattern: list each action, or write "*" alone for all`, action)
		} else {
			checkName(o, field, action, "")
		}
	})
	if _, err := conditionOf(policy); err != nil {
		o.Failf("condition", "%v", err)
	}
}

// IsDraft reports whether a policy is linked to nothing.
func IsDraft(policy *posternv1.Apps_Policy) bool {
	return !policy.GetTenantWide() && len(policy.GetApplications())+len(policy.GetResources()) == 0
}

func checkRole(role *posternv1.Apps_Role, o *catalog.CheckResult) {
	c := within(o, role.GetTenant())
	c.define(roleNoun, role.GetName(), "")
	c.requireAll("policies", policyNoun, role.GetPolicies())
	c.requireAll("applications", applicationNoun, role.GetApplications())
}

func checkGroup(group *posternv1.Apps_Group, o *catalog.CheckResult) {
	c := within(o, group.GetTenant())
	c.define(groupNoun, group.GetName(), "")
	c.requireAll("policies", policyNoun, group.GetPolicies())
	c.requireAll("roles", roleNoun, group.GetRoles())
}

func checkSubject(subject *posternv1.Apps_Subject, o *catalog.CheckResult) {
	c := within(o, subject.GetTenant())
	c.keyBy(subject.GetId())
	if err := directory.CheckPrincipal(subject.GetId()); err != nil {
		o.Failf("id", "%v", err)
	} else {
		checkName(o, "id", subject.GetId(), "")
	}
	c.requireAll("policies", policyNoun, subject.GetPolicies())
	c.requireAll("roles", roleNoun, subject.GetRoles())
	c.requireAll("groups", groupNoun, subject.GetGroups())
	c.requireAll("applications", applicationNoun, subject.GetApplications())
}

// checker outlines an object of one tenant.
type checker struct {
	outline *catalog.CheckResult
	tenant  string
	// placed is whether the tenant's name is sound. If not, no other name means anything.
	placed bool
}

func within(o *catalog.CheckResult, tenant string) checker {
	c := checker{outline: o, tenant: tenant}
	if tenant == "" {
		o.Failf("tenant", "a tenant is required: name it, or write the object within its tenant")
	} else if c.placed = checkName(o, "tenant", tenant, "/*"); c.placed {
		o.Require("tenant", tenantNoun, tenant)
	}
	return c
}

func (c checker) keyBy(name string) {
	if name != "" {
		c.outline.Key = Key(c.tenant, name)
	}
}

func (c checker) define(noun, name, reserved string) {
	if c.keyBy(name); checkName(c.outline, "name", name, reserved) && c.placed {
		c.outline.Provide("name", noun, c.outline.Key)
	}
}

func (c checker) require(field, noun, name string) bool {
	sound := checkName(c.outline, field, name, "") && c.placed
	if sound {
		c.outline.Require(field, noun, Key(c.tenant, name))
	}
	return sound
}

func (c checker) requireAll(list, noun string, names []string) {
	checkList(c.outline, list, names, func(field, name string) { c.require(field, noun, name) })
}

// checkList checks each name once, and warns of repeats.
func checkList(o *catalog.CheckResult, list string, names []string, check func(field, name string)) {
	seen := make(map[string]bool, len(names))
	for i, name := range names {
		if seen[name] {
			o.Warnf(model.Item(list, i), "%.100q is listed twice: remove one", name)
		} else {
			seen[name] = true
			check(model.Item(list, i), name)
		}
	}
}

// checkName reports whether a name is sound and has none of the reserved characters.
func checkName(o *catalog.CheckResult, field, name, reserved string) bool {
	var fault string
	switch {
	case strings.TrimSpace(name) == "":
		fault = "a name is required"
	case len(name) > maxNameBytes:
		fault = fmt.Sprintf("the name is longer than %d bytes", maxNameBytes)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, isHidden):
		fault = fmt.Sprintf("%+.100q has a control character or an invisible one: remove it", name)
	case name != strings.TrimSpace(name):
		fault = fmt.Sprintf("%.100q has spaces around it: remove them", name)
	case strings.ContainsAny(name, reserved):
		fault = fmt.Sprintf("%.100q has a %q, which this name may not have", name, name[strings.IndexAny(name, reserved)])
	default:
		return true
	}
	o.Failf(field, "%s", fault)
	return false
}

// isHidden finds what pasting leaves behind, and would make a DENY miss its action unseen.
func isHidden(char rune) bool {
	return unicode.IsControl(char) || char == '\u200b' || char == '\u2060' || char == '\ufeff' || unicode.Is(unicode.Bidi_Control, char)
}
