package snapshot

import (
	"crypto/sha256"
	"fmt"
	"sort"
	"sync"
	"time"

	"github.com/postern-authz/postern/internal/engine/paging"
	"github.com/postern-authz/postern/internal/model"
)

// These bound what one snapshot keeps. A name is counted even if the policy holds it too.
const (
	maxAheadBytes  = 32 << 20
	maxAheadLists  = 1024
	candidateBytes = 24
)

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
	candidates []model.Candidate
	// last is set if the list ends with them, and open is as the walk reported it.
	last, open bool
}

type countedRun struct {
	run

	size int
}

func (r run) bytes() int {
	bytes := len(r.after)
	for _, next := range r.candidates {
		bytes += bytesOf(next)
	}
	return bytes
}

func bytesOf(candidate model.Candidate) int { return candidateBytes + len(candidate.Name) }

// cached returns a walk that starts with what an earlier page's has read ahead.
// The candidates must follow from the snapshot and the cursor's question alone.
func (r *readAhead) cached(cursor paging.Cursor, walk model.Walk) model.Walk {
	// Most lists are read for one page. A position that is too long for a name comes from a forged token.
	if r == nil || cursor.After == "" || len(cursor.After) > model.MaxNameBytes {
		return walk
	}
	return func(after string, yield func(model.Candidate) bool) (bool, error) {
		key := listKey(sha256.Sum256(fmt.Appendf(nil, "%q", cursor.Question)))
		kept := r.find(key, after)
		for _, next := range kept.candidates {
			if !yield(next) {
				return kept.open, nil
			}
			after = next.Name
		}
		if kept.last {
			return kept.open, nil
		}
		longer, err := r.extend(kept, walk, after, yield)
		if len(longer.candidates) > len(kept.candidates) {
			r.keep(key, longer)
		}
		return longer.open, err
	}
}

// extend passes a walk on to yield. If the walk was slow to start, it adds the candidates to the run, and reads
// on for as long again once yield has had enough. So a page that nobody follows costs at most double, and one candidate.
func (r *readAhead) extend(kept run, walk model.Walk, after string, yield func(model.Candidate) bool) (run, error) {
	var (
		start     = time.Now()
		bytes     = kept.bytes()
		startCost time.Duration
		deadline  time.Time
		// wanted is whether yield wants more, gapless whether the run has all that was read.
		wanted, gapless, stopped = true, true, false
	)
	open, err := walk(after, func(next model.Candidate) bool {
		if startCost == 0 {
			startCost = max(time.Since(start), time.Nanosecond)
		}
		if wanted && !yield(next) {
			wanted = false
			deadline = time.Now().Add(startCost)
		}
		bytes += bytesOf(next)
		gapless = startCost > r.quickStart && bytes <= maxAheadBytes
		if gapless {
			kept.candidates = append(kept.candidates, next)
		}
		stopped = !wanted && (!gapless || !time.Now().Before(deadline))
		return !stopped
	})
	kept.open = open
	kept.last = err == nil && gapless && !stopped
	if !wanted {
		return kept, nil // An error beyond the page is not the page's.
	}
	return kept, err
}

// find returns the part of a kept run that follows a name, which may be empty.
func (r *readAhead) find(key listKey, after string) run {
	r.mu.Lock()
	kept := r.runs[key]
	r.mu.Unlock()
	count := len(kept.candidates)
	first := sort.Search(count, func(i int) bool { return kept.candidates[i].Name > after })
	if after < kept.after || first == count {
		return run{after: after}
	}
	return run{after, kept.candidates[first:count:count], kept.last, kept.open}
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
	r.runs[key] = counted
	r.bytes += counted.size
}

func (r *readAhead) drop(key listKey) {
	r.bytes -= r.runs[key].size
	delete(r.runs, key)
}
