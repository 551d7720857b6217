package opentdf

import (
	"slices"

	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/postern-authz/postern/gen/common"
	"github.com/postern-authz/postern/gen/policy"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/abac"
)

// The methods here convert objects to OpenTDF's messages. Those named "shallow" omit the object's children.
// Those named "Ref" show a referenced object: only its id and names, unless the caller may read it.

const rulePrefix = "ATTRIBUTE_RULE_TYPE_ENUM_"

func showMetadata(metadata *posternv1.Metadata) *common.Metadata {
	return &common.Metadata{CreatedAt: metadata.GetCreatedAt(), UpdatedAt: metadata.GetUpdatedAt(), Labels: metadata.GetLabels()}
}

func (*view) showNamespace(namespace *posternv1.Namespace) *policy.Namespace {
	return &policy.Namespace{
		Id: namespace.GetMetadata().GetId(), Name: namespace.GetName(), Fqn: abac.NamespaceFQN(namespace.GetName()),
		Active: wrapperspb.Bool(!namespace.GetInactive()), Metadata: showMetadata(namespace.GetMetadata()),
	}
}

// namespaceRef returns nil for no namespace.
func (v *view) namespaceRef(name string) *policy.Namespace {
	namespace, ok := namespaceKind.get(v, name)
	if !ok {
		return nil
	}
	shown := v.showNamespace(namespace)
	if !namespaceKind.readable(v, namespace) {
		shown.Active, shown.Metadata = nil, nil
	}
	return shown
}

func (v *view) shallowAttribute(attribute *posternv1.Attribute) *policy.Attribute {
	return &policy.Attribute{
		Id: attribute.GetMetadata().GetId(), Name: attribute.GetName(), Fqn: attributeKind.key(attribute),
		Namespace:      v.namespaceRef(attribute.GetNamespace()),
		Rule:           policy.AttributeRuleTypeEnum(policy.AttributeRuleTypeEnum_value[rulePrefix+attribute.GetRule()]),
		Active:         wrapperspb.Bool(!attribute.GetInactive()),
		AllowTraversal: wrapperspb.Bool(attribute.GetAllowTraversal()),
		Metadata:       showMetadata(attribute.GetMetadata()),
	}
}

func (v *view) showAttribute(attribute *posternv1.Attribute) *policy.Attribute {
	shown, inactive := v.shallowAttribute(attribute), toSet(attribute.GetInactiveValues())
	shown.Values = mapSlice(attribute.GetValues(), func(name string) *policy.Value { return shallowValue(attribute, name, inactive[name]) })
	return shown
}

func shallowValue(attribute *posternv1.Attribute, name string, inactive bool) *policy.Value {
	metadata := attribute.GetValueMetadata()[name]
	return &policy.Value{
		Id: metadata.GetId(), Value: name, Fqn: abac.ValueFQN(attributeKind.key(attribute), name),
		Active: wrapperspb.Bool(!inactive), Metadata: showMetadata(metadata),
	}
}

// valueAndAttribute takes the FQN of a value that exists.
func (v *view) valueAndAttribute(fqn string) (shown *policy.Value, readable bool) {
	key, name := splitValue(fqn)
	attribute, _ := attributeKind.get(v, key)
	shown = shallowValue(attribute, name, slices.Contains(attribute.GetInactiveValues(), name))
	shown.Attribute = v.shallowAttribute(attribute)
	return shown, attributeKind.readable(v, attribute)
}

func (v *view) valueRef(fqn string) *policy.Value {
	shown, readable := v.valueAndAttribute(fqn)
	if !readable {
		return &policy.Value{Id: shown.GetId(), Value: shown.GetValue(), Fqn: fqn}
	}
	return shown
}

// showValue includes the mappings and obligations on the value that the caller may read.
func (v *view) showValue(fqn string) *policy.Value {
	shown, _ := v.valueAndAttribute(fqn)
	shown.SubjectMappings, shown.Obligations = v.showMappings(abac.ValueSymbol(fqn)), v.obligationsOn(fqn)
	return shown
}

// isActive reports whether a value that exists is active, with its attribute and its namespace.
func (v *view) isActive(fqn string) bool {
	key, name := splitValue(fqn)
	attribute, _ := attributeKind.get(v, key)
	namespace, _ := namespaceKind.get(v, attribute.GetNamespace())
	return !namespace.GetInactive() && !attribute.GetInactive() && !slices.Contains(attribute.GetInactiveValues(), name)
}

func (v *view) shallowResource(resource *posternv1.RegisteredResource) *policy.RegisteredResource {
	return &policy.RegisteredResource{
		Id: resource.GetMetadata().GetId(), Name: resource.GetName(),
		Namespace: v.namespaceRef(resource.GetNamespace()), Metadata: showMetadata(resource.GetMetadata()),
	}
}

func (v *view) showResource(resource *posternv1.RegisteredResource) *policy.RegisteredResource {
	shown := v.shallowResource(resource)
	for i := range resource.GetValues() {
		value := v.showResourceValue(resourceValue{parent: resource, index: i})
		value.Resource = nil
		shown.Values = append(shown.Values, value)
	}
	return shown
}

func (v *view) showResourceValue(at resourceValue) *policy.RegisteredResourceValue {
	value := at.parent.GetValues()[at.index]
	return &policy.RegisteredResourceValue{
		Id: value.GetMetadata().GetId(), Value: value.GetValue(), Fqn: abac.ValueFQN(resourceKind.key(at.parent), value.GetValue()),
		Resource: v.shallowResource(at.parent), Metadata: showMetadata(value.GetMetadata()),
		ActionAttributeValues: mapSlice(value.GetPairs(), func(pair *posternv1.RegisteredResource_Pair) *policy.RegisteredResourceValue_ActionAttributeValue {
			return &policy.RegisteredResourceValue_ActionAttributeValue{
				Id: pair.GetMetadata().GetId(), Metadata: showMetadata(pair.GetMetadata()),
				Action: v.actionRef(use{pair.GetAction(), pair.GetValue()}), AttributeValue: v.valueRef(pair.GetValue()),
			}
		}),
	}
}

func (v *view) shallowObligation(obligation *posternv1.Obligation) *policy.Obligation {
	return &policy.Obligation{
		Id: obligation.GetMetadata().GetId(), Name: obligation.GetName(), Fqn: obligationKind.key(obligation),
		Namespace: v.namespaceRef(obligation.GetNamespace()), Metadata: showMetadata(obligation.GetMetadata()),
	}
}

func (v *view) showObligation(obligation *posternv1.Obligation) *policy.Obligation {
	shown := v.shallowObligation(obligation)
	for i := range obligation.GetValues() {
		value := v.showObligationValue(obligationValue{parent: obligation, index: i})
		value.Obligation = nil
		shown.Values = append(shown.Values, value)
	}
	return shown
}

// obligationsOn returns the readable obligations, with only their triggers on one attribute value.
func (v *view) obligationsOn(fqn string) []*policy.Obligation {
	var all []*policy.Obligation
	for _, obligation := range obligationKind.requiring(v, abac.ValueSymbol(fqn)) {
		if !obligationKind.readable(v, obligation) {
			continue
		}
		shown := v.shallowObligation(obligation)
		for _, value := range obligation.GetValues() {
			var triggers []*policy.ObligationTrigger
			for _, trigger := range value.GetTriggers() {
				if trigger.GetValue() == fqn {
					triggers = append(triggers, v.shallowTrigger(trigger))
				}
			}
			if triggers != nil {
				triggered := v.shallowObligationValue(obligation, value)
				triggered.Obligation, triggered.Triggers = nil, triggers
				shown.Values = append(shown.Values, triggered)
			}
		}
		all = append(all, shown)
	}
	return all
}

func (v *view) shallowObligationValue(obligation *posternv1.Obligation, value *posternv1.Obligation_Value) *policy.ObligationValue {
	return &policy.ObligationValue{
		Id: value.GetMetadata().GetId(), Value: value.GetValue(), Fqn: abac.ValueFQN(obligationKind.key(obligation), value.GetValue()),
		Obligation: v.shallowObligation(obligation), Metadata: showMetadata(value.GetMetadata()),
	}
}

func (v *view) showObligationValue(at obligationValue) *policy.ObligationValue {
	value := at.parent.GetValues()[at.index]
	shown := v.shallowObligationValue(at.parent, value)
	shown.Triggers = mapSlice(value.GetTriggers(), v.shallowTrigger)
	return shown
}

func (v *view) shallowTrigger(trigger *posternv1.Obligation_Trigger) *policy.ObligationTrigger {
	shown := &policy.ObligationTrigger{
		Id: trigger.GetMetadata().GetId(), Metadata: showMetadata(trigger.GetMetadata()),
		Action: v.actionRef(use{trigger.GetAction(), trigger.GetValue()}), AttributeValue: v.valueRef(trigger.GetValue()),
		Namespace: v.namespaceRef(namespaceOf(trigger.GetValue())),
	}
	if trigger.GetClientId() != "" {
		shown.Context = []*policy.RequestContext{{Pep: &policy.PolicyEnforcementPoint{ClientId: trigger.GetClientId()}}}
	}
	return shown
}

func (v *view) showTrigger(at triggerPosition) *policy.ObligationTrigger {
	value := at.obligation.GetValues()[at.value]
	shown := v.shallowTrigger(value.GetTriggers()[at.index])
	shown.ObligationValue = v.shallowObligationValue(at.obligation, value)
	return shown
}
