package grpcguard

import (
	"context"
	"slices"
	"sync/atomic"

	"google.golang.org/grpc"

	"github.com/postern-authz/postern/guard"
	"github.com/postern-authz/postern/internal/transport"
)

// Server is a guarded grpc-go server. Beyond what [ServerOptions] do, it refuses a bad token before it reads
// a unary request, withholds a unary reply that was made without a decision, and logs a fault in a method's
// set-up at registration rather than at the first call.
type Server struct {
	// Server is for code that needs this very type. A service that is registered
	// directly with it is guarded as by ServerOptions.
	*grpc.Server

	interceptor interceptor
}

// NewServer is [grpc.NewServer] with [ServerOptions] before opts.
func NewServer(g *guard.Guard, opts ...grpc.ServerOption) *Server {
	return &Server{grpc.NewServer(append(ServerOptions(g), opts...)...), interceptor{transport.Of(g)}}
}

// RegisterService implements [grpc.ServiceRegistrar], for generated code to call.
func (s *Server) RegisterService(service *grpc.ServiceDesc, implementation any) {
	prefix := "/" + service.ServiceName + "/"
	guarded := *service
	guarded.Methods = slices.Clone(service.Methods)
	for i, method := range service.Methods {
		s.interceptor.guard.Mount(prefix+method.MethodName, nil)
		guarded.Methods[i].Handler = s.interceptor.authenticateFirst(prefix+method.MethodName, method.Handler)
	}
	for _, stream := range service.Streams {
		s.interceptor.guard.Mount(prefix+stream.StreamName, nil)
	}
	s.Server.RegisterService(&guarded, implementation)
}

// callKey finds the unaryCall of one guard. A server may have several.
type callKey struct{ guard transport.Guard }

// unaryCall is a call that a [Server] has authenticated, on its way to the guard's interceptor.
type unaryCall struct {
	procedure string
	call      transport.Call
	reached   atomic.Bool
}

// authenticateFirst wraps a generated handler, which decodes the request and only then calls the interceptors.
func (i interceptor) authenticateFirst(procedure string, handler grpc.MethodHandler) grpc.MethodHandler {
	return func(service any, ctx context.Context, decode func(any) error, interceptors grpc.UnaryServerInterceptor) (any, error) {
		ctx, call, err := i.authenticate(ctx, procedure)
		if err != nil {
			return nil, err
		}
		unary := &unaryCall{procedure: procedure, call: call}
		reply, err := handler(service, context.WithValue(ctx, callKey(i), unary), decode, interceptors)
		if err == nil && !unary.reached.Load() {
			i.guard.Logger().ErrorContext(ctx, "a reply was made without a decision, so it is withheld", "method", procedure,
				"fix", "add interceptors with grpc.ChainUnaryInterceptor, and have a hand-written grpc.MethodHandler call them")
			return nil, newError(transport.ErrNotGuarded)
		}
		return reply, err
	}
}

// takeCall notes that a call has reached the interceptor, and returns it if a [Server] has authenticated it under this name.
func (i interceptor) takeCall(ctx context.Context, procedure string) transport.Call {
	unary, ok := ctx.Value(callKey(i)).(*unaryCall)
	if !ok {
		return nil
	}
	unary.reached.Store(true)
	if unary.procedure != procedure {
		return nil
	}
	return unary.call
}
