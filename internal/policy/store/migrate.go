package store

import (
	"context"
	"database/sql"
	"embed"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/pressly/goose/v3"
)

// schemaVersion is the number of the last migration. To add one, raise it and
// write that file for each dialect; never edit a released one.
const schemaVersion = 1

const versionTable = "postern_migrations"

//go:embed migrations
var scripts embed.FS

var (
	errForeign         = errors.New("not a Postern database")
	errAlreadyMigrated = errors.New("another process has applied this migration")
)

// inspect returns the schema's version, or refuses the database. It only reads.
func inspect(ctx context.Context, db querier, dialect dialect) (int64, error) {
	tables, err := queryTexts(ctx, db, dialect.tablesQuery())
	if err != nil {
		return 0, err
	}
	// Followers' tables may remain when those of the policy have been dropped.
	tables = slices.DeleteFunc(tables, func(table string) bool { return strings.HasPrefix(table, "postern_follower") })
	var version int64
	if slices.Contains(tables, versionTable) {
		version, err = readVersion(ctx, db)
	}
	switch {
	case err != nil || version > 0:
		return version, err
	// A migration commits its tables together with its version. A restore does not.
	case slices.Contains(tables, "postern_log") || slices.Contains(tables, "postern_objects"):
		return 0, fmt.Errorf("%w: it has Postern's tables, but no version in %s", ErrIncomplete, versionTable)
	case len(tables) > 0 && !slices.Contains(tables, versionTable):
		return 0, fmt.Errorf("%w: it holds %q, and no %s", errForeign, tables[0], versionTable)
	default:
		return 0, checkNoRestore(ctx, db, dialect)
	}
}

// checkNoRestore is for a database that looks new, as does one whose restore has only begun.
func checkNoRestore(ctx context.Context, db querier, dialect dialect) error {
	var restoring bool
	if err := db.QueryRowContext(ctx, dialect.restoreQuery()).Scan(&restoring); err != nil || !restoring {
		return err
	}
	return fmt.Errorf("%w: it holds no policy, and pg_restore is connected to it", ErrIncomplete)
}

func readVersion(ctx context.Context, db querier) (version int64, err error) {
	err = db.QueryRowContext(ctx, `SELECT coalesce(max(version_id), 0) FROM `+versionTable).Scan(&version)
	if version > schemaVersion {
		err = fmt.Errorf("%w: its schema is version %d, and this release knows up to %d", ErrNewer, version, schemaVersion)
	}
	return version, err
}

// lockSchema takes the write lock and returns the schema's version. Writes and
// migrations both begin with it, so in a rolling upgrade no old replica writes
// to a schema that it does not know.
func lockSchema(ctx context.Context, tx *sql.Tx, dialect dialect) (int64, error) {
	if err := dialect.lock(ctx, tx, policyLock); err != nil {
		return 0, err
	}
	return readVersion(ctx, tx)
}

func migrate(ctx context.Context, db *sql.DB, dialect dialect) error {
	migrations := make([]*goose.Migration, schemaVersion)
	for i := range migrations {
		migrations[i] = migration(dialect, int64(i+1))
	}
	provider, err := goose.NewProvider(dialect.name(), db, nil, goose.WithGoMigrations(migrations...),
		goose.WithTableName(versionTable), goose.WithDisableGlobalRegistry(true))
	if err != nil {
		return err
	}
	for {
		if version, err := inspect(ctx, db, dialect); err != nil || version == schemaVersion {
			return err
		}
		if _, err := provider.Up(ctx); err != nil && !errors.Is(err, errAlreadyMigrated) {
			return fmt.Errorf("migrate: %w", err)
		}
	}
}

// migration runs a script under the write lock, unless another process got
// there first. Goose itself has no lock for SQLite.
func migration(dialect dialect, version int64) *goose.Migration {
	run := func(ctx context.Context, tx *sql.Tx) error {
		script, err := scripts.ReadFile(fmt.Sprintf("migrations/%s/%03d.sql", dialect.name(), version))
		if err != nil {
			return err
		}
		current, err := lockSchema(ctx, tx, dialect)
		if err != nil {
			return err
		}
		if current >= version {
			return errAlreadyMigrated
		}
		_, err = tx.ExecContext(ctx, string(script))
		return err
	}
	return goose.NewGoMigration(version, &goose.GoFunc{RunTx: run}, nil)
}
