package followers

import (
	"context"
	"time"

	"github.com/postern-authz/postern/internal/policy/replica"
)

// sharedSync catches up with the store. Callers that arrive together, as when
// another replica has stopped, share a query and hold one connection between them.
type sharedSync struct {
	// replica is nil if there is no store.
	replica *replica.Replica
	// lock guards started. It is a channel so that a wait can be cancelled.
	lock chan struct{}
	// started is when the last sync that succeeded began.
	started time.Time
}

func newSharedSync(replica *replica.Replica) *sharedSync {
	return &sharedSync{replica: replica, lock: make(chan struct{}, 1)}
}

// sync puts every write that was committed before the call in force.
func (s *sharedSync) sync(ctx context.Context) error {
	if s.replica == nil {
		return nil
	}
	called := time.Now()
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	select {
	case s.lock <- struct{}{}:
		defer func() { <-s.lock }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if s.started.After(called) {
		return nil
	}
	started := time.Now()
	if err := s.replica.Sync(ctx); err != nil {
		return err
	}
	s.started = started
	return nil
}
