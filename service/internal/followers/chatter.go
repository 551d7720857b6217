package followers

import (
	"context"
	"sync"
	"time"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
)

const (
	chatterInterval = time.Minute
	// Past maxChatterKeys in one interval, admissions are recorded as usual.
	maxChatterKeys = 10_000
)

// WithoutChatter returns a sink that passes on only the first of each minute's equal
// admissions of Report and SendRecords, which followers call all day. Denials all pass.
func WithoutChatter(next audit.Sink) audit.Sink {
	return &chatterFilter{next: next, recorded: map[chatterKey]bool{}}
}

type chatterFilter struct {
	next audit.Sink

	mu       sync.Mutex
	since    time.Time
	recorded map[chatterKey]bool
}

type chatterKey struct{ method, principal, clientID, ruleSet, rule, guardDigest string }

func (f *chatterFilter) Write(ctx context.Context, records []audit.Record) error {
	if len(records) != 1 || !isChatter(&records[0]) {
		return f.next.Write(ctx, records)
	}
	record := &records[0]
	key := chatterKey{record.Method, record.Subject.Principal, record.Subject.ClientID, record.Dimensions["name"], record.Decision.Rule, record.GuardDigest}
	if f.isRecorded(key, record.Time) {
		return nil
	}
	if err := f.next.Write(ctx, records); err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.recorded) < maxChatterKeys {
		f.recorded[key] = true
	}
	return nil
}

func (f *chatterFilter) isRecorded(key chatterKey, now time.Time) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if now.Sub(f.since) >= chatterInterval {
		clear(f.recorded)
		f.since = now
	}
	return f.recorded[key]
}

// isChatter checks the name, since admission comes before validation and a key must be short.
func isChatter(record *audit.Record) bool {
	routine := record.Method == posternv1connect.FollowerServiceReportProcedure || record.Method == posternv1connect.FollowerServiceSendRecordsProcedure
	return routine && record.Decision.Allowed && record.Shadow == nil && checkName(record.Dimensions["name"]) == nil
}
