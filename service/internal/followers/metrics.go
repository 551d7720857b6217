package followers

import (
	"context"
	"errors"

	"connectrpc.com/connect"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"
)

// metrics have a set's name as an attribute only where the set exists, so that callers cannot add series.
type metrics struct {
	streams                   metric.Int64UpDownCounter
	reports, batches, records metric.Int64Counter
}

func newMetrics(provider metric.MeterProvider) (metrics, error) {
	meter := provider.Meter("github.com/postern-authz/postern/service")
	streams, streamsErr := meter.Int64UpDownCounter("postern.followers.connected", metric.WithDescription("Followers that this replica streams a rule set to."))
	reports, reportsErr := meter.Int64Counter("postern.followers.reports", metric.WithDescription("Followers' reports, by the code of the reply."))
	batches, batchesErr := meter.Int64Counter("postern.followers.batches", metric.WithDescription("Batches of followers' audit records, by the code of the reply."))
	records, recordsErr := meter.Int64Counter("postern.followers.records", metric.WithDescription("Lines of those batches, written or refused."))
	return metrics{streams, reports, batches, records}, errors.Join(streamsErr, reportsErr, batchesErr, recordsErr)
}

func (m metrics) countStream(ctx context.Context, ruleSet string) (end func()) {
	set := metric.WithAttributes(attribute.String("rule_set", ruleSet))
	m.streams.Add(ctx, 1, set)
	return func() { m.streams.Add(ctx, -1, set) }
}

func (m metrics) countReport(ctx context.Context, err error) { m.reports.Add(ctx, 1, withCode(err)) }

func (m metrics) countBatch(ctx context.Context, written, refused int, err error) {
	m.batches.Add(ctx, 1, withCode(err))
	m.records.Add(ctx, int64(written), metric.WithAttributes(attribute.String("result", "written")))
	m.records.Add(ctx, int64(refused), metric.WithAttributes(attribute.String("result", "refused")))
}

func withCode(err error) metric.AddOption {
	code := "ok"
	if err != nil {
		code = connect.CodeOf(err).String()
	}
	return metric.WithAttributes(attribute.String("code", code))
}
