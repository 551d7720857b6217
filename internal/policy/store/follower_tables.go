package store

import (
	"cmp"
	"context"
	"database/sql"
	"slices"
)

// followerSchema suits both dialects. Releases share these tables with no version
// between them, so another layout needs other names.
//
// Every insert names a primary key in ON CONFLICT. So it fails until a restore has
// added that key, and cannot leave a duplicate that would stop the restore.
const followerSchema = `
	CREATE TABLE IF NOT EXISTS postern_followers (
		rule_set    text    NOT NULL,
		key         text    NOT NULL,
		principal   bytea   NOT NULL,
		id          bytea   NOT NULL,
		size        integer NOT NULL,
		reported_at bigint  NOT NULL,
		seen_at     bigint  NOT NULL,
		body        bytea,
		methods     bytea,
		PRIMARY KEY (rule_set, key)
	);
	CREATE TABLE IF NOT EXISTS postern_follower_leases (
		replica    text    PRIMARY KEY,
		expires_at bigint  NOT NULL,
		followers  text    NOT NULL
	)`

// followerTables runs statements on tables that may not exist yet.
type followerTables struct {
	db      *sql.DB
	dialect dialect
	// inMemory is set if the database holds nothing else, and ends with its one connection.
	inMemory bool
	// writers and readers bound the connections in use, so that followers leave enough for the policy.
	writers, readers chan struct{}
}

func newFollowerTables(db *sql.DB, dialect dialect) *followerTables {
	return &followerTables{db: db, dialect: dialect, writers: make(chan struct{}, 1), readers: make(chan struct{}, 2)}
}

// write runs a transaction that is serialized with those of all replicas, but not with writes of policy.
func (t *followerTables) write(ctx context.Context, work func(context.Context, *sql.Tx) error) error {
	return withSlot(ctx, t.writers, func() error {
		return t.withTables(ctx, func(ctx context.Context) error { return t.transact(ctx, work) })
	})
}

// read takes missing tables for empty ones.
func (t *followerTables) read(ctx context.Context, work func(context.Context) error) error {
	return withSlot(ctx, t.readers, func() error {
		if exist, err := t.exist(ctx); err != nil || !exist {
			return err
		}
		return work(t.statementContext(ctx))
	})
}

// withTables runs work, and once more if it failed and the tables had to be made.
func (t *followerTables) withTables(ctx context.Context, work func(context.Context) error) error {
	ctx = t.statementContext(ctx)
	err := work(ctx)
	if !t.dialect.isMissingTable(err) {
		return err
	}
	if err := t.transact(ctx, t.create); err != nil {
		return err
	}
	return work(ctx)
}

// create refuses a database in mid-restore, whose backup may be about to make the same tables.
func (t *followerTables) create(ctx context.Context, tx *sql.Tx) error {
	if !t.inMemory {
		var state serverState
		err := tx.QueryRowContext(ctx, `SELECT `+t.dialect.stateColumns()).Scan(&state.readOnly, &state.restoring)
		if err := cmp.Or(err, state.err()); err != nil {
			return err
		}
	}
	_, err := tx.ExecContext(ctx, followerSchema)
	return err
}

func (t *followerTables) exist(ctx context.Context) (bool, error) {
	tables, err := queryTexts(t.statementContext(ctx), t.db, t.dialect.tablesQuery())
	return slices.Contains(tables, "postern_followers") && slices.Contains(tables, "postern_follower_leases"), err
}

func (t *followerTables) transact(ctx context.Context, work func(context.Context, *sql.Tx) error) error {
	tx, err := t.db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer tx.Rollback() //nolint:errcheck // a broken connection rolls back as well
	if err := t.dialect.lock(ctx, tx, followersLock); err != nil {
		return err
	}
	if err := work(ctx, tx); err != nil {
		return err
	}
	return tx.Commit()
}

// statementContext keeps a database in memory, whose connection would be closed if a statement were cancelled.
func (t *followerTables) statementContext(ctx context.Context) context.Context {
	if t.inMemory {
		return context.WithoutCancel(ctx)
	}
	return ctx
}

func withSlot(ctx context.Context, slots chan struct{}, work func() error) error {
	select {
	case slots <- struct{}{}:
		defer func() { <-slots }()
		return work()
	case <-ctx.Done():
		return ctx.Err()
	}
}
