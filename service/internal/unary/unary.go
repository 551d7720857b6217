// Package unary serves a service of unary RPCs from a table of functions.
//
// All methods share one instantiation of Connect's generic handler and of [api.Operation].
// An instantiation for each method would add about 400 KiB to its package's archive.
package unary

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

// Resolver tells the guard what a request needs, as for [resolver.Func].
type Resolver func(context.Context, *api.Backend, proto.Message, *resolver.AuthzContext) error

// Method is the implementation of one RPC.
type Method struct {
	request protoreflect.MessageType
	resolve Resolver
	handle  func(context.Context, *api.Backend, proto.Message) (proto.Message, error)
}

// Methods holds a service's methods, by name.
type Methods map[protoreflect.Name]Method

// Handler returns the method that handle serves. Resolve is nil if the method's declaration is all that the guard needs.
func Handler[Request, Response proto.Message](resolve Resolver, handle func(context.Context, *api.Backend, Request) (Response, error)) Method {
	var none Request
	return Method{none.ProtoReflect().Type(), resolve, func(ctx context.Context, backend *api.Backend, request proto.Message) (proto.Message, error) {
		return handle(ctx, backend, request.(Request)) //nolint:forcetypeassert // It was made from Method.request.
	}}
}

// Operation returns the method that runs a function as an [api.Operation].
func Operation[Request, Response proto.Message](run func(*admin.Tx, Request) (Response, error)) Method {
	var none Request
	return operation(none.ProtoReflect().Type(), func(tx *admin.Tx, request proto.Message) (proto.Message, error) {
		return run(tx, request.(Request)) //nolint:forcetypeassert // It was made from Method.request.
	})
}

// operation must not be inlined, or each importer would compile [api.Operation] again.
//
//go:noinline
func operation(request protoreflect.MessageType, run func(*admin.Tx, proto.Message) (proto.Message, error)) Method {
	op := api.Operation[proto.Message, proto.Message](run)
	resolve := func(ctx context.Context, backend *api.Backend, request proto.Message, authz *resolver.AuthzContext) error {
		return op.Resolver(backend)(ctx, request, authz)
	}
	return Method{request, resolve, op.Handle}
}

// NewService returns the first service that a file declares. Its registration fails
// if the table lacks one of its methods, or has one with the wrong request type.
func NewService(backend *api.Backend, file protoreflect.FileDescriptor, methods Methods) api.Service {
	service := file.Services().Get(0)
	return api.Service{
		Descriptor: service,
		Register: func(scope *resolver.Scope) error {
			var errs []error
			for i := range service.Methods().Len() {
				descriptor := service.Methods().Get(i)
				errs = append(errs, methods[descriptor.Name()].register(backend, scope, descriptor))
			}
			return errors.Join(errs...)
		},
		NewHandler: func(options ...connect.HandlerOption) (string, http.Handler) {
			path, mux := "/"+string(service.FullName())+"/", http.NewServeMux()
			for name, method := range methods {
				procedure := path + string(name)
				mux.Handle(procedure, method.newHandler(backend, procedure, service.Methods().ByName(name), options))
			}
			return path, mux
		},
	}
}

func (m Method) register(backend *api.Backend, scope *resolver.Scope, descriptor protoreflect.MethodDescriptor) error {
	if m.request == nil || m.request.Descriptor().FullName() != descriptor.Input().FullName() {
		return fmt.Errorf("%s has no handler that takes %s", descriptor.FullName(), descriptor.Input().FullName())
	}
	if m.resolve == nil {
		return nil
	}
	return resolver.Func(scope, string(descriptor.Name()), func(ctx context.Context, request proto.Message, authz *resolver.AuthzContext) error {
		return m.resolve(ctx, backend, request.ProtoReflect().Interface(), authz)
	})
}

// envelope holds a message of any type. Codecs and interceptors reach that through ProtoReflect.
type envelope struct{ proto.Message }

func (m Method) newHandler(backend *api.Backend, procedure string, descriptor protoreflect.MethodDescriptor, options []connect.HandlerOption) http.Handler {
	handle := func(ctx context.Context, request *envelope) (*envelope, error) {
		response, err := m.handle(ctx, backend, request.Message)
		return &envelope{response}, err
	}
	initialize := func(_ connect.Spec, request any) error {
		request.(*envelope).Message = m.request.New().Interface() //nolint:forcetypeassert // Connect passes the handler's request type.
		return nil
	}
	declared, _ := descriptor.Options().(*descriptorpb.MethodOptions)
	return connect.NewUnaryHandlerSimple(procedure, handle,
		connect.WithSchema(descriptor),
		connect.WithIdempotency(connect.IdempotencyLevel(declared.GetIdempotencyLevel())),
		connect.WithRequestInitializer(initialize),
		connect.WithCodec(binaryCodec{}),
		connect.WithHandlerOptions(options...),
	)
}

// binaryCodec differs from Connect's in that its error names the message's type, not the envelope's.
type binaryCodec struct{}

func (binaryCodec) Name() string { return "proto" }

func (binaryCodec) Marshal(value any) ([]byte, error) {
	return proto.Marshal(value.(proto.Message)) //nolint:forcetypeassert // It is a response or a gRPC status.
}

func (binaryCodec) Unmarshal(data []byte, value any) error {
	message := value.(*envelope).Message //nolint:forcetypeassert // A handler decodes only requests.
	if err := proto.Unmarshal(data, message); err != nil {
		return fmt.Errorf("unmarshal into %T: %w", message, err)
	}
	return nil
}
