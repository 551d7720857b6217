package apps

import (
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// The kinds of object. A tenant is keyed by its name, and the others by [Key].
var (
	TenantKind = newKind("apps.tenant",
		func(s *posternv1.Apps) *[]*posternv1.Apps_Tenant { return &s.Tenants }, checkTenant)
	ResourceTypeKind = newKind("apps.resource_type",
		func(s *posternv1.Apps) *[]*posternv1.Apps_ResourceType { return &s.ResourceTypes }, checkResourceType)
	ApplicationKind = withPrivateTypes(newKind("apps.application",
		func(s *posternv1.Apps) *[]*posternv1.Apps_Application { return &s.Applications }, checkApplication))
	ResourceKind = withPrivateTypes(newKind("apps.resource",
		func(s *posternv1.Apps) *[]*posternv1.Apps_Resource { return &s.Resources }, checkResource))
	PolicyKind = newKind("apps.policy",
		func(s *posternv1.Apps) *[]*posternv1.Apps_Policy { return &s.Policies }, checkPolicy)
	RoleKind = newKind("apps.role",
		func(s *posternv1.Apps) *[]*posternv1.Apps_Role { return &s.Roles }, checkRole)
	GroupKind = newKind("apps.group",
		func(s *posternv1.Apps) *[]*posternv1.Apps_Group { return &s.Groups }, checkGroup)
	SubjectKind = newKind("apps.subject",
		func(s *posternv1.Apps) *[]*posternv1.Apps_Subject { return &s.Subjects }, checkSubject)
)

// Kinds lists every kind after those that it refers to.
var Kinds = []*catalog.Kind{TenantKind, ResourceTypeKind, ApplicationKind, ResourceKind, PolicyKind, RoleKind, GroupKind, SubjectKind}

// The nouns of the symbols that objects provide.
const (
	tenantNoun       = "tenant"
	resourceTypeNoun = "resource type"
	openTypeNoun     = "open type"
	privateTypeNoun  = "private type"
	applicationNoun  = "application"
	resourceNoun     = "apps resource"
	policyNoun       = "apps policy"
	roleNoun         = "apps role"
	groupNoun        = "apps group"
)

var nouns = map[*catalog.Kind]string{
	ApplicationKind: applicationNoun, ResourceKind: resourceNoun, PolicyKind: policyNoun, RoleKind: roleNoun, GroupKind: groupNoun,
}

// Key returns the key of a tenant's object. It is unambiguous, as a tenant's name has no slash.
func Key(tenant, name string) string { return tenant + "/" + name }

// SplitKey undoes [Key].
func SplitKey(key string) (tenant, name string) {
	tenant, name, _ = strings.Cut(key, "/")
	return tenant, name
}

// Symbol is required by the objects that refer to an application, resource, policy, role or group.
func Symbol(kind *catalog.Kind, key string) catalog.Symbol {
	return catalog.Symbol{Noun: nouns[kind], Name: key}
}

// OpenTypeSymbol is provided by the application that a type's unregistered resources belong to.
func OpenTypeSymbol(tenant, resourceType string) catalog.Symbol {
	return catalog.Symbol{Noun: openTypeNoun, Name: Key(tenant, resourceType)}
}

// applicationsSymbol is mentioned by each of a tenant's applications.
func applicationsSymbol(tenant string) catalog.Symbol {
	return catalog.Symbol{Noun: "applications of the tenant", Name: tenant}
}

// Applications returns the names of a tenant's applications, sorted.
func Applications(objects catalog.Catalog, tenant string) []string {
	var names []string
	for id := range objects.Dependents(applicationsSymbol(tenant)) {
		_, name := SplitKey(id.Key)
		names = append(names, name)
	}
	slices.Sort(names)
	return names
}

func newKind[T any, M interface {
	*T
	proto.Message
}](name string, list func(*posternv1.Apps) *[]M, check func(M, *catalog.CheckResult)) *catalog.Kind {
	kind := catalog.NewKind(name, func(bundle *posternv1.Bundle) *[]M { return list(sectionOf(bundle)) }, check)
	flat := kind.In
	kind.In = func(bundle *posternv1.Bundle) []proto.Message {
		flatten(bundle.GetApps())
		return flat(bundle)
	}
	return kind
}

func sectionOf(bundle *posternv1.Bundle) *posternv1.Apps {
	if bundle.GetApps() == nil {
		bundle.Apps = &posternv1.Apps{}
	}
	return bundle.GetApps()
}

// flatten moves the objects within tenants to the section's own lists.
func flatten(s *posternv1.Apps) {
	for _, t := range s.GetTenants() {
		if t == nil {
			continue
		}
		moveNested(t, &t.ResourceTypes, &s.ResourceTypes, func(m *posternv1.Apps_ResourceType) *string { return &m.Tenant })
		moveNested(t, &t.Applications, &s.Applications, func(m *posternv1.Apps_Application) *string { return &m.Tenant })
		moveNested(t, &t.Resources, &s.Resources, func(m *posternv1.Apps_Resource) *string { return &m.Tenant })
		moveNested(t, &t.Policies, &s.Policies, func(m *posternv1.Apps_Policy) *string { return &m.Tenant })
		moveNested(t, &t.Roles, &s.Roles, func(m *posternv1.Apps_Role) *string { return &m.Tenant })
		moveNested(t, &t.Groups, &s.Groups, func(m *posternv1.Apps_Group) *string { return &m.Tenant })
		moveNested(t, &t.Subjects, &s.Subjects, func(m *posternv1.Apps_Subject) *string { return &m.Tenant })
	}
}

// moveNested leaves an object that names another tenant at its index, so that the tenant's check can report its position.
func moveNested[T any](owner *posternv1.Apps_Tenant, nested, flat *[]*T, tenantOf func(*T) *string) {
	for i, object := range *nested {
		if object == nil {
			continue
		}
		if tenant := tenantOf(object); *tenant == "" || *tenant == owner.GetName() {
			*tenant = owner.GetName()
			*flat = append(*flat, object)
			(*nested)[i] = nil
		}
	}
	if len(*nested) > 0 && !slices.ContainsFunc(*nested, func(object *T) bool { return object != nil }) {
		*nested = nil
	}
}
