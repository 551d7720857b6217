package guard

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
)

const instrumentationName = "github.com/postern-authz/postern/interceptor"

type telemetry struct {
	tracer      trace.Tracer
	decisions   metric.Int64Counter
	duration    metric.Float64Histogram
	lost        metric.Int64Counter
	shadowDiffs metric.Int64Counter

	mu sync.RWMutex
	// labels caches each outcome's attributes, which are costly to build.
	labels map[outcome][]metric.AddOption
}

// outcome holds no text from a caller, so the number of series stays small.
type outcome struct {
	model, effect string
	reason        decision.Code
}

func newTelemetry(tracers trace.TracerProvider, meters metric.MeterProvider) (*telemetry, error) {
	meter := meters.Meter(instrumentationName)
	decisions, decisionsErr := meter.Int64Counter("postern.decisions",
		metric.WithDescription("Decisions, by model, effect and reason."))
	duration, durationErr := meter.Float64Histogram("postern.guard.duration",
		metric.WithDescription("Time to resolve, enforce and audit one request."), metric.WithUnit("s"),
		metric.WithExplicitBucketBoundaries(1e-5, 2.5e-5, 5e-5, 1e-4, 2.5e-4, 1e-3, 2.5e-3, 0.01, 0.025, 0.1, 0.25, 1, 5))
	lost, lostErr := meter.Int64Counter("postern.audit.failures",
		metric.WithDescription("Audit records that could not be written."))
	if lostErr == nil {
		lost.Add(context.Background(), 0) // A series that starts at one shows no increase to alert on.
	}
	shadowDiffs, shadowDiffsErr := meter.Int64Counter("postern.shadow.disagreements",
		metric.WithDescription("Decisions that the shadow policy makes otherwise, by the live decision."))
	return &telemetry{
		tracer: tracers.Tracer(instrumentationName), decisions: decisions, duration: duration, lost: lost, shadowDiffs: shadowDiffs,
		labels: map[outcome][]metric.AddOption{},
	}, errors.Join(decisionsErr, durationErr, lostErr, shadowDiffsErr)
}

// start begins to trace and time the authorization of one request. The caller must call end.
func (t *telemetry) start(ctx context.Context) (_ context.Context, end func(refusal error)) {
	ctx, span := t.tracer.Start(ctx, "postern.authorize") //nolint:spancheck // end ends it
	start := time.Now()
	return ctx, func(refusal error) { //nolint:spancheck // as above
		t.duration.Record(ctx, time.Since(start).Seconds())
		span.SetAttributes(attribute.Bool("postern.allowed", refusal == nil))
		if refusal != nil {
			span.SetStatus(codes.Error, refusal.Error())
		}
		span.End()
	}
}

// count adds each run of equal outcomes at once, which matters in bulk calls.
func (t *telemetry) count(ctx context.Context, records []audit.Record) {
	for i := range records {
		if records[i].Shadow != nil {
			t.shadowDiffs.Add(ctx, 1, t.labelsOf(outcomeOf(&records[i]))...)
		}
	}
	for len(records) > 0 && t.decisions.Enabled(ctx) {
		first, run := outcomeOf(&records[0]), 1
		for run < len(records) && outcomeOf(&records[run]) == first {
			run++
		}
		t.decisions.Add(ctx, int64(run), t.labelsOf(first)...)
		records = records[run:]
	}
}

func outcomeOf(record *audit.Record) outcome {
	return outcome{record.Model, record.Decision.Effect(), record.Decision.Code}
}

func (t *telemetry) labelsOf(key outcome) []metric.AddOption {
	t.mu.RLock()
	labels, ok := t.labels[key]
	t.mu.RUnlock()
	if !ok {
		labels = []metric.AddOption{metric.WithAttributes(
			attribute.String("model", key.model),
			attribute.String("decision", key.effect),
			attribute.String("reason", string(key.reason)),
		)}
		t.mu.Lock()
		t.labels[key] = labels
		t.mu.Unlock()
	}
	return labels
}

// withRemoteTrace adopts the caller's trace unless the context has one, so that
// records carry a trace id even in a program that sets up no tracing.
func withRemoteTrace(ctx context.Context, header http.Header) context.Context {
	if len(header["Traceparent"]) == 0 || trace.SpanContextFromContext(ctx).IsValid() {
		return ctx
	}
	return propagation.TraceContext{}.Extract(ctx, propagation.HeaderCarrier(header))
}

func traceIDOf(ctx context.Context) string {
	if span := trace.SpanContextFromContext(ctx); span.HasTraceID() {
		return span.TraceID().String()
	}
	return ""
}
