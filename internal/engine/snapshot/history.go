package snapshot

import (
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/internal/policy/catalog"
)

// These bound the memory that the history takes, however slow its readers are.
const (
	maxEvents       = 1024
	maxEventChanges = 100_000
	// A large object, such as a rule set, counts as one more change for each bytesPerChange of it.
	bytesPerChange = 4 << 10
)

// Event is the changes that made one revision.
type Event struct {
	Revision uint64
	Changes  []catalog.Change
}

func (e Event) weight() int {
	weight := len(e.Changes)
	for _, change := range e.Changes {
		weight += max(proto.Size(change.Before), proto.Size(change.After)) / bytesPerChange
	}
	return weight
}

// History is the latest events, with no gap. It is immutable.
type History struct {
	// Epoch changes when revisions start over, as after a restore from a backup.
	Epoch int
	// from is the revision before the first event.
	from    uint64
	events  []Event
	changes int
}

// Since returns the events after a revision, and whether the history has them all.
func (h History) Since(revision uint64) ([]Event, bool) {
	if revision < h.from || revision-h.from > uint64(len(h.events)) {
		return nil, false
	}
	return h.events[revision-h.from:], true
}

// with may append in place, since each history is extended only once.
func (h History) with(event Event) History {
	h.events = append(h.events, event)
	h.changes += event.weight()
	for len(h.events) > maxEvents || h.changes > maxEventChanges {
		dropped := h.events[0]
		h.from, h.events = dropped.Revision, h.events[1:]
		weight := dropped.weight()
		h.changes -= weight
		if weight > 1 {
			h.events = slices.Clone(h.events) // Or the array would keep a large event alive.
		}
	}
	return h
}
