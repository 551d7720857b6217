package inspection

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"github.com/postern-authz/postern/audit"
)

// category is a kind of decision. Each has its own ring buffer, so that a flood of one evicts no other.
type category int

const (
	// answers are the decisions that callers asked for.
	answers category = iota
	// Followers have two: their denials and shadows' disagreements, and their other allows.
	followerRefusals
	followerAllows
	// The rest are the guard's: its denials, the allows that the shadow policy
	// disagrees with, and the other allows.
	refusals
	shadowDiffs
	admissions
	categoryCount
)

var ringSizes = [categoryCount]uint64{answers: 1024, followerRefusals: 256, followerAllows: 512, refusals: 256, shadowDiffs: 256, admissions: 256}

func categoryOf(record *audit.Record) category {
	switch {
	case record.Sender != "" && (!record.Decision.Allowed || record.Shadow != nil):
		return followerRefusals
	case record.Sender != "":
		return followerAllows
	case record.Caller != "":
		return answers
	case !record.Decision.Allowed:
		return refusals
	case record.Shadow != nil:
		return shadowDiffs
	default:
		return admissions
	}
}

// Recent is an audit sink that passes records on to another, and keeps summaries
// of the latest. Watchers poll it, so a slow one delays no call.
type Recent struct {
	next       audit.Sink
	bestEffort bool

	mu     sync.Mutex
	rings  [categoryCount][]slot
	counts recordCounts
	// sequence orders the slots of all rings.
	sequence uint64
}

// slot holds a summary, whose bytes are never modified.
type slot struct {
	sequence uint64
	summary  []byte
}

// recordCounts has, for each category, how many records went into its ring and how many there were.
type recordCounts [categoryCount]struct{ kept, seen uint64 }

// NewRecent wraps a sink. With bestEffort, calls are served even if that fails, and so are shown.
func NewRecent(next audit.Sink, bestEffort bool) *Recent {
	recent := &Recent{next: next, bestEffort: bestEffort}
	for category, size := range ringSizes {
		recent.rings[category] = make([]slot, size)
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
	var remaining, skipped [categoryCount]uint64
	for i := range records {
		remaining[categoryOf(&records[i])]++
	}
	var summaries summarizer
	for i := range records {
		category := categoryOf(&records[i])
		remaining[category]--
		if remaining[category] >= ringSizes[category] {
			skipped[category]++ // The later records of this call would overwrite it.
			continue
		}
		r.put(category, summaries.summarize(&records[i]), skipped[category])
		skipped[category] = 0
	}
}

func (r *Recent) put(category category, summary []byte, skipped uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	count := &r.counts[category]
	r.sequence++
	r.rings[category][count.kept%ringSizes[category]] = slot{r.sequence, summary}
	count.kept++
	count.seen += 1 + skipped
}

// since returns the new slots of the categories before end, newest first, and the
// number of their new records that are no longer kept. It advances from to the present.
func (r *Recent) since(from *recordCounts, end category) (slots []slot, missed uint64) {
	r.mu.Lock()
	for category := range end {
		now, size := r.counts[category], ringSizes[category]
		available := min(now.kept-from[category].kept, size)
		for number := now.kept - available; number < now.kept; number++ {
			slots = append(slots, r.rings[category][number%size])
		}
		missed += now.seen - from[category].seen - available
	}
	*from = r.counts
	r.mu.Unlock()
	slices.SortFunc(slots, func(a, b slot) int { return cmp.Compare(b.sequence, a.sequence) })
	return slots, missed
}
