package store

import (
	"cmp"
	"context"
	"crypto/sha256"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"
	"golang.org/x/sync/errgroup"
	"google.golang.org/protobuf/encoding/protowire"
)

const channel = "postern_log"

type postgresDialect struct {
	config      *pgx.ConnConfig
	peerTimeout time.Duration
}

func openPostgres(ctx context.Context, address string, s settings) (Store, error) {
	config, err := parsePostgres(address)
	if err != nil {
		return nil, err
	}
	config.ConnectTimeout = cmp.Or(config.ConnectTimeout, 10*time.Second)
	// This replaces target_session_attrs: of several hosts, only the writable one will do.
	config.ValidateConnect = checkWritable
	// A named statement belongs to one server connection, which a pooler lends for one transaction.
	if config.DefaultQueryExecMode == pgx.QueryExecModeCacheStatement {
		config.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	}
	// A pooler may also pass the listener's notifications to any connection, where pgx would keep them for ever.
	pooled := config.Copy()
	pooled.OnNotification = func(*pgconn.PgConn, *pgconn.Notification) {}
	p := postgresDialect{config: config, peerTimeout: s.peerTimeout}
	// A pooled connection is tried before each use, with a deadline, so that no
	// call fails or hangs on one whose server has restarted, vanished or turned read-only.
	db := stdlib.OpenDB(*pooled,
		stdlib.OptionShouldPing(func(context.Context, stdlib.ShouldPingParams) bool { return false }),
		stdlib.OptionResetSession(func(ctx context.Context, conn *pgx.Conn) error {
			if p.ping(ctx, conn) != nil {
				return driver.ErrBadConn
			}
			return nil
		}))
	return start(ctx, db, p, s)
}

// isReadOnly holds on a standby, and on a primary that has been fenced for a switch-over.
const isReadOnly = `(pg_is_in_recovery() OR current_setting('default_transaction_read_only')::boolean)`

// checkWritable is a ping that also fails on a read-only server.
func checkWritable(ctx context.Context, conn *pgconn.PgConn) error {
	results, err := conn.Exec(ctx, `SELECT 1 WHERE `+isReadOnly).ReadAll()
	if err == nil && (len(results) != 1 || len(results[0].Rows) > 0) {
		return ErrReadOnly
	}
	return err
}

func (p postgresDialect) ping(ctx context.Context, conn *pgx.Conn) error {
	return p.withTimeout(ctx, func(ctx context.Context) error { return checkWritable(ctx, conn.PgConn()) })
}

func (postgresDialect) name() goose.Dialect { return goose.DialectPostgres }

// Other programs may share the schema, but not our prefix.
func (postgresDialect) tablesQuery() string {
	return `SELECT tablename FROM pg_tables WHERE schemaname = current_schema() AND starts_with(tablename, 'postern_')`
}

// A dump adds a table's primary key only after all of its rows, which it may commit one by one.
func (postgresDialect) stateColumns() string {
	return isReadOnly + `, (SELECT count(*) < 2 FROM pg_index
		WHERE indisprimary AND indrelid IN (to_regclass('postern_log')::oid, to_regclass('postern_objects')::oid))`
}

// Every role may see the database and the application of every session.
func (postgresDialect) restoreQuery() string {
	return `SELECT EXISTS (SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'pg_restore')`
}

// Whatever the server's defaults, lock ensures that:
//   - later statements see what the previous transaction under the lock wrote;
//   - the lock is released if a replica stops sending or reading;
//   - a plan cached while a table was small does not scan it once it is large;
//   - the commit is durable.
func (p postgresDialect) lock(ctx context.Context, tx *sql.Tx, id lockID) error {
	_, err := tx.ExecContext(ctx, fmt.Sprintf(`
		SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
		SET LOCAL idle_in_transaction_session_timeout = %[1]d;
		SET LOCAL tcp_user_timeout = %[1]d;
		SET LOCAL enable_seqscan = off;
		SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off';
		SELECT pg_advisory_xact_lock(%[2]d)`, p.peerTimeout.Milliseconds(), id))
	return err
}

// keepLock sends heartbeats, so that the server does not time the transaction out.
func (p postgresDialect) keepLock(ctx context.Context, tx *sql.Tx, work func()) (err error) {
	working, done := context.WithCancel(ctx)
	var heartbeat errgroup.Group
	heartbeat.Go(func() error {
		for sleep(working, p.peerTimeout/3) {
			if _, err := tx.ExecContext(ctx, `SELECT 1`); err != nil {
				return fmt.Errorf("lost the write lock: %w", err)
			}
		}
		return nil
	})
	defer func() {
		done()
		err = heartbeat.Wait()
	}()
	work()
	return nil
}

func (postgresDialect) find(ctx context.Context, tx *sql.Tx, objects []Object, each func(Object)) error {
	ids := make([][]byte, len(objects))
	for i, object := range objects {
		ids[i] = rowID(object)
	}
	rows, err := tx.QueryContext(ctx, `SELECT kind, key, value FROM postern_objects WHERE id = ANY ($1::bytea[])`, ids)
	if err != nil {
		return err
	}
	return scanObjects(rows, func(object Object) error {
		each(object)
		return nil
	})
}

func (postgresDialect) apply(ctx context.Context, tx *sql.Tx, objects []Object) error {
	var ids, kinds, keys, values, deleted [][]byte
	for _, object := range objects {
		if object.Value == nil {
			deleted = append(deleted, rowID(object))
			continue
		}
		ids, values = append(ids, rowID(object)), append(values, object.Value)
		kinds, keys = append(kinds, []byte(object.Kind)), append(keys, []byte(object.Key))
	}
	_, err := tx.ExecContext(ctx, `
		WITH deleted AS (DELETE FROM postern_objects WHERE id = ANY ($5::bytea[]))
		INSERT INTO postern_objects (id, kind, key, value)
		SELECT unnest($1::bytea[]), unnest($2::bytea[]), unnest($3::bytea[]), unnest($4::bytea[])
		ON CONFLICT (id) DO UPDATE SET value = excluded.value`, ids, kinds, keys, values, deleted)
	return err
}

// rowID is an object's kind and key, cut to fit an index row. Only an id of the
// full length ends in a hash, so no short key can collide with a long one.
func rowID(object Object) []byte {
	const full = 256
	id := append(protowire.AppendString(nil, object.Kind), object.Key...)
	if len(id) < full {
		return id
	}
	sum := sha256.Sum256(id)
	return append(id[:full-len(sum)], sum[:]...)
}

func (postgresDialect) notify(ctx context.Context, tx *sql.Tx) error {
	_, err := tx.ExecContext(ctx, `NOTIFY `+channel)
	return err
}

// An ERROR aborts the transaction. A FATAL may come after it has committed.
func (postgresDialect) rolledBack(err error) bool {
	cause, ok := errors.AsType[*pgconn.PgError](err)
	return ok && cause.SeverityUnlocalized == "ERROR" || errors.Is(err, pgx.ErrTxCommitRollback)
}

func (postgresDialect) nowMillis() string {
	return `(extract(epoch FROM statement_timestamp()) * 1000)::bigint`
}

func (postgresDialect) jsonElements(array string) string {
	return `json_array_elements_text(` + array + `::text::json)`
}

func (postgresDialect) isMissingTable(err error) bool {
	const undefinedTable = "42P01"
	cause, ok := errors.AsType[*pgconn.PgError](err)
	return ok && cause.Code == undefinedTable
}

func (p postgresDialect) listen(ctx context.Context, wake func()) {
	const shortest, longest = 50 * time.Millisecond, 2 * time.Second
	for pause := shortest; ; pause = min(2*pause, longest) {
		began := time.Now()
		p.listenOnce(ctx, wake)
		if time.Since(began) > longest {
			pause = shortest
		}
		if !sleep(ctx, pause) {
			return
		}
	}
}

// listenOnce listens for as long as one connection lasts. It returns no error, since
// the caller's polling reports the same failure.
func (p postgresDialect) listenOnce(ctx context.Context, wake func()) {
	conn, err := pgx.ConnectConfig(ctx, p.config)
	if err != nil {
		return
	}
	defer p.withTimeout(context.WithoutCancel(ctx), conn.Close) //nolint:errcheck // it closes the socket regardless
	err = p.withTimeout(ctx, func(ctx context.Context) error {
		_, err := conn.Exec(ctx, `LISTEN `+channel)
		return err
	})
	for err == nil {
		wake() // the first time, for what was written while nobody listened
		err = p.awaitNotification(ctx, conn)
	}
}

// awaitNotification waits for as long as the server answers pings.
func (p postgresDialect) awaitNotification(ctx context.Context, conn *pgx.Conn) error {
	for {
		err := p.withTimeout(ctx, func(ctx context.Context) error {
			_, err := conn.WaitForNotification(ctx)
			return err
		})
		if !pgconn.Timeout(err) {
			return err
		}
		if err := p.ping(ctx, conn); err != nil {
			return err
		}
	}
}

// withTimeout limits call to the time that a live server needs to answer.
func (p postgresDialect) withTimeout(ctx context.Context, call func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, p.peerTimeout/3)
	defer cancel()
	return call(ctx)
}
