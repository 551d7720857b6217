package admin

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/apps"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// belongsToTenant reports whether only the tenant's administrator may change a policy. Without an owner,
// any application could take a draft over, with the subjects that have it, or lift a DENY that binds it.
func belongsToTenant(policy *posternv1.Apps_Policy) bool {
	return policy.GetTenantWide() || (policy.GetOwner() == "" && (apps.IsDraft(policy) || apps.Denies(policy)))
}

// applicationsOf returns, sorted, a policy's owner and the applications that it is linked to, directly or through
// a resource. One that is neither stored nor written is left out.
func applicationsOf(policy *posternv1.Apps_Policy, objects catalog.Catalog, written map[catalog.ID]proto.Message) []string {
	find := func(kind *catalog.Kind, name string) proto.Message {
		id := catalog.ID{Kind: kind.Name, Key: apps.Key(policy.GetTenant(), name)}
		stored, _ := objects.Get(id)
		return cmp.Or(stored, written[id]) // A batch puts its applications and resources before its policies.
	}
	named := setOf(policy.GetApplications())
	named[policy.GetOwner()] = true
	for _, name := range policy.GetResources() {
		named[as[*posternv1.Apps_Resource](find(apps.ResourceKind, name)).GetApplication()] = true
	}
	maps.DeleteFunc(named, func(name string, _ bool) bool { return name == "" || find(apps.ApplicationKind, name) == nil })
	return slices.Sorted(maps.Keys(named))
}

// policyScope shows a policy that spans applications only to those who may read them all.
func policyScope(objects catalog.Catalog, policy *posternv1.Apps_Policy) Scope {
	if within := applicationsOf(policy, objects, nil); len(within) == 1 && !policy.GetTenantWide() {
		return appsScope(policy.GetTenant(), within[0])
	}
	return appsScope(policy.GetTenant(), "")
}

func policyChangeScope(objects catalog.Catalog, policy *posternv1.Apps_Policy) Scope {
	if belongsToTenant(policy) {
		return appsScope(policy.GetTenant(), "")
	}
	return policyScope(objects, policy)
}

// needPolicyChange covers each application that a policy is in, before and after.
func needPolicyChange(tx *Tx, before, after proto.Message) {
	old, now, actions := as[*posternv1.Apps_Policy](before), as[*posternv1.Apps_Policy](after), softDeleteActions(before, after)
	if proto.Equal(before, after) && !old.GetTenantWide() && !apps.IsDraft(old) {
		// The tenant's DENY is in its application's export, which must be fit to apply again.
		tx.needInApplications(old, Write)
		return
	}
	for _, action := range actions {
		if old != nil {
			tx.needOnPolicy(old, action)
		}
		// Giving a policy up as a draft affects no further application.
		if now != nil && (old == nil || !apps.IsDraft(now) || now.GetOwner() != "") {
			tx.needOnPolicy(now, action)
		}
	}
}

func (tx *Tx) needOnPolicy(policy *posternv1.Apps_Policy, action string) {
	if belongsToTenant(policy) {
		tx.Need(appsRight(apps.PolicyKind, action, policy.GetTenant(), ""))
	} else {
		tx.needInApplications(policy, action)
	}
}

func (tx *Tx) needInApplications(policy *posternv1.Apps_Policy, action string) {
	within := applicationsOf(policy, tx.Catalog, tx.written)
	for _, application := range within {
		tx.Need(appsRight(apps.PolicyKind, action, policy.GetTenant(), application))
	}
	if len(within) == 0 {
		tx.needAnywhere(apps.PolicyKind, policy.GetTenant(), "")
	}
}

// fillOwner keeps a policy with the application whose administrator writes it. The
// tenant's administrator gets what it wrote, so that its DENY is never an application's.
func fillOwner(tx *Tx, before, after proto.Message) error {
	old, now := as[*posternv1.Apps_Policy](before), as[*posternv1.Apps_Policy](after)
	tenant := now.GetTenant()
	switch {
	case now.GetOwner() != "" || now.GetTenantWide() || tx.Allows(appsRight(apps.PolicyKind, Write, tenant, "")):
	case old.GetOwner() != "" && tx.hasApplication(tenant, old.GetOwner()):
		now.Owner = old.GetOwner()
	case !belongsToTenant(now):
	case old != nil && !belongsToTenant(old):
		now.Owner = cmp.Or(tx.firstApplication(now), tx.firstApplication(old))
	case old == nil:
		return tx.ownNewPolicy(now)
	}
	return nil
}

// firstApplication returns the first of a policy's applications that stays, or "".
func (tx *Tx) firstApplication(policy *posternv1.Apps_Policy) string {
	for _, name := range applicationsOf(policy, tx.Catalog, tx.written) {
		if tx.hasApplication(policy.GetTenant(), name) {
			return name
		}
	}
	return ""
}

func (tx *Tx) ownNewPolicy(policy *posternv1.Apps_Policy) error {
	if policy.Owner = tx.firstApplication(policy); policy.GetOwner() != "" {
		return nil
	}
	writable := tx.writableApplications(apps.PolicyKind, policy.GetTenant())
	if len(writable) == 0 {
		return nil
	}
	policy.Owner = writable[0] // Even beside an error, so that the caller is admitted to hear it.
	if len(writable) == 1 || !apps.IsDraft(policy) {
		return nil
	}
	id := catalog.ID{Kind: apps.PolicyKind.Name, Key: apps.Key(policy.GetTenant(), policy.GetName())}
	return connect.NewError(connect.CodeInvalidArgument, fmt.Errorf("%s: a draft needs an owner, as you administer several applications: name one", id))
}
