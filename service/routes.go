package service

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"runtime/debug"
	"slices"

	"buf.build/go/protovalidate"
	"connectrpc.com/connect"
	"connectrpc.com/grpchealth"
	"connectrpc.com/grpcreflect"
	"connectrpc.com/otelconnect"
	"github.com/rs/cors"
	"go.opentelemetry.io/otel/trace"
	"go.opentelemetry.io/otel/trace/noop"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/postern-authz/postern/audit"
	guardv1 "github.com/postern-authz/postern/gen/postern/guard/v1"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/resolver"
	"github.com/postern-authz/postern/service/internal/api"
	"github.com/postern-authz/postern/service/internal/authorizationv1"
	"github.com/postern-authz/postern/service/internal/authorizationv2"
	"github.com/postern-authz/postern/service/internal/capabilities"
	"github.com/postern-authz/postern/service/internal/entityresolution"
	"github.com/postern-authz/postern/service/internal/evaluation"
	"github.com/postern-authz/postern/service/internal/events"
	"github.com/postern-authz/postern/service/internal/followers"
	"github.com/postern-authz/postern/service/internal/grants"
	"github.com/postern-authz/postern/service/internal/health"
	"github.com/postern-authz/postern/service/internal/opentdf"
	"github.com/postern-authz/postern/service/internal/policyservice"
	"github.com/postern-authz/postern/service/internal/query"
	"github.com/postern-authz/postern/service/internal/rulesets"
)

// compressMinBytes exempts small replies, for which compression costs more than it saves.
const compressMinBytes = 1024

// router is a mux that remembers its patterns, so that a test can try them all.
type router struct {
	routes   http.ServeMux
	patterns []string
	// cors is nil if no other origin may call.
	cors           *cors.Cors
	preflightPaths []string
}

func (r *router) Handle(pattern string, handler http.Handler) {
	r.patterns = append(r.patterns, pattern)
	r.routes.Handle(pattern, handler)
}

// mount puts every API behind the guard.
func (s *Server) mount(backend *api.Backend) error {
	inspection, sink := s.inspection(backend)
	following, err := s.followerService(backend, sink)
	if err != nil {
		return err
	}
	keyAccessServers, err := opentdf.KeyAccessServers(backend, s.config.KeyAccessServers)
	if err != nil {
		return err
	}
	services := []api.Service{
		authorizationv2.New(backend),
		authorizationv1.New(backend),
		entityresolution.New(backend),
		policyservice.New(backend),
		rulesets.New(backend, s.ruleSetReloadErr),
		inspection,
		following,
		keyAccessServers,
	}
	services = slices.Concat(services, opentdf.Services(backend), capabilities.Services(backend), grants.Services(backend, s.config.SetIAMPolicyGrants), query.Services(backend))
	guard, err := s.newGuard(services, followers.WithoutChatter(sink))
	if err != nil {
		return err
	}
	s.onClose(func() { guard.Flush(context.Background()) })
	// Failing fast keeps the error no larger than the request.
	validator, err := protovalidate.New(protovalidate.WithFailFast())
	if err != nil {
		return err
	}
	traced, err := s.tracing()
	if err != nil {
		return err
	}
	guarded := connect.WithHandlerOptions(
		traced,
		api.WithStrictJSON(),
		connect.WithCompressMinBytes(compressMinBytes),
		connect.WithRecover(s.recoverPanic),
		connect.WithInterceptors(endStreamsOn{s.stopping}),
		guard.HandlerOption(),
		connect.WithRequestGate(allowSlowStream),
	)

	limitBody := func(path string, handler http.Handler) (string, http.Handler) { return path, guard.LimitBody(handler) }

	names := make([]string, len(services))
	for i, service := range services {
		names[i] = string(service.Descriptor.FullName())
		path, handler := limitBody(service.NewHandler(guarded, service.Checks(backend, validator)))
		s.mountService(service.Descriptor, path, handler)
	}

	if err := s.mountRoutes(backend, guard); err != nil {
		return err
	}

	if err := s.mountGateways(backend, sink); err != nil {
		return err
	}

	checker := &health.Checker{Services: names, Ready: s.Ready, ReloadErr: s.ReloadErr}
	s.mux.handleAPI("GET /healthz", checker)
	s.mux.handleAPI("GET /openapi.json", http.HandlerFunc(serveOpenAPI))
	s.mux.handleAPI(limitBody(checker.NewHandler(guarded)))
	reflector := grpcreflect.NewStaticReflector(append(names, grpchealth.HealthV1ServiceName)...) //nolint:makezero // names is complete
	s.mux.handleAPI(clientStreamRoute(limitBody(grpcreflect.NewHandlerV1(reflector, guarded))))
	s.mux.handleAPI(clientStreamRoute(limitBody(grpcreflect.NewHandlerV1Alpha(reflector, guarded))))
	return s.mountConsole()
}

// mountService gives each method the timeouts that suit its shape.
func (s *Server) mountService(service protoreflect.ServiceDescriptor, path string, handler http.Handler) {
	s.mux.handleAPI(path, handler)
	for i := range service.Methods().Len() {
		switch method := service.Methods().Get(i); {
		case method.IsStreamingClient():
			s.mux.handleAPI(clientStreamRoute(path+string(method.Name()), handler))
		case !method.IsStreamingServer():
			s.mux.handleAPI(unaryRoute(path+string(method.Name()), handler))
		}
	}
}

// mountRoutes mounts what is plain HTTP, and no RPC.
func (s *Server) mountRoutes(backend *api.Backend, guard *interceptor.Guard) error {
	base, err := evaluation.ParseBase(s.config.AuthZENDefault)
	if err != nil {
		return err
	}
	for _, route := range slices.Concat(
		events.Handler{Live: s.live, Stopping: s.stopping.Done()}.Routes(),
		evaluation.Routes(backend, evaluation.Config{Default: cmp.Or(base, evaluation.TenantBase(s.config.DefaultTenant)), PublicURLs: s.config.PublicURLs}),
		[]api.Route{{Pattern: "GET /.well-known/opentdf-configuration", Public: true, Handler: opentdf.Configuration(backend)}},
	) {
		if !route.Public {
			route.Handler = guard.Route(route.Resolve, route.Handler)
		}
		s.mux.handleAPI(route.Pattern, route.Handler)
	}
	return nil
}

func (s *Server) newGuard(services []api.Service, sink audit.Sink) (*interceptor.Guard, error) {
	registry := resolver.NewRegistry()
	public := &guardv1.Method{Public: true}
	schema := &guardv1.Method{ResourceType: "authorization.schema", Action: "read"}
	errs := []error{
		registry.Declare("/"+grpchealth.HealthV1ServiceName+"/Check", public),
		registry.Declare("/"+grpchealth.HealthV1ServiceName+"/Watch", public),
		registry.Declare("/"+grpcreflect.ReflectV1ServiceName+"/ServerReflectionInfo", schema),
		registry.Declare("/"+grpcreflect.ReflectV1AlphaServiceName+"/ServerReflectionInfo", schema),
	}
	for _, service := range services {
		if scope := registry.Service(service.Descriptor); service.Register != nil {
			errs = append(errs, service.Register(scope))
		}
	}
	if err := errors.Join(errs...); err != nil {
		return nil, err
	}
	options := append(s.auditOptions(sink),
		interceptor.WithStrict(),
		interceptor.WithTracerProvider(cmp.Or[trace.TracerProvider](s.config.TracerProvider, noop.NewTracerProvider())),
		interceptor.WithMaxMessageBytes(s.config.Limits.MessageBytes),
		// Each decision of a call could need both `read` and `explain` on a scope of its own.
		interceptor.WithMaxResources(2*s.config.Limits.DecisionsPerCall),
	)
	if s.shadow != nil {
		options = append(options, interceptor.WithShadow(s.shadow))
	}
	if s.config.AuditInputs {
		options = append(options, interceptor.WithAuditClaims())
	}
	return interceptor.New(s.verifier, s.live, registry, options...)
}

// auditOptions are those that every guard of the server has.
func (s *Server) auditOptions(sink audit.Sink) []interceptor.Option {
	options := []interceptor.Option{interceptor.WithAudit(sink), interceptor.WithLogger(s.config.Logger), interceptor.WithMeterProvider(s.config.MeterProvider)}
	if s.config.BestEffortAudit {
		options = append(options, interceptor.WithBestEffortAudit())
	}
	return options
}

// tracing adds nothing to a call unless spans are wanted.
func (s *Server) tracing() (connect.HandlerOption, error) {
	if s.config.TracerProvider == nil {
		return connect.WithHandlerOptions(), nil
	}
	tracer, err := otelconnect.NewInterceptor(otelconnect.WithTracerProvider(s.config.TracerProvider), otelconnect.WithoutMetrics())
	return connect.WithInterceptors(tracer), err
}

func (s *Server) recoverPanic(ctx context.Context, spec connect.Spec, _ http.Header, cause any) error {
	s.config.Logger.ErrorContext(ctx, "a handler panicked", "method", spec.Procedure, "cause", cause, "stack", string(debug.Stack()))
	return connect.NewError(connect.CodeInternal, errors.New("internal error"))
}
