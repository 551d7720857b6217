package decide

import (
	"crypto/sha256"
	"fmt"
	"iter"
	"sort"
	"sync"
	"time"
)

// These bound what one snapshot keeps. A name is counted even if the policy holds it too.
const (
	maxAheadBytes  = 32 << 20
	maxAheadLists  = 1024
	candidateBytes = 24
)

// candidate is a name that may belong in a list.
type candidate struct {
	name string
	// excluded and everyone are as in a relations audience.
	excluded, everyone bool
}

// walk yields, in order, the candidates of a list above a name. They must follow
// from the snapshot and the cursor's question alone. An error is its last item.
type walk func(after string) iter.Seq2[candidate, error]

// readAhead keeps the next candidates of the lists that are being paged through.
// Finding the first candidate can cost as much as finding all, so without it,
// reading a list to its end would be quadratic. The nil value keeps nothing.
type readAhead struct {
	// quickStart is how soon a walk must start to be cheaper to repeat than to keep.
	quickStart time.Duration

	mu    sync.Mutex
	runs  map[listKey]countedRun
	bytes int
}

func newReadAhead() *readAhead { return &readAhead{quickStart: 100 * time.Microsecond} }

type listKey [sha256.Size]byte

// run is the candidates that directly follow a name.
type run struct {
	after      string
	candidates []candidate
	// last is set if the list ends with them.
	last bool
}

type countedRun struct {
	run

	size int
}

func (r run) bytes() int {
	bytes := len(r.after)
	for _, next := range r.candidates {
		bytes += next.bytes()
	}
	return bytes
}

func (c candidate) bytes() int { return candidateBytes + len(c.name) }

// resume yields the candidates after the cursor, from an earlier page's walk as far as that went.
func (r *readAhead) resume(cursor Cursor, walk walk) iter.Seq2[candidate, error] {
	// Most lists are read for one page. A place that is too long for a name is the caller's invention.
	if r == nil || cursor.After == "" || len(cursor.After) > maxNameBytes {
		return walk(cursor.After)
	}
	return func(yield func(candidate, error) bool) {
		key := listKey(sha256.Sum256(fmt.Appendf(nil, "%q", cursor.question)))
		kept, after := r.find(key, cursor.After), cursor.After
		for _, next := range kept.candidates {
			if !yield(next, nil) {
				return
			}
			after = next.name
		}
		if kept.last {
			return
		}
		if longer := r.extend(kept, walk, after, yield); len(longer.candidates) > len(kept.candidates) {
			r.keep(key, longer)
		}
	}
}

// extend passes a walk on to yield. If the walk was slow to start, it adds it to the run, and reads on for
// as long again once yield has had enough. So a page that nobody follows costs at most double, and one candidate.
func (r *readAhead) extend(kept run, walk walk, after string, yield func(candidate, error) bool) run {
	var (
		start, bytes, wanted = time.Now(), kept.bytes(), true
		startUp              time.Duration
		deadline             time.Time
	)
	for next, err := range walk(after) {
		if startUp == 0 {
			startUp = max(time.Since(start), time.Nanosecond)
		}
		if wanted && !yield(next, err) {
			wanted, deadline = false, time.Now().Add(startUp)
		}
		keeping := startUp > r.quickStart && bytes+next.bytes() <= maxAheadBytes
		switch {
		case err != nil:
			return kept
		case keeping:
			kept.candidates, bytes = append(kept.candidates, next), bytes+next.bytes()
		default:
			bytes = maxAheadBytes + 1 // The run must have no gap.
		}
		if !wanted && (!keeping || !time.Now().Before(deadline)) {
			return kept
		}
	}
	kept.last = bytes <= maxAheadBytes
	return kept
}

// find returns the part of a kept run that follows a name, which may be empty.
func (r *readAhead) find(key listKey, after string) run {
	r.mu.Lock()
	kept := r.runs[key]
	r.mu.Unlock()
	count := len(kept.candidates)
	first := sort.Search(count, func(i int) bool { return kept.candidates[i].name > after })
	if after < kept.after || first == count {
		return run{after: after}
	}
	return run{after, kept.candidates[first:count:count], kept.last}
}

func (r *readAhead) keep(key listKey, kept run) {
	counted := countedRun{kept, kept.bytes()}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.drop(key)
	for other := range r.runs { // In random order.
		if len(r.runs) < maxAheadLists && r.bytes+counted.size <= maxAheadBytes {
			break
		}
		r.drop(other)
	}
	if r.runs == nil {
		r.runs = map[listKey]countedRun{}
	}
	r.runs[key], r.bytes = counted, r.bytes+counted.size
}

func (r *readAhead) drop(key listKey) {
	r.bytes -= r.runs[key].size
	delete(r.runs, key)
}

// resumeNames is resume for a walk that gives bare names, and cannot fail.
func (r *readAhead) resumeNames(cursor Cursor, names func(after string) iter.Seq[string]) iter.Seq[string] {
	candidates := r.resume(cursor, func(after string) iter.Seq2[candidate, error] {
		return func(yield func(candidate, error) bool) {
			names(after)(func(name string) bool { return yield(candidate{name: name}, nil) })
		}
	})
	return func(yield func(string) bool) {
		candidates(func(next candidate, _ error) bool { return yield(next.name) })
	}
}
