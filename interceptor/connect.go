package interceptor

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"strings"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/resolver"
)

// HandlerOption guards every method of the handler that it is given to, in all
// four call shapes. Interceptors that are listed before it see messages that
// are not authorized yet. It also sets the handler's read limit and its gzip,
// so give it first: later options replace those. See [Guard.LimitBody] too.
func (g *Guard) HandlerOption() connect.HandlerOption {
	return connect.WithHandlerOptions(
		connect.WithReadMaxBytes(g.maxMessageBytes),
		withBoundedGzip(),
		connect.WithRequestGate(g.gate),
		connect.WithInterceptors(connectInterceptor{g}),
		connect.WithConditionalHandlerOptions(g.checkMethod),
	)
}

// checkMethod runs as each handler is built. It cannot fail start-up, so it reports
// the errors of methods that the registry did not list.
func (g *Guard) checkMethod(spec connect.Spec) []connect.HandlerOption {
	method := g.method(spec)
	if err := cmp.Or(method.Err(), g.checkDeclared(method), g.checkServer(method)); err != nil {
		g.logger.Error("every call of a method will be denied", "error", err)
	}
	if g.follower != nil {
		g.follower.MethodsChanged()
	}
	return nil
}

func (g *Guard) method(spec connect.Spec) *resolver.Method {
	descriptor, _ := spec.Schema.(protoreflect.MethodDescriptor)
	return g.registry.Method(spec.Procedure, descriptor)
}

// gate authenticates before the body is read, which an interceptor cannot.
func (g *Guard) gate(ctx context.Context, spec connect.Spec, peer connect.Peer, header http.Header) (context.Context, error) {
	method := g.method(spec)
	if method.Public() {
		return ctx, nil
	}
	request := identity.Request{Header: header, Method: http.MethodPost, Host: header.Get("Host"), Path: spec.Procedure}
	if spec.IdempotencyLevel == connect.IdempotencyNoSideEffects && peer.Query.Has("message") {
		request.Method = http.MethodGet // A gate is not told the method.
	}
	call := &call{guard: g, name: spec.Procedure, method: method, target: rpcTarget(spec.Procedure, method.Declared())}
	return call.authenticate(ctx, request)
}

// authenticatedCall returns the call that the gate authenticated, or nil, and its method.
func (g *Guard) authenticatedCall(ctx context.Context, spec connect.Spec) (*call, *resolver.Method) {
	call := g.callOf(ctx)
	if call != nil && call.name == spec.Procedure {
		return call, call.method // This avoids the registry's lock, which all calls share.
	}
	return call, g.method(spec)
}

// resolveMessage returns how to resolve one request message, which may be nil.
func (g *Guard) resolveMessage(method *resolver.Method, message proto.Message) resolveFunc {
	return func(ctx context.Context) (*resolver.AuthzContext, error) {
		if err := cmp.Or(g.checkDeclared(method), g.checkCount(method.Elements(message))); err != nil {
			return nil, err
		}
		authz, err := method.Resolve(ctx, message)
		if err == nil && g.strict && isFallback(method, authz) {
			// A resolver for a whole package may have no case for a method that was added later.
			return nil, errors.New("the resolver says nothing of this method, and the guard is strict")
		}
		return authz, err
	}
}

// isFallback reports whether a context is just what an undeclared method gets.
func isFallback(method *resolver.Method, authz *resolver.AuthzContext) bool {
	return len(authz.Dimensions)+len(authz.Resources)+len(authz.Remote) == 0 && method.ReadsRequest() &&
		strings.HasPrefix(method.Procedure()[1:], authz.ResourceType+"/")
}

// connectInterceptor is unexported because it must not be used without the gate.
type connectInterceptor struct {
	guard *Guard
}

func (i connectInterceptor) WrapUnary(next connect.UnaryFunc) connect.UnaryFunc {
	return func(ctx context.Context, request connect.AnyRequest) (connect.AnyResponse, error) {
		call, method := i.guard.authenticatedCall(ctx, request.Spec())
		if method.Public() {
			return next(ctx, request)
		}
		if call == nil {
			return nil, notGuarded()
		}
		message, _ := request.Any().(proto.Message)
		if err := call.authorizeRequest(ctx, i.guard.resolveMessage(method, message)); err != nil {
			return nil, err
		}
		response, err := next(ctx, request)
		if err != nil {
			return nil, err
		}
		if err := call.checkTaken(ctx); err != nil {
			return nil, err
		}
		return response, nil
	}
}

func (i connectInterceptor) WrapStreamingHandler(next connect.StreamingHandlerFunc) connect.StreamingHandlerFunc {
	return func(ctx context.Context, conn connect.StreamingHandlerConn) error {
		call, method := i.guard.authenticatedCall(ctx, conn.Spec())
		if method.Public() {
			return next(ctx, conn)
		}
		if call == nil {
			return notGuarded()
		}
		return call.runMonitored(ctx, func(ctx context.Context, monitor *monitor) error {
			stream := &stream{StreamingHandlerConn: conn, ctx: ctx, monitor: monitor, method: method}
			if err := stream.open(); err != nil {
				return err
			}
			return next(ctx, stream)
		})
	}
}

func (connectInterceptor) WrapStreamingClient(next connect.StreamingClientFunc) connect.StreamingClientFunc {
	return next
}
