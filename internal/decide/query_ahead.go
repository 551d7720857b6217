package decide

import (
	"crypto/sha256"
	"fmt"
	"iter"
	"slices"
	"sort"
	"sync"
	"time"
)

const (
	// maxAheadItems and maxAheadLists bound a snapshot's read-ahead to about 12 MiB.
	maxAheadItems = 1 << 19
	maxAheadLists = 1024
	// aheadStride is how many candidates are read between two looks at the clock.
	aheadStride = 64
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
	mu    sync.Mutex
	runs  map[listKey]run
	items int
}

type listKey [sha256.Size]byte

// run is the candidates that directly follow a name.
type run struct {
	after      string
	candidates []candidate
	// last is set if the list ends with them.
	last bool
}

// resume yields the candidates after the cursor, from an earlier page's walk as far as that went.
func (r *readAhead) resume(cursor Cursor, walk walk) iter.Seq2[candidate, error] {
	if r == nil || cursor.After == "" {
		return walk(cursor.After) // Most lists are read for one page.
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
		if !kept.last {
			r.keep(key, kept.extend(walk, after, yield))
		}
	}
}

// extend passes a walk on to yield. Once that has had enough, it reads on for as long
// as the walk took to start, so a page that nobody follows costs at most twice as much.
func (kept run) extend(walk walk, after string, yield func(candidate, error) bool) run {
	var (
		start    = time.Now()
		startUp  = time.Duration(-1)
		deadline time.Time
	)
	for next, err := range walk(after) {
		wanted := deadline.IsZero()
		if startUp < 0 {
			startUp = time.Since(start)
		}
		if wanted && !yield(next, err) {
			deadline, wanted = time.Now().Add(startUp), false
		}
		if err != nil {
			return run{}
		}
		if len(kept.candidates) == maxAheadItems {
			if !wanted {
				return kept
			}
			kept = run{after: kept.candidates[maxAheadItems-1].name}
		}
		kept.candidates = append(kept.candidates, next)
		if !wanted && len(kept.candidates)%aheadStride == 0 && !time.Now().Before(deadline) {
			return kept
		}
	}
	kept.last = true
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
	kept.candidates = slices.Clone(kept.candidates) // So that it holds no more than is counted.
	r.mu.Lock()
	defer r.mu.Unlock()
	r.drop(key)
	if len(kept.candidates) == 0 {
		return
	}
	for other := range r.runs { // In random order.
		if len(r.runs) < maxAheadLists && r.items+len(kept.candidates) <= maxAheadItems {
			break
		}
		r.drop(other)
	}
	if r.runs == nil {
		r.runs = map[listKey]run{}
	}
	r.runs[key], r.items = kept, r.items+len(kept.candidates)
}

func (r *readAhead) drop(key listKey) {
	r.items -= len(r.runs[key].candidates)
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
