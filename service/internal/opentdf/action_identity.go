package opentdf

import (
	"fmt"
	"iter"
	"slices"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/gen/policy"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/policy/admin"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// action is a name with an optional namespace. Decisions use only the name, so an
// action needs no stored object: it exists if it is standard, declared or used.
//
// A use is in the namespace of its attribute value. The action without a
// namespace has the uses of all namespaces that do not declare the name.
type action struct{ namespace, name string }

func (a action) key() string        { return abac.ActionKey(a.namespace, a.name) }
func (a action) scope() admin.Scope { return admin.ABACScope(a.namespace, "") }
func (a action) isStandard() bool   { return slices.Contains(abac.StandardActions, a.name) }

func (v *view) isDeclared(a action) bool {
	_, declared := v.objects.Get(actionKind.id(a.key()))
	return declared
}

// declaration returns the action's object, or the one that would declare it.
func (v *view) declaration(a action) *posternv1.Action {
	if declared, ok := actionKind.get(v, a.key()); ok {
		return declared
	}
	id := abac.ActionID(a.namespace, a.name)
	// A renamed action keeps the id that was derived from its old name.
	for _, taken := v.ownerOf(id); taken; _, taken = v.ownerOf(id) {
		id = catalog.DerivedID(id)
	}
	return &posternv1.Action{Namespace: a.namespace, Name: a.name, Metadata: &posternv1.Metadata{Id: id}}
}

// actionOf returns the action that a use is shown with.
func (v *view) actionOf(u use) action {
	own, shared := action{namespaceOf(u.value), u.action}, action{"", u.action}
	if !own.isStandard() && !v.isDeclared(own) && v.isDeclared(shared) {
		return shared
	}
	return own
}

func (v *view) showAction(a action) *policy.Action {
	metadata := v.declaration(a).GetMetadata()
	return &policy.Action{Id: metadata.GetId(), Name: a.name, Namespace: v.namespaceRef(a.namespace), Metadata: showMetadata(metadata)}
}

func (v *view) actionRef(u use) *policy.Action {
	a := v.actionOf(u)
	shown := v.showAction(a)
	if !v.canRead(a) {
		shown.Metadata = nil
	}
	return shown
}

func (v *view) canRead(a action) bool {
	return actionKind.readable(v, &posternv1.Action{Namespace: a.namespace, Name: a.name})
}

// uses yields the uses in a namespace, or with "" in all, each with the object that contains it.
func (v *view) uses(namespace string) iter.Seq2[catalog.ID, use] {
	return func(yield func(catalog.ID, use) bool) {
		for id, referrer := range v.referrers(namespace) {
			for _, u := range usesIn(referrer) {
				if (namespace == "" || namespaceOf(u.value) == namespace) && !yield(id, u) {
					return
				}
			}
		}
	}
}

// referrers returns the objects that refer to a value of a namespace, or with "" of any.
func (v *view) referrers(namespace string) map[catalog.ID]proto.Message {
	referrers := map[catalog.ID]proto.Message{}
	if namespace == "" {
		for _, kind := range []string{mappingKind.Name, resourceKind.Name, obligationKind.Name} {
			for key, referrer := range v.objects.All(kind) {
				referrers[catalog.ID{Kind: kind, Key: key}] = referrer
			}
		}
	}
	for _, attribute := range attributeKind.requiring(v, abac.NamespaceSymbol(namespace)) {
		for _, name := range attribute.GetValues() {
			for id := range v.objects.Dependents(abac.ValueSymbol(abac.ValueFQN(attributeKind.key(attribute), name))) {
				referrers[id], _ = v.objects.Get(id)
			}
		}
	}
	return referrers
}

// actionsIn returns the actions that are used in a namespace, by id. Nothing
// indexes them, so this scans the namespace, once per call.
func (v *view) actionsIn(namespace string) map[string]action {
	if v.actions[namespace] == nil {
		names, byID := map[string]bool{}, map[string]action{}
		for _, u := range v.uses(namespace) {
			if a := (action{namespace, u.action}); !names[a.name] {
				names[a.name] = true
				byID[v.actionID(a)] = a
				if shared := (action{"", a.name}); namespace != "" {
					byID[v.actionID(shared)] = shared
				}
			}
		}
		v.actions[namespace] = byID
	}
	return v.actions[namespace]
}

func (v *view) actionID(a action) string { return v.declaration(a).GetMetadata().GetId() }

func (v *view) exists(a action) bool {
	if a.isStandard() || v.isDeclared(a) {
		return true
	}
	_, used := v.actionsIn(a.namespace)[v.actionID(a)]
	return used
}

// actionWithID returns a declared action, or else one that is standard or used in one of the namespaces.
func (v *view) actionWithID(id string, namespaces func() []string) (action, bool) {
	if declared, ok := actionKind.withID(v, id); ok {
		return action{declared.GetNamespace(), declared.GetName()}, true
	}
	id, candidates := abac.Lower(id), namespaces()
	for _, namespace := range append([]string{""}, candidates...) {
		for _, name := range abac.StandardActions {
			if a := (action{namespace, name}); v.actionID(a) == id {
				return a, true
			}
		}
	}
	for _, namespace := range candidates {
		if a, ok := v.actionsIn(namespace)[id]; ok {
			return a, true
		}
	}
	return action{}, false
}

// permittedNamespaces returns those in which the caller has the method's action.
func (t *txn) permittedNamespaces() []string {
	var names []string
	for name := range t.objects.All(namespaceKind.Name) {
		if t.tx.MayWithin(admin.ABACScope(name, "")) {
			names = append(names, name)
		}
	}
	return names
}

func (t *txn) findAction(id string) (action, error) {
	found, ok := t.actionWithID(id, t.permittedNamespaces)
	if !ok {
		return action{}, t.unknownID("action", id)
	}
	return found, t.need(found.scope())
}

// actionName returns the name of an action that is to be used on an attribute
// value. An id takes precedence over a name, and a name need not exist yet.
func (t *txn) actionName(id, name, valueFQN string) (string, error) {
	if id == "" {
		return abac.Lower(name), nil
	}
	namespace := namespaceOf(valueFQN)
	found, ok := t.actionWithID(id, func() []string { return []string{namespace} })
	if !ok || (found.namespace != "" && found.namespace != namespace) {
		var err error
		found, err = t.findAction(id)
		if err != nil {
			return "", err
		}
	}
	if found.namespace != "" && found.namespace != namespace {
		return "", invalidf("the action %q is of the namespace %s, but the attribute value is of %s; give the action by name", found.name, found.namespace, namespace)
	}
	return found.name, nil
}

// renameUses gives every use of an action another name, or with "" drops them.
func (t *txn) renameUses(a action, name string) error {
	belongs := func(u use) bool {
		own := action{namespaceOf(u.value), u.action}
		return own == a || (a == action{"", u.action} && !t.isDeclared(own))
	}
	done := map[catalog.ID]bool{}
	for referrer, u := range t.uses(a.namespace) {
		if done[referrer] || !belongs(u) {
			continue
		}
		if resource, ok := t.load(referrer).(*posternv1.RegisteredResource); ok {
			if err := resourceKind.needOn(t, resource); err != nil {
				return err
			}
			if err := checkAllOrNone(resource, a.name, belongs); err != nil {
				return err
			}
		}
		done[referrer] = true
		t.rewrite(referrer, func(u use) use {
			if belongs(u) {
				u.action = name
			}
			return u
		})
	}
	return nil
}

// checkAllOrNone refuses a change that affects only some of a value's pairs for an
// action name, since fewer attribute values would then guard the resource.
func checkAllOrNone(resource *posternv1.RegisteredResource, name string, affected func(use) bool) error {
	for _, value := range resource.GetValues() {
		var some, rest bool
		for _, pair := range value.GetPairs() {
			if pair.GetAction() == name {
				changes := affected(use{name, pair.GetValue()})
				some, rest = some || changes, rest || !changes
			}
		}
		if some && rest {
			return connect.NewError(connect.CodeFailedPrecondition, fmt.Errorf(
				"%s pairs %q with values of other namespaces too, and would be guarded by those alone; change its pairs first",
				abac.ValueFQN(resourceKind.key(resource), value.GetValue()), name))
		}
	}
	return nil
}
