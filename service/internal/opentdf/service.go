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

	"github.com/postern-authz/postern/internal/policy/admin"
	"github.com/postern-authz/postern/service/internal/api"
	"github.com/postern-authz/postern/service/internal/unary"
)

// Services returns the administration services and the well-known configuration.
func Services(backend *api.Backend) []api.Service {
	return []api.Service{
		namespaceService(backend),
		attributeService(backend),
		actionService(backend),
		mappingService(backend),
		registeredService(backend),
		obligationService(backend),
		unsafeService(backend),
		wellKnownService(backend),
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
