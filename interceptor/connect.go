package interceptor

import (
	"context"
	"maps"
	"net/http"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/transport"
)

// HandlerOption guards every method of the handler that it is given to, in all
// four call shapes. Interceptors that are listed before it see messages that
// are not authorized yet. It also sets the handler's read limit and its gzip,
// so give it first: later options replace those. See [Guard.LimitBody] too.
func (g *Guard) HandlerOption() connect.HandlerOption {
	return connect.WithHandlerOptions(
		connect.WithReadMaxBytes(g.core.MaxMessageBytes()),
		withBoundedGzip(),
		connect.WithRequestGate(g.gate),
		connect.WithInterceptors(connectInterceptor{g}),
		connect.WithConditionalHandlerOptions(g.mount),
	)
}

// LimitBody wraps a Connect handler, or a mux of them, so that it stops reading a message at twice the guard's
// limit. Connect refuses an oversize message only once it has read all of it, and
// [Guard.HandlerOption] cannot reach the body. A stream may have any number of messages.
func (g *Guard) LimitBody(next http.Handler) http.Handler {
	return transport.LimitBody(g.core.MaxMessageBytes(), next)
}

// mount runs as each handler is built.
func (g *Guard) mount(spec connect.Spec) []connect.HandlerOption {
	descriptor, _ := spec.Schema.(protoreflect.MethodDescriptor)
	g.core.Mount(spec.Procedure, descriptor)
	g.mounted.Store(spec.Procedure, true)
	return nil
}

// callKey finds the call that one guard's gate authenticated. A handler may have several guards.
type callKey struct{ guard *Guard }

// gate authenticates before the body is read, which an interceptor cannot.
func (g *Guard) gate(ctx context.Context, spec connect.Spec, peer connect.Peer, header http.Header) (context.Context, error) {
	g.releaseRPC(ctx, spec.Procedure)
	request := identity.Request{Header: header, Method: http.MethodPost, Host: header.Get("Host"), Path: spec.Procedure}
	if spec.IdempotencyLevel == connect.IdempotencyNoSideEffects && peer.Query.Has("message") {
		request.Method = http.MethodGet // A gate is not told the method.
	}
	descriptor, _ := spec.Schema.(protoreflect.MethodDescriptor)
	ctx, call, err := g.core.Authenticate(ctx, transport.RPC{Request: request, Descriptor: descriptor, NewError: newError})
	if err != nil {
		return nil, err
	}
	return context.WithValue(ctx, callKey{g}, call), nil
}

func newError(refusal *transport.Refusal) error {
	err := connect.NewError(connect.Code(refusal.Code), refusal)
	maps.Copy(err.Meta(), refusal.Header.Clone())
	return err
}

// connectInterceptor is unexported because it must not be used without the gate.
type connectInterceptor struct{ guard *Guard }

func (i connectInterceptor) WrapUnary(next connect.UnaryFunc) connect.UnaryFunc {
	return func(ctx context.Context, request connect.AnyRequest) (connect.AnyResponse, error) {
		call, ok := ctx.Value(callKey(i)).(transport.Call)
		if !ok {
			return nil, newError(transport.ErrNotGuarded)
		}
		var response connect.AnyResponse
		err := call.Unary(ctx, request.Any(), func() (err error) {
			response, err = next(ctx, request)
			return err
		})
		if err != nil {
			return nil, err
		}
		return response, nil
	}
}

func (i connectInterceptor) WrapStreamingHandler(next connect.StreamingHandlerFunc) connect.StreamingHandlerFunc {
	return func(ctx context.Context, conn connect.StreamingHandlerConn) error {
		call, ok := ctx.Value(callKey(i)).(transport.Call)
		if !ok {
			return newError(transport.ErrNotGuarded)
		}
		return call.Stream(ctx, conn, func(ctx context.Context, guarded transport.Conn) error {
			return next(ctx, guardedConn{conn, guarded})
		})
	}
}

func (connectInterceptor) WrapStreamingClient(next connect.StreamingClientFunc) connect.StreamingClientFunc {
	return next
}

// guardedConn passes a stream's messages through the guard.
type guardedConn struct {
	connect.StreamingHandlerConn

	guarded transport.Conn
}

func (c guardedConn) Receive(message any) error { return c.guarded.Receive(message) }
func (c guardedConn) Send(message any) error    { return c.guarded.Send(message) }
