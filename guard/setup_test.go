package guard_test

import (
	"context"
	"errors"
	"maps"
	"strings"
	"testing"

	"go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"
	"go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/resolver"
)

func TestEachOfTwoGuardsDecides(t *testing.T) {
	t.Parallel()
	conform(t, func(t *testing.T, on transport) {
		f := on.newFixture(t, rules)
		first, firstErr := interceptor.New(f.issuer.Verifier(t), casbin.Builtin(), f.registry, f.options()...)
		second, secondErr := interceptor.New(f.issuer.Verifier(t), f.policy, f.registry, f.options()...)
		if err := errors.Join(firstErr, secondErr); err != nil {
			t.Fatal(err)
		}
		f.serve(t, first, second)
		for roles, allowed := range map[string]bool{"hr": false, "admin outsider": false, "admin": true} {
			if _, err := f.as(t, strings.Fields(roles)...).GetThing(t.Context(), &request{Namespace: "hr"}); (err == nil) != allowed {
				t.Errorf("%s: %v", roles, err)
			}
		}
	})
}

// emptyResolver is a resolver without a case for any method.
type emptyResolver struct{}

func (emptyResolver) Resolve(context.Context, string, proto.Message) (authz *resolver.AuthzContext, err error) {
	return authz, nil
}

func TestMistakesInResolversDeny(t *testing.T) {
	t.Parallel()
	conform(t, func(t *testing.T, on transport) {
		late := on.newFixture(t, rules).start(t)
		_ = late.registry.Service(probeService).Register("DeleteUndeclard", emptyResolver{})
		_, err := late.as(t, "admin").DeleteUndeclared(t.Context(), &request{})
		wantCode(t, err, denied)

		f := on.newFixture(t, rules)
		_ = f.registry.Service(probeService).Register("DeleteUndeclared", emptyResolver{})
		_ = resolver.Func(f.registry.Service(probeService), "GetThing", func(_ context.Context, _ *request, authz *resolver.AuthzContext) error {
			authz.ResourceType, authz.Dimensions = "probe.draft", nil
			return nil
		})
		client := f.start(t, interceptor.WithStrict()).as(t, "admin", "outsider")
		_, err = client.DeleteUndeclared(t.Context(), &request{})
		wantCode(t, err, denied)
		_, err = client.GetThing(t.Context(), &request{Namespace: "legal"})
		wantCode(t, err, denied)
	})
}

func TestShadowIsAuditedAndCountedButNeverAnswers(t *testing.T) {
	t.Parallel()
	conform(t, func(t *testing.T, on transport) {
		candidate, meter, spans := new(switchable), metric.NewManualReader(), tracetest.NewSpanRecorder()
		candidate.set(t, "p, role:hr, probe.*, *, namespace=legal, allow")
		f := on.newFixture(t, rules).start(t, interceptor.WithShadow(candidate), interceptor.WithBestEffortAudit(),
			interceptor.WithMeterProvider(metric.NewMeterProvider(metric.WithReader(meter))),
			interceptor.WithTracerProvider(trace.NewTracerProvider(trace.WithSpanProcessor(spans))))
		for namespace, want := range map[string]struct{ live, differs bool }{"hr": {true, true}, "legal": {false, true}, "finance": {}} {
			_, err := f.as(t, "hr").GetThing(t.Context(), &request{Namespace: namespace})
			record := f.trail.Last()
			if (err == nil) != want.live || (record.Shadow != nil) != want.differs || (want.differs && record.Shadow.Decision.Allowed == want.live) {
				t.Errorf("%s: got %v and %+v", namespace, err, record)
			}
			if replayed := interceptor.Replay(t.Context(), candidate.Current().Policy, &record); replayed.Allowed != (namespace == "legal") {
				t.Errorf("%s replays as %+v", namespace, replayed)
			}
			if span := spans.Ended()[len(spans.Ended())-1]; span.SpanContext().TraceID().String() != record.TraceID {
				t.Errorf("the record has the trace %q, and its span another", record.TraceID)
			}
		}
		f.trail.Break()
		_, _ = f.as(t, "hr").GetThing(t.Context(), &request{})

		var collected metricdata.ResourceMetrics
		if err := meter.Collect(t.Context(), &collected); err != nil {
			t.Fatal(err)
		}
		totals := map[string]int64{}
		for _, measured := range collected.ScopeMetrics[0].Metrics {
			sum, _ := measured.Data.(metricdata.Sum[int64])
			for _, point := range sum.DataPoints {
				totals[measured.Name] += point.Value
			}
		}
		if want := map[string]int64{"postern.decisions": 4, "postern.shadow.disagreements": 2, "postern.audit.failures": 1}; !maps.Equal(totals, want) {
			t.Errorf("got %v", totals)
		}
	})
}
