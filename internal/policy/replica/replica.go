// Package replica keeps a server's snapshot in step with a store, and writes
// through it. A replica has no state of its own, and decides from memory.
package replica

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/internal/policy/store"
)

// Config says what to follow. Every field is required.
type Config struct {
	Store store.Store
	Live  *snapshot.Live
	// MaxStaleness is how long the replica counts as ready without a successful read of the store.
	MaxStaleness time.Duration
	Logger       *slog.Logger
}

// Replica follows a store.
type Replica struct {
	config Config
	// lock serializes changes to the catalog in force and the cursor. It is a channel so that a wait can be cancelled.
	lock   chan struct{}
	cursor atomic.Pointer[store.Cursor]
	// syncedAt is the latest time at which the snapshot is known to have matched the store.
	syncedAt atomic.Pointer[time.Time]
	// wronglyEmpty is set while the snapshot is that of an empty store, and the database has turned out to be no such thing.
	wronglyEmpty atomic.Bool
	stop         func()
}

// Start loads the store, and follows it until the replica is closed.
func Start(ctx context.Context, config Config) (*Replica, error) {
	replica := &Replica{config: config, lock: make(chan struct{}, 1)}
	if err := replica.load(ctx); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	var following sync.WaitGroup
	wake := make(chan struct{}, 1)
	following.Go(func() { replica.follow(ctx, wake) })
	following.Go(func() {
		config.Store.Listen(ctx, func() {
			select {
			case wake <- struct{}{}:
			default:
			}
		})
	})
	replica.stop = func() {
		cancel()
		following.Wait()
	}
	return replica, nil
}

// Close stops following. It leaves the store open.
func (r *Replica) Close() { r.stop() }

// Staleness returns how long ago the snapshot was last known to match the store.
func (r *Replica) Staleness() time.Duration { return time.Since(*r.syncedAt.Load()) }

// Err returns an error while the snapshot may be too old to decide from.
func (r *Replica) Err() error {
	if r.wronglyEmpty.Load() {
		return errors.New("the store seemed empty, but is not whole")
	}
	if staleness := r.Staleness(); staleness > r.config.MaxStaleness {
		return fmt.Errorf("the store was last read %s ago", staleness.Round(time.Second))
	}
	return nil
}

// Write commits what plan returns as the next revision, and puts it in force.
// No other write, on any replica, comes between the snapshot that plan is given
// and the commit. An error of plan's is returned as it is.
func (r *Replica) Write(ctx context.Context, plan func(*snapshot.Snapshot) (catalog.Result, error)) error {
	return r.withLock(ctx, func() error {
		err := r.write(ctx, plan)
		if !errors.Is(err, store.ErrLost) {
			return err
		}
		if err := r.reload(ctx); err != nil {
			return err
		}
		return r.write(ctx, plan)
	})
}

func (r *Replica) write(ctx context.Context, plan func(*snapshot.Snapshot) (catalog.Result, error)) error {
	var planned catalog.Result
	cursor, err := r.config.Store.Write(ctx, *r.cursor.Load(), func(missed []store.Entry) (_ []store.Object, err error) {
		if err := r.apply(missed); err != nil {
			return nil, err
		}
		planned, err = plan(r.config.Live.Snapshot())
		if err != nil {
			return nil, err
		}
		return encode(planned.Changes)
	})
	if err != nil {
		return err
	}
	if len(planned.Changes) > 0 {
		r.config.Live.Commit(planned, cursor.Nonce)
		r.cursor.Store(&cursor)
	}
	r.syncedAt.Store(new(time.Now()))
	return nil
}

func (r *Replica) withLock(ctx context.Context, work func() error) error {
	select {
	case r.lock <- struct{}{}:
		defer func() { <-r.lock }()
		return work()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
