package inspection

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"github.com/postern-authz/postern/audit"
)

// lane is a sort of decision. Each has a ring of its own, so that a flood of one crowds out no other.
type lane int

const (
	// answers are to questions put to the API.
	answers lane = iota
	// refusals, contested and admissions are the guard's: its denials, the allows
	// that the shadow policy disagrees with, and the other allows.
	refusals
	contested
	admissions
	lanes
)

var ringSizes = [lanes]uint64{answers: 1024, refusals: 256, contested: 256, admissions: 256}

func laneOf(record *audit.Record) lane {
	switch {
	case record.Caller != "":
		return answers
	case !record.Decision.Allowed:
		return refusals
	case record.Shadow != nil:
		return contested
	default:
		return admissions
	}
}

// Recent is an audit sink that keeps the gist of the latest records on their way
// to another. It knows nothing of its watchers, who come to look at their own pace.
type Recent struct {
	next       audit.Sink
	bestEffort bool
	encoders   sync.Pool

	// mu is held for no longer than it takes to copy one gist, or list them.
	mu    sync.Mutex
	rings [lanes][]slot
	marks marks
	// clock orders the slots of all rings.
	clock uint64
}

// slot keeps its buffer for the next gist. Being a copy, a gist keeps no part of a request in memory.
type slot struct {
	order uint64
	gist  []byte
}

// marks is how far each lane has come.
type marks [lanes]struct {
	// kept counts the records that went into the ring, and seen all of them.
	kept, seen uint64
}

// NewRecent wraps a sink. With bestEffort, calls are served even if that fails, and so are shown.
func NewRecent(next audit.Sink, bestEffort bool) *Recent {
	recent := &Recent{next: next, bestEffort: bestEffort, encoders: sync.Pool{New: func() any { return new(encoder) }}}
	for lane, size := range ringSizes {
		recent.rings[lane] = make([]slot, size)
	}
	return recent
}

// Write implements [audit.Sink].
func (r *Recent) Write(ctx context.Context, records []audit.Record) error {
	err := r.next.Write(ctx, records)
	if err == nil || r.bestEffort {
		r.keep(records)
	}
	return err
}

func (r *Recent) keep(records []audit.Record) {
	var left, passed [lanes]uint64
	for i := range records {
		left[laneOf(&records[i])]++
	}
	gists, _ := r.encoders.Get().(*encoder)
	for i := range records {
		lane := laneOf(&records[i])
		// The later records of this call would only overwrite it.
		if left[lane]--; left[lane] >= ringSizes[lane] {
			passed[lane]++
			continue
		}
		r.put(lane, gists.encode(&records[i]), passed[lane])
		passed[lane] = 0
	}
	gists.release()
	r.encoders.Put(gists)
}

func (r *Recent) put(lane lane, gist []byte, passed uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	mark := &r.marks[lane]
	slot := &r.rings[lane][mark.kept%ringSizes[lane]]
	r.clock++
	slot.order, slot.gist = r.clock, append(slot.gist[:0], gist...)
	mark.kept, mark.seen = mark.kept+1, mark.seen+1+passed
}

// ticket is for the gist that a slot had at one time.
type ticket struct {
	slot  *slot
	order uint64
}

// since returns what the lanes before end have gained, newest first, and how many
// more records they have seen. It moves the marks up to the present.
func (r *Recent) since(from *marks, end lane) (tickets []ticket, missed uint64) {
	r.mu.Lock()
	for lane := range end {
		now, size := r.marks[lane], ringSizes[lane]
		held := min(now.kept-from[lane].kept, size)
		for number := now.kept - held; number < now.kept; number++ {
			slot := &r.rings[lane][number%size]
			tickets = append(tickets, ticket{slot, slot.order})
		}
		missed += now.seen - from[lane].seen - held
	}
	*from = r.marks
	r.mu.Unlock()
	slices.SortFunc(tickets, func(a, b ticket) int { return cmp.Compare(b.order, a.order) })
	return tickets, missed
}

// redeem appends a gist, unless it has been overwritten.
func (r *Recent) redeem(buffer []byte, t ticket) (_ []byte, held bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if t.slot.order != t.order {
		return buffer, false
	}
	return append(buffer, t.slot.gist...), true
}
