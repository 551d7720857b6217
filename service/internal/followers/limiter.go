package followers

import (
	"maps"
	"sync"
	"time"
)

// burst is how far a sender may run ahead of its rate.
const burst = 10 * time.Second

// limiter bounds a rate for each of many senders. A cost may be charged after
// the work, when it is known, and the sender then waits until that is paid off.
type limiter struct {
	perSecond float64

	mu sync.Mutex
	// paidOff is when each sender will owe nothing. Senders for which that is past are forgotten.
	paidOff map[string]time.Time
	pruned  time.Time
}

func newLimiter(perSecond float64) *limiter {
	return &limiter{perSecond: perSecond, paidOff: map[string]time.Time{}}
}

// allows reports whether a sender owes little enough to go on.
func (l *limiter) allows(sender string, now time.Time) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.paidOff[sender].Sub(now) < burst
}

// charge adds to what a sender owes.
func (l *limiter) charge(sender string, cost int, now time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if now.Sub(l.pruned) > burst {
		maps.DeleteFunc(l.paidOff, func(_ string, paidOff time.Time) bool { return paidOff.Before(now) })
		l.pruned = now
	}
	from := l.paidOff[sender]
	if from.Before(now) {
		from = now
	}
	l.paidOff[sender] = from.Add(time.Duration(float64(cost) * float64(time.Second) / l.perSecond))
}
