package replay

import (
	"context"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/engine/decide"
)

// decider decides records again. The log spells out a long chain once for all
// the records of its question, and so it is resolved once too.
type decider struct {
	snapshot *decide.Snapshot
	// chain is that of the last record, and spelledAt where that was spelled out.
	chain     []*decide.Entity
	spelledAt any
}

func (d *decider) decide(ctx context.Context, record *audit.Record) decision.Decision {
	if record.Caller == "" {
		return interceptor.Replay(ctx, d.snapshot.Guard, record)
	}
	if at := spelledAt(record); at == nil || at != d.spelledAt {
		question, resource := d.snapshot.Recorded(record)
		d.chain, d.spelledAt = question.Chain, at
		return d.snapshot.Decide(question, resource)[0]
	}
	rest := *record
	rest.Subject, rest.Chain = audit.Subject{}, nil
	question, resource := d.snapshot.Recorded(&rest)
	question.Chain = d.chain
	return d.snapshot.Decide(question, resource)[0]
}

// spelledAt returns a pointer that is the same for records whose subjects were
// read from the same line, and for no others. It is nil if the subjects are only names.
func spelledAt(record *audit.Record) any {
	for _, subject := range subjectsOf(record) {
		switch {
		case len(subject.Roles) > 0:
			return &subject.Roles[0]
		case len(subject.Properties) > 0:
			return &subject.Properties[0]
		case subject.Claims != nil:
			return subject.Claims
		}
	}
	return nil
}
