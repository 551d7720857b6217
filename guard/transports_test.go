package guard_test

import (
	"context"
	"net"
	"net/http"
	"slices"
	"testing"

	"connectrpc.com/connect"
	connectv2 "connectrpc.com/connect/v2"
	"connectrpc.com/connect/v2/connecthttp"
	"google.golang.org/grpc"
	_ "google.golang.org/grpc/encoding/gzip" // A grpc-go server has none by default.

	"github.com/postern-authz/postern/guard/connectguard"
	"github.com/postern-authz/postern/guard/grpcguard"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/test/probe/gen/probev1/probev1connect"
)

// transport is one way to serve the probe behind guards. The tests that call conform are the
// conformance suite: they run on each transport, over loopback, and expect the same of all.
type transport struct {
	name string
	// mount serves the probe, and returns the handler for the fixture's HTTP server.
	mount         func(tb testing.TB, f *fixture, guards []*interceptor.Guard) http.Handler
	clientOptions []connect.ClientOption
	// decodesFirst is set if a unary request is decoded before its token is verified.
	decodesFirst bool
}

var (
	connectV1   = transport{name: "connect-v1", mount: mountConnectV1}
	connectV2   = transport{name: "connect-v2", mount: mountConnectV2}
	grpcGo      = transport{name: "grpc-go", mount: mountGRPC, clientOptions: []connect.ClientOption{connect.WithGRPC()}}
	grpcOptions = transport{name: "grpc-go-options", mount: mountGRPCOptions, clientOptions: grpcGo.clientOptions, decodesFirst: true}
)

func conform(t *testing.T, test func(*testing.T, transport)) {
	t.Helper()
	runOn(t, test, connectV1, connectV2, grpcGo, grpcOptions)
}

// conformOverConnect is for what needs Connect's own protocol.
func conformOverConnect(t *testing.T, test func(*testing.T, transport)) {
	t.Helper()
	runOn(t, test, connectV1, connectV2)
}

func runOn(t *testing.T, test func(*testing.T, transport), transports ...transport) {
	t.Helper()
	for _, on := range transports {
		t.Run(on.name, func(t *testing.T) {
			t.Parallel()
			test(t, on)
		})
	}
}

func mountConnectV1(_ testing.TB, f *fixture, guards []*interceptor.Guard) http.Handler {
	var options []connect.HandlerOption
	for _, g := range guards {
		options = append(options, g.HandlerOption())
	}
	f.mux.Handle(probev1connect.NewProbeHandler(f.probe, options...))
	return f.guard.LimitBody(f.mux)
}

func mountConnectV2(_ testing.TB, f *fixture, guards []*interceptor.Guard) http.Handler {
	var interceptors []connectv2.ServerInterceptor
	for _, g := range guards {
		interceptors = append(interceptors, connectguard.Interceptor(g.Guard))
	}
	server := connectv2.NewServer(interceptors...)
	server.Register(slices.DeleteFunc(f.probe.connectMethods(), func(method connectv2.Method) bool {
		return f.proxied && method.Spec.Procedure != probev1connect.ProbePingProcedure // Without any, Connect would not route the service.
	})...)
	if f.proxied {
		server.SetUnknownHandler(func(_ context.Context, _ connectv2.Spec, stream connectv2.ServerStream) error {
			return f.probe.proxy(stream)
		})
	}
	connecthttp.Mount(f.mux, server, connectguard.ReadLimit(f.guard.Guard))
	return connectguard.LimitBody(f.guard.Guard, f.mux)
}

func (p *probe) connectMethods() (methods []connectv2.Method) {
	for i := range probeService.Methods().Len() {
		method := probeService.Methods().Get(i)
		name := string(method.Name())
		spec := connectv2.Spec{Procedure: "/" + probev1connect.ProbeName + "/" + name, Schema: method}
		if method.IsStreamingClient() {
			spec.StreamType |= connectv2.StreamTypeClient
		}
		if method.IsStreamingServer() {
			spec.StreamType |= connectv2.StreamTypeServer
		}
		if name == "GetThing" {
			spec.IdempotencyLevel = connectv2.IdempotencyNoSideEffects
		}
		methods = append(methods, connectv2.Method{Spec: spec, Handler: func(ctx context.Context, _ connectv2.Spec, stream connectv2.ServerStream) error {
			return p.serve(ctx, name, stream)
		}})
	}
	return methods
}

func mountGRPC(tb testing.TB, f *fixture, guards []*interceptor.Guard) http.Handler {
	return f.serveGRPC(tb, grpcguard.NewServer(f.guard.Guard, f.grpcOptions(guards[1:])...))
}

func mountGRPCOptions(tb testing.TB, f *fixture, guards []*interceptor.Guard) http.Handler {
	return f.serveGRPC(tb, grpc.NewServer(f.grpcOptions(guards)...))
}

func (f *fixture) grpcOptions(guards []*interceptor.Guard) (options []grpc.ServerOption) {
	for _, g := range guards {
		options = append(options, grpcguard.ServerOptions(g.Guard)...)
	}
	if f.proxied {
		options = append(options, grpc.UnknownServiceHandler(func(_ any, stream grpc.ServerStream) error { return f.probe.proxy(grpcConn{stream}) }))
	}
	return options
}

type grpcServer interface {
	grpc.ServiceRegistrar
	Serve(listener net.Listener) error
	Stop()
}

func (f *fixture) serveGRPC(tb testing.TB, server grpcServer) http.Handler {
	if !f.proxied {
		server.RegisterService(f.probe.grpcService(), nil)
	}
	f.grpcURL = listen(tb, server)
	return f.mux
}

// listen serves on loopback until the test ends, and returns the URL.
func listen(tb testing.TB, server grpcServer) string {
	tb.Helper()
	listener, err := new(net.ListenConfig).Listen(tb.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		tb.Fatal(err)
	}
	go func() { _ = server.Serve(listener) }() // It ends only by Stop.
	tb.Cleanup(server.Stop)
	return "http://" + listener.Addr().String()
}

func (p *probe) grpcService() *grpc.ServiceDesc {
	service := &grpc.ServiceDesc{ServiceName: probev1connect.ProbeName}
	for i := range probeService.Methods().Len() {
		method := probeService.Methods().Get(i)
		name := string(method.Name())
		if !method.IsStreamingClient() && !method.IsStreamingServer() {
			service.Methods = append(service.Methods, grpc.MethodDesc{MethodName: name, Handler: p.grpcUnary(name)})
			continue
		}
		service.Streams = append(service.Streams, grpc.StreamDesc{
			StreamName: name, ClientStreams: method.IsStreamingClient(), ServerStreams: method.IsStreamingServer(),
			Handler: func(_ any, stream grpc.ServerStream) error { return p.serve(stream.Context(), name, grpcConn{stream}) },
		})
	}
	return service
}

func (p *probe) grpcUnary(name string) grpc.MethodHandler {
	info := &grpc.UnaryServerInfo{FullMethod: "/" + probev1connect.ProbeName + "/" + name}
	return func(_ any, ctx context.Context, decode func(any) error, interceptors grpc.UnaryServerInterceptor) (any, error) {
		in := new(request)
		if err := decode(in); err != nil {
			return nil, err
		}
		if interceptors == nil {
			return p.unary(ctx, name, in)
		}
		return interceptors(ctx, in, info, func(ctx context.Context, _ any) (any, error) { return p.unary(ctx, name, in) })
	}
}

type grpcConn struct{ grpc.ServerStream }

func (c grpcConn) Receive(message any) error { return c.RecvMsg(message) }
func (c grpcConn) Send(message any) error    { return c.SendMsg(message) }
