// Package opentdf serves OpenTDF's administration API over Postern's objects.
//
// A service is a table of functions. List methods take a [listCall]. The others take
// a [txn] and also serve as their own resolvers: they run before the request is
// validated, and must record the rights that the caller needs before returning an error.
package opentdf

import (
	"context"
	"errors"
	"fmt"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/gen/policy/actions"
	"github.com/postern-authz/postern/gen/policy/attributes"
	"github.com/postern-authz/postern/gen/policy/namespaces"
	"github.com/postern-authz/postern/gen/policy/obligations"
	registered "github.com/postern-authz/postern/gen/policy/registeredresources"
	"github.com/postern-authz/postern/gen/policy/subjectmapping"
	"github.com/postern-authz/postern/gen/policy/unsafe"
	wellknown "github.com/postern-authz/postern/gen/wellknownconfiguration"
	"github.com/postern-authz/postern/internal/policy/admin"
	"github.com/postern-authz/postern/service/internal/api"
	"github.com/postern-authz/postern/service/internal/unary"
)

// Services returns the administration services and the well-known configuration.
func Services(backend *api.Backend) []api.Service {
	return []api.Service{
		unary.NewService(backend, namespaces.File_policy_namespaces_namespaces_proto, unary.Methods{
			"GetNamespace":        operation(getNamespace),
			"ListNamespaces":      list(listNamespaces),
			"CreateNamespace":     operation(createNamespace),
			"UpdateNamespace":     operation(updateNamespace),
			"DeactivateNamespace": operation(deactivateNamespace),
		}),
		unary.NewService(backend, attributes.File_policy_attributes_attributes_proto, unary.Methods{
			"ListAttributes":                 list(listAttributes),
			"ListAttributeValues":            list(listAttributeValues),
			"GetAttribute":                   operation(getAttribute),
			"GetAttributeValuesByFqns":       operation(getAttributeValuesByFQNs),
			"GetEntitleableAttributesByFqns": operation(getEntitleableAttributes),
			"CreateAttribute":                operation(createAttribute),
			"UpdateAttribute":                operation(updateAttribute),
			"DeactivateAttribute":            operation(deactivateAttribute),
			"GetAttributeValue":              operation(getAttributeValue),
			"CreateAttributeValue":           operation(createAttributeValue),
			"UpdateAttributeValue":           operation(updateAttributeValue),
			"DeactivateAttributeValue":       operation(deactivateAttributeValue),
		}),
		unary.NewService(backend, actions.File_policy_actions_actions_proto, unary.Methods{
			"GetAction":    operation(getAction),
			"ListActions":  list(listActions),
			"CreateAction": operation(createAction),
			"UpdateAction": operation(updateAction),
			"DeleteAction": operation(deleteAction),
		}),
		unary.NewService(backend, subjectmapping.File_policy_subjectmapping_subject_mapping_proto, unary.Methods{
			"MatchSubjectMappings":                  list(matchMappings),
			"ListSubjectMappings":                   list(listMappings),
			"GetSubjectMapping":                     operation(getMapping),
			"CreateSubjectMapping":                  operation(createMapping),
			"UpdateSubjectMapping":                  operation(updateMapping),
			"DeleteSubjectMapping":                  operation(deleteMapping),
			"ListSubjectConditionSets":              list(listSets),
			"GetSubjectConditionSet":                operation(getSet),
			"CreateSubjectConditionSet":             operation(createSet),
			"UpdateSubjectConditionSet":             operation(updateSet),
			"DeleteSubjectConditionSet":             operation(deleteSet),
			"DeleteAllUnmappedSubjectConditionSets": operation(deleteUnmappedSets),
		}),
		unary.NewService(backend, registered.File_policy_registeredresources_registered_resources_proto, unary.Methods{
			"CreateRegisteredResource":          operation(createResource),
			"GetRegisteredResource":             operation(getResource),
			"ListRegisteredResources":           list(listResources),
			"UpdateRegisteredResource":          operation(updateResource),
			"DeleteRegisteredResource":          operation(deleteResource),
			"CreateRegisteredResourceValue":     operation(createResourceValue),
			"GetRegisteredResourceValue":        operation(getResourceValue),
			"GetRegisteredResourceValuesByFQNs": operation(getResourceValuesByFQNs),
			"ListRegisteredResourceValues":      list(listResourceValues),
			"UpdateRegisteredResourceValue":     operation(updateResourceValue),
			"DeleteRegisteredResourceValue":     operation(deleteResourceValue),
		}),
		unary.NewService(backend, obligations.File_policy_obligations_obligations_proto, unary.Methods{
			"ListObligations":           list(listObligations),
			"GetObligation":             operation(getObligation),
			"GetObligationsByFQNs":      operation(getObligationsByFQNs),
			"CreateObligation":          operation(createObligation),
			"UpdateObligation":          operation(updateObligation),
			"DeleteObligation":          operation(deleteObligation),
			"GetObligationValue":        operation(getObligationValue),
			"GetObligationValuesByFQNs": operation(getObligationValuesByFQNs),
			"CreateObligationValue":     operation(createObligationValue),
			"UpdateObligationValue":     operation(updateObligationValue),
			"DeleteObligationValue":     operation(deleteObligationValue),
			"GetObligationTrigger":      operation(getTrigger),
			"AddObligationTrigger":      operation(addObligationTrigger),
			"RemoveObligationTrigger":   operation(removeTrigger),
			"ListObligationTriggers":    list(listTriggers),
		}),
		unary.NewService(backend, unsafe.File_policy_unsafe_unsafe_proto, unary.Methods{
			"UnsafeUpdateNamespace":          operation(renameNamespace),
			"UnsafeReactivateNamespace":      operation(reactivateNamespace),
			"UnsafeDeleteNamespace":          operation(deleteNamespace),
			"UnsafeUpdateAttribute":          operation(redefineAttribute),
			"UnsafeReactivateAttribute":      operation(reactivateAttribute),
			"UnsafeDeleteAttribute":          operation(deleteAttribute),
			"UnsafeUpdateAttributeValue":     operation(renameAttributeValue),
			"UnsafeReactivateAttributeValue": operation(reactivateAttributeValue),
			"UnsafeDeleteAttributeValue":     operation(deleteAttributeValue),
		}),
		unary.NewService(backend, wellknown.File_wellknownconfiguration_wellknown_configuration_proto, unary.Methods{
			"GetWellKnownConfiguration": unary.Handler(nil, getConfiguration),
		}),
	}
}

// operation returns a method that is not a list. Inlining it would copy its closures for each method.
//
//go:noinline
func operation[Request, Response proto.Message](run func(*txn, Request) (Response, error)) unary.Method {
	return unary.Operation(func(tx *admin.Tx, request Request) (Response, error) { return run(newTxn(tx), request) })
}

// list returns a method whose rows are filtered for the caller.
func list[Request, Response proto.Message](run func(*listCall, Request) (Response, error)) unary.Method {
	return unary.Handler(resolveList, func(ctx context.Context, _ *api.Backend, request Request) (none Response, err error) {
		l, err := loadListCall(ctx)
		if err != nil {
			return none, err
		}
		return run(l, request)
	})
}

func invalidf(format string, args ...any) error {
	return connect.NewError(connect.CodeInvalidArgument, fmt.Errorf(format, args...))
}

func notFound(noun, name string) error {
	return connect.NewError(connect.CodeNotFound, fmt.Errorf("there is no %s %.800q", noun, name))
}

func alreadyExists(noun, name string) error {
	return connect.NewError(connect.CodeAlreadyExists, fmt.Errorf("the %s %.800q exists already", noun, name))
}

// asParentError reports a new object's missing parent as invalid_argument, as OpenTDF does.
func asParentError(err error) error {
	if cause, ok := errors.AsType[*connect.Error](err); ok && cause.Code() == connect.CodeNotFound {
		return connect.NewError(connect.CodeInvalidArgument, cause.Unwrap())
	}
	return err
}
