package identity

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"sync"
	"time"
)

// A replayLog remembers each proof for as long as it could be accepted. When it
// runs short of room it refuses new proofs, and never forgets a live one.
type replayLog struct {
	capacity int

	mu sync.Mutex
	// minutes groups proofs by their iat, so that old ones are dropped wholesale.
	minutes map[int64]*proofMinute
	// Proofs issued before droppedBefore were dropped, and must stay refused even if
	// the clock is set back.
	droppedBefore time.Time
}

type proofID [16]byte

type proofMinute struct {
	end    time.Time
	ids    map[proofID]struct{}
	counts map[string]int // by key and by principal
}

type proofUse struct {
	id, key, principal string
	issued             time.Time
}

func newReplayLog(capacity int) *replayLog {
	return &replayLog{capacity: capacity, minutes: map[int64]*proofMinute{}}
}

func (l *replayLog) add(use proofUse, now time.Time) error {
	// With the key in the hash, nobody can use up another client's ids.
	hash := sha256.Sum256([]byte(use.key + "." + use.id))
	id := proofID(hash[:])

	l.mu.Lock()
	defer l.mu.Unlock()
	l.dropOld(now)
	if use.issued.Before(l.droppedBefore) {
		return errors.New("it is older than the proofs that are still remembered")
	}
	free, ofKey, ofPrincipal := l.capacity, 0, 0
	for _, minute := range l.minutes {
		if _, seen := minute.ids[id]; seen {
			return fmt.Errorf("its jti %s was used before", quote(use.id))
		}
		free -= len(minute.ids)
		ofKey += minute.counts[use.key]
		ofPrincipal += minute.counts[use.principal]
	}
	// No caller may hold more entries than are free. Principals count as well
	// as keys, since a client can make as many keys as it likes.
	if used := max(ofKey, ofPrincipal); used >= free {
		return fmt.Errorf("too many recent proofs to remember: the caller holds %d, and %d places of the limit of %d are free", used, free, l.capacity)
	}
	start := use.issued.Truncate(time.Minute)
	minute := l.minutes[start.Unix()]
	if minute == nil {
		minute = &proofMinute{end: start.Add(time.Minute), ids: map[proofID]struct{}{}, counts: map[string]int{}}
		l.minutes[start.Unix()] = minute
	}
	minute.ids[id] = struct{}{}
	minute.counts[use.key]++
	minute.counts[use.principal]++
	return nil
}

func (l *replayLog) dropOld(now time.Time) {
	for start, minute := range l.minutes {
		if now.Sub(minute.end) >= maxProofAge {
			delete(l.minutes, start)
			if minute.end.After(l.droppedBefore) {
				l.droppedBefore = minute.end
			}
		}
	}
}
