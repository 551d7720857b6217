package pgtest

import (
	"os/exec"
	"path/filepath"
	"testing"
)

// Backup is the output of pg_dump, and the URL of its database.
type Backup struct{ url, file string }

// Dump backs a database up, with any further options of pg_dump.
func Dump(tb testing.TB, url string, options ...string) Backup {
	tb.Helper()
	backup := Backup{url, filepath.Join(tb.TempDir(), "dump")}
	runClient(tb, "pg_dump", append([]string{"--format=custom", "--file", backup.file, "--dbname", url}, options...))
	return backup
}

// Restore runs pg_restore on the database that was dumped.
func (b Backup) Restore(tb testing.TB, options ...string) {
	tb.Helper()
	runClient(tb, "pg_restore", append([]string{b.file, "--dbname", b.url}, options...))
}

// RestoreInSteps does what pg_restore --clean does, and calls between in each state that
// others can see before it ends: with empty tables, with the log alone, and with all rows but no keys.
func (b Backup) RestoreInSteps(tb testing.TB, between func()) {
	tb.Helper()
	b.Restore(tb, "--clean", "--section=pre-data")
	between()
	b.Restore(tb, "--data-only", "--table=postern_log", "--table=postern_migrations", "--table=postern_migrations_id_seq")
	between()
	b.Restore(tb, "--data-only", "--table=postern_objects")
	between()
	b.Restore(tb, "--section=post-data")
}

func runClient(tb testing.TB, program string, arguments []string) {
	tb.Helper()
	output, err := exec.CommandContext(tb.Context(), filepath.Join(findBinaries(), program), arguments...).CombinedOutput() //nolint:gosec // PostgreSQL's own programs.
	if err != nil {
		tb.Fatalf("%s: %v\n%s", program, err, output)
	}
}
