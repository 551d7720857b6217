package service

import (
	"context"
	"errors"

	"go.opentelemetry.io/otel/metric"
)

// registerGauges reports the server's state as gauges.
func (s *Server) registerGauges() error {
	meter := s.config.MeterProvider.Meter("github.com/postern-authz/postern/service")
	revision, revisionErr := meter.Float64ObservableGauge("postern.policy.revision",
		metric.WithDescription("The policy revision in force."))
	stale, staleErr := meter.Int64ObservableGauge("postern.policy.reload_failing",
		metric.WithDescription("1 while the policy folder's content is refused."))
	lag, lagErr := meter.Float64ObservableGauge("postern.store.staleness",
		metric.WithDescription("Time since the policy in force was last known to be the store's."), metric.WithUnit("s"))
	if err := errors.Join(revisionErr, staleErr, lagErr); err != nil {
		return err
	}
	registration, err := meter.RegisterCallback(func(_ context.Context, observer metric.Observer) error {
		observer.ObserveFloat64(revision, float64(s.live.Snapshot().Revision))
		var failing int64
		if s.ReloadErr() != nil {
			failing = 1
		}
		observer.ObserveInt64(stale, failing)
		if s.replica != nil {
			observer.ObserveFloat64(lag, s.replica.Staleness().Seconds())
		}
		return nil
	}, revision, stale, lag)
	if err == nil {
		s.onClose(func() { _ = registration.Unregister() }) // The server is closing, so a failure has no effect.
	}
	return err
}
