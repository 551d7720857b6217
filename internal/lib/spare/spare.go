// Package spare reuses audit records, which are the largest thing that a call allocates.
package spare

import (
	"sync"

	"github.com/postern-authz/postern/audit"
)

var singles = sync.Pool{New: func() any { return new([1]audit.Record) }}

// Records makes the records for one sink. The zero value reuses none.
type Records struct {
	reuse bool
}

// Relay is a sink that keeps no records itself, and so can answer for the one behind it.
type Relay interface {
	SpareRecords() Records
}

// For reuses records only if the sink is known to be done with them when Write
// returns. The contract of [audit.Sink] lets any other keep them.
func For(sink audit.Sink) Records {
	switch sink := sink.(type) {
	case *audit.File, *audit.Writer:
		return Records{reuse: true}
	case Relay:
		return sink.SpareRecords()
	default:
		return Records{}
	}
}

// Take returns so many blank records.
func (r Records) Take(count int) []audit.Record {
	if !r.reuse || count != 1 {
		return make([]audit.Record, count)
	}
	single, _ := singles.Get().(*[1]audit.Record)
	return single[:]
}

// Return takes back what Take returned, once nothing refers to it.
func (r Records) Return(records []audit.Record) {
	if r.reuse && len(records) == 1 {
		clear(records)
		singles.Put((*[1]audit.Record)(records))
	}
}
