package store

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/pressly/goose/v3"
	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

func openSQLite(ctx context.Context, path string, s settings) (Store, error) {
	path, err := ensureFile(path)
	if err != nil {
		return nil, err
	}
	if err := inspectFile(ctx, path); err != nil {
		return nil, err
	}
	db, err := connectSQLite(path, "rw")
	if err != nil {
		return nil, err
	}
	if err := useWAL(ctx, db); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return start(ctx, db, sqliteDialect{}, s)
}

// creating keeps SQLite from opening a new file until we have closed it, since closing a
// file drops every POSIX lock that the process has on it.
var creating sync.Mutex

// ensureFile creates the file if it is missing, and returns its real path.
// SQLite gives its side files the same permissions.
func ensureFile(path string) (string, error) {
	creating.Lock()
	defer creating.Unlock()
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600) //nolint:gosec // the operator chose the path
	if err == nil {
		err = file.Close()
	}
	if err != nil && !errors.Is(err, fs.ErrExist) {
		return "", err
	}
	info, err := os.Stat(path)
	if err != nil {
		return "", err
	}
	// SQLite would take a file of one byte for an empty one, and overwrite it.
	if !info.Mode().IsRegular() || info.Size() == 1 {
		return "", errForeign
	}
	path, err = filepath.EvalSymlinks(path)
	if err != nil {
		return "", err
	}
	return filepath.Abs(path)
}

// inspectFile refuses another program's or a newer release's file, without changing it.
func inspectFile(ctx context.Context, path string) error {
	// On closing, a connection that may write folds a write-ahead log into the
	// file; one that may not leaves behind the side files that it made.
	mode := "rw"
	if _, err := os.Stat(path + "-wal"); err == nil {
		mode = "ro"
	}
	db, err := connectSQLite(path, mode)
	if err != nil {
		return err
	}
	defer db.Close()
	_, err = inspect(ctx, db, sqliteDialect{})
	if sqliteCode(err) == sqlite3.SQLITE_NOTADB {
		return errForeign
	}
	return err
}

// useWAL switches the file to a write-ahead log, so that readers and the writer
// do not wait for each other.
func useWAL(ctx context.Context, db *sql.DB) error {
	for {
		var mode string
		err := db.QueryRowContext(ctx, `PRAGMA journal_mode = WAL`).Scan(&mode)
		if err == nil && mode != "wal" {
			return fmt.Errorf("the journal mode stays %q: the file must be on a local disk", mode)
		}
		// Of two connections that switch at once, one fails without waiting.
		if sqliteCode(err)&0xff != sqlite3.SQLITE_BUSY {
			return err
		}
		if !sleep(ctx, 10*time.Millisecond) {
			return ctx.Err()
		}
	}
}

func connectSQLite(path, mode string) (*sql.DB, error) {
	// A transaction that may write takes the lock as it begins. The wait for a
	// lock is practically unlimited, and ends with the caller's context.
	uri := url.URL{
		Scheme:   "file",
		Path:     "/" + strings.TrimPrefix(filepath.ToSlash(path), "/"),
		RawQuery: "mode=" + mode + "&_txlock=immediate&_busy_timeout=2000000000",
	}
	connector, err := sqlite.NewConnector(uri.String())
	if err != nil {
		return nil, err
	}
	return sql.OpenDB(durableConnector{connector}), nil
}

// durableConnector makes each commit reach the disk. In the URI these pragmas
// would wait for a locked file without regard to the context.
type durableConnector struct{ driver.Connector }

func (c durableConnector) Connect(ctx context.Context) (driver.Conn, error) {
	conn, err := c.Connector.Connect(ctx)
	if err != nil {
		return nil, err
	}
	err = errors.ErrUnsupported
	if execer, ok := conn.(driver.ExecerContext); ok {
		_, err = execer.ExecContext(ctx, `
			PRAGMA synchronous = FULL;
			PRAGMA fullfsync = ON; -- on macOS, fsync alone leaves data in the drive's cache
			PRAGMA journal_size_limit = 16777216 -- shrink the log again after a huge batch`, nil)
	}
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return conn, nil
}

// sqliteCode returns the extended result code of err, or zero.
func sqliteCode(err error) int {
	if cause, ok := errors.AsType[*sqlite.Error](err); ok {
		return cause.Code()
	}
	return 0
}

type sqliteDialect struct{}

func (sqliteDialect) name() goose.Dialect { return goose.DialectSQLite3 }

// The whole file is ours, so it counts as another program's even if that only set a header field.
func (sqliteDialect) tablesQuery() string {
	return `SELECT name FROM sqlite_schema WHERE name NOT GLOB 'sqlite_*'
		UNION ALL SELECT 'application_id' FROM pragma_application_id WHERE application_id <> 0
		UNION ALL SELECT 'user_version' FROM pragma_user_version WHERE user_version <> 0`
}

// A file has no standby, and is restored as a whole.
func (sqliteDialect) stateColumns() string { return `false, false` }

func (sqliteDialect) restoreQuery() string { return `SELECT false` }

func (sqliteDialect) lock(context.Context, *sql.Tx, lockID) error { return nil }

func (sqliteDialect) keepLock(_ context.Context, _ *sql.Tx, work func()) error {
	work()
	return nil
}

func (sqliteDialect) find(ctx context.Context, tx *sql.Tx, objects []Object, each func(Object)) error {
	get, err := tx.PrepareContext(ctx, `SELECT value FROM postern_objects WHERE kind = ? AND key = ?`)
	if err != nil {
		return err
	}
	defer get.Close()
	ctx = context.WithoutCancel(ctx) // as in apply
	for _, object := range objects {
		err := get.QueryRowContext(ctx, []byte(object.Kind), []byte(object.Key)).Scan(&object.Value)
		if errors.Is(err, sql.ErrNoRows) {
			continue
		}
		if err != nil {
			return err
		}
		each(object)
	}
	return nil
}

func (sqliteDialect) apply(ctx context.Context, tx *sql.Tx, objects []Object) error {
	put, err := tx.PrepareContext(ctx, `INSERT INTO postern_objects (kind, key, value) VALUES (?, ?, ?)
		ON CONFLICT (kind, key) DO UPDATE SET value = excluded.value`)
	if err != nil {
		return err
	}
	defer put.Close()
	remove, err := tx.PrepareContext(ctx, `DELETE FROM postern_objects WHERE kind = ? AND key = ?`)
	if err != nil {
		return err
	}
	defer remove.Close()
	// The driver would watch the context anew for each row; tx ends with it anyway.
	ctx = context.WithoutCancel(ctx)
	for _, object := range objects {
		if object.Value == nil {
			_, err = remove.ExecContext(ctx, []byte(object.Kind), []byte(object.Key))
		} else {
			_, err = put.ExecContext(ctx, []byte(object.Kind), []byte(object.Key), object.Value)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (sqliteDialect) notify(context.Context, *sql.Tx) error { return nil }

// A commit whose pages were not all written is void. One that failed later, as
// in fsync, may yet be recovered from the write-ahead log.
func (sqliteDialect) rolledBack(err error) bool {
	code := sqliteCode(err)
	return code == sqlite3.SQLITE_FULL || code == sqlite3.SQLITE_IOERR_WRITE
}

func (sqliteDialect) listen(ctx context.Context, _ func()) { <-ctx.Done() }

func (sqliteDialect) nowMillis() string { return `CAST(unixepoch('subsec') * 1000 AS INTEGER)` }

func (sqliteDialect) jsonElements(array string) string { return `json_each(` + array + `)` }

// SQLite has no code of its own for this.
func (sqliteDialect) isMissingTable(err error) bool {
	return sqliteCode(err) == sqlite3.SQLITE_ERROR && strings.Contains(err.Error(), "no such table")
}
