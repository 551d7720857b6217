package interceptor

import (
	"context"
	"errors"
	"log/slog"

	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/trace"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/guard"
	"github.com/postern-authz/postern/internal/transport"
	"github.com/postern-authz/postern/resolver"
)

// These are the constants of package [guard].
const (
	DecisionIDHeader       = guard.DecisionIDHeader
	DefaultMaxMessageBytes = guard.DefaultMaxMessageBytes
	DefaultMaxResources    = guard.DefaultMaxResources
)

// Option configures a [Guard]. Any [guard.Option] is one.
type Option interface{ guard.Option }

func guardOptions(opts []Option) []guard.Option {
	converted := make([]guard.Option, len(opts))
	for i, opt := range opts {
		converted[i] = opt
	}
	return converted
}

// WithAudit sends the decision records to sink. See [guard.WithAudit].
func WithAudit(sink audit.Sink) Option { return guard.WithAudit(sink) }

// WithBestEffortAudit lets calls go on while their records cannot be written. See [guard.WithBestEffortAudit].
func WithBestEffortAudit() Option { return guard.WithBestEffortAudit() }

// WithAuditClaims adds the caller's claims to the records. See [guard.WithAuditClaims].
func WithAuditClaims() Option { return guard.WithAuditClaims() }

// WithStrict refuses a method that has neither a declaration nor a resolver. See [guard.WithStrict].
func WithStrict() Option { return guard.WithStrict() }

// WithShadow has a candidate policy decide every request too. See [guard.WithShadow].
func WithShadow(candidate casbin.Source) Option { return guard.WithShadow(candidate) }

// WithObligations declares obligation values that the service carries out. See [guard.WithObligations].
func WithObligations(fqns ...string) Option { return guard.WithObligations(fqns...) }

// WithLogger sets where the guard reports errors. The default is [slog.Default].
func WithLogger(logger *slog.Logger) Option { return guard.WithLogger(logger) }

// WithTracerProvider replaces OpenTelemetry's global tracer provider.
func WithTracerProvider(provider trace.TracerProvider) Option {
	return guard.WithTracerProvider(provider)
}

// WithMeterProvider replaces OpenTelemetry's global meter provider.
func WithMeterProvider(provider metric.MeterProvider) Option {
	return guard.WithMeterProvider(provider)
}

// WithMaxMessageBytes limits the size of a request message. See [guard.WithMaxMessageBytes].
func WithMaxMessageBytes(limit int) Option { return guard.WithMaxMessageBytes(limit) }

// WithMaxResources limits how many resources one request may resolve to. See [guard.WithMaxResources].
func WithMaxResources(limit int) Option { return guard.WithMaxResources(limit) }

// Filter returns the rows that the caller of a list may see. The handler must take it. See [guard.Filter].
func Filter(ctx context.Context) *casbin.Filter { return guard.Filter(ctx) }

// FilterFor returns the caller's filter for any resource type and action. See [guard.FilterFor].
func FilterFor(ctx context.Context, resourceType, action string) *casbin.Filter {
	return guard.FilterFor(ctx, resourceType, action)
}

// IDs returns the ids of the objects that the caller of a list may see. The handler must take them. See [guard.IDs].
func IDs(ctx context.Context) []string { return guard.IDs(ctx) }

// Obligations returns the obligations of the server's decisions. The handler must take them. See [guard.Obligations].
func Obligations(ctx context.Context) []string { return guard.Obligations(ctx) }

// Loaded returns what the resolver loaded, if that is a T. See [guard.Loaded].
func Loaded[T any](ctx context.Context) (T, bool) { return guard.Loaded[T](ctx) }

// Authorize checks further resources for the caller, and audits the decisions. See [guard.Authorize].
func Authorize(ctx context.Context, first resolver.Resource, more ...resolver.Resource) error {
	return withCode(guard.Authorize(ctx, first, more...))
}

// Record audits decisions that a handler made itself. See [guard.Record].
func Record(ctx context.Context, records []audit.Record) error {
	return withCode(guard.Record(ctx, records))
}

// Replay returns what a guard with the given policy would have decided. See [guard.Replay].
func Replay(ctx context.Context, policy *casbin.Policy, record *audit.Record) decision.Decision {
	return guard.Replay(ctx, policy, record)
}

// withCode makes a Connect error of the refusal outside a call, where the guard knows of no transport.
func withCode(err error) error {
	if errors.Is(err, transport.ErrNotGuarded) {
		return newError(transport.ErrNotGuarded)
	}
	return err
}
