package abac

import (
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// The nouns of the symbols that objects provide.
const (
	namespaceNoun       = "namespace"
	attributeValueNoun  = "attribute value"
	conditionSetNoun    = "condition set"
	registeredValueNoun = "registered resource value"
	obligationValueNoun = "obligation value"
)

func checkNamespace(namespace *posternv1.Namespace, o *catalog.CheckResult) {
	o.Key = fold(&namespace.Name)
	if o.Passes("name", checkHost(o.Key)) {
		o.Provide("name", namespaceNoun, o.Key)
	}
}

func checkAttribute(attribute *posternv1.Attribute, o *catalog.CheckResult) {
	requireNamespace(o, &attribute.Namespace)
	o.Passes("name", checkName(fold(&attribute.Name)))
	o.Key = AttributeFQN(attribute.GetNamespace(), attribute.GetName())

	switch written := attribute.GetRule(); rule(rewrite(&attribute.Rule, upper)) {
	case anyOf, allOf, hierarchy:
	case "":
		o.Failf("rule", "a rule is required: use ANY_OF, ALL_OF or HIERARCHY")
	default:
		o.Failf("rule", "%s is no rule: use ANY_OF, ALL_OF or HIERARCHY", model.Quote(written))
	}

	values := set[string]{}
	for i := range attribute.GetValues() {
		provideValue(o, model.Item("values", i), attributeValueNoun, &attribute.Values[i], values)
	}
	for name := range attribute.GetValueMetadata() {
		if !values[name] {
			o.Failf("value_metadata["+strconv.Quote(name)+"]", "%s is not among the values, in lower case: correct it, or remove it", model.Quote(name))
		}
	}
	inactive := set[string]{}
	for i := range attribute.GetInactiveValues() {
		field, name := model.Item("inactive_values", i), fold(&attribute.InactiveValues[i])
		if !values[name] {
			o.Failf(field, "%s is not among the values: list it under values too, or remove it", model.Quote(name))
		} else if !inactive.add(name) {
			o.Failf(field, "%s is listed twice (case is ignored): remove one", model.Quote(name))
		}
	}
}

func checkDeclaredAction(action *posternv1.Action, o *catalog.CheckResult) {
	if action.GetNamespace() != "" {
		requireNamespace(o, &action.Namespace)
	}
	checkAction(o, "name", &action.Name)
	o.Key = ActionKey(action.GetNamespace(), action.GetName())
}

func checkConditionSet(conditionSet *posternv1.ConditionSet, o *catalog.CheckResult) {
	if keyByName(o, conditionSet.GetName()) {
		o.Provide("name", conditionSetNoun, o.Key)
	}
	if conditionSet.GetNamespace() != "" {
		requireNamespace(o, &conditionSet.Namespace)
	}
	if len(conditionSet.GetWhen()) == 0 {
		o.Failf("when", "a condition set needs conditions: give when at least one group")
	}
	checkWhen(o, conditionSet.GetWhen())
}

func checkSubjectMapping(mapping *posternv1.SubjectMapping, o *catalog.CheckResult) {
	keyByName(o, mapping.GetName())
	requireValue(o, "value", &mapping.Value)

	if len(mapping.GetActions()) == 0 {
		o.Failf("actions", "a mapping needs at least one action, such as read")
	}
	actions := set[string]{}
	for i := range mapping.GetActions() {
		if field := model.Item("actions", i); checkAction(o, field, &mapping.Actions[i]) && !actions.add(mapping.GetActions()[i]) {
			o.Warnf(field, "%s is listed twice (case is ignored): remove one", model.Quote(mapping.GetActions()[i]))
		}
	}

	switch inline, named := len(mapping.GetWhen()) > 0, mapping.GetConditionSet() != ""; {
	case inline && named:
		o.Failf("condition_set", "give either when or condition_set, not both")
	case named:
		o.Require("condition_set", conditionSetNoun, mapping.GetConditionSet())
	case !inline:
		o.Failf("when", "a mapping needs conditions: give when at least one group, or name a condition_set")
	}
	checkWhen(o, mapping.GetWhen())
}

func checkRegisteredResource(resource *posternv1.RegisteredResource, o *catalog.CheckResult) {
	if resource.GetNamespace() != "" {
		requireNamespace(o, &resource.Namespace)
	}
	o.Passes("name", checkName(fold(&resource.Name)))
	o.Key = RegisteredResourceFQN(resource.GetNamespace(), resource.GetName())

	values := set[string]{}
	for i, value := range resource.GetValues() {
		provideValue(o, model.Item("values", i)+".value", registeredValueNoun, &orEmpty(value).Value, values)
		pairs := set[pair]{}
		for j, p := range value.GetPairs() {
			field := model.Item(model.Item("values", i)+".pairs", j)
			checkAction(o, field+".action", &orEmpty(p).Action)
			requireValue(o, field+".value", &orEmpty(p).Value)
			if !pairs.add(pair{p.GetAction(), p.GetValue()}) {
				o.Failf(field, "this pair is listed twice: remove one")
			}
		}
	}
}

func checkObligation(obligation *posternv1.Obligation, o *catalog.CheckResult) {
	requireNamespace(o, &obligation.Namespace)
	o.Passes("name", checkName(fold(&obligation.Name)))
	o.Key = ObligationFQN(obligation.GetNamespace(), obligation.GetName())

	values := set[string]{}
	for i, value := range obligation.GetValues() {
		provideValue(o, model.Item("values", i)+".value", obligationValueNoun, &orEmpty(value).Value, values)
		triggers := set[trigger]{}
		for j, t := range value.GetTriggers() {
			field := model.Item(model.Item("values", i)+".triggers", j)
			checkAction(o, field+".action", &orEmpty(t).Action)
			requireValue(o, field+".value", &orEmpty(t).Value)
			if id := t.GetClientId(); id != strings.TrimSpace(id) {
				o.Failf(field+".client_id", "%s would match no caller: remove the spaces around it", model.Quote(id))
			}
			if !triggers.add(triggerOf(t)) {
				o.Failf(field, "this trigger is listed twice: remove one")
			}
		}
	}
}

func checkWhen(o *catalog.CheckResult, when []*posternv1.ConditionGroup) {
	for i, group := range when {
		field := model.Item("when", i)
		switch {
		case len(group.GetAll()) > 0 && len(group.GetAny()) > 0:
			o.Failf(field, "a group has either all or any, not both: make it two groups")
		case len(group.GetAll()) == 0 && len(group.GetAny()) == 0:
			o.Failf(field, "the group is empty: list at least one condition under all or any")
		}
		for j, condition := range group.GetAll() {
			checkCondition(o, model.Item(field+".all", j), condition)
		}
		for j, condition := range group.GetAny() {
			checkCondition(o, model.Item(field+".any", j), condition)
		}
	}
}

func checkCondition(o *catalog.CheckResult, field string, c *posternv1.Condition) {
	o.Passes(field+".selector", checkSelector(c.GetSelector()))
	switch operators := min(len(c.GetIn()), 1) + min(len(c.GetNotIn()), 1) + min(len(c.GetInContains()), 1); {
	case operators == 0:
		o.Failf(field, "the condition tests nothing: list at least one value under in, not_in or in_contains")
	case operators > 1:
		o.Failf(field, "a condition has only one of in, not_in and in_contains: make a condition of each")
	}
	for i, part := range c.GetInContains() {
		if part == "" {
			o.Failf(model.Item(field+".in_contains", i), "every claim contains the empty string: remove it")
		} else if !utf8.ValidString(part) {
			o.Failf(model.Item(field+".in_contains", i), "%s is not valid UTF-8", model.Quote(part))
		}
	}
}

// keyByName takes a free-text name as the key, and reports whether it is fit for that.
func keyByName(o *catalog.CheckResult, name string) bool {
	o.Key = name
	switch {
	case strings.TrimSpace(name) == "":
		o.Failf("name", "a name is required")
	case strings.ContainsFunc(name, unicode.IsControl):
		o.Failf("name", "%s has a line break or another control character: remove it", model.Quote(name))
	default:
		return true
	}
	return false
}

func checkAction(o *catalog.CheckResult, field string, action *string) bool {
	switch name := fold(action); {
	case name == "":
		o.Failf(field, "an action is required, such as read")
	case strings.Contains(name, "*"):
		o.Failf(field, "%s has a star, but there are no wildcards here: list each action", model.Quote(name))
	default:
		return o.Passes(field, checkName(name))
	}
	return false
}

func requireNamespace(o *catalog.CheckResult, namespace *string) {
	if o.Passes("namespace", checkHost(fold(namespace))) {
		o.Require("namespace", namespaceNoun, *namespace)
	}
}

func requireValue(o *catalog.CheckResult, field string, value *string) {
	const form = "https://<namespace>/attr/<name>/value/<value>"
	switch fqn, err := splitFQN(fold(value)); {
	case *value == "":
		o.Failf(field, "an attribute value is required: give it as %s", form)
	case err != nil:
		o.Failf(field, "%s is not of the form %s: %v", model.Quote(*value), form, err)
	case fqn.Section != AttributeSection || fqn.Value == "":
		o.Failf(field, "%s names no attribute value: give one as %s", model.Quote(*value), form)
	default:
		o.Require(field, attributeValueNoun, *value)
	}
}

// provideValue checks one value of the object whose FQN is the outline's key.
func provideValue(o *catalog.CheckResult, field, noun string, name *string, seen set[string]) {
	first := seen.add(fold(name))
	switch {
	case !o.Passes(field, checkName(*name)):
	case !first:
		o.Failf(field, "%s is listed twice (case is ignored): remove one", model.Quote(*name))
	case len(o.Key) <= maxFQNLength: // A longer key is refused already, and must not be copied for each value.
		o.Provide(field, noun, ValueFQN(o.Key, *name))
	}
}

func fold(text *string) string { return rewrite(text, Lower) }

// rewrite writes only what changes, since a stored object may have concurrent readers.
func rewrite(text *string, storedForm func(string) string) string {
	if stored := storedForm(*text); stored != *text {
		*text = stored
	}
	return *text
}

// orEmpty reads a nil element of a list as protobuf does: as an empty message.
func orEmpty[T any](message *T) *T {
	if message == nil {
		return new(T)
	}
	return message
}

type set[T comparable] map[T]bool

// add reports whether member is new.
func (s set[T]) add(member T) bool {
	isNew := !s[member]
	s[member] = true
	return isNew
}
