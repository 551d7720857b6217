// Package abac evaluates attribute-based policy. Subject mappings grant a subject actions on attribute
// values, and each attribute's rule says which of a resource's values the subject must have. A decision
// does no I/O and takes no locks.
package abac

import (
	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/internal/policy/immutable"
)

// anyAction is a second key for each grant, for questions that ignore the action. It is refused as the name of an action.
const anyAction = "*"

type rule string

const (
	anyOf     rule = "ANY_OF"
	allOf     rule = "ALL_OF"
	hierarchy rule = "HIERARCHY"
)

// policy implements [model.Policy]. The zero value is empty and denies. Objects refer to each other by
// name, so that a change to one never touches another.
type policy struct {
	activeNamespaces immutable.Map[string, bool]
	values           immutable.Map[string, *value]                        // by FQN
	conditionSets    immutable.Map[string, *conditions]                   // by name
	mappings         immutable.Map[string, *mapping]                      // by name
	mappingsByGrant  immutable.MultiMap[pair, string, mappingCondition]   // then by name
	registered       immutable.MultiMap[string, string, *registeredValue] // by short form, then by FQN
	obligations      immutable.MultiMap[trigger, string, struct{}]        // FQNs, by trigger
}

type attribute struct {
	fqn       string
	namespace string
	rule      rule
	values    []value
}

type value struct {
	fqn       string
	attribute *attribute
	// rank is the index among the attribute's values; 0 is the top of a hierarchy.
	rank     int
	inactive bool
}

type mapping struct {
	value     string
	actions   []string
	condition mappingCondition
}

// mappingCondition is a mapping's own conditions, or the name of a shared set. One of its fields is empty.
type mappingCondition struct {
	when         conditions
	conditionSet string
}

// pair is an action on the attribute value with that FQN.
type pair struct {
	action, value string
}

type trigger struct {
	pair

	// clientID is empty for a trigger that fires for every caller.
	clientID string
}

func triggerOf(t *posternv1.Obligation_Trigger) trigger {
	return trigger{pair{t.GetAction(), t.GetValue()}, t.GetClientId()}
}

func (p *policy) Apply(update model.Update) model.Policy {
	next := *p
	catalog.ApplyChanges(update.Changes, next.remove, next.add)
	return &next
}

func (p *policy) add(edit *immutable.Edit, message proto.Message) {
	switch object := message.(type) {
	case *posternv1.Namespace:
		p.activeNamespaces.Set(edit, object.GetName(), !object.GetInactive())
	case *posternv1.Attribute:
		values := compileAttribute(object).values
		for i := range values {
			p.values.Set(edit, values[i].fqn, &values[i])
		}
	case *posternv1.ConditionSet:
		p.conditionSets.Set(edit, object.GetName(), new(compileWhen(object.GetWhen())))
	case *posternv1.SubjectMapping:
		when := mappingCondition{compileWhen(object.GetWhen()), object.GetConditionSet()}
		p.mappings.Set(edit, object.GetName(), &mapping{object.GetValue(), object.GetActions(), when})
		eachGrant(object, func(g pair) { p.mappingsByGrant.Set(edit, g, object.GetName(), when) })
	case *posternv1.RegisteredResource:
		for _, r := range compileRegistered(object) {
			p.registered.Set(edit, r.shortForm, r.fqn, r)
		}
	case *posternv1.Obligation:
		eachTrigger(object, func(t trigger, fqn string) { p.obligations.Set(edit, t, fqn, struct{}{}) })
	}
}

func (p *policy) remove(edit *immutable.Edit, message proto.Message) {
	switch object := message.(type) {
	case *posternv1.Namespace:
		p.activeNamespaces.Delete(edit, object.GetName())
	case *posternv1.Attribute:
		for _, v := range compileAttribute(object).values {
			p.values.Delete(edit, v.fqn)
		}
	case *posternv1.ConditionSet:
		p.conditionSets.Delete(edit, object.GetName())
	case *posternv1.SubjectMapping:
		p.mappings.Delete(edit, object.GetName())
		eachGrant(object, func(g pair) { p.mappingsByGrant.Delete(edit, g, object.GetName()) })
	case *posternv1.RegisteredResource:
		for _, r := range compileRegistered(object) {
			p.registered.Delete(edit, r.shortForm, r.fqn)
		}
	case *posternv1.Obligation:
		eachTrigger(object, func(t trigger, fqn string) { p.obligations.Delete(edit, t, fqn) })
	}
}

func compileAttribute(object *posternv1.Attribute) *attribute {
	inactive := map[string]bool{}
	for _, name := range object.GetInactiveValues() {
		inactive[name] = true
	}
	a := &attribute{
		fqn:       AttributeFQN(object.GetNamespace(), object.GetName()),
		namespace: object.GetNamespace(),
		rule:      rule(object.GetRule()),
		values:    make([]value, len(object.GetValues())),
	}
	for rank, name := range object.GetValues() {
		a.values[rank] = value{ValueFQN(a.fqn, name), a, rank, object.GetInactive() || inactive[name]}
	}
	return a
}

func eachGrant(object *posternv1.SubjectMapping, visit func(pair)) {
	visit(pair{anyAction, object.GetValue()})
	for _, action := range object.GetActions() {
		visit(pair{action, object.GetValue()})
	}
}

func eachTrigger(object *posternv1.Obligation, visit func(t trigger, obligationValue string)) {
	parent := ObligationFQN(object.GetNamespace(), object.GetName())
	for _, v := range object.GetValues() {
		fqn := ValueFQN(parent, v.GetValue())
		for _, t := range v.GetTriggers() {
			fired := triggerOf(t)
			if source.Placeholder(t.GetClientId()) != "" {
				fired = trigger{pair: fired.pair} // A stored placeholder could have been any client.
			}
			visit(fired, fqn)
		}
	}
}

// activeValue returns the value with a lower-case FQN, or nil if it is unknown or inactive.
func (p *policy) activeValue(fqn string) *value {
	if v, ok := p.values.Get(fqn); ok && !v.inactive && p.isActive(v.attribute.namespace) {
		return v
	}
	return nil
}

func (p *policy) isActive(namespace string) bool {
	active, _ := p.activeNamespaces.Get(namespace)
	return active
}

// name returns the last part of the value's FQN.
func (v *value) name() string { return v.fqn[len(v.attribute.fqn)+len("/value/"):] }
