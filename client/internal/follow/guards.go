package follow

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/casbin"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/guardhook"
	"github.com/postern-authz/postern/resolver"
)

// guards is what a follower knows of the guards that decide by its rules.
type guards struct {
	otherRequests atomic.Bool

	mu         sync.Mutex
	registries []*resolver.Registry
	// metrics is registered with the first guard's provider.
	metrics metric.Registration
	closed  bool
}

// requests returns the guards' methods, and whether the rules may be asked about anything else.
func (g *guards) requests() (methods []*posternv1.FollowerMethod, others bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, registry := range g.registries {
		for _, method := range registry.Methods() {
			methods = append(methods, &posternv1.FollowerMethod{
				Procedure: method.Procedure(), Declaration: method.Declaration(), HasResolver: method.HasResolver(),
			})
		}
	}
	// Without methods, the program uses the rules in some way of its own, or is still starting.
	return methods, len(methods) == 0 || g.otherRequests.Load()
}

func (g *guards) close() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.closed = true
	if g.metrics != nil {
		_ = g.metrics.Unregister() // Nothing more can be done about it.
	}
}

// RuleSet implements [guardhook.Follower].
func (f *Follower) RuleSet() string { return f.config.RuleSet }

// Attach implements [guardhook.Follower].
func (f *Follower) Attach(registry *resolver.Registry, meters metric.MeterProvider) (err error) {
	defer f.reportDue.send()
	f.guards.mu.Lock()
	defer f.guards.mu.Unlock()
	if !slices.Contains(f.guards.registries, registry) {
		f.guards.registries = append(f.guards.registries, registry)
	}
	if f.guards.metrics == nil && !f.guards.closed {
		f.guards.metrics, err = f.observe(meters.Meter("github.com/postern-authz/postern/client"))
	}
	return err
}

func (f *Follower) observe(meter metric.Meter) (metric.Registration, error) {
	staleness, stalenessErr := meter.Float64ObservableGauge("postern.follower.staleness", metric.WithUnit("s"),
		metric.WithDescription("Time since the rules were last known to be the server's."))
	lost, lostErr := meter.Int64ObservableCounter("postern.follower.lost_records",
		metric.WithDescription("Audit records that did not reach the server."))
	if err := errors.Join(stalenessErr, lostErr); err != nil {
		return nil, err
	}
	labels := metric.WithAttributes(attribute.String("rule_set", f.config.RuleSet))
	return meter.RegisterCallback(func(_ context.Context, observer metric.Observer) error {
		observer.ObserveFloat64(staleness, f.Staleness().Seconds(), labels)
		observer.ObserveInt64(lost, int64(f.records.lost.Load()), labels) //nolint:gosec // No count gets that far.
		return nil
	}, staleness, lost)
}

// MethodsChanged implements [guardhook.Follower].
func (f *Follower) MethodsChanged() { f.reportDue.send() }

// NoteOtherRequests implements [guardhook.Follower].
func (f *Follower) NoteOtherRequests() {
	if !f.guards.otherRequests.Load() {
		f.guards.otherRequests.Store(true)
		f.reportDue.send()
	}
}

// ShadowOf implements [guardhook.Follower].
func (f *Follower) ShadowOf(live *casbin.Policy) guardhook.Shadow {
	if state := f.state.Load(); state.shadow != nil && state.Policy == live {
		return state.shadow
	}
	return nil
}

// Enqueue implements [guardhook.Follower].
func (f *Follower) Enqueue(records []audit.Record) { f.records.add(records) }
