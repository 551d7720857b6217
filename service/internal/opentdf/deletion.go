package opentdf

import (
	"cmp"
	"fmt"
	"slices"

	"connectrpc.com/connect"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/policy/admin"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// commitDeletion is [txn.commit] for a deletion within a namespace, which must leave the objects and
// decisions of the others as they are. What has no namespace is deleted from all of them.
func (t *txn) commitDeletion(namespace string) error {
	var refusal error
	for _, draft := range t.drafts {
		if namespace != "" && refusal == nil {
			refusal = t.checkStaysWithin(namespace, draft)
		}
	}
	// The commit records the rights, so a caller that lacks them learns nothing from the refusal.
	return cmp.Or(t.commit(), refusal)
}

func (t *txn) checkStaysWithin(namespace string, d *draft) error {
	id := catalog.ID{Kind: d.kind.Name, Key: d.key}
	stored, name := t.load(id), "an object of kind "+id.Kind
	if t.caller.Can(d.kind, admin.Read, stored) {
		name = id.String()
	}
	refusef := func(format string, args ...any) error {
		return connect.NewError(connect.CodeFailedPrecondition, fmt.Errorf(format, args...))
	}
	switch stored := stored.(type) {
	case *posternv1.SubjectMapping:
		if owner := namespaceOf(stored.GetValue()); owner != namespace {
			return refusef("this would also delete %s, of the namespace %s; give that mapping another condition set first", name, owner)
		}
	case *posternv1.Obligation:
		if owner := stored.GetNamespace(); owner != namespace {
			return refusef("this would also change %s, of the namespace %s; remove its triggers on the values of %s first", name, owner, namespace)
		}
		if other := otherNamespaceOfLostUse(namespace, usesIn(stored), d); other != "" {
			return refusef("%s would no longer fire on values of the namespace %s; remove those triggers first", name, other)
		}
	case *posternv1.RegisteredResource:
		owner := stored.GetNamespace()
		if owner != "" && owner != namespace {
			return refusef("this would also change %s, of the namespace %s; change its pairs first", name, owner)
		}
		if after, _ := d.object.(*posternv1.RegisteredResource); owner == "" && weakensForOthers(namespace, stored, after) {
			return refusef("%s is paired with values of other namespaces too, and would be guarded without those of %s; change its pairs first", name, namespace)
		}
	}
	return nil
}

// otherNamespaceOfLostUse returns another namespace in which a draft has fewer uses than before, or "".
func otherNamespaceOfLostUse(namespace string, before []use, d *draft) string {
	kept := map[use]int{}
	if !d.removed {
		for _, u := range usesIn(d.object) {
			kept[u]++
		}
	}
	for _, u := range before {
		kept[u]--
		if other := namespaceOf(u.value); kept[u] < 0 && other != namespace {
			return other
		}
	}
	return ""
}

// weakensForOthers reports whether a value loses a pair for an action, and keeps one in another namespace.
func weakensForOthers(namespace string, before, after *posternv1.RegisteredResource) bool {
	for i, value := range after.GetValues() {
		lost := map[string]int{}
		for _, pair := range before.GetValues()[i].GetPairs() {
			lost[pair.GetAction()]++
		}
		for _, pair := range value.GetPairs() {
			lost[pair.GetAction()]--
		}
		if slices.ContainsFunc(value.GetPairs(), func(pair *posternv1.RegisteredResource_Pair) bool {
			return lost[pair.GetAction()] > 0 && namespaceOf(pair.GetValue()) != namespace
		}) {
			return true
		}
	}
	return false
}

// isSharedSet reports whether an object of a namespace is a condition set that another namespace's mapping uses.
func (v *view) isSharedSet(id catalog.ID, namespace string) bool {
	return id.Kind == setKind.Name && slices.ContainsFunc(mappingKind.requiring(v, abac.ConditionSetSymbol(id.Key)),
		func(mapping *posternv1.SubjectMapping) bool { return namespaceOf(mapping.GetValue()) != namespace })
}
