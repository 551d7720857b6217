package e2e_test

import (
	"database/sql"
	"errors"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/postern-authz/postern/internal/policy/store"
	"github.com/postern-authz/postern/internal/test/clitest"
	"github.com/postern-authz/postern/internal/test/pgtest"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

var newFixture = flag.String("fixture", "", "write a new folder of this name under testdata/released")

// Each folder under testdata/released holds databases as a release wrote them,
// with their export and tests of their decisions. They are never changed.
func TestReleasedDatabasesOpenWithoutLoss(t *testing.T) {
	t.Parallel()
	if *newFixture != "" {
		writeFixture(t, filepath.Join("testdata", "released", *newFixture))
	}
	folders, _ := filepath.Glob("testdata/released/*")
	if len(folders) == 0 {
		t.Fatal("there are no fixtures")
	}
	for _, folder := range folders {
		for name, restore := range map[string]func(*testing.T, string) string{"SQLite": restoreSQLite, "PostgreSQL": restorePostgreSQL} {
			t.Run(filepath.Base(folder)+"/"+name, func(t *testing.T) {
				t.Parallel()
				opened := start(t, restore(t, folder))
				export := opened.export(t, 1)
				servertest.WantMessage(t, servertest.Bundle(t, export), nil, servertest.Bundle(t, testkit.ReadFile(t, folder+"/export.yaml")))

				policy := t.TempDir()
				if err := os.CopyFS(policy, os.DirFS(folder+"/tests")); err != nil {
					t.Fatal(err)
				}
				testkit.WriteFile(t, policy+"/export.yaml", export)
				clitest.Run(t, "test "+policy).Want(t, 0, " passed, 0 failed")
				if revision := opened.apply(t, `entities: [{id: "user:after-the-upgrade"}]`); revision != 2 {
					t.Errorf("the next write is revision %d", revision)
				}
			})
		}
	}
}

func TestReleasedDatabasesThatLackAnObjectAreRefused(t *testing.T) {
	t.Parallel()
	url := restorePostgreSQL(t, "testdata/released/format-1")
	execSQL(t, url, "DELETE FROM postern_objects WHERE kind = 'entity'")
	opened, err := store.Open(t.Context(), url)
	if err != nil {
		t.Fatal(err)
	}
	defer opened.Close()
	_, err = opened.Load(t.Context(), func(store.Object) error { return nil })
	if !errors.Is(err, store.ErrIncomplete) {
		t.Errorf("the load returned %v", err)
	}
}

func restoreSQLite(t *testing.T, folder string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "postern.db")
	testkit.WriteFile(t, path, testkit.ReadFile(t, folder+"/sqlite.db"))
	return "sqlite:" + path
}

func restorePostgreSQL(t *testing.T, folder string) string {
	t.Helper()
	url := pgtest.Database(t)
	execSQL(t, url, testkit.ReadFile(t, folder+"/postgres.sql"))
	return url
}

func execSQL(t *testing.T, url, statements string) {
	t.Helper()
	db, err := sql.Open("pgx", url)
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	if _, err := db.ExecContext(t.Context(), statements); err != nil {
		t.Fatal(err)
	}
}

// writeFixture stores the examples of every model in both kinds of database.
func writeFixture(t *testing.T, folder string) {
	t.Helper()
	if _, err := os.Stat(folder); err == nil {
		t.Fatalf("%s exists already, and a released fixture must not change", folder)
	}
	policy := t.TempDir()
	testkit.WriteFile(t, policy+"/abac.yaml", testkit.ReadFile(t, "testdata/rich.yaml"))
	for _, model := range []string{"iam", "relations", "apps"} {
		example := filepath.Join(testkit.Root(t), "examples", model)
		testkit.WriteFile(t, policy+"/"+model+".yaml", testkit.ReadFile(t, example+"/policy.yaml"))
		testkit.WriteFile(t, folder+"/tests/"+model+".test.yaml", testkit.ReadFile(t, example+"/policy.test.yaml"))
	}
	path, url := filepath.Join(t.TempDir(), "postern.db"), pgtest.Database(t)
	first, second := start(t, "sqlite:"+path), start(t, url)
	clitest.Run(t, "apply "+policy+first.flags).Want(t, 0, "revision 1")
	testkit.WriteFile(t, folder+"/export.yaml", first.export(t, 1))
	clitest.Run(t, "apply "+folder+"/export.yaml"+second.flags).Want(t, 0, "revision 1")
	first.Stop(t)
	testkit.WriteFile(t, folder+"/sqlite.db", testkit.ReadFile(t, path))

	dump, err := exec.CommandContext(t.Context(), "pg_dump", "--inserts", "--no-owner", "--no-privileges", url).Output() //nolint:gosec // the test's own database
	if err != nil {
		t.Fatal(err)
	}
	// Comments, settings and psql's own commands differ between versions.
	testkit.WriteFile(t, folder+"/postgres.sql", regexp.MustCompile(`(?m)^(--.*|\\.*|SET .*|)\n`).ReplaceAllString(string(dump), ""))
}
