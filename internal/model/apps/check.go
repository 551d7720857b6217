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

func checkTenant(tenant *posternv1.Apps_Tenant, result *catalog.CheckResult) {
	result.Key = tenant.GetName()
	if checkName(result, "name", tenant.GetName(), "/*") {
		result.Provide("name", tenantNoun, result.Key)
	}
	checkFlattened(result, "resource_types", tenant.GetResourceTypes())
	checkFlattened(result, "applications", tenant.GetApplications())
	checkFlattened(result, "resources", tenant.GetResources())
	checkFlattened(result, "policies", tenant.GetPolicies())
	checkFlattened(result, "roles", tenant.GetRoles())
	checkFlattened(result, "groups", tenant.GetGroups())
	checkFlattened(result, "subjects", tenant.GetSubjects())
}

// checkFlattened refuses objects that are still nested in a tenant, since no decision would see them.
func checkFlattened[M interface{ GetTenant() string }](result *catalog.CheckResult, list string, nested []M) {
	known := len(result.Errors)
	for i, object := range nested {
		if other := object.GetTenant(); other != "" && other != result.Key {
			result.Failf(model.Element(list, i)+".tenant", "an object within this tenant names the tenant %.100q: move it, or leave its tenant out", other)
		}
	}
	if len(nested) > 0 && len(result.Errors) == known {
		result.Failf(list, "a stored tenant holds no objects: write each as an object of its own")
	}
}

func checkResourceType(resourceType *posternv1.Apps_ResourceType, result *catalog.CheckResult) {
	newChecker(result, resourceType.GetTenant()).define(resourceTypeNoun, resourceType.GetName(), "")
	checkList(result, "actions", resourceType.GetActions(), func(field, action string) { checkName(result, field, action, "*") })
}

func checkApplication(application *posternv1.Apps_Application, result *catalog.CheckResult) {
	c := newChecker(result, application.GetTenant())
	c.define(applicationNoun, application.GetName(), "*")
	checkList(result, "open_types", application.GetOpenTypes(), func(field, name string) {
		if c.require(field, resourceTypeNoun, name) {
			result.Provide(field, openTypeNoun, Key(c.tenant, name))
		}
	})
	checkList(result, "private_types", application.GetPrivateTypes(), func(field, name string) {
		if c.require(field, resourceTypeNoun, name) {
			result.Provide(field, privateTypeNoun, Key(c.tenant, name))
		}
	})
	result.Mention("tenant", applicationsSymbol(c.tenant))
}

func checkResource(resource *posternv1.Apps_Resource, result *catalog.CheckResult) {
	c := newChecker(result, resource.GetTenant())
	c.define(resourceNoun, resource.GetName(), "")
	c.require("type", resourceTypeNoun, resource.GetType())
	c.require("application", applicationNoun, resource.GetApplication())
	c.checkFilledAttributes(resource.GetAttributes(), false)
}

func checkPolicy(policy *posternv1.Apps_Policy, result *catalog.CheckResult) {
	c := newChecker(result, policy.GetTenant())
	c.define(policyNoun, policy.GetName(), "")
	c.requireAll("applications", applicationNoun, policy.GetApplications())
	c.requireAll("resources", resourceNoun, policy.GetResources())
	if policy.GetOwner() != "" {
		c.require("owner", applicationNoun, policy.GetOwner())
	}

	switch effect := strings.ToUpper(policy.GetEffect()); {
	case effect == "":
		result.Failf("effect", "an effect is required: use ALLOW or DENY")
	case effect != allow && effect != deny:
		result.Failf("effect", "%.100q is no effect: use ALLOW or DENY", policy.GetEffect())
	case effect != policy.GetEffect():
		policy.Effect = effect
	}
	if priority := policy.GetPriority(); priority < 0 || priority > maxPriority {
		result.Failf("priority", "%d is out of range: a priority is from 0 to %d", priority, maxPriority)
	}
	if len(policy.GetActions()) == 0 && !IsDraft(policy) {
		result.Failf("actions", `a policy with links needs at least one action, or "*" for all`)
	}
	checkList(result, "actions", policy.GetActions(), func(field, action string) {
		if action != anyAction && strings.Contains(action, "*") {
			result.Failf(field, `%.100q is no pattern: list each action, or write "*" alone for all`, action)
		} else {
			checkName(result, field, action, "")
		}
	})
	compiled, err := conditionOf(policy)
	result.Passes("condition", err)
	c.checkFilledPolicy(policy, compiled)
}

// IsDraft reports whether a policy is linked to nothing.
func IsDraft(policy *posternv1.Apps_Policy) bool {
	return !policy.GetTenantWide() && len(policy.GetApplications())+len(policy.GetResources()) == 0
}

// Denies reports whether a checked policy is a DENY.
func Denies(policy *posternv1.Apps_Policy) bool { return policy.GetEffect() == deny }

func checkRole(role *posternv1.Apps_Role, result *catalog.CheckResult) {
	c := newChecker(result, role.GetTenant())
	c.define(roleNoun, role.GetName(), "")
	c.checkFilledHolder("name", role.GetName(), role)
	c.requireAll("policies", policyNoun, role.GetPolicies())
	c.requireAll("applications", applicationNoun, role.GetApplications())
}

func checkGroup(group *posternv1.Apps_Group, result *catalog.CheckResult) {
	c := newChecker(result, group.GetTenant())
	c.define(groupNoun, group.GetName(), "")
	c.checkFilledHolder("name", group.GetName(), group)
	c.requireAll("policies", policyNoun, group.GetPolicies())
	c.requireAll("roles", roleNoun, group.GetRoles())
}

func checkSubject(subject *posternv1.Apps_Subject, result *catalog.CheckResult) {
	c := newChecker(result, subject.GetTenant())
	c.setKey(subject.GetId())
	c.checkFilledHolder("id", subject.GetId(), subject)
	c.checkFilledAttributes(subject.GetAttributes(), subject.GetDeleted())
	if err := directory.CheckPrincipal(subject.GetId()); err != nil {
		result.Failf("id", "%v", err)
	} else {
		checkName(result, "id", subject.GetId(), "")
	}
	c.requireAll("policies", policyNoun, subject.GetPolicies())
	c.requireAll("roles", roleNoun, subject.GetRoles())
	c.requireAll("groups", groupNoun, subject.GetGroups())
	c.requireAll("applications", applicationNoun, subject.GetApplications())
}

// checker checks an object of one tenant.
type checker struct {
	result *catalog.CheckResult
	tenant string
	// tenantValid is whether the tenant's name is valid. If not, no symbol is provided or required.
	tenantValid bool
}

func newChecker(result *catalog.CheckResult, tenant string) checker {
	c := checker{result: result, tenant: tenant}
	if tenant == "" {
		result.Failf("tenant", "a tenant is required: name it, or write the object within its tenant")
	} else if checkName(result, "tenant", tenant, "/*") {
		c.tenantValid = true
		result.Require("tenant", tenantNoun, tenant)
	}
	return c
}

func (c checker) setKey(name string) {
	if name != "" {
		c.result.Key = Key(c.tenant, name)
	}
}

func (c checker) define(noun, name, reserved string) {
	c.setKey(name)
	if checkName(c.result, "name", name, reserved) && c.tenantValid {
		c.result.Provide("name", noun, c.result.Key)
	}
}

func (c checker) require(field, noun, name string) bool {
	valid := checkName(c.result, field, name, "") && c.tenantValid
	if valid {
		c.result.Require(field, noun, Key(c.tenant, name))
	}
	return valid
}

func (c checker) requireAll(list, noun string, names []string) {
	checkList(c.result, list, names, func(field, name string) { c.require(field, noun, name) })
}

// checkList checks each name once, and warns of repeats.
func checkList(result *catalog.CheckResult, list string, names []string, check func(field, name string)) {
	seen := make(map[string]bool, len(names))
	for i, name := range names {
		if seen[name] {
			result.Warnf(model.Element(list, i), "%.100q is listed twice: remove one", name)
		} else {
			seen[name] = true
			check(model.Element(list, i), name)
		}
	}
}

// checkName reports whether a name is valid and has none of the reserved characters.
func checkName(result *catalog.CheckResult, field, name, reserved string) bool {
	var problem string
	switch {
	case strings.TrimSpace(name) == "":
		problem = "a name is required"
	case len(name) > maxNameBytes:
		problem = fmt.Sprintf("the name is longer than %d bytes", maxNameBytes)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, isHidden):
		problem = fmt.Sprintf("%+.100q has a control character or an invisible one: remove it", name)
	case name != strings.TrimSpace(name):
		problem = fmt.Sprintf("%.100q has spaces around it: remove them", name)
	case strings.ContainsAny(name, reserved):
		problem = fmt.Sprintf("%.100q has a %q, which this name may not have", name, name[strings.IndexAny(name, reserved)])
	default:
		return true
	}
	result.Failf(field, "%s", problem)
	return false
}

// isHidden finds invisible characters, which come with pasted text and would silently keep a DENY from matching.
func isHidden(char rune) bool {
	return unicode.IsControl(char) || char == '\u200b' || char == '\u2060' || char == '\ufeff' || unicode.Is(unicode.Bidi_Control, char)
}
