// Package store keeps objects durably, in SQLite or PostgreSQL, with an ordered
// log of their changes. It knows no model: kinds, keys and values are bytes.
package store

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"
)

var (
	// ErrLost means that the log no longer reaches back to a cursor, or never
	// had it. [Store.Load] gives a new one.
	ErrLost = errors.New("the store's log does not have this revision")
	// ErrNewer means that a later release has migrated the database.
	ErrNewer = errors.New("the database is from a newer release of Postern")
	// ErrIncomplete means that the database does not hold one whole revision, as
	// while it is being restored, or after a restore that failed.
	ErrIncomplete = errors.New("the database is not whole; a restore may be under way, or have failed")
	// ErrReadOnly means that the database server takes no writes, and so may be behind the one that does.
	ErrReadOnly = errors.New("the database server is read-only, so it may be out of date")
	// ErrUncertain means that a commit was sent but its outcome is unknown.
	// A write that fails with any other error has changed nothing.
	ErrUncertain = errors.New("the write may or may not have been committed")
)

// Object is a value under a kind and a key, which are compared as bytes. In a
// batch or the log, a nil Value is a deletion; an empty one is a value.
type Object struct {
	Kind, Key string
	Value     []byte
}

// Cursor is a position in the log. The zero Cursor is an empty store.
type Cursor struct {
	Revision uint64
	// Nonce is random for each revision, so that a database restored from a
	// backup, or replaced, is noticed even when its counter has reached the
	// same number again. It also carries a checksum of the revision's objects.
	Nonce string
}

// Entry is one atomic batch, as it was written. Its objects apply in order.
type Entry struct {
	Cursor
	Objects []Object
}

// Store is safe for concurrent use, and several processes may share its
// database. The values that it hands out are the caller's to keep. A database that
// cannot be taken as current fails a call with [ErrIncomplete] or [ErrReadOnly].
type Store interface {
	// Load passes every object as of one revision to each, in no set order, and
	// returns that revision. An error from each ends it and is returned as it is.
	// Only a nil error proves that the objects passed were the whole revision.
	Load(ctx context.Context, each func(Object) error) (Cursor, error)

	// Since returns all entries after a cursor, in order and with no gap, or
	// fails with [ErrLost]. With nothing new it is cheap.
	Since(ctx context.Context, after Cursor) ([]Entry, error)

	// Write takes the store's one write lock, passes plan the entries after the
	// cursor (or fails with [ErrLost]), and durably commits what plan returns as
	// the next revision. So what plan checked holds at commit, across processes.
	//
	// If plan returns no objects, nothing is committed and the head is returned.
	// Its error is returned as it is. It is called at most once, and must not
	// call Write.
	Write(ctx context.Context, after Cursor, plan func(missed []Entry) ([]Object, error)) (Cursor, error)

	// Listen calls wake whenever there may be new entries, until ctx ends. It is
	// best effort, and on SQLite never calls wake: callers poll as well.
	Listen(ctx context.Context, wake func())

	// Followers returns the part of the database that holds followers' reports. Call it once.
	Followers(limits FollowerLimits) *Followers

	// Close releases the database. It does not end Listen.
	Close() error
}

// Option changes a default of [Open].
type Option func(*settings)

type settings struct {
	retained int
	// retainedBytes bounds the log as well, since one revision can be as large as all objects.
	retainedBytes int
	// peerTimeout is how long a PostgreSQL server or client may be silent before
	// the other treats it as dead.
	peerTimeout time.Duration
}

// WithRetainedRevisions sets how many revisions a cursor may fall behind before
// it is lost. The default is 10,000. The log keeps fewer if they exceed 256 MiB.
func WithRetainedRevisions(n int) Option {
	return func(s *settings) { s.retained = n }
}

// Open opens the store at a "postgres://" or "postgresql://" URL, or at
// "sqlite:PATH", and migrates it. PATH is taken literally, and a missing file
// is created for its owner alone. A database from a newer release, or another
// program's file, is refused untouched.
func Open(ctx context.Context, url string, opts ...Option) (Store, error) {
	s := settings{retained: 10_000, retainedBytes: 256 << 20, peerTimeout: 15 * time.Second}
	for _, opt := range opts {
		opt(&s)
	}
	if s.retained < 1 {
		return nil, fmt.Errorf("a store must retain at least 1 revision, not %d", s.retained)
	}
	if path, ok := strings.CutPrefix(url, "sqlite:"); ok && path != "" {
		store, err := openSQLite(ctx, path, s)
		return store, wrapError(ctx, "open store "+path, err)
	}
	if strings.HasPrefix(url, "postgres://") || strings.HasPrefix(url, "postgresql://") {
		store, err := openPostgres(ctx, url, s)
		return store, wrapError(ctx, "open PostgreSQL store", err)
	}
	// The URL is not quoted, since it may hold a password.
	return nil, errors.New("a store is either sqlite:PATH or postgres://USER@HOST/DATABASE")
}

// wrapError prefixes err, if any, with what was being done. Drivers report
// an ended context in many ways, which all become the context's own error.
func wrapError(ctx context.Context, doing string, err error) error {
	if err == nil {
		return nil
	}
	if ctx.Err() != nil {
		err = ctx.Err()
	}
	return fmt.Errorf("%s: %w", doing, err)
}

// sleep waits for d, and reports false if ctx ends first.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
