package grpcguard

import (
	"context"
	"slices"

	"google.golang.org/grpc"

	"github.com/postern-authz/postern/guard"
	"github.com/postern-authz/postern/internal/transport"
)

// Server is a guarded grpc-go server. Beyond what [ServerOptions] do, it refuses a bad token before it reads
// a unary request, and it logs a fault in a method's set-up at registration rather than at the first call.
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

// authenticateFirst wraps a generated handler, which decodes the request and only then calls the interceptors.
func (i interceptor) authenticateFirst(procedure string, handler grpc.MethodHandler) grpc.MethodHandler {
	var key any = callKey{i.guard, procedure}
	return func(service any, ctx context.Context, decode func(any) error, interceptors grpc.UnaryServerInterceptor) (any, error) {
		ctx, call, err := i.authenticate(ctx, procedure)
		if err != nil {
			return nil, err
		}
		return handler(service, context.WithValue(ctx, key, call), decode, interceptors)
	}
}
