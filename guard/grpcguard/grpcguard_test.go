package grpcguard_test

import (
	"context"
	"io"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health"
	healthv1 "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	guardv1 "github.com/postern-authz/postern/gen/postern/guard/v1"
	"github.com/postern-authz/postern/guard"
	"github.com/postern-authz/postern/guard/grpcguard"
	"github.com/postern-authz/postern/guard/grpcguard/grpcguardtest"
	"github.com/postern-authz/postern/resolver"
	"github.com/postern-authz/postern/resolver/resolvertest"
)

// The conformance suite is in package guard. These tests use grpc-go's own client and generated code.

// start guards grpc-go's health service, whose request names a service.
func start(t *testing.T, opts ...grpc.ServerOption) (*resolvertest.Env, healthv1.HealthClient) {
	t.Helper()
	registry := resolver.NewRegistry()
	for _, procedure := range []string{healthv1.Health_Check_FullMethodName, healthv1.Health_Watch_FullMethodName} {
		_ = registry.Declare(procedure, &guardv1.Method{ // New reports a failure.
			ResourceType: "health", Action: "read",
			Dimensions: []*guardv1.Dimension{{Name: "service", Source: &guardv1.Dimension_Field{Field: "service"}}},
		})
	}
	env := resolvertest.New(t, "p, role:ops, health, read, service=notes, allow", registry)
	server, service := grpcguard.NewServer(env.Guard().Guard, opts...), health.NewServer()
	service.SetServingStatus("notes", healthv1.HealthCheckResponse_SERVING)
	healthv1.RegisterHealthServer(server, service)
	return env, healthv1.NewHealthClient(grpcguardtest.Dial(t, server, env.Token(resolvertest.User("alice", "ops"))))
}

func TestRefusalIsAStatusWithItsDecisionInTheTrailers(t *testing.T) {
	t.Parallel()
	env, client := start(t)
	_, err := client.Check(t.Context(), &healthv1.HealthCheckRequest{Service: "notes"})
	env.Allowed(t, err)

	var trailers metadata.MD
	_, err = client.Check(t.Context(), &healthv1.HealthCheckRequest{Service: "billing"}, grpc.Trailer(&trailers))
	record := env.Denied(t, err)
	if status.Code(err) != codes.PermissionDenied || !slices.Equal(trailers.Get(guard.DecisionIDHeader), []string{record.ID}) {
		t.Errorf("got %v and %v", err, trailers)
	}
}

func TestASecondTokenIsRefused(t *testing.T) {
	t.Parallel()
	env, client := start(t)
	ctx := metadata.AppendToOutgoingContext(t.Context(), "authorization", "Bearer "+env.Token(resolvertest.User("bob", "ops")))
	if _, err := client.Check(ctx, &healthv1.HealthCheckRequest{Service: "notes"}); status.Code(err) != codes.Unauthenticated {
		t.Errorf("got %v", err)
	}
}

func TestAHandlerGetsStatusErrorsAndKeepsItsOwnDetails(t *testing.T) {
	t.Parallel()
	_, client := start(t, grpc.ChainUnaryInterceptor(func(ctx context.Context, _ any, _ *grpc.UnaryServerInfo, _ grpc.UnaryHandler) (any, error) {
		refused := guard.Authorize(ctx, resolver.Resource{ResourceType: "health", Action: "write"})
		detailed, err := status.Convert(refused).WithDetails(new(healthv1.HealthCheckRequest))
		if err != nil {
			return nil, err
		}
		return nil, detailed.Err()
	}))
	_, err := client.Check(t.Context(), &healthv1.HealthCheckRequest{Service: "notes"})
	if got := status.Convert(err); got.Code() != codes.PermissionDenied || len(got.Details()) != 1 {
		t.Errorf("got %v with %v", err, got.Details())
	}
}

func TestAStreamEndsWithItsTokenOnAFakeClock(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		env, client := start(t)
		started := time.Now()
		stream, err := client.Watch(t.Context(), &healthv1.HealthCheckRequest{Service: "notes"})
		env.Allowed(t, err)
		_, err = stream.Recv()
		env.Allowed(t, err)
		_, err = stream.Recv()
		if lasted := time.Since(started).Round(time.Minute); status.Code(err) != codes.Unauthenticated || lasted != time.Hour+time.Minute {
			t.Errorf("got %v after %s", err, lasted)
		}
	})
}

func TestAReplyWithoutADecisionIsWithheld(t *testing.T) {
	t.Parallel()
	_, client := start(t, grpc.UnaryInterceptor(func(context.Context, any, *grpc.UnaryServerInfo, grpc.UnaryHandler) (any, error) {
		return new(healthv1.HealthCheckResponse), nil // As a cache would.
	}))
	if _, err := client.Check(t.Context(), &healthv1.HealthCheckRequest{Service: "billing"}); status.Code(err) != codes.Internal {
		t.Errorf("got %v", err)
	}
}

// silentStream never gets a message, so that only its context can end a receive.
type silentStream struct {
	grpc.ServerStream

	done <-chan struct{}
}

func (s silentStream) RecvMsg(any) error {
	<-s.done
	return io.EOF
}

func TestAHandlerLearnsOfACancellationAsAStatus(t *testing.T) {
	t.Parallel()
	env := resolvertest.New(t, "p, role:ops, *, *, *, allow", nil)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	received := make(chan error, 1)
	server := grpcguard.NewServer(env.Guard().Guard,
		grpc.StreamInterceptor(func(service any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
			return handler(service, silentStream{stream, t.Context().Done()})
		}),
		grpc.UnknownServiceHandler(func(_ any, stream grpc.ServerStream) error {
			cancel()
			received <- stream.RecvMsg(new(healthv1.HealthCheckRequest))
			return nil
		}))
	conn := grpcguardtest.Dial(t, server, env.Token(resolvertest.User("alice", "ops")))
	if _, err := conn.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true}, "/a.B/Upload"); err != nil {
		t.Fatal(err)
	}
	if err := <-received; status.Code(err) != codes.Canceled {
		t.Errorf("got %v", err)
	}
}
