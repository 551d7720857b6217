package admin

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/apps"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/resolver"
)

var appsDimensions = []string{"tenant", "application"}

// appsAccess puts identity and resource types in all of a tenant's
// applications, whichever they are associated with, since they affect decisions in all.
func appsAccess() map[*catalog.Kind]*access {
	policies := &access{scope: typed(policyScope), scopeUsesCatalog: true, actions: softDeleteActions, cascade: purge(apps.PolicyKind)}
	policies.needs = policies.needPolicyChange
	table := map[*catalog.Kind]*access{
		apps.TenantKind: {
			scope:    typed(func(_ catalog.Catalog, tenant *posternv1.Apps_Tenant) Scope { return appsScope(tenant.GetName(), "") }),
			parseKey: func(key string) (string, Scope) { return key, appsScope(key, "") },
		},
		apps.ResourceTypeKind: {scope: inTenant},
		apps.ApplicationKind: {
			scope: typed(func(_ catalog.Catalog, application *posternv1.Apps_Application) Scope {
				return appsScope(application.GetTenant(), application.GetName())
			}),
			parseKey:   func(key string) (string, Scope) { return key, appsScope(apps.SplitKey(key)) },
			extraNeeds: openTypeNeeds, cascade: deleteResources,
		},
		apps.ResourceKind: {
			scope: typed(func(_ catalog.Catalog, resource *posternv1.Apps_Resource) Scope {
				return appsScope(resource.GetTenant(), resource.GetApplication())
			}),
			alsoAffects: typed(openerOfType), checkReplace: checkSameApplication,
			cascade: func(tx *Tx, resource proto.Message) { unlinkLater(tx, apps.ResourceKind, resource) },
		},
		apps.PolicyKind:  policies,
		apps.RoleKind:    {scope: inTenant, actions: softDeleteActions, cascade: purge(apps.RoleKind)},
		apps.GroupKind:   {scope: inTenant, actions: softDeleteActions, cascade: purge(apps.GroupKind)},
		apps.SubjectKind: {scope: inTenant, actions: softDeleteActions},
	}
	for kind, access := range table {
		access.resourceType, access.dimensions = kind.Name, appsDimensions
		if access.parseKey == nil {
			access.parseKey = parseTenantKey
		}
	}
	return table
}

// appsScope returns a scope. An empty application stands for all.
func appsScope(tenant, application string) Scope {
	return Scope{"tenant": tenant, "application": application}
}

// tenantObject is any object of the apps model but a tenant.
type tenantObject interface {
	proto.Message
	GetTenant() string
}

var inTenant = typed(func(_ catalog.Catalog, object tenantObject) Scope { return appsScope(object.GetTenant(), "") })

func parseTenantKey(key string) (string, Scope) {
	tenant, _ := apps.SplitKey(key)
	return key, appsScope(tenant, "")
}

// openTypeNeeds keeps one application from claiming a type that all of them share.
func openTypeNeeds(_ catalog.Catalog, before, after proto.Message) []resolver.Resource {
	now := as[*posternv1.Apps_Application](after)
	wasOpen := setOf(as[*posternv1.Apps_Application](before).GetOpenTypes())
	if !slices.ContainsFunc(now.GetOpenTypes(), func(name string) bool { return !wasOpen[name] }) {
		return nil
	}
	applications := access{resourceType: apps.ApplicationKind.Name, dimensions: appsDimensions}
	return []resolver.Resource{applications.resource(Write, appsScope(now.GetTenant(), ""))}
}

// openerOfType returns the application that has a resource's type open, since registering the resource takes it from there.
func openerOfType(objects catalog.Catalog, resource *posternv1.Apps_Resource) []Scope {
	if opener, ok := objects.Provider(apps.OpenTypeSymbol(resource.GetTenant(), resource.GetType())); ok {
		return []Scope{appsScope(apps.SplitKey(opener.Key))}
	}
	return nil
}

func checkSameApplication(before, after proto.Message) error {
	was, is := as[*posternv1.Apps_Resource](before).GetApplication(), as[*posternv1.Apps_Resource](after).GetApplication()
	if is == was || is == "" { // The object's own check reports a missing application.
		return nil
	}
	return fmt.Errorf("a resource stays in its application, %.100q; to move it, delete it and then create it again", was)
}

// linkedApplications returns the applications that a policy affects, where "" is all.
// A draft is in all, or any application could take it over, with the subjects that have it.
func linkedApplications(policy *posternv1.Apps_Policy, find func(catalog.ID) proto.Message) []string {
	if policy.GetTenantWide() || apps.IsDraft(policy) {
		return []string{""}
	}
	linked := setOf(policy.GetApplications())
	for _, name := range policy.GetResources() {
		resource := find(catalog.ID{Kind: apps.ResourceKind.Name, Key: apps.Key(policy.GetTenant(), name)})
		linked[as[*posternv1.Apps_Resource](resource).GetApplication()] = true
	}
	return slices.Sorted(maps.Keys(linked))
}

// policyScope shows a policy that spans applications only to those who may read them all.
func policyScope(objects catalog.Catalog, policy *posternv1.Apps_Policy) Scope {
	linked := linkedApplications(policy, func(id catalog.ID) proto.Message {
		stored, _ := objects.Get(id)
		return stored
	})
	if len(linked) > 1 {
		return appsScope(policy.GetTenant(), "")
	}
	return appsScope(policy.GetTenant(), linked[0])
}

// needPolicyChange covers each application that a policy affects, before and after.
// Making it a draft affects no further application, so that needs only the former.
func (a *access) needPolicyChange(tx *Tx, before, after proto.Message) {
	// A batch puts its resources before its policies.
	find := func(id catalog.ID) proto.Message {
		stored, _ := tx.Catalog.Get(id)
		return cmp.Or(stored, tx.written[id])
	}
	actions := a.actionsOf(before, after)
	need := func(policy *posternv1.Apps_Policy) {
		for _, application := range linkedApplications(policy, find) {
			for _, action := range actions {
				tx.Need(a.resource(action, appsScope(policy.GetTenant(), application)))
			}
		}
	}
	if before != nil {
		need(as[*posternv1.Apps_Policy](before))
	}
	if now := as[*posternv1.Apps_Policy](after); after != nil && (before == nil || !apps.IsDraft(now)) {
		need(now)
	}
}

// softDeletable is a subject, role, group or policy.
type softDeletable interface {
	proto.Message
	GetDeleted() bool
}

// softDeleteActions makes a soft deletion need Delete as well as Write.
func softDeleteActions(before, after proto.Message) []string {
	switch {
	case after == nil:
		return []string{Delete}
	case before != nil && as[softDeletable](after).GetDeleted() && !as[softDeletable](before).GetDeleted():
		return []string{Write, Delete}
	default:
		return []string{Write}
	}
}
