package opentdf

import (
	"slices"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/gen/policy"
	"github.com/postern-authz/postern/gen/policy/attributes"
	"github.com/postern-authz/postern/internal/model/abac"
)

type (
	attributeAndValue     = attributes.GetAttributeValuesByFqnsResponse_AttributeAndValue
	entitleableAttribute  = attributes.GetEntitleableAttributesByFqnsResponse_EntitleableAttribute
	entitleableDefinition = attributes.GetEntitleableAttributesByFqnsResponse_EntitleableDefinition
	entitleableValue      = attributes.GetEntitleableAttributesByFqnsResponse_EntitleableValue
)

func getAttributeValuesByFQNs(t *txn, request *attributes.GetAttributeValuesByFqnsRequest) (*attributes.GetAttributeValuesByFqnsResponse, error) {
	found, err := findActiveValues(t, request.GetFqns())
	return &attributes.GetAttributeValuesByFqnsResponse{FqnAttributeValues: found}, err
}

func getEntitleableAttributes(t *txn, request *attributes.GetEntitleableAttributesByFqnsRequest) (*attributes.GetEntitleableAttributesByFqnsResponse, error) {
	found, err := findActiveValues(t, request.GetFqns())
	if err != nil {
		return nil, err
	}
	definitions, values := map[string]*entitleableDefinition{}, map[string]*entitleableAttribute{}
	for fqn, match := range found {
		attribute := match.GetAttribute()
		if definitions[attribute.GetFqn()] == nil {
			definitions[attribute.GetFqn()] = &entitleableDefinition{
				Rule: attribute.GetRule(), Namespace: attribute.GetNamespace(), Values: mapSlice(attribute.GetValues(), entitleable),
			}
		}
		values[fqn] = &entitleableAttribute{DefinitionFqn: attribute.GetFqn(), Value: entitleable(match.GetValue())}
	}
	return &attributes.GetEntitleableAttributesByFqnsResponse{Definitions: definitions, FqnEntitleableAttributes: values}, nil
}

func entitleable(value *policy.Value) *entitleableValue {
	if value == nil {
		return nil
	}
	return &entitleableValue{Fqn: value.GetFqn(), ValueId: value.GetId(), SubjectMappings: value.GetSubjectMappings()}
}

// findActiveValues serves clients that decide for themselves, so it omits inactive values.
func findActiveValues(t *txn, fqns []string) (map[string]*attributeAndValue, error) {
	shown := map[string]*policy.Attribute{}
	return findEach(truncateFQNs(fqns), false, func(fqn string) (*attributeAndValue, error) {
		key, name := splitValue(fqn)
		attribute, _ := attributeKind.get(t.view, key)
		_, err := attributeKind.findValue(t, "", fqn)
		traversed := connect.CodeOf(err) == connect.CodeNotFound && name != "" && attribute.GetAllowTraversal()
		if err != nil && !traversed {
			return nil, err
		}
		if !t.isActive(fqn) {
			return nil, invalidf("the attribute value %q is inactive, or its attribute or namespace is", fqn)
		}
		if shown[key] == nil {
			shown[key] = t.showAttribute(attribute)
			shown[key].Values = slices.DeleteFunc(shown[key].GetValues(), func(value *policy.Value) bool { return !value.GetActive().GetValue() })
			for _, value := range shown[key].GetValues() {
				value.SubjectMappings = t.showMappings(abac.ValueSymbol(value.GetFqn()))
			}
		}
		if traversed {
			return &attributeAndValue{Attribute: shown[key]}, nil
		}
		return &attributeAndValue{Attribute: shown[key], Value: t.showValue(fqn)}, nil
	})
}
