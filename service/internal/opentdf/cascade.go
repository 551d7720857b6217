package opentdf

import (
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// use is an action on an attribute value, in a mapping, a pair or a trigger.
type use struct{ action, value string }

func usesIn(referrer proto.Message) []use {
	var uses []use
	switch referrer := referrer.(type) {
	case *posternv1.SubjectMapping:
		for _, action := range referrer.GetActions() {
			uses = append(uses, use{action, referrer.GetValue()})
		}
	case *posternv1.RegisteredResource:
		for _, value := range referrer.GetValues() {
			for _, pair := range value.GetPairs() {
				uses = append(uses, use{pair.GetAction(), pair.GetValue()})
			}
		}
	case *posternv1.Obligation:
		for _, value := range referrer.GetValues() {
			for _, trigger := range value.GetTriggers() {
				uses = append(uses, use{trigger.GetAction(), trigger.GetValue()})
			}
		}
	}
	return uses
}

// rewrite changes the uses in an object. One that loses its action or its value
// is dropped, and so is a mapping that has none left.
func (t *txn) rewrite(referrer catalog.ID, change func(use) use) {
	apply := func(action, value *string) (dropped bool) {
		changed := change(use{*action, *value})
		*action, *value = changed.action, changed.value
		return *action == "" || *value == ""
	}
	draft := t.draftOf(referrer)
	switch referrer := draft.object.(type) {
	case *posternv1.SubjectMapping:
		was, actions := referrer.GetValue(), referrer.GetActions()
		referrer.Actions = nil
		for _, action := range actions {
			referrer.Value = was
			dropped := apply(&action, &referrer.Value)
			if !dropped {
				referrer.Actions = append(referrer.Actions, action)
			}
		}
		draft.removed = draft.removed || len(referrer.GetActions()) == 0
	case *posternv1.RegisteredResource:
		for _, value := range referrer.GetValues() {
			value.Pairs = slices.DeleteFunc(value.GetPairs(), func(p *posternv1.RegisteredResource_Pair) bool { return apply(&p.Action, &p.Value) })
		}
	case *posternv1.Obligation:
		for _, value := range referrer.GetValues() {
			value.Triggers = slices.DeleteFunc(value.GetTriggers(), func(t *posternv1.Obligation_Trigger) bool { return apply(&t.Action, &t.Value) })
		}
	}
}

// moves holds the new FQNs of attribute values by their old ones, with "" for a deletion.
type moves map[string]string

// add moves all values of a stored attribute to the attribute with that FQN, or with "" deletes them.
func (m moves) add(attribute *posternv1.Attribute, to string) moves {
	from := attributeKind.key(attribute)
	for _, name := range attribute.GetValues() {
		target := ""
		if to != "" {
			target = abac.ValueFQN(to, name)
		}
		m[abac.ValueFQN(from, name)] = target
	}
	return m
}

// updateReferences rewrites the objects that refer to the moved values.
func (t *txn) updateReferences(moved moves) {
	done := map[catalog.ID]bool{}
	for _, from := range slices.Sorted(maps.Keys(moved)) {
		for _, referrer := range t.dependents(abac.ValueSymbol(from)) {
			if done[referrer] || moved[from] == from {
				continue
			}
			done[referrer] = true
			t.rewrite(referrer, func(u use) use {
				if to, ok := moved[u.value]; ok {
					u.value = to
				}
				return u
			})
		}
	}
}

// moveNamespace moves a namespace's objects to the namespace with that name, or with "" deletes them.
// A condition set that another namespace uses outlives its own.
func (t *txn) moveNamespace(from, to string) {
	moved := moves{}
	for _, id := range t.dependents(abac.NamespaceSymbol(from)) {
		if to == "" && t.isSharedSet(id, from) {
			t.tx.DetachConditionSet(id.Key)
			continue
		}
		draft := t.draftOf(id)
		draft.removed = to == ""
		switch owned := draft.object.(type) {
		case *posternv1.Attribute:
			if draft.removed {
				moved.add(owned, "")
			} else {
				moved.add(owned, abac.AttributeFQN(to, owned.GetName()))
			}
			owned.Namespace = to
		case *posternv1.ConditionSet:
			owned.Namespace = to
			if draft.removed {
				t.removeSet(owned)
			}
		case *posternv1.Action:
			owned.Namespace = to
		case *posternv1.RegisteredResource:
			owned.Namespace = to
		case *posternv1.Obligation:
			owned.Namespace = to
		}
	}
	t.updateReferences(moved)
}

func (t *txn) removeSet(set *posternv1.ConditionSet) {
	setKind.remove(t, set)
	for _, mapping := range t.dependents(abac.ConditionSetSymbol(set.GetName())) {
		t.draftOf(mapping).removed = true
	}
}

// deactivate marks a drafted attribute and each of its values inactive.
func (t *txn) deactivate(attribute *posternv1.Attribute) {
	inactive := toSet(attribute.GetInactiveValues())
	for _, name := range attribute.GetValues() {
		if !inactive[name] {
			attribute.InactiveValues = append(attribute.InactiveValues, name)
			t.touch(attribute.GetValueMetadata()[name])
		}
	}
	attribute.Inactive = true
}

func toSet(names []string) map[string]bool {
	set := make(map[string]bool, len(names))
	for _, name := range names {
		set[name] = true
	}
	return set
}
