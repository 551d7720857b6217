package guard

import (
	"log/slog"

	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/trace"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/guardhook"
)

// The default limits.
const (
	DefaultMaxMessageBytes = 4 << 20
	DefaultMaxResources    = 1000
)

// Option configures a [Guard].
type Option interface {
	apply(settings *settings)
}

type settings struct {
	sink            audit.Sink
	auditBestEffort bool
	auditClaims     bool
	shadow          casbin.Source
	server          guardhook.Server
	fulfillable     []string
	strict          bool
	logger          *slog.Logger
	tracers         trace.TracerProvider
	meters          metric.MeterProvider
	maxMessageBytes int
	maxResources    int
}

type optionFunc func(*settings)

func (f optionFunc) apply(settings *settings) { f(settings) }

// WithAudit sends the decision records to sink. By default they go to the
// logger. While the sink fails, calls fail with `unavailable`.
func WithAudit(sink audit.Sink) Option {
	return optionFunc(func(s *settings) { s.sink = sink })
}

// WithBestEffortAudit lets calls go on while their records cannot be written.
// The lost records are counted, and the failure is logged.
func WithBestEffortAudit() Option {
	return optionFunc(func(s *settings) { s.auditBestEffort = true })
}

// WithStrict refuses to start while a method in the registry has neither a
// declaration nor a resolver. Such a method outside the registry is denied.
func WithStrict() Option {
	return optionFunc(func(s *settings) { s.strict = true })
}

// WithLogger sets where the guard reports errors. The default is [slog.Default].
func WithLogger(logger *slog.Logger) Option {
	return optionFunc(func(s *settings) { s.logger = logger })
}

// WithTracerProvider replaces OpenTelemetry's global tracer provider.
func WithTracerProvider(provider trace.TracerProvider) Option {
	return optionFunc(func(s *settings) { s.tracers = provider })
}

// WithMeterProvider replaces OpenTelemetry's global meter provider.
func WithMeterProvider(provider metric.MeterProvider) Option {
	return optionFunc(func(s *settings) { s.meters = provider })
}

// WithMaxMessageBytes limits the size of a request message, after inflation.
// The default is [DefaultMaxMessageBytes].
func WithMaxMessageBytes(limit int) Option {
	return optionFunc(func(s *settings) { s.maxMessageBytes = limit })
}

// WithMaxResources limits how many resources one request may resolve to, since
// each is a decision and a record, and how many [IDs] a list may have. The default is [DefaultMaxResources].
func WithMaxResources(limit int) Option {
	return optionFunc(func(s *settings) { s.maxResources = limit })
}
