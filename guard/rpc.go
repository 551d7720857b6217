package guard

import (
	"cmp"
	"context"
	"log/slog"

	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/postern-authz/postern/internal/transport"
	"github.com/postern-authz/postern/resolver"
)

// core is a Guard as its transports see it. It implements [transport.Guard].
type core struct{ *Guard }

func (g core) MaxMessageBytes() int { return g.maxMessageBytes }
func (g core) Logger() *slog.Logger { return g.logger }

func (g core) IsDeclared(procedure string) bool {
	method, known := g.registry.Get(procedure)
	if !known {
		method = g.registry.Lookup(procedure)
		known = method.Descriptor() != nil
	}
	return known && method.Declared() && !method.Public()
}

// Mount cannot fail start-up, so it reports the errors of methods that the registry did not list.
func (g core) Mount(procedure string, descriptor protoreflect.MethodDescriptor) {
	if descriptor == nil {
		descriptor = g.registry.Lookup(procedure).Descriptor()
	}
	method := g.registry.Method(procedure, descriptor)
	if err := cmp.Or(method.Err(), g.checkDeclared(method), g.checkServer(method)); err != nil {
		g.logger.Error("every call of a method will be denied", "error", err)
	}
	if g.follower != nil {
		g.follower.MethodsChanged()
	}
}

// method finds a method, and mounts it if its transport could not. One without a schema is not
// remembered, since an unknown-service handler lets clients choose any number of names.
func (g core) method(procedure string, descriptor protoreflect.MethodDescriptor) *resolver.Method {
	method, known := g.registry.Get(procedure)
	if known && (descriptor == nil || method.Descriptor() != nil) {
		return method
	}
	if method = g.registry.Lookup(procedure); descriptor == nil && method.Descriptor() == nil {
		g.noteOtherRequests()
		return method
	}
	g.Mount(procedure, descriptor)
	return g.registry.Lookup(procedure)
}

func (g core) Authenticate(ctx context.Context, rpc transport.RPC) (context.Context, transport.Call, error) {
	procedure := rpc.Request.Path
	method := g.method(procedure, rpc.Descriptor)
	if method.Public() {
		return ctx, publicCall{}, nil
	}
	call := &call{
		guard: g.Guard, name: procedure, target: rpcTarget(procedure, method.Declared()),
		method: method, descriptor: cmp.Or(rpc.Descriptor, method.Descriptor()), newError: rpc.NewError,
	}
	ctx, err := call.authenticate(ctx, rpc.Request)
	if err != nil {
		return nil, nil, err
	}
	return ctx, call, nil
}

// publicCall has no token, no decision and no record.
type publicCall struct{}

func (publicCall) Unary(_ context.Context, _ any, handler func() error) error { return handler() }

func (publicCall) UnaryConn(ctx context.Context, conn transport.Conn, handler transport.Handler) error {
	return handler(ctx, conn)
}

func (publicCall) Stream(ctx context.Context, conn transport.Conn, handler transport.Handler) error {
	return handler(ctx, conn)
}
