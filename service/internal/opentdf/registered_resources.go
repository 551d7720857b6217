package opentdf

import (
	"cmp"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/gen/policy"
	registered "github.com/postern-authz/postern/gen/policy/registeredresources"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/abac"
)

type resourceValue = value[*posternv1.RegisteredResource]

func createResource(t *txn, request *registered.CreateRegisteredResourceRequest) (*registered.CreateRegisteredResourceResponse, error) {
	namespace, err := t.findNamespace(request)
	if err != nil {
		return nil, err
	}
	resource := resourceKind.create(t, &posternv1.RegisteredResource{
		Namespace: namespace, Name: request.GetName(), Metadata: newMetadata(request.GetMetadata()),
		Values: mapSlice(request.GetValues(), func(name string) *posternv1.RegisteredResource_Value {
			return &posternv1.RegisteredResource_Value{Value: name}
		}),
	})
	shown, err := commitAndShow(t, (*view).showResource, resource)
	return &registered.CreateRegisteredResourceResponse{Resource: shown}, err
}

func getResource(t *txn, request *registered.GetRegisteredResourceRequest) (*registered.GetRegisteredResourceResponse, error) {
	var fqn string
	if request.GetId()+request.GetNamespaceId()+request.GetNamespaceFqn() == "" {
		fqn = t.resourceNamed(abac.Lower(request.GetName()))
	}
	if request.GetId() == "" && fqn == "" {
		namespace, err := t.findNamespace(request)
		if err != nil {
			return nil, err
		}
		fqn = abac.RegisteredResourceFQN(namespace, request.GetName())
	}
	resource, err := resourceKind.find(t, request.GetId(), fqn)
	if err != nil {
		return nil, err
	}
	return &registered.GetRegisteredResourceResponse{Resource: t.showResource(resource)}, nil
}

// resourceNamed returns the FQN of a readable resource with a name, or "". It prefers the one without
// a namespace, and then the oldest, so that another namespace cannot take the name over.
func (v *view) resourceNamed(name string) string {
	var found []*posternv1.RegisteredResource
	add := func(namespace string) {
		if resource, ok := resourceKind.get(v, abac.RegisteredResourceFQN(namespace, name)); ok && resourceKind.readable(v, resource) {
			found = append(found, resource)
		}
	}
	add("")
	if len(found) == 0 {
		for namespace := range v.objects.All(namespaceKind.Name) {
			add(namespace)
		}
	}
	if len(found) == 0 {
		return ""
	}
	return resourceKind.key(slices.MinFunc(found, func(a, b *posternv1.RegisteredResource) int {
		return cmp.Or(a.GetMetadata().GetCreatedAt().AsTime().Compare(b.GetMetadata().GetCreatedAt().AsTime()), cmp.Compare(a.GetNamespace(), b.GetNamespace()))
	}))
}

func listResources(l *listCall, request *registered.ListRegisteredResourcesRequest) (*registered.ListRegisteredResourcesResponse, error) {
	var rows []row
	for resource := range resourceKind.all(l) {
		rows = append(rows, row{
			key: resourceKind.key(resource), namespace: resource.GetNamespace(), name: resource.GetName(),
			text: resource.GetName(), metadata: resource.GetMetadata(),
			show: func() proto.Message { return l.showResource(resourceKind.reload(l.view, resource)) },
		})
	}
	shown, pagination, err := page[*policy.RegisteredResource](l, request, rows)
	return &registered.ListRegisteredResourcesResponse{Resources: shown, Pagination: pagination}, err
}

func updateResource(t *txn, request *registered.UpdateRegisteredResourceRequest) (*registered.UpdateRegisteredResourceResponse, error) {
	resource, err := resourceKind.update(t, request.GetId(), request)
	if err != nil {
		return nil, err
	}
	t.rename(&resource.Name, resource.GetMetadata(), request.GetName())
	shown, err := commitAndShow(t, (*view).showResource, resource)
	return &registered.UpdateRegisteredResourceResponse{Resource: shown}, err
}

func deleteResource(t *txn, request *registered.DeleteRegisteredResourceRequest) (*registered.DeleteRegisteredResourceResponse, error) {
	resource, err := resourceKind.find(t, request.GetId(), "")
	if err != nil {
		return nil, err
	}
	resourceKind.remove(t, resource)
	response := &registered.DeleteRegisteredResourceResponse{Resource: t.showResource(resource)}
	return response, t.commit()
}

func createResourceValue(t *txn, request *registered.CreateRegisteredResourceValueRequest) (*registered.CreateRegisteredResourceValueResponse, error) {
	stored, err := resourceKind.find(t, request.GetResourceId(), "")
	if err != nil {
		return nil, asParentError(err)
	}
	pairs, err := t.pairsOf(stored, request.GetActionAttributeValues())
	if err != nil {
		return nil, err
	}
	resource := resourceKind.edit(t, stored)
	resource.Values = append(resource.Values, &posternv1.RegisteredResource_Value{Value: request.GetValue(), Pairs: pairs, Metadata: newMetadata(request.GetMetadata())})
	shown, err := commitAndShow(t, (*view).showResourceValue, resourceValue{parent: resource, index: len(stored.GetValues())})
	return &registered.CreateRegisteredResourceValueResponse{Value: shown}, err
}

func (t *txn) pairsOf(resource *posternv1.RegisteredResource, given []*registered.ActionAttributeValue) ([]*posternv1.RegisteredResource_Pair, error) {
	var pairs []*posternv1.RegisteredResource_Pair
	for _, pair := range given {
		value, err := attributeKind.findValue(t, pair.GetAttributeValueId(), pair.GetAttributeValueFqn())
		if err != nil {
			return nil, err
		}
		if namespace := resource.GetNamespace(); namespace != "" && namespace != value.parent.GetNamespace() {
			return nil, invalidf("a registered resource of %s can be paired only with that namespace's values, and %s is not one", namespace, value.fqn)
		}
		action, err := t.actionName(pair.GetActionId(), pair.GetActionName(), value.fqn)
		if err != nil {
			return nil, err
		}
		pairs = append(pairs, &posternv1.RegisteredResource_Pair{Action: action, Value: value.fqn})
	}
	return pairs, nil
}

func (t *txn) readResourceValue(id, fqn string) (*policy.RegisteredResourceValue, error) {
	found, err := resourceKind.findValue(t, id, fqn)
	if err != nil {
		return nil, err
	}
	return t.showResourceValue(found), nil
}

func getResourceValue(t *txn, request *registered.GetRegisteredResourceValueRequest) (*registered.GetRegisteredResourceValueResponse, error) {
	shown, err := t.readResourceValue(request.GetId(), request.GetFqn())
	return &registered.GetRegisteredResourceValueResponse{Value: shown}, err
}

func getResourceValuesByFQNs(t *txn, request *registered.GetRegisteredResourceValuesByFQNsRequest) (*registered.GetRegisteredResourceValuesByFQNsResponse, error) {
	shown, err := findEach(request.GetFqns(), false, func(fqn string) (*policy.RegisteredResourceValue, error) { return t.readResourceValue("", fqn) })
	return &registered.GetRegisteredResourceValuesByFQNsResponse{FqnValueMap: shown}, err
}

func listResourceValues(l *listCall, request *registered.ListRegisteredResourceValuesRequest) (*registered.ListRegisteredResourceValuesResponse, error) {
	only, narrowed := resourceKind.withID(l.view, request.GetResourceId())
	var rows []row
	for resource := range resourceKind.all(l) {
		key := resourceKind.key(resource)
		if narrowed && key != resourceKind.key(only) {
			continue
		}
		for i, value := range resource.GetValues() {
			rows = append(rows, row{
				key: key, index: i, namespace: resource.GetNamespace(), metadata: value.GetMetadata(),
				show: func() proto.Message {
					return l.showResourceValue(resourceValue{parent: resourceKind.reload(l.view, resource), index: i})
				},
			})
		}
	}
	shown, pagination, err := page[*policy.RegisteredResourceValue](l, request, rows)
	return &registered.ListRegisteredResourceValuesResponse{Values: shown, Pagination: pagination}, err
}

func updateResourceValue(t *txn, request *registered.UpdateRegisteredResourceValueRequest) (*registered.UpdateRegisteredResourceValueResponse, error) {
	found, err := resourceKind.updateValue(t, request.GetId(), request)
	if err != nil {
		return nil, err
	}
	value := found.parent.GetValues()[found.index]
	t.rename(&value.Value, value.GetMetadata(), request.GetValue())
	if len(request.GetActionAttributeValues()) > 0 {
		value.Pairs, err = t.pairsOf(found.parent, request.GetActionAttributeValues())
		if err != nil {
			return nil, err
		}
		t.touch(value.GetMetadata())
	}
	shown, err := commitAndShow(t, (*view).showResourceValue, found)
	return &registered.UpdateRegisteredResourceValueResponse{Value: shown}, err
}

func deleteResourceValue(t *txn, request *registered.DeleteRegisteredResourceValueRequest) (*registered.DeleteRegisteredResourceValueResponse, error) {
	found, err := resourceKind.findValue(t, request.GetId(), "")
	if err != nil {
		return nil, err
	}
	resource := resourceKind.edit(t, found.parent)
	resource.Values = slices.Delete(resource.GetValues(), found.index, found.index+1)
	response := &registered.DeleteRegisteredResourceValueResponse{Value: t.showResourceValue(found)}
	return response, t.commit()
}
