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
	// MaxStaleness is how long the replica counts as ready without hearing from the store.
	MaxStaleness time.Duration
	Logger       *slog.Logger
}

// Replica follows a store.
type Replica struct {
	config Config
	// turn is held while the catalog in force, and with it the cursor, changes.
	turn   chan struct{}
	cursor atomic.Pointer[store.Cursor]
	// current is the latest time at which the snapshot is known to have been the store's.
	current atomic.Pointer[time.Time]
	stop    func()
}

// Start loads the store, and follows it until the replica is closed.
func Start(ctx context.Context, config Config) (*Replica, error) {
	replica := &Replica{config: config, turn: make(chan struct{}, 1)}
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

// Staleness returns how long ago the snapshot was last known to be the store's.
func (r *Replica) Staleness() time.Duration { return time.Since(*r.current.Load()) }

// Err returns an error while the snapshot may be too old to decide from.
func (r *Replica) Err() error {
	if staleness := r.Staleness(); staleness > r.config.MaxStaleness {
		return fmt.Errorf("the store was last read %s ago", staleness.Round(time.Second))
	}
	return nil
}

// Write commits what plan returns as the next revision, and puts it in force.
// No other write, on any replica, comes between the snapshot that plan is given
// and the commit. An error of plan's is returned as it is.
func (r *Replica) Write(ctx context.Context, plan func(*snapshot.Snapshot) (catalog.Result, error)) error {
	return r.inTurn(ctx, func() error {
		err := r.write(ctx, plan)
		if errors.Is(err, store.ErrLost) {
			if err = r.load(ctx); err == nil {
				err = r.write(ctx, plan)
			}
		}
		return err
	})
}

func (r *Replica) write(ctx context.Context, plan func(*snapshot.Snapshot) (catalog.Result, error)) error {
	var planned catalog.Result
	cursor, err := r.config.Store.Write(ctx, *r.cursor.Load(), func(missed []store.Entry) (_ []store.Object, err error) {
		if err := r.apply(missed); err != nil {
			return nil, err
		}
		if planned, err = plan(r.config.Live.Snapshot()); err != nil {
			return nil, err
		}
		return encode(planned.Changes)
	})
	if err != nil {
		return err
	}
	if len(planned.Changes) > 0 {
		r.config.Live.Commit(planned)
		r.cursor.Store(&cursor)
	}
	r.current.Store(new(time.Now()))
	return nil
}

func (r *Replica) inTurn(ctx context.Context, work func() error) error {
	select {
	case r.turn <- struct{}{}:
		defer func() { <-r.turn }()
		return work()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
