package decide

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/postern-authz/postern/casbin"
)

// Live holds the snapshot in force. Readers never wait for a writer.
type Live struct {
	updating sync.Mutex
	current  atomic.Pointer[published]
}

type published struct {
	snapshot *Snapshot
	replaced chan struct{}
}

// NewLive starts with a snapshot that denies everything, at revision 0.
func NewLive() *Live {
	live := new(Live)
	live.current.Store(&published{new(Snapshot), make(chan struct{})})
	return live
}

// Snapshot returns the snapshot in force.
func (l *Live) Snapshot() *Snapshot { return l.current.Load().snapshot }

// Watch returns the snapshot in force, and a channel that is closed when it no longer is.
func (l *Live) Watch() (*Snapshot, <-chan struct{}) {
	current := l.current.Load()
	return current.snapshot, current.replaced
}

// Current implements [casbin.Source].
func (l *Live) Current() casbin.Version {
	snapshot, replaced := l.Watch()
	return casbin.Version{Policy: snapshot.Guard, Revision: snapshot.Revision, Replaced: replaced}
}

// Update replaces the snapshot by what next makes of it. Updates run one at a time.
func (l *Live) Update(next func(current *Snapshot) *Snapshot) *Snapshot {
	l.updating.Lock()
	defer l.updating.Unlock()
	before := l.current.Load()
	snapshot := next(before.snapshot)
	l.current.Store(&published{snapshot, make(chan struct{})})
	close(before.replaced)
	return snapshot
}

// Await returns the first snapshot whose revision is at least the given one.
func (l *Live) Await(ctx context.Context, revision uint64) (*Snapshot, error) {
	for {
		snapshot, replaced := l.Watch()
		if snapshot.Revision >= revision {
			return snapshot, nil
		}
		select {
		case <-replaced:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}
