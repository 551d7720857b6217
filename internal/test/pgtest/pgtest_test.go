package pgtest_test

import (
	"bufio"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/postern-authz/postern/internal/test/pgtest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

// query returns the one value of a statement, over a new connection.
func query(t *testing.T, url, statement string) (value string, err error) {
	t.Helper()
	db, err := sql.Open("pgx", url)
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	err = db.QueryRowContext(t.Context(), statement).Scan(&value)
	return value, err
}

func want(t *testing.T, url, statement, value string) {
	t.Helper()
	if got, err := query(t, url, statement); got != value || (err != nil && !errors.Is(err, sql.ErrNoRows)) {
		t.Fatalf("%s gave %q and the error %v, want %q", statement, got, err, value)
	}
}

func TestClusterKeepsItsDataUntilTheTestEnds(t *testing.T) {
	t.Parallel()
	var folder string
	t.Cleanup(func() {
		if _, err := os.Stat(folder); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("%s is left behind", folder)
		}
	})
	cluster := pgtest.Start(t, pgtest.WithFsync())
	url := cluster.NewDatabase(t)
	folder, _ = query(t, url, "SHOW data_directory")
	want(t, url, "SHOW fsync", "on")
	want(t, url, "CREATE TABLE kept AS SELECT 'yes' AS answer", "")
	want(t, cluster.NewDatabase(t), "SELECT count(*) FROM pg_tables WHERE tablename = 'kept'", "0")

	cluster.Stop(t)
	if _, err := query(t, url, "SELECT 1"); err == nil {
		t.Error("a stopped cluster answers")
	}
	cluster.Start(t)
	cluster.Restart(t)
	want(t, url, "SELECT answer FROM kept", "yes")
}

func TestKilledTestLeavesNothing(t *testing.T) {
	t.Parallel()
	const asChild = "PGTEST_CHILD"
	if os.Getenv(asChild) != "" {
		fmt.Fprintln(os.Stdout, pgtest.Database(t))
		_, _ = io.Copy(io.Discard, os.Stdin) // Waits to be killed.
		return
	}
	want(t, pgtest.Database(t), "SHOW fsync", "off")

	child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$") //nolint:gosec // This very test.
	child.Env = append(os.Environ(), asChild+"=1")
	_, inErr := child.StdinPipe()
	out, outErr := child.StdoutPipe()
	if err := errors.Join(inErr, outErr, child.Start()); err != nil {
		t.Fatal(err)
	}
	line, _ := bufio.NewReader(out).ReadString('\n')
	url := strings.TrimSpace(line)
	folder, err := query(t, url, "SHOW data_directory")
	if err := errors.Join(err, child.Process.Kill()); err != nil {
		t.Fatal(err)
	}
	_ = child.Wait() // It was killed.
	testkit.Eventually(t, "the cluster's folder is gone", func() bool {
		_, err := os.Stat(folder)
		return errors.Is(err, fs.ErrNotExist)
	})
	if _, err := query(t, url, "SELECT 1"); err == nil {
		t.Error("the cluster still answers")
	}
}
