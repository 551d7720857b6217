package store

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/pressly/goose/v3"
)

// dialect is all that differs between the databases.
type dialect interface {
	syntax

	// lock returns once tx, just begun, holds a write lock. SQLite has one for all.
	lock(ctx context.Context, tx *sql.Tx, id lockID) error
	// keepLock keeps the lock while work, which does not use tx, runs.
	keepLock(ctx context.Context, tx *sql.Tx, work func()) error
	// find passes to each what is stored under the kinds and keys of objects.
	find(ctx context.Context, tx *sql.Tx, objects []Object, each func(Object)) error
	// apply puts and deletes objects, of which no two have the same kind and key.
	apply(ctx context.Context, tx *sql.Tx, objects []Object) error
	// notify wakes listeners when tx commits.
	notify(ctx context.Context, tx *sql.Tx) error
	listen(ctx context.Context, wake func())
}

// syntax is the part of a dialect that needs no connection: its SQL, and what its errors mean.
type syntax interface {
	// name is also the folder of the dialect's migrations.
	name() goose.Dialect
	// tablesQuery lists what is in the part of the database that Postern uses.
	tablesQuery() string
	// stateColumns selects the fields of a [serverState].
	stateColumns() string
	// restoreQuery selects whether a program that restores backups is connected to the database.
	restoreQuery() string
	// nowMillis is an expression for the Unix time in milliseconds.
	nowMillis() string
	// jsonElements is a table of the strings in a JSON array, in its column "value".
	jsonElements(array string) string
	// rolledBack reports whether a commit that failed with err surely did nothing.
	rolledBack(err error) bool
	isMissingTable(err error) bool
}

// lockID is the key of an advisory lock.
type lockID int64

const (
	policyLock    lockID = 0x706f737465726e // "postern"
	followersLock        = policyLock + 1
)

// serverState is read in the same statement as the log, since behind a
// connection pooler the next statement may reach another server.
type serverState struct{ readOnly, restoring bool }

func (s serverState) err() error {
	switch {
	case s.readOnly:
		return ErrReadOnly
	case s.restoring:
		return fmt.Errorf("%w: a table lacks its primary key", ErrIncomplete)
	default:
		return nil
	}
}

// querier is a database or a transaction.
type querier interface {
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
	QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row
}

// queryTexts returns the one column of a query.
func queryTexts(ctx context.Context, db querier, query string) ([]string, error) {
	rows, err := db.QueryContext(ctx, query)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	var texts []string
	for rows.Next() {
		var text string
		if err := rows.Scan(&text); err != nil {
			return nil, err
		}
		texts = append(texts, text)
	}
	return texts, rows.Err()
}

// database is the Store over either dialect.
type database struct {
	db      *sql.DB
	dialect dialect
	// pruner is guarded by writeLock.
	pruner pruner
	// writeLock queues this process's writers, so that they are served in order and
	// do not use up the readers' connections while they wait.
	writeLock chan struct{}
}

// start migrates db and takes it over, closing it on failure.
func start(ctx context.Context, db *sql.DB, dialect dialect, s settings) (Store, error) {
	db.SetMaxOpenConns(8)
	db.SetMaxIdleConns(4)
	if err := migrate(ctx, db, dialect); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return &database{db: db, dialect: dialect, pruner: newPruner(s), writeLock: make(chan struct{}, 1)}, nil
}

func (d *database) Load(ctx context.Context, each func(Object) error) (Cursor, error) {
	var callbackErr error
	head, err := d.load(ctx, func(object Object) error {
		callbackErr = each(object)
		return callbackErr
	})
	if err != nil {
		return Cursor{}, cmp.Or(callbackErr, wrapError(ctx, "load the store", err))
	}
	return head, nil
}

func (d *database) beginRead(ctx context.Context) (*sql.Tx, error) {
	return d.db.BeginTx(ctx, &sql.TxOptions{Isolation: sql.LevelRepeatableRead, ReadOnly: true})
}

func (d *database) load(ctx context.Context, each func(Object) error) (head Cursor, err error) {
	tx, err := d.beginRead(ctx)
	if err != nil {
		return head, err
	}
	defer tx.Rollback() //nolint:errcheck // it only read
	var state serverState
	// Naming the objects' table locks it, so that no restore replaces it once its state is known.
	latest := `SELECT revision, nonce, ` + d.dialect.stateColumns() + ` FROM postern_log
		WHERE NOT EXISTS (SELECT 1 FROM postern_objects WHERE false) ORDER BY revision DESC LIMIT 1`
	err = tx.QueryRowContext(ctx, latest).Scan(&head.Revision, &head.Nonce, &state.readOnly, &state.restoring)
	if errors.Is(err, sql.ErrNoRows) {
		return head, fmt.Errorf("%w: its log is empty", ErrIncomplete)
	}
	if err := cmp.Or(err, state.err()); err != nil {
		return head, err
	}
	if head.Revision == 0 {
		if err := checkNoRestore(ctx, tx, d.dialect); err != nil {
			return head, err
		}
	}
	_, err = readObjects(ctx, tx, head, each)
	return head, err
}

func (d *database) Since(ctx context.Context, after Cursor) ([]Entry, error) {
	entries, err := d.since(ctx, after)
	return entries, wrapError(ctx, "read the store's log", err)
}

func (d *database) since(ctx context.Context, after Cursor) ([]Entry, error) {
	if after.Revision > 0 {
		return readLog(ctx, d.db, d.dialect, after)
	}
	tx, err := d.beginRead(ctx)
	if err != nil {
		return nil, err
	}
	defer tx.Rollback() //nolint:errcheck // it only read
	return d.readWholeLog(ctx, tx, after)
}

// readWholeLog is [readLog] for any cursor. Every backup continues the empty store, so from
// there only the objects can tell new writes from the part of a log that has been restored so far.
func (d *database) readWholeLog(ctx context.Context, tx *sql.Tx, after Cursor) ([]Entry, error) {
	entries, err := readLog(ctx, tx, d.dialect, after)
	if err != nil || after.Revision > 0 {
		return entries, err
	}
	if _, err := readObjects(ctx, tx, headOf(after, entries), discard); err != nil {
		return nil, err
	}
	return entries, nil
}

func headOf(after Cursor, entries []Entry) Cursor {
	if len(entries) == 0 {
		return after
	}
	return entries[len(entries)-1].Cursor
}

func (d *database) Write(ctx context.Context, after Cursor, plan func([]Entry) ([]Object, error)) (Cursor, error) {
	fail := func(err error) (Cursor, error) { return Cursor{}, wrapError(ctx, "write to the store", err) }
	select {
	case d.writeLock <- struct{}{}:
		defer func() { <-d.writeLock }()
	case <-ctx.Done():
		return fail(ctx.Err())
	}
	tx, err := d.db.BeginTx(ctx, nil)
	if err != nil {
		return fail(err)
	}
	defer tx.Rollback() //nolint:errcheck // a broken connection rolls back as well
	if _, err := lockSchema(ctx, tx, d.dialect); err != nil {
		return fail(err)
	}
	missed, err := d.readWholeLog(ctx, tx, after)
	if err != nil {
		return fail(err)
	}
	head := headOf(after, missed)

	var batch, final []Object
	var callbackErr error
	err = d.dialect.keepLock(ctx, tx, func() {
		batch, callbackErr = plan(missed)
		if callbackErr == nil {
			final = lastPerKey(batch)
		}
	})
	switch {
	case callbackErr != nil:
		return Cursor{}, callbackErr
	case err != nil:
		return fail(err)
	case len(batch) == 0:
		return head, nil
	}

	next, err := d.stage(ctx, tx, head, batch, final)
	if err != nil {
		return fail(err)
	}
	if err := tx.Commit(); err != nil {
		if errors.Is(err, sql.ErrTxDone) || d.dialect.rolledBack(err) {
			return fail(err)
		}
		return Cursor{}, fmt.Errorf("%w: %w", ErrUncertain, wrapError(ctx, "commit", err))
	}
	d.pruner.committed()
	return next, nil
}

// stage does all of a write but the commit, and returns the next head.
func (d *database) stage(ctx context.Context, tx *sql.Tx, head Cursor, batch, final []Object) (Cursor, error) {
	sum, err := checksumBeforeWrite(ctx, tx, head)
	if err != nil {
		return Cursor{}, err
	}
	wasEmpty := sum.Count == 0
	remove := func(object Object) { sum.Remove(hashOf(object)) }
	for chunk := range chunks(final) {
		if !wasEmpty {
			if err := d.dialect.find(ctx, tx, chunk, remove); err != nil {
				return Cursor{}, err
			}
		}
		if err := d.dialect.apply(ctx, tx, chunk); err != nil {
			return Cursor{}, err
		}
	}
	for _, object := range final {
		if object.Value != nil {
			sum.Add(hashOf(object))
		}
	}
	next := Cursor{Revision: head.Revision + 1, Nonce: manifest{sum, len(batch)}.newNonce()}
	size, err := appendLog(ctx, tx, Entry{next, batch})
	if err != nil {
		return Cursor{}, err
	}
	if err := d.pruner.prune(ctx, tx, next.Revision, size); err != nil {
		return Cursor{}, err
	}
	if err := d.dialect.notify(ctx, tx); err != nil {
		return Cursor{}, err
	}
	return next, ctx.Err() // the last point at which cancelling has a certain outcome
}

// lastPerKey returns the last object of each kind and key in batch, sorted,
// since an index is filled much faster in order.
func lastPerKey(batch []Object) []Object {
	compare := func(i, j int) int {
		return cmp.Or(strings.Compare(batch[i].Kind, batch[j].Kind), strings.Compare(batch[i].Key, batch[j].Key))
	}
	order := make([]int, len(batch))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(i, j int) int { return cmp.Or(compare(i, j), j-i) })
	order = slices.CompactFunc(order, func(i, j int) bool { return compare(i, j) == 0 })
	objects := make([]Object, len(order))
	for i, from := range order {
		objects[i] = batch[from]
	}
	return objects
}

func (d *database) Listen(ctx context.Context, wake func()) { d.dialect.listen(ctx, wake) }

func (d *database) Close() error { return d.db.Close() }
