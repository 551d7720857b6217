package opentdf

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/gen/policy"
	"github.com/postern-authz/postern/gen/policy/attributes"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/policy/admin"
)

func listAttributes(l *listCall, request *attributes.ListAttributesRequest) (*attributes.ListAttributesResponse, error) {
	var rows []row
	for attribute := range attributeKind.all(l) {
		fqn := attributeKind.key(attribute)
		rows = append(rows, row{
			key: fqn, text: fqn, namespace: attribute.GetNamespace(), name: attribute.GetName(),
			inactive: attribute.GetInactive(), metadata: attribute.GetMetadata(),
			show: func() proto.Message { return l.showAttribute(attributeKind.reload(l.view, attribute)) },
		})
	}
	shown, pagination, err := page[*policy.Attribute](l, request, rows)
	return &attributes.ListAttributesResponse{Attributes: shown, Pagination: pagination}, err
}

func listAttributeValues(*listCall, *attributes.ListAttributeValuesRequest) (*attributes.ListAttributeValuesResponse, error) {
	return nil, connect.NewError(connect.CodeUnimplemented, errors.New("OpenTDF has retired ListAttributeValues; GetAttribute returns the values"))
}

func getAttribute(t *txn, request *attributes.GetAttributeRequest) (*attributes.GetAttributeResponse, error) {
	attribute, err := attributeKind.find(t, cmp.Or(request.GetAttributeId(), deprecatedID(request)), request.GetFqn())
	if err != nil {
		return nil, err
	}
	return &attributes.GetAttributeResponse{Attribute: t.showAttribute(attribute)}, nil
}

func createAttribute(t *txn, request *attributes.CreateAttributeRequest) (*attributes.CreateAttributeResponse, error) {
	// find would require the right on the whole namespace, but the right on the new attribute is enough.
	namespace, ok := namespaceKind.withID(t.view, request.GetNamespaceId())
	if !ok {
		return nil, asParentError(t.unknownID("namespace", request.GetNamespaceId()))
	}
	attribute := attributeKind.create(t, &posternv1.Attribute{
		Namespace: namespace.GetName(), Name: request.GetName(), Rule: ruleName(request.GetRule()), Values: slices.Clone(request.GetValues()),
		AllowTraversal: request.GetAllowTraversal().GetValue(), Metadata: newMetadata(request.GetMetadata()),
	})
	shown, err := commitAndShow(t, (*view).showAttribute, attribute)
	return &attributes.CreateAttributeResponse{Attribute: shown}, err
}

func ruleName(rule policy.AttributeRuleTypeEnum) string {
	return strings.TrimPrefix(rule.String(), rulePrefix)
}

func updateAttribute(t *txn, request *attributes.UpdateAttributeRequest) (*attributes.UpdateAttributeResponse, error) {
	attribute, err := attributeKind.update(t, request.GetId(), request)
	if err != nil {
		return nil, err
	}
	shown, err := commitAndShow(t, (*view).showAttribute, attribute)
	return &attributes.UpdateAttributeResponse{Attribute: shown}, err
}

func deactivateAttribute(t *txn, request *attributes.DeactivateAttributeRequest) (*attributes.DeactivateAttributeResponse, error) {
	stored, err := attributeKind.find(t, request.GetId(), "")
	if err != nil {
		return nil, err
	}
	attribute := attributeKind.edit(t, stored)
	t.deactivate(attribute)
	shown, err := commitAndShow(t, (*view).showAttribute, attribute)
	return &attributes.DeactivateAttributeResponse{Attribute: shown}, err
}

func getAttributeValue(t *txn, request *attributes.GetAttributeValueRequest) (*attributes.GetAttributeValueResponse, error) {
	found, err := attributeKind.findValue(t, cmp.Or(request.GetValueId(), deprecatedID(request)), request.GetFqn())
	if err != nil {
		return nil, err
	}
	return &attributes.GetAttributeValueResponse{Value: t.showValue(found.fqn)}, nil
}

func createAttributeValue(t *txn, request *attributes.CreateAttributeValueRequest) (*attributes.CreateAttributeValueResponse, error) {
	stored, err := attributeKind.find(t, request.GetAttributeId(), "")
	if err != nil {
		return nil, asParentError(err)
	}
	name := abac.Lower(request.GetValue())
	fqn := abac.ValueFQN(attributeKind.key(stored), name)
	if err := checkFQN(fqn); err != nil {
		return nil, err
	}
	attribute := attributeKind.edit(t, stored)
	attribute.Values = append(attribute.Values, name)
	if attribute.ValueMetadata == nil {
		attribute.ValueMetadata = map[string]*posternv1.Metadata{}
	}
	attribute.ValueMetadata[name] = newMetadata(request.GetMetadata())

	t.writeAs(admin.Everywhere(mappingKind.Kind, admin.Write).ResourceType)
	for _, mapping := range request.GetSubjectMappings() {
		if _, err := t.addMapping(fqn, mapping); err != nil {
			return nil, err
		}
	}
	t.writeAs(admin.Everywhere(obligationKind.Kind, admin.Write).ResourceType)
	for _, trigger := range request.GetObligationTriggers() {
		if _, err := t.addTrigger(fqn, trigger); err != nil {
			return nil, err
		}
	}
	shown, err := commitAndShow(t, (*view).showValue, fqn)
	return &attributes.CreateAttributeValueResponse{Value: shown}, err
}

// checkFQN refuses an invalid name before it is copied into the objects that refer to it.
func checkFQN(fqn string) error {
	if _, err := abac.ParseFQN(fqn); err != nil {
		return invalidf("%w", err)
	}
	return nil
}

func updateAttributeValue(t *txn, request *attributes.UpdateAttributeValueRequest) (*attributes.UpdateAttributeValueResponse, error) {
	found, err := attributeKind.updateValue(t, request.GetId(), request)
	if err != nil {
		return nil, err
	}
	shown, err := commitAndShow(t, (*view).showValue, found.fqn)
	return &attributes.UpdateAttributeValueResponse{Value: shown}, err
}

func deactivateAttributeValue(t *txn, request *attributes.DeactivateAttributeValueRequest) (*attributes.DeactivateAttributeValueResponse, error) {
	shown, err := setValueActive(t, request.GetId(), false)
	return &attributes.DeactivateAttributeValueResponse{Value: shown}, err
}

func setValueActive(t *txn, id string, active bool) (*policy.Value, error) {
	found, err := attributeKind.findValue(t, id, "")
	if err != nil {
		return nil, err
	}
	if slices.Contains(found.parent.GetInactiveValues(), found.name) == active {
		attribute := attributeKind.edit(t, found.parent)
		attribute.InactiveValues = without(attribute.GetInactiveValues(), found.name)
		if !active {
			attribute.InactiveValues = append(attribute.InactiveValues, found.name)
		}
		t.touch(attribute.GetValueMetadata()[found.name])
	}
	return commitAndShow(t, (*view).showValue, found.fqn)
}

func without(names []string, name string) []string {
	return slices.DeleteFunc(names, func(other string) bool { return other == name })
}
