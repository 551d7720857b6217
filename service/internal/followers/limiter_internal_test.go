package followers

import (
	"testing"
	"time"
)

func TestALimiterAllowsABurstAndThenItsRate(t *testing.T) {
	t.Parallel()
	limiter, now, allowed := newLimiter(10), time.Now(), 0
	for range 10_000 { // 100 seconds, at ten times the rate.
		if limiter.allows("busy", now) {
			limiter.charge("busy", 1, now)
			allowed++
		}
		now = now.Add(10 * time.Millisecond)
	}
	if allowed != 100+1000 || !limiter.allows("other", now) {
		t.Errorf("%d were allowed, and another sender: %t", allowed, limiter.allows("other", now))
	}
	limiter.charge("other", 1, now.Add(time.Minute))
	if len(limiter.paidOff) != 1 {
		t.Errorf("it remembers %v", limiter.paidOff)
	}
}
