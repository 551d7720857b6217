package opentdf

import (
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// use is an action on an attribute value, as a mapping, a pair or a trigger has it.
type use struct{ action, value string }

func usesIn(user proto.Message) []use {
	var uses []use
	switch user := user.(type) {
	case *posternv1.SubjectMapping:
		for _, action := range user.GetActions() {
			uses = append(uses, use{action, user.GetValue()})
		}
	case *posternv1.RegisteredResource:
		for _, value := range user.GetValues() {
			for _, pair := range value.GetPairs() {
				uses = append(uses, use{pair.GetAction(), pair.GetValue()})
			}
		}
	case *posternv1.Obligation:
		for _, value := range user.GetValues() {
			for _, trigger := range value.GetTriggers() {
				uses = append(uses, use{trigger.GetAction(), trigger.GetValue()})
			}
		}
	}
	return uses
}

// rewrite changes the uses in an object. One that loses its action or its value
// is dropped, and so is a mapping that has none left.
func (t *txn) rewrite(user catalog.ID, change func(use) use) {
	dropped := func(action, value *string) bool {
		changed := change(use{*action, *value})
		*action, *value = changed.action, changed.value
		return *action == "" || *value == ""
	}
	draft := t.draftOf(user)
	switch user := draft.object.(type) {
	case *posternv1.SubjectMapping:
		was, actions := user.GetValue(), user.GetActions()
		user.Actions = nil
		for _, action := range actions {
			if user.Value = was; !dropped(&action, &user.Value) {
				user.Actions = append(user.Actions, action)
			}
		}
		draft.removed = draft.removed || len(user.GetActions()) == 0
	case *posternv1.RegisteredResource:
		for _, value := range user.GetValues() {
			value.Pairs = slices.DeleteFunc(value.GetPairs(), func(p *posternv1.RegisteredResource_Pair) bool { return dropped(&p.Action, &p.Value) })
		}
	case *posternv1.Obligation:
		for _, value := range user.GetValues() {
			value.Triggers = slices.DeleteFunc(value.GetTriggers(), func(t *posternv1.Obligation_Trigger) bool { return dropped(&t.Action, &t.Value) })
		}
	}
}

// moves holds the new FQNs of attribute values by their old ones, with "" for a deletion.
type moves map[string]string

// add moves all values of a stored attribute to the attribute with that FQN, or with "" deletes them.
func (m moves) add(attribute *posternv1.Attribute, to string) moves {
	from := attributeKind.key(attribute)
	for _, name := range attribute.GetValues() {
		if m[abac.ValueFQN(from, name)] = ""; to != "" {
			m[abac.ValueFQN(from, name)] = abac.ValueFQN(to, name)
		}
	}
	return m
}

// follow brings along whatever refers to the moved values.
func (t *txn) follow(moved moves) {
	done := map[catalog.ID]bool{}
	for _, from := range slices.Sorted(maps.Keys(moved)) {
		for _, user := range t.dependents(abac.ValueSymbol(from)) {
			if done[user] || moved[from] == from {
				continue
			}
			done[user] = true
			t.rewrite(user, func(u use) use {
				if to, ok := moved[u.value]; ok {
					u.value = to
				}
				return u
			})
		}
	}
}

// moveNamespace gives a namespace's objects to the namespace with that name, or with "" deletes them.
func (t *txn) moveNamespace(from, to string) {
	moved := moves{}
	for _, id := range t.dependents(abac.NamespaceSymbol(from)) {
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
			if owned.Namespace = to; draft.removed {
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
	t.follow(moved)
}

func (t *txn) removeSet(set *posternv1.ConditionSet) {
	setKind.remove(t, set)
	for _, mapping := range t.dependents(abac.ConditionSetSymbol(set.GetName())) {
		t.draftOf(mapping).removed = true
	}
}

// deactivate switches off a drafted attribute and each of its values.
func (t *txn) deactivate(attribute *posternv1.Attribute) {
	inactive := setOf(attribute.GetInactiveValues())
	for _, name := range attribute.GetValues() {
		if !inactive[name] {
			attribute.InactiveValues = append(attribute.InactiveValues, name)
			t.touch(attribute.GetValueMetadata()[name])
		}
	}
	attribute.Inactive = true
}

func setOf(names []string) map[string]bool {
	set := make(map[string]bool, len(names))
	for _, name := range names {
		set[name] = true
	}
	return set
}
