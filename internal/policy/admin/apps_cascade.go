package admin

import (
	"cmp"
	"slices"

	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/apps"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// deleteResources is the cascade of an application.
func deleteResources(tx *Tx, application proto.Message) {
	for _, id := range dependentsOf(tx, apps.ApplicationKind, application) {
		if id.Kind == apps.ResourceKind.Name {
			tx.Delete(apps.ResourceKind, id.Key)
		}
	}
	unlinkLater(tx, apps.ApplicationKind, application)
}

// purge is the cascade of a policy, role or group. One that is soft-deleted
// affects no decision, so the references to it are dropped. Deleting a live one
// that is in use is refused, or a DENY could vanish unnoticed.
func purge(kind *catalog.Kind) func(*Tx, proto.Message) {
	return func(tx *Tx, deleted proto.Message) {
		if as[softDeletable](deleted).GetDeleted() {
			unlinkLater(tx, kind, deleted)
		}
	}
}

// unlinkLater drops the references to an object once the other cascades have
// run, since each object is rewritten only once, and must drop every deleted name then.
func unlinkLater(tx *Tx, kind *catalog.Kind, deleted proto.Message) {
	tx.cascades = append(tx.cascades, func() {
		for _, id := range dependentsOf(tx, kind, deleted) {
			stored, _ := tx.Catalog.Get(id)
			unlink(tx, as[tenantObject](proto.Clone(stored)))
		}
	})
}

// dependentsOf returns, in order, the objects that refer to one and that the transaction has not put or deleted.
func dependentsOf(tx *Tx, kind *catalog.Kind, object proto.Message) []catalog.ID {
	ids := slices.DeleteFunc(slices.Collect(tx.Catalog.Dependents(apps.Symbol(kind, kind.Check(object).Key))), tx.touches)
	slices.SortFunc(ids, func(a, b catalog.ID) int { return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Key, b.Key)) })
	return ids
}

// unlink writes drafts that are not strict: the caller did not write what else they hold.
func unlink(tx *Tx, object tenantObject) {
	drop := func(kind *catalog.Kind, names *[]string) {
		*names = slices.DeleteFunc(*names, func(name string) bool {
			id := catalog.ID{Kind: kind.Name, Key: apps.Key(object.GetTenant(), name)}
			stored, _ := tx.Catalog.Get(id)
			soft, hasFlag := stored.(softDeletable)
			return tx.touches(id) && tx.written[id] == nil && (!hasFlag || soft.GetDeleted())
		})
	}
	switch referrer := object.(type) {
	case *posternv1.Apps_Policy:
		ofTenant, within := belongsToTenant(referrer), applicationsOf(referrer, tx.Catalog, nil)
		drop(apps.ApplicationKind, &referrer.Applications)
		drop(apps.ResourceKind, &referrer.Resources)
		if apps.IsDraft(referrer) && !ofTenant && len(within) == 1 {
			referrer.Owner = within[0] // Its application keeps it when the last link goes.
		}
		if !tx.hasApplication(referrer.GetTenant(), referrer.GetOwner()) {
			referrer.Owner = ""
		}
		tx.put(catalog.Draft{Kind: apps.PolicyKind, Message: referrer})
	case *posternv1.Apps_Role:
		drop(apps.ApplicationKind, &referrer.Applications)
		drop(apps.PolicyKind, &referrer.Policies)
		tx.put(catalog.Draft{Kind: apps.RoleKind, Message: referrer})
	case *posternv1.Apps_Group:
		drop(apps.PolicyKind, &referrer.Policies)
		drop(apps.RoleKind, &referrer.Roles)
		tx.put(catalog.Draft{Kind: apps.GroupKind, Message: referrer})
	case *posternv1.Apps_Subject:
		drop(apps.ApplicationKind, &referrer.Applications)
		drop(apps.PolicyKind, &referrer.Policies)
		drop(apps.RoleKind, &referrer.Roles)
		drop(apps.GroupKind, &referrer.Groups)
		tx.put(catalog.Draft{Kind: apps.SubjectKind, Message: referrer})
	}
}
