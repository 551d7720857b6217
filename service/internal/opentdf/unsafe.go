package opentdf

import (
	"cmp"
	"fmt"
	"slices"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/gen/policy"
	"github.com/postern-authz/postern/gen/policy/unsafe"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/policy/admin"
)

// checkConfirmation checks the FQN that a deletion must give besides the id.
func checkConfirmation(given, fqn string) error {
	if abac.Lower(given) != fqn {
		return connect.NewError(connect.CodeNotFound, fmt.Errorf("the id is not that of %.800q; nothing was deleted", given))
	}
	return nil
}

// needName checks the new FQN of a renamed object, and requires the method's action in its scope.
func (t *txn) needName(fqn string) error {
	if err := checkFQN(fqn); err != nil {
		return err
	}
	return t.need(admin.FQNScope(fqn))
}

func renameNamespace(t *txn, request *unsafe.UnsafeUpdateNamespaceRequest) (*unsafe.UnsafeUpdateNamespaceResponse, error) {
	stored, err := namespaceKind.find(t, request.GetId(), "")
	if err != nil {
		return nil, err
	}
	namespace := namespaceKind.edit(t, stored)
	namespace.Name = abac.Lower(request.GetName())
	if namespace.GetName() != stored.GetName() {
		if err := t.needName(abac.NamespaceFQN(namespace.GetName())); err != nil {
			return nil, err
		}
		t.touch(namespace.GetMetadata())
		t.moveNamespace(stored.GetName(), namespace.GetName())
	}
	shown, err := commitAndShow(t, (*view).showNamespace, namespace)
	return &unsafe.UnsafeUpdateNamespaceResponse{Namespace: shown}, err
}

func reactivateNamespace(t *txn, request *unsafe.UnsafeReactivateNamespaceRequest) (*unsafe.UnsafeReactivateNamespaceResponse, error) {
	stored, err := namespaceKind.find(t, request.GetId(), "")
	if err != nil {
		return nil, err
	}
	namespace := namespaceKind.edit(t, stored)
	namespace.Inactive = false
	shown, err := commitAndShow(t, (*view).showNamespace, namespace)
	return &unsafe.UnsafeReactivateNamespaceResponse{Namespace: shown}, err
}

func deleteNamespace(t *txn, request *unsafe.UnsafeDeleteNamespaceRequest) (*unsafe.UnsafeDeleteNamespaceResponse, error) {
	namespace, err := namespaceKind.find(t, request.GetId(), "")
	if err := cmp.Or(err, checkConfirmation(request.GetFqn(), abac.NamespaceFQN(namespace.GetName()))); err != nil {
		return nil, err
	}
	namespaceKind.remove(t, namespace)
	t.moveNamespace(namespace.GetName(), "")
	response := &unsafe.UnsafeDeleteNamespaceResponse{Namespace: t.showNamespace(namespace)}
	return response, t.commitDeletion(namespace.GetName())
}

func redefineAttribute(t *txn, request *unsafe.UnsafeUpdateAttributeRequest) (*unsafe.UnsafeUpdateAttributeResponse, error) {
	stored, err := attributeKind.find(t, request.GetId(), "")
	if err != nil {
		return nil, err
	}
	attribute := attributeKind.edit(t, stored)
	if request.GetRule() != policy.AttributeRuleTypeEnum_ATTRIBUTE_RULE_TYPE_ENUM_UNSPECIFIED {
		attribute.Rule = ruleName(request.GetRule())
	}
	if request.GetAllowTraversal() != nil {
		attribute.AllowTraversal = request.GetAllowTraversal().GetValue()
	}
	if len(request.GetValuesOrder()) > 0 {
		attribute.Values, err = reorderValues(stored, request.GetValuesOrder())
		if err != nil {
			return nil, err
		}
	}
	attribute.Name = cmp.Or(abac.Lower(request.GetName()), stored.GetName())
	if attribute.GetName() != stored.GetName() {
		fqn := attributeKind.key(attribute)
		if err := t.needName(fqn); err != nil {
			return nil, err
		}
		t.touch(attribute.GetMetadata())
		t.updateReferences(moves{}.add(stored, fqn))
	}
	shown, err := commitAndShow(t, (*view).showAttribute, attribute)
	return &unsafe.UnsafeUpdateAttributeResponse{Attribute: shown}, err
}

// reorderValues returns an attribute's values in the order of their ids.
func reorderValues(attribute *posternv1.Attribute, ids []string) ([]string, error) {
	unlisted := map[string]string{}
	for name, metadata := range attribute.GetValueMetadata() {
		unlisted[metadata.GetId()] = name
	}
	var names []string
	for _, id := range ids {
		name, ok := unlisted[abac.Lower(id)]
		if !ok {
			return nil, invalidf("values_order has %.100q twice, or it is not the id of one of the attribute's values", id)
		}
		delete(unlisted, abac.Lower(id))
		names = append(names, name)
	}
	if len(unlisted) > 0 {
		return nil, invalidf("values_order lacks %d of the attribute's values; list every id, inactive values included", len(unlisted))
	}
	return names, nil
}

func reactivateAttribute(t *txn, request *unsafe.UnsafeReactivateAttributeRequest) (*unsafe.UnsafeReactivateAttributeResponse, error) {
	stored, err := attributeKind.find(t, request.GetId(), "")
	if err != nil {
		return nil, err
	}
	attribute := attributeKind.edit(t, stored)
	attribute.Inactive = false
	shown, err := commitAndShow(t, (*view).showAttribute, attribute)
	return &unsafe.UnsafeReactivateAttributeResponse{Attribute: shown}, err
}

func deleteAttribute(t *txn, request *unsafe.UnsafeDeleteAttributeRequest) (*unsafe.UnsafeDeleteAttributeResponse, error) {
	attribute, err := attributeKind.find(t, request.GetId(), "")
	if err := cmp.Or(err, checkConfirmation(request.GetFqn(), attributeKind.key(attribute))); err != nil {
		return nil, err
	}
	attributeKind.remove(t, attribute)
	t.updateReferences(moves{}.add(attribute, ""))
	response := &unsafe.UnsafeDeleteAttributeResponse{Attribute: t.showAttribute(attribute)}
	return response, t.commitDeletion(attribute.GetNamespace())
}

func renameAttributeValue(t *txn, request *unsafe.UnsafeUpdateAttributeValueRequest) (*unsafe.UnsafeUpdateAttributeValueResponse, error) {
	found, err := attributeKind.findValue(t, request.GetId(), "")
	name := abac.Lower(request.GetValue())
	fqn := abac.ValueFQN(attributeKind.key(found.parent), name)
	if err := cmp.Or(err, checkFQN(fqn)); err != nil {
		return nil, err
	}
	if name != found.name {
		attribute := attributeKind.edit(t, found.parent)
		attribute.Values[found.index] = name
		if i := slices.Index(attribute.GetInactiveValues(), found.name); i >= 0 {
			attribute.InactiveValues[i] = name
		}
		attribute.ValueMetadata[name] = attribute.GetValueMetadata()[found.name]
		delete(attribute.GetValueMetadata(), found.name)
		t.touch(attribute.GetValueMetadata()[name])
		t.updateReferences(moves{found.fqn: fqn})
	}
	shown, err := commitAndShow(t, (*view).showValue, fqn)
	return &unsafe.UnsafeUpdateAttributeValueResponse{Value: shown}, err
}

func reactivateAttributeValue(t *txn, request *unsafe.UnsafeReactivateAttributeValueRequest) (*unsafe.UnsafeReactivateAttributeValueResponse, error) {
	shown, err := setValueActive(t, request.GetId(), true)
	return &unsafe.UnsafeReactivateAttributeValueResponse{Value: shown}, err
}

func deleteAttributeValue(t *txn, request *unsafe.UnsafeDeleteAttributeValueRequest) (*unsafe.UnsafeDeleteAttributeValueResponse, error) {
	found, err := attributeKind.findValue(t, request.GetId(), "")
	if err := cmp.Or(err, checkConfirmation(request.GetFqn(), found.fqn)); err != nil {
		return nil, err
	}
	attribute := attributeKind.edit(t, found.parent)
	attribute.Values, attribute.InactiveValues = without(attribute.GetValues(), found.name), without(attribute.GetInactiveValues(), found.name)
	delete(attribute.GetValueMetadata(), found.name)
	t.updateReferences(moves{found.fqn: ""})
	response := &unsafe.UnsafeDeleteAttributeValueResponse{Value: t.showValue(found.fqn)}
	return response, t.commitDeletion(attribute.GetNamespace())
}
