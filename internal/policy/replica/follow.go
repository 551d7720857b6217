package replica

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/internal/policy/store"
)

const (
	// pollInterval bounds the delay after a lost notification.
	pollInterval = time.Second
	// syncTimeout allows for the largest batch, and still ends a query on a connection that hangs.
	syncTimeout = 2 * time.Minute
)

func (r *Replica) follow(ctx context.Context, wake <-chan struct{}) {
	poll := time.NewTicker(max(min(pollInterval, r.config.MaxStaleness/4), time.Millisecond))
	defer poll.Stop()
	for failing := false; ; {
		select {
		case <-ctx.Done():
			return
		case <-poll.C:
		case <-wake:
		}
		bounded, cancel := context.WithTimeout(ctx, syncTimeout)
		err := r.Sync(bounded)
		cancel()
		switch {
		case err != nil && !failing && ctx.Err() == nil:
			r.config.Logger.ErrorContext(ctx, "the store cannot be followed; decisions go on from the last snapshot", "error", err)
		case err == nil && failing:
			r.config.Logger.InfoContext(ctx, "the store is being followed again", "revision", r.cursor.Load().Revision)
		}
		failing = err != nil
	}
}

// Sync puts every write that was committed before the call in force.
func (r *Replica) Sync(ctx context.Context) error {
	// The query is made without the lock, so that a store that hangs blocks no other caller.
	started, from := time.Now(), r.cursor.Load()
	entries, err := r.config.Store.Since(ctx, *from)
	if len(entries) > 0 || errors.Is(err, store.ErrLost) {
		err = r.withLock(ctx, func() error {
			if now := r.cursor.Load(); now != from {
				entries, err = r.config.Store.Since(ctx, *now)
			}
			if errors.Is(err, store.ErrLost) {
				return r.reload(ctx)
			}
			return errors.Join(err, r.apply(entries))
		})
	}
	if err == nil || errors.Is(err, store.ErrIncomplete) {
		r.wronglyEmpty.Store(err != nil && r.cursor.Load().Revision == 0)
	}
	if err == nil && started.After(*r.syncedAt.Load()) {
		r.syncedAt.Store(&started)
	}
	return err
}

// apply must be called with the lock held.
func (r *Replica) apply(entries []store.Entry) error {
	for _, entry := range entries {
		var batch batch
		for _, object := range entry.Objects {
			if err := batch.add(object); err != nil {
				return err
			}
		}
		result, err := batch.applyTo(r.config.Live.Snapshot().Catalog)
		if err != nil {
			return invalidRevision(entry.Revision, err)
		}
		r.config.Live.Commit(result, entry.Nonce)
		r.cursor.Store(new(entry.Cursor))
	}
	return nil
}

// load must be called with the lock held.
func (r *Replica) load(ctx context.Context) error {
	started := time.Now()
	var batch batch
	cursor, err := r.config.Store.Load(ctx, batch.add)
	if err != nil {
		return err
	}
	// A server that starts after the tables were dropped makes a new store, which is whole but no backup.
	if before := r.cursor.Load(); cursor.Revision == 0 && before != nil && before.Revision > 0 {
		return errors.New("the store has been replaced by a new, empty one; restore it, or restart the server to use it")
	}
	result, err := batch.applyTo(catalog.Empty)
	if err != nil {
		return invalidRevision(cursor.Revision, err)
	}
	r.config.Live.Restart(cursor.Revision, result, cursor.Nonce)
	r.cursor.Store(&cursor)
	r.syncedAt.Store(&started)
	return nil
}

// reload must be called with the lock held.
func (r *Replica) reload(ctx context.Context) error {
	from := r.cursor.Load().Revision
	if err := r.load(ctx); err != nil {
		return err
	}
	r.config.Logger.WarnContext(ctx, "the store's log does not continue this snapshot, so the store is loaded again",
		"from", from, "revision", r.cursor.Load().Revision)
	return nil
}

// invalidRevision does not wrap its cause, which must not be mistaken for the refusal of a caller's write.
func invalidRevision(revision uint64, cause error) error {
	return fmt.Errorf("the store's revision %d is not valid policy: %s", revision, cause.Error())
}
