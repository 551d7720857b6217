package admin

import (
	"fmt"
	"iter"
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
	types := &access{scope: inTenant, alsoReadIn: inEachApplication}
	types.needs = types.needTypeChange
	resources := &access{
		scope: typed(func(_ catalog.Catalog, resource *posternv1.Apps_Resource) Scope {
			return appsScope(resource.GetTenant(), resource.GetApplication())
		}),
		alsoAffects: typed(openerOfType), checkReplace: checkSameApplication,
		cascade: func(tx *Tx, resource proto.Message) { unlinkLater(tx, apps.ResourceKind, resource) },
	}
	resources.needs = resources.needResourceChange
	table := map[*catalog.Kind]*access{
		apps.TenantKind: {
			scope:    typed(func(_ catalog.Catalog, tenant *posternv1.Apps_Tenant) Scope { return appsScope(tenant.GetName(), "") }),
			parseKey: func(key string) (string, Scope) { return key, appsScope(key, "") },
		},
		apps.ResourceTypeKind: types,
		apps.ApplicationKind: {
			scope: typed(func(_ catalog.Catalog, application *posternv1.Apps_Application) Scope {
				return appsScope(application.GetTenant(), application.GetName())
			}),
			parseKey:   func(key string) (string, Scope) { return key, appsScope(apps.SplitKey(key)) },
			extraNeeds: claimedTypeNeeds, cascade: deleteResources,
		},
		apps.ResourceKind: resources,
		apps.PolicyKind: {
			scope: typed(policyScope), changeScope: typed(policyChangeScope), scopeUsesCatalog: true,
			actions: softDeleteActions, prepare: fillOwner, needs: needPolicyChange, cascade: purge(apps.PolicyKind),
		},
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

// inEachApplication lets the administrator of any application read what they all share.
func inEachApplication(v *View, objects catalog.Catalog, object proto.Message) iter.Seq[Scope] {
	tenant := as[tenantObject](object).GetTenant()
	return func(yield func(Scope) bool) {
		if some := appsRight(apps.ResourceTypeKind, Read, tenant, ""); !v.filter(some.ResourceType, Read).DecideList(some.Dimensions).Allowed {
			return // That spares a search of each other tenant's applications.
		}
		for _, name := range apps.Applications(objects, tenant) {
			if !yield(appsScope(tenant, name)) {
				return
			}
		}
	}
}

// needTypeChange lets whoever may read a type put it as it is, or an export could not be applied again.
func (a *access) needTypeChange(tx *Tx, before, after proto.Message) {
	if proto.Equal(before, after) && !tx.Can(apps.ResourceTypeKind, Write, before) && tx.Can(apps.ResourceTypeKind, Read, before) {
		tx.NeedOn(apps.ResourceTypeKind, Read, before)
		return
	}
	tx.needInScopes(*a, before, after)
}

// claimedTypeNeeds keeps one application from claiming a type that all of them share. One that is private to it is its to open.
func claimedTypeNeeds(_ catalog.Catalog, before, after proto.Message) []resolver.Resource {
	old, now := as[*posternv1.Apps_Application](before), as[*posternv1.Apps_Application](after)
	claimed := setOf(slices.Concat(old.GetOpenTypes(), old.GetPrivateTypes()))
	if !slices.ContainsFunc(slices.Concat(now.GetOpenTypes(), now.GetPrivateTypes()), func(name string) bool { return !claimed[name] }) {
		return nil
	}
	return []resolver.Resource{appsRight(apps.ApplicationKind, Write, now.GetTenant(), "")}
}

// appsRight returns an action on a kind within an application, or within all if that is empty.
func appsRight(kind *catalog.Kind, action, tenant, application string) resolver.Resource {
	return (&access{resourceType: kind.Name, dimensions: appsDimensions}).resource(action, appsScope(tenant, application))
}

// hasApplication reports whether an application is there once the changes so far are made. A batch puts its applications first.
func (tx *Tx) hasApplication(tenant, name string) bool {
	id := catalog.ID{Kind: apps.ApplicationKind.Name, Key: apps.Key(tenant, name)}
	_, stored := tx.Catalog.Get(id)
	return tx.written[id] != nil || (stored && !tx.touches(id))
}

// applications returns the names of a tenant's applications, with those that the transaction creates, sorted.
func (tx *Tx) applications(tenant string) []string {
	names := apps.Applications(tx.Catalog, tenant)
	for _, put := range tx.puts {
		if application, ok := put.Message.(*posternv1.Apps_Application); ok && application.GetTenant() == tenant {
			names = append(names, application.GetName())
		} else if put.Kind == apps.ResourceKind || put.Kind == apps.PolicyKind {
			break
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// writableApplications returns the tenant's applications in which the caller may write a kind, sorted.
func (tx *Tx) writableApplications(kind *catalog.Kind, tenant string) []string {
	return slices.DeleteFunc(tx.applications(tenant), func(name string) bool { return !tx.Allows(appsRight(kind, Write, tenant, name)) })
}

// needAnywhere is the need of a write that will be refused for naming what is not there. Whoever
// could write the kind somewhere in the tenant is told so, and not that it lacks a right.
func (tx *Tx) needAnywhere(kind *catalog.Kind, tenant, named string) {
	need := appsRight(kind, Write, tenant, named)
	if !tx.Allows(need) {
		if writable := tx.writableApplications(kind, tenant); len(writable) > 0 {
			need = appsRight(kind, Write, tenant, writable[0])
		}
	}
	tx.Need(need)
}

func (a *access) needResourceChange(tx *Tx, before, after proto.Message) {
	now := as[*posternv1.Apps_Resource](after)
	if before == nil && !tx.hasApplication(now.GetTenant(), now.GetApplication()) {
		tx.needAnywhere(apps.ResourceKind, now.GetTenant(), now.GetApplication())
		return
	}
	tx.needInScopes(*a, before, after)
	if before == nil || after == nil || now.GetType() == as[*posternv1.Apps_Resource](before).GetType() {
		return
	}
	// Under its old type, the name may go on as the instance of an open type, which no link reaches.
	for id := range tx.Catalog.Dependents(apps.Symbol(apps.ResourceKind, apps.Key(now.GetTenant(), now.GetName()))) {
		if stored, _ := tx.Catalog.Get(id); apps.Denies(as[*posternv1.Apps_Policy](stored)) {
			tx.needOnPolicy(as[*posternv1.Apps_Policy](stored), Write)
		}
	}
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
