package followers

import (
	"context"
	"crypto/rand"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/postern-authz/postern/internal/policy/store"
)

const (
	// leaseTerm is how long the followers of a replica that was killed still count as connected.
	leaseTerm    = 30 * time.Second
	leaseRenewal = leaseTerm / 3
	leaseRetry   = time.Second
	// leasePause gathers the followers that come or go together into one write.
	leasePause = 100 * time.Millisecond
	// releaseTimeout is short, since it holds up a shutdown for a lease that runs out anyway.
	releaseTimeout = time.Second
)

// presence tells the other replicas which followers are connected to this one. Each write
// lists them all, so one that fails or is lost in a restore is made good by the next.
type presence struct {
	reports *store.Followers
	logger  *slog.Logger
	replica string
	changed chan struct{}

	mu sync.Mutex
	// streams counts those of each follower, which may connect again before its last has ended.
	streams map[string]int
}

func newPresence(reports *store.Followers, logger *slog.Logger) *presence {
	return &presence{reports: reports, logger: logger, replica: rand.Text(), changed: make(chan struct{}, 1), streams: map[string]int{}}
}

// add counts a follower as connected until remove is called.
func (p *presence) add(key string) (remove func()) {
	p.count(key, 1)
	return func() { p.count(key, -1) }
}

func (p *presence) count(key string, change int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.streams[key] += change
	if p.streams[key] == 0 {
		delete(p.streams, key)
	}
	select {
	case p.changed <- struct{}{}:
	default:
	}
}

func (p *presence) keys() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Collect(maps.Keys(p.streams))
}

// keepLease runs until ctx ends. While no follower is connected, it leaves the store alone.
func (p *presence) keepLease(ctx context.Context) {
	var (
		due           <-chan time.Time
		held, failing bool
	)
	for {
		select {
		case <-ctx.Done():
			if held {
				_ = p.lease(context.WithoutCancel(ctx), nil, releaseTimeout) // See releaseTimeout.
			}
			return
		case <-p.changed:
		case <-due:
		}
		keys := p.keys()
		err := p.lease(ctx, keys, storeTimeout)
		if err != nil && !failing && ctx.Err() == nil {
			p.logger.WarnContext(ctx, "this replica's followers may be listed as disconnected", "error", err)
		}
		failing = err != nil
		held = failing || len(keys) > 0
		switch {
		case failing:
			due = time.After(leaseRetry)
		case held:
			due = time.After(leaseRenewal)
		default:
			due = nil
		}
		select {
		case <-ctx.Done():
		case <-time.After(leasePause):
		}
	}
}

func (p *presence) lease(ctx context.Context, keys []string, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	return p.reports.Lease(ctx, p.replica, keys, leaseTerm)
}
