package abac

import (
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/directory"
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

func checkNamespace(namespace *posternv1.Namespace, result *catalog.CheckResult) {
	result.Key = lowerInPlace(&namespace.Name)
	if result.Passes("name", checkHost(result.Key)) {
		result.Provide("name", namespaceNoun, result.Key)
	}
}

func checkAttribute(attribute *posternv1.Attribute, result *catalog.CheckResult) {
	requireNamespace(result, &attribute.Namespace)
	result.Passes("name", checkName(lowerInPlace(&attribute.Name)))
	result.Key = AttributeFQN(attribute.GetNamespace(), attribute.GetName())

	written := attribute.GetRule()
	normalize(&attribute.Rule, upper)
	switch rule(attribute.GetRule()) {
	case anyOf, allOf, hierarchy:
	case "":
		result.Failf("rule", "a rule is required: use ANY_OF, ALL_OF or HIERARCHY")
	default:
		result.Failf("rule", "%s is no rule: use ANY_OF, ALL_OF or HIERARCHY", model.Quote(written))
	}

	values := map[string]bool{}
	for i := range attribute.GetValues() {
		provideValue(result, model.Element("values", i), attributeValueNoun, &attribute.Values[i], values)
	}
	for name := range attribute.GetValueMetadata() {
		if !values[name] {
			result.Failf("value_metadata["+strconv.Quote(name)+"]", "%s is not among the values, in lower case: correct it, or remove it", model.Quote(name))
		}
	}
	inactive := map[string]bool{}
	for i := range attribute.GetInactiveValues() {
		field, name := model.Element("inactive_values", i), lowerInPlace(&attribute.InactiveValues[i])
		if !values[name] {
			result.Failf(field, "%s is not among the values: list it under values too, or remove it", model.Quote(name))
		} else if inactive[name] {
			result.Failf(field, "%s is listed twice (case is ignored): remove one", model.Quote(name))
		}
		inactive[name] = true
	}
}

func checkDeclaredAction(action *posternv1.Action, result *catalog.CheckResult) {
	if action.GetNamespace() != "" {
		requireNamespace(result, &action.Namespace)
	}
	checkAction(result, "name", &action.Name)
	result.Key = ActionKey(action.GetNamespace(), action.GetName())
}

func checkConditionSet(conditionSet *posternv1.ConditionSet, result *catalog.CheckResult) {
	result.Key = conditionSet.GetName()
	if checkFreeName(result, result.Key) {
		result.Provide("name", conditionSetNoun, result.Key)
	}
	if conditionSet.GetNamespace() != "" {
		requireNamespace(result, &conditionSet.Namespace)
	}
	if len(conditionSet.GetWhen()) == 0 {
		result.Failf("when", "a condition set needs conditions: give when at least one group")
	}
	checkWhen(result, conditionSet.GetWhen())
}

func checkSubjectMapping(mapping *posternv1.SubjectMapping, result *catalog.CheckResult) {
	result.Key = mapping.GetName()
	checkFreeName(result, result.Key)
	requireValue(result, "value", &mapping.Value)

	if len(mapping.GetActions()) == 0 {
		result.Failf("actions", "a mapping needs at least one action, such as read")
	}
	actions := map[string]bool{}
	for i := range mapping.GetActions() {
		field, action := model.Element("actions", i), &mapping.Actions[i]
		valid := checkAction(result, field, action)
		if valid && actions[*action] {
			result.Warnf(field, "%s is listed twice (case is ignored): remove one", model.Quote(*action))
		}
		actions[*action] = true
	}

	switch inline, named := len(mapping.GetWhen()) > 0, mapping.GetConditionSet() != ""; {
	case inline && named:
		result.Failf("condition_set", "give either when or condition_set, not both")
	case named:
		result.Require("condition_set", conditionSetNoun, mapping.GetConditionSet())
	case !inline:
		result.Failf("when", "a mapping needs conditions: give when at least one group, or name a condition_set")
	}
	checkWhen(result, mapping.GetWhen())
}

func checkRegisteredResource(resource *posternv1.RegisteredResource, result *catalog.CheckResult) {
	if resource.GetNamespace() != "" {
		requireNamespace(result, &resource.Namespace)
	}
	result.Passes("name", checkName(lowerInPlace(&resource.Name)))
	result.Key = RegisteredResourceFQN(resource.GetNamespace(), resource.GetName())

	values := map[string]bool{}
	for i, value := range resource.GetValues() {
		provideValue(result, model.Element("values", i)+".value", registeredValueNoun, &orEmpty(value).Value, values)
		pairs := map[pair]bool{}
		for j, p := range value.GetPairs() {
			field := model.Element(model.Element("values", i)+".pairs", j)
			checkAction(result, field+".action", &orEmpty(p).Action)
			requireValue(result, field+".value", &orEmpty(p).Value)
			key := pair{p.GetAction(), p.GetValue()}
			if pairs[key] {
				result.Failf(field, "this pair is listed twice: remove one")
			}
			pairs[key] = true
		}
	}
}

func checkObligation(obligation *posternv1.Obligation, result *catalog.CheckResult) {
	requireNamespace(result, &obligation.Namespace)
	result.Passes("name", checkName(lowerInPlace(&obligation.Name)))
	result.Key = ObligationFQN(obligation.GetNamespace(), obligation.GetName())

	values := map[string]bool{}
	for i, value := range obligation.GetValues() {
		provideValue(result, model.Element("values", i)+".value", obligationValueNoun, &orEmpty(value).Value, values)
		triggers := map[trigger]bool{}
		for j, t := range value.GetTriggers() {
			field := model.Element(model.Element("values", i)+".triggers", j)
			checkAction(result, field+".action", &orEmpty(t).Action)
			requireValue(result, field+".value", &orEmpty(t).Value)
			if id := t.GetClientId(); id != strings.TrimSpace(id) {
				result.Failf(field+".client_id", "%s would match no caller: remove the spaces around it", model.Quote(id))
			}
			model.CheckFilled(result, field+".client_id", t.GetClientId(), catalog.Known(true))
			if triggers[triggerOf(t)] {
				result.Failf(field, "this trigger is listed twice: remove one")
			}
			triggers[triggerOf(t)] = true
		}
	}
}

func checkWhen(result *catalog.CheckResult, when []*posternv1.ConditionGroup) {
	for i, group := range when {
		field := model.Element("when", i)
		switch {
		case len(group.GetAll()) > 0 && len(group.GetAny()) > 0:
			result.Failf(field, "a group has either all or any, not both: make it two groups")
		case len(group.GetAll()) == 0 && len(group.GetAny()) == 0:
			result.Failf(field, "the group is empty: list at least one condition under all or any")
		}
		for j, condition := range group.GetAll() {
			checkCondition(result, model.Element(field+".all", j), condition)
		}
		for j, condition := range group.GetAny() {
			checkCondition(result, model.Element(field+".any", j), condition)
		}
	}
}

func checkCondition(result *catalog.CheckResult, field string, c *posternv1.Condition) {
	result.Passes(field+".selector", checkSelector(c.GetSelector()))
	switch operators := min(len(c.GetIn()), 1) + min(len(c.GetNotIn()), 1) + min(len(c.GetInContains()), 1); {
	case operators == 0:
		result.Failf(field, "the condition tests nothing: list at least one value under in, not_in or in_contains")
	case operators > 1:
		result.Failf(field, "a condition has only one of in, not_in and in_contains: make a condition of each")
	}
	checkLiteral(result, field, c)
	for i, part := range c.GetInContains() {
		if part == "" {
			result.Failf(model.Element(field+".in_contains", i), "every claim contains the empty string: remove it")
		} else if !utf8.ValidString(part) {
			result.Failf(model.Element(field+".in_contains", i), "%s is not valid UTF-8", model.Quote(part))
		}
	}
}

// checkLiteral finds what would make a not_in, which is this model's deny, exclude nobody.
func checkLiteral(result *catalog.CheckResult, field string, c *posternv1.Condition) {
	excludes := len(c.GetNotIn()) > 0
	if excludes {
		result.Mention(field+".selector", directory.ExcludingClaim(strings.TrimPrefix(c.GetSelector(), ".")))
	}
	model.CheckFilled(result, field+".selector", c.GetSelector(), catalog.Known(excludes))
	for i, value := range c.GetNotIn() {
		if cause, _ := source.NotLiteral(value); cause != "" {
			// A real value may look like a pattern, as "<none>" does, and there is no way to escape one.
			result.Lapsef(catalog.Known(source.Placeholder(value) != ""), model.Element(field+".not_in", i), "%s %s, but is matched letter for letter: list each value itself", model.Quote(value), cause)
		}
	}
	for i, value := range c.GetIn() {
		model.CheckFilled(result, model.Element(field+".in", i), value, nil)
	}
	for i, value := range c.GetInContains() {
		model.CheckFilled(result, model.Element(field+".in_contains", i), value, nil)
	}
}

// checkFreeName reports whether a free-text name can be a key.
func checkFreeName(result *catalog.CheckResult, name string) bool {
	switch {
	case strings.TrimSpace(name) == "":
		result.Failf("name", "a name is required")
	case strings.ContainsFunc(name, unicode.IsControl):
		result.Failf("name", "%s has a line break or another control character: remove it", model.Quote(name))
	default:
		return true
	}
	return false
}

func checkAction(result *catalog.CheckResult, field string, action *string) bool {
	name := lowerInPlace(action)
	switch {
	case name == "":
		result.Failf(field, "an action is required, such as read")
	case strings.Contains(name, "*"):
		result.Failf(field, "%s has a star, but there are no wildcards here: list each action", model.Quote(name))
	default:
		return result.Passes(field, checkName(name))
	}
	return false
}

func requireNamespace(result *catalog.CheckResult, namespace *string) {
	lowerInPlace(namespace)
	if result.Passes("namespace", checkHost(*namespace)) {
		result.Require("namespace", namespaceNoun, *namespace)
	}
}

func requireValue(result *catalog.CheckResult, field string, value *string) {
	const form = "https://<namespace>/attr/<name>/value/<value>"
	fqn, err := splitFQN(lowerInPlace(value))
	switch {
	case *value == "":
		result.Failf(field, "an attribute value is required: give it as %s", form)
	case err != nil:
		result.Failf(field, "%s is not of the form %s: %v", model.Quote(*value), form, err)
	case fqn.Section != AttributeSection || fqn.Value == "":
		result.Failf(field, "%s names no attribute value: give one as %s", model.Quote(*value), form)
	default:
		result.Require(field, attributeValueNoun, *value)
	}
}

// provideValue checks one value of the object whose FQN is the result's key.
func provideValue(result *catalog.CheckResult, field, noun string, name *string, seen map[string]bool) {
	lowerInPlace(name)
	switch {
	case !result.Passes(field, checkName(*name)):
	case seen[*name]:
		result.Failf(field, "%s is listed twice (case is ignored): remove one", model.Quote(*name))
	case len(result.Key) <= maxFQNLength: // A longer key is refused already, and must not be copied for each value.
		result.Provide(field, noun, ValueFQN(result.Key, *name))
	}
	seen[*name] = true
}

func lowerInPlace(text *string) string { return normalize(text, Lower) }

// normalize writes only what changes, since a stored object may have concurrent readers.
func normalize(text *string, storedForm func(string) string) string {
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
