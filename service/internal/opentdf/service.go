// Package opentdf serves OpenTDF's administration API over Postern's objects.
//
// A service is a table of functions. A list is a function of a [listing]; any
// other method is one of a [txn], and is its own resolver. So it runs before its
// request is validated, and must note what the caller needs before it fails.
package opentdf

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/descriptorpb"

	"github.com/postern-authz/postern/internal/policy/admin"
	"github.com/postern-authz/postern/resolver"
	"github.com/postern-authz/postern/service/internal/api"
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

// method is how one RPC is served.
type method struct {
	// register is nil for a public method.
	register func(backend *api.Backend, scope *resolver.Scope, name string) error
	handler  func(backend *api.Backend, procedure string, options ...connect.HandlerOption) http.Handler
}

// methods holds a service's methods, by name.
type methods map[protoreflect.Name]method

// newService serves the one service that a file declares.
func newService(backend *api.Backend, file protoreflect.FileDescriptor, table methods) api.Service {
	service := file.Services().Get(0)
	return api.Service{
		Descriptor: service,
		Register: func(scope *resolver.Scope) error {
			var errs []error
			for i := range service.Methods().Len() {
				descriptor := service.Methods().Get(i)
				if method, ok := table[descriptor.Name()]; !ok {
					errs = append(errs, fmt.Errorf("%s has no handler", descriptor.FullName()))
				} else if method.register != nil {
					errs = append(errs, method.register(backend, scope, string(descriptor.Name())))
				}
			}
			return errors.Join(errs...)
		},
		NewHandler: func(options ...connect.HandlerOption) (string, http.Handler) {
			path, mux := "/"+string(service.FullName())+"/", http.NewServeMux()
			for name, method := range table {
				descriptor := service.Methods().ByName(name)
				declared, _ := descriptor.Options().(*descriptorpb.MethodOptions)
				mux.Handle(path+string(name), method.handler(backend, path+string(name),
					connect.WithSchema(descriptor),
					connect.WithIdempotency(connect.IdempotencyLevel(declared.GetIdempotencyLevel())),
					connect.WithHandlerOptions(options...),
				))
			}
			return path, mux
		},
	}
}

// message is a pointer to the generated type T.
type message[T any] interface {
	*T
	proto.Message
}

// unary returns a method that has no resolver yet.
func unary[Request, Response any](handle func(context.Context, *api.Backend, *Request) (*Response, error)) method {
	return method{handler: func(backend *api.Backend, procedure string, options ...connect.HandlerOption) http.Handler {
		return connect.NewUnaryHandlerSimple(procedure, func(ctx context.Context, request *Request) (*Response, error) {
			return handle(ctx, backend, request)
		}, options...)
	}}
}

// operation returns a method that is not a list.
func operation[In, Out any, Request message[In], Response message[Out]](run func(*txn, Request) (Response, error)) method {
	op := api.Operation[Request, Response](func(tx *admin.Tx, request Request) (Response, error) {
		response, err := run(newTxn(tx), request)
		if err != nil {
			return nil, err
		}
		return response, nil
	})
	served := unary(func(ctx context.Context, backend *api.Backend, request *In) (*Out, error) {
		return op.Handle(ctx, backend, request)
	})
	served.register = func(backend *api.Backend, scope *resolver.Scope, name string) error {
		return resolver.Func(scope, name, op.Resolver(backend))
	}
	return served
}

// list returns a method whose rows are filtered for the caller.
func list[In, Out any](run func(*listing, *In) (*Out, error)) method {
	served := unary(func(ctx context.Context, _ *api.Backend, request *In) (*Out, error) {
		rows, err := openListing(ctx)
		if err != nil {
			return nil, err
		}
		return run(rows, request)
	})
	served.register = func(backend *api.Backend, scope *resolver.Scope, name string) error {
		return resolver.Func(scope, name, resolveList(backend))
	}
	return served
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

// asParent gives a missing parent of something new the code that OpenTDF does.
func asParent(err error) error {
	if cause, ok := errors.AsType[*connect.Error](err); ok && cause.Code() == connect.CodeNotFound {
		return connect.NewError(connect.CodeInvalidArgument, cause.Unwrap())
	}
	return err
}
