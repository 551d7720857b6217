package guard

import (
	"context"
	"time"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/transport"
)

func (g core) gatewayCall(name string) *call {
	return &call{guard: g.Guard, name: name, newError: func(refusal *transport.Refusal) error { return refusal }}
}

func (g core) Identify(ctx context.Context, name string, request identity.Request) (context.Context, error) {
	return g.gatewayCall(name).authenticate(ctx, request)
}

func (g core) RecordAnonymous(ctx context.Context, name string, request identity.Request, record audit.Record) (string, error) {
	limiter := &g.refusals
	if record.Decision.Allowed {
		limiter = &g.publicAllows
	}
	record.Method = name
	records := []audit.Record{record}
	// Being counted must not let a request past a sink that is failing.
	if isFailing := time.Since(time.Unix(g.lossLogged.Load(), 0)) < refusalWindow; !isFailing {
		if id := limiter.summarize(record, func() { g.Flush(context.Background()) }); id != "" { //nolint:contextcheck // The summary outlives the call.
			g.telemetry.count(ctx, records)
			return id, nil
		}
	}
	err := g.gatewayCall(name).record(withRemoteTrace(ctx, request.Header), records)
	return records[0].ID, err
}
