package opentdf

import (
	"cmp"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/gen/policy"
	"github.com/postern-authz/postern/gen/policy/namespaces"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/abac"
)

// deprecatedID returns the deprecated `id` of a request, which clients still send.
func deprecatedID(request interface{ GetId() string }) string { return request.GetId() }

func getNamespace(t *txn, request *namespaces.GetNamespaceRequest) (*namespaces.GetNamespaceResponse, error) {
	namespace, err := namespaceKind.find(t, cmp.Or(request.GetNamespaceId(), deprecatedID(request)), request.GetFqn())
	if err != nil {
		return nil, err
	}
	return &namespaces.GetNamespaceResponse{Namespace: t.showNamespace(namespace)}, nil
}

func listNamespaces(l *listCall, request *namespaces.ListNamespacesRequest) (*namespaces.ListNamespacesResponse, error) {
	var rows []row
	for namespace := range namespaceKind.all(l) {
		fqn := abac.NamespaceFQN(namespace.GetName())
		rows = append(rows, row{
			key: fqn, text: fqn, name: namespace.GetName(), inactive: namespace.GetInactive(), metadata: namespace.GetMetadata(),
			show: func() proto.Message { return l.showNamespace(namespaceKind.reload(l.view, namespace)) },
		})
	}
	shown, pagination, err := page[*policy.Namespace](l, request, rows)
	return &namespaces.ListNamespacesResponse{Namespaces: shown, Pagination: pagination}, err
}

func createNamespace(t *txn, request *namespaces.CreateNamespaceRequest) (*namespaces.CreateNamespaceResponse, error) {
	namespace := namespaceKind.create(t, &posternv1.Namespace{Name: request.GetName(), Metadata: newMetadata(request.GetMetadata())})
	shown, err := commitAndShow(t, (*view).showNamespace, namespace)
	return &namespaces.CreateNamespaceResponse{Namespace: shown}, err
}

func updateNamespace(t *txn, request *namespaces.UpdateNamespaceRequest) (*namespaces.UpdateNamespaceResponse, error) {
	namespace, err := namespaceKind.update(t, request.GetId(), request)
	if err != nil {
		return nil, err
	}
	shown, err := commitAndShow(t, (*view).showNamespace, namespace)
	return &namespaces.UpdateNamespaceResponse{Namespace: shown}, err
}

func deactivateNamespace(t *txn, request *namespaces.DeactivateNamespaceRequest) (*namespaces.DeactivateNamespaceResponse, error) {
	namespace, err := namespaceKind.find(t, request.GetId(), "")
	if err != nil {
		return nil, err
	}
	namespaceKind.edit(t, namespace).Inactive = true
	for _, attribute := range attributeKind.requiring(t.view, abac.NamespaceSymbol(namespace.GetName())) {
		t.deactivate(attributeKind.edit(t, attribute))
	}
	return &namespaces.DeactivateNamespaceResponse{}, t.commit()
}
