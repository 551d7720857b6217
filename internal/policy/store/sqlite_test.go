package store_test

import (
	"context"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/postern-authz/postern/internal/policy/store"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestSQLitePaths(t *testing.T) {
	t.Parallel()
	if runtime.GOOS == "windows" {
		t.Skip("these names and permissions are Unix's")
	}
	for _, name := range []string{"my policy.db", "a?mode=memory", "a#b", "100%", "a%20b", ":memory:", "file:é"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			url := "sqlite:" + filepath.Join(dir, name)
			head := write(t, open(t, url), empty, put("a", "1"))
			wantState(t, open(t, url), head, put("a", "1"))
			entries, err := os.ReadDir(dir)
			must(t, err)
			modes := map[string]os.FileMode{}
			for _, entry := range entries {
				info, err := entry.Info()
				must(t, err)
				modes[entry.Name()] = info.Mode()
			}
			equal(t, "files", modes, map[string]os.FileMode{name: 0o600, name + "-shm": 0o600, name + "-wal": 0o600})
		})
	}
}

func TestSQLiteRelativePath(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	head := write(t, open(t, "sqlite:postern.db"), empty, put("a", "1"))
	wantState(t, open(t, "sqlite://"+dir+"/postern.db"), head, put("a", "1"))
}

func TestSQLiteRefusesUntouched(t *testing.T) {
	t.Parallel()
	const foreign, newer = "not a Postern database", "from a newer release"
	for name, test := range map[string]struct {
		text, script, want string
		crashed            bool
	}{
		"text":                     {text: strings.Repeat("p, role:admin, *, *, *, allow\n", 100), want: foreign},
		"short text":               {text: "{}", want: foreign},
		"one byte":                 {text: "\n", want: foreign},
		"another's tables":         {script: "CREATE TABLE users (name)", want: `it holds "users"`},
		"another's mark":           {script: "PRAGMA application_id = 7", want: foreign},
		"another's, in WAL mode":   {script: "PRAGMA journal_mode = WAL; CREATE TABLE users (name)", want: foreign},
		"another's, after a crash": {script: "PRAGMA journal_mode = WAL; CREATE TABLE users (name)", crashed: true, want: foreign},
		"newer":                    {script: newerMigration, want: newer},
		"newer, not in WAL mode":   {script: newerMigration + "; PRAGMA journal_mode = DELETE", want: newer},
		"newer, after a crash":     {script: newerMigration, crashed: true, want: newer},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			path := filepath.Join(t.TempDir(), "data")
			testkit.WriteFile(t, path, test.text)
			if test.want == newer {
				must(t, open(t, "sqlite:"+path).Close())
			}
			if test.crashed {
				path = crashAfter(t, path, test.script)
			} else if test.script != "" {
				execute(t, "sqlite:"+path, test.script)
			}
			before := files(t, path)
			_, err := store.Open(t.Context(), "sqlite:"+path)
			if err == nil || !strings.Contains(err.Error(), test.want) || !strings.Contains(err.Error(), path) {
				t.Errorf("error is %v, want %q and the path", err, test.want)
			}
			equal(t, "files", files(t, path), before)
		})
	}
}

// crashAfter returns a copy of a database whose write-ahead log holds a script's changes.
func crashAfter(t *testing.T, path, script string) string {
	t.Helper()
	_, err := connect(t, "sqlite:"+path).ExecContext(t.Context(), script)
	must(t, err)
	dir := t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS(filepath.Dir(path))))
	return filepath.Join(dir, filepath.Base(path))
}

// files returns the contents of a database's files.
func files(t *testing.T, path string) map[string]string {
	t.Helper()
	paths, err := filepath.Glob(path + "*")
	must(t, err)
	contents := map[string]string{}
	for _, path := range paths {
		contents[path] = ""
		if !strings.HasSuffix(path, "-shm") { // shared memory, which any reader rebuilds
			contents[path] = testkit.ReadFile(t, path)
		}
	}
	return contents
}

func TestSQLiteOpenOfALockedFileEnds(t *testing.T) {
	t.Parallel()
	url := sqliteURL(t)
	_, err := connect(t, url).ExecContext(t.Context(), "BEGIN EXCLUSIVE")
	must(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	_, err = store.Open(ctx, url)
	wantError(t, err, context.DeadlineExceeded)
}

func TestSQLiteSyncsEachCommit(t *testing.T) {
	t.Parallel()
	var mode string
	var synchronous int
	must(t, store.DB(open(t, sqliteURL(t))).
		QueryRowContext(t.Context(), "SELECT journal_mode, synchronous FROM pragma_journal_mode, pragma_synchronous").Scan(&mode, &synchronous))
	equal(t, "journal mode", mode, "wal")
	equal(t, "synchronous (2 is FULL)", synchronous, 2)
}

func TestSQLiteFull(t *testing.T) {
	t.Parallel()
	s := open(t, sqliteURL(t))
	head := write(t, s, empty, put("a", "1"))
	_, err := store.DB(s).ExecContext(t.Context(), "PRAGMA max_page_count = 20")
	must(t, err)
	_, err = s.Write(t.Context(), head, always(put("a", "2"), put("big", randomText(1<<20))))
	wantFailure(t, err, "disk is full")
	wantState(t, s, head, put("a", "1"))
	equal(t, "next revision", write(t, s, head, put("b", "2")).Revision, 2)
}

func TestOpenRefuses(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	for url, want := range map[string]string{
		"":                              "either sqlite:PATH or postgres://",
		"sqlite:":                       "either sqlite:PATH or postgres://",
		"mysql://root:hunter2@host/db":  "either sqlite:PATH or postgres://",
		"sqlite:" + dir:                 "not a Postern database",
		"sqlite:" + dir + "/missing/db": dir + "/missing/db",
	} {
		_, err := store.Open(t.Context(), url)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: error is %v, want %q", url, err, want)
		}
	}
	_, err := store.Open(t.Context(), sqliteURL(t), store.WithRetainedRevisions(0))
	wantFailure(t, err, "at least 1 revision")
}
