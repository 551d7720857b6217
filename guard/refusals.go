package guard

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
)

// Anyone can send a bad token, and a full audit disk stops every call. So in each window only
// so many refusals get a record of their own, and one more record counts the rest.
const (
	refusalWindow     = time.Minute
	refusalsPerWindow = 100
	// A refusal counts once more for each refusalTextBytes of the text that its sender chose.
	refusalTextBytes = 512
)

// refusalLimiter bounds the records of refused tokens.
type refusalLimiter struct {
	mu        sync.Mutex
	windowEnd time.Time
	spent     int
	// summary is the first refusal past the bound, with the count of all since. It is nil if there is none.
	summary *audit.Record
	timer   *time.Timer

	// flushing makes a flush wait for one that is still writing.
	flushing sync.Mutex
}

// summarize returns the id of the summary that counts a refusal, or "" if that is to have a record
// of its own. It arranges for flush to be called at the end of a window that has a summary.
func (l *refusalLimiter) summarize(record audit.Record, flush func()) string {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	if !now.Before(l.windowEnd) {
		l.windowEnd, l.spent = now.Add(refusalWindow), 0
	}
	if l.spent < refusalsPerWindow {
		l.spent += 1 + (len(record.Method)+len(record.Decision.Detail))/refusalTextBytes
		return ""
	}
	if l.summary == nil {
		record.ID, record.Time = audit.NewID(now), now
		l.summary = &record
		l.timer = time.AfterFunc(l.windowEnd.Sub(now), flush)
	}
	l.summary.Count++
	return l.summary.ID
}

func (l *refusalLimiter) takeSummary() *audit.Record {
	l.mu.Lock()
	defer l.mu.Unlock()
	summary := l.summary
	if summary != nil {
		l.summary = nil
		l.timer.Stop()
	}
	return summary
}

// Flush writes the record that counts the refused tokens past 100 a minute, if there are any,
// without waiting for the minute to end. Call it on shutdown, before closing the audit sink.
// A failure is logged and counted like that of any record.
func (g *Guard) Flush(ctx context.Context) {
	g.flush(ctx, &g.refusals, "refused tokens")
	g.flush(ctx, &g.publicAllows, "requests to public routes")
}

func (g *Guard) flush(ctx context.Context, limiter *refusalLimiter, counted string) {
	limiter.flushing.Lock()
	defer limiter.flushing.Unlock()
	summary := limiter.takeSummary()
	if summary == nil {
		return
	}
	summary.Decision.Detail = fmt.Sprintf("a summary of %s, %d in all; the first: %s", counted, summary.Count, summary.Decision.Detail)
	g.write(ctx, []audit.Record{*summary}) // There is no call left to refuse.
}

// refuseToken is [call.refuse] for a caller who is not authenticated.
func (c *call) refuseToken(ctx context.Context, cause error) error {
	record := c.refusalRecord(decision.InvalidSubject, cause)
	guard := c.guard
	summaryID := guard.refusals.summarize(record, func() { guard.Flush(context.Background()) }) //nolint:contextcheck // The summary outlives the call.
	if summaryID == "" {
		return c.refuseWith(ctx, record, tokenRefused(cause))
	}
	guard.telemetry.count(ctx, []audit.Record{record})
	return c.newError(tokenRefused(cause)(summaryID))
}
