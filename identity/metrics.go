package identity

import (
	"context"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"
)

// registerMetrics reports the age of each issuer's keys.
func (v *Verifier) registerMetrics() error {
	meter := v.config.meters.Meter("github.com/postern-authz/postern/identity")
	age, err := meter.Float64ObservableGauge("postern.issuer.key_age",
		metric.WithDescription("Time since an issuer's keys were last fetched."), metric.WithUnit("s"))
	if err != nil {
		return err
	}
	v.metrics, err = meter.RegisterCallback(func(_ context.Context, observer metric.Observer) error {
		for _, issuer := range v.Status() {
			if !issuer.Fetched.IsZero() {
				observer.ObserveFloat64(age, v.config.now().Sub(issuer.Fetched).Seconds(), metric.WithAttributes(attribute.String("issuer", issuer.URL)))
			}
		}
		return nil
	}, age)
	return err
}
