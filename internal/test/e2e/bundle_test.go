package e2e_test

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/postern-authz/postern/internal/test/clitest"
	"github.com/postern-authz/postern/internal/test/pgtest"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestExportThenApplyToAnEmptyStoreLosesNothing(t *testing.T) {
	t.Parallel()
	origin := start(t, servertest.NewSQLite(t))
	clitest.Run(t, "apply testdata/rich.yaml"+origin.flags).Want(t, 0, "revision 1")
	// An update makes updated_at differ from created_at.
	revision := origin.apply(t, `abac: {namespaces: [{name: example.com, metadata: {labels: {"no": "000123", "<<": "a\nb"}}}]}`)
	want := origin.export(t, revision)
	for _, text := range []string{"id: 0b6f3c1e-5a52-4c0e-9d3b-7e1f2a4c6d80", `"no": "000123"`, `created_at: "2020-01-02T03:04:05.123456789Z"`, "value_metadata:"} {
		if !strings.Contains(want, text) {
			t.Errorf("the export lacks %s:\n%s", text, want)
		}
	}
	for name, store := range map[string]string{"export.yaml": pgtest.Database(t), "export.json": servertest.NewSQLite(t)} {
		path, restored := filepath.Join(t.TempDir(), name), start(t, store)
		clitest.Run(t, "export --output "+path+origin.flags).Want(t, 0, "")
		clitest.Run(t, "apply "+path+restored.flags).Want(t, 0, "revision 1")
		// A new process has only what was stored.
		if diff := cmp.Diff(want, start(t, store).export(t, 1)); diff != "" {
			t.Errorf("through %s (-want +got):\n%s", name, diff)
		}
	}
}

func TestABundleLargerThanAMessageAppliesAtomically(t *testing.T) {
	t.Parallel()
	const objects, objectBytes = 45, 100 << 10
	var text strings.Builder
	text.WriteString("entities:\n")
	for i := range objects {
		fmt.Fprintf(&text, "  - {id: 'user:%d', claims: {note: '%s'}}\n", i, strings.Repeat("0", objectBytes))
	}
	good, bad := filepath.Join(t.TempDir(), "good.yaml"), filepath.Join(t.TempDir(), "bad.yaml")
	testkit.WriteFile(t, good, text.String())
	// Only the server can tell that this one is bad.
	testkit.WriteFile(t, bad, text.String()+"abac: {attributes: [{namespace: nowhere.io, name: a, rule: ANY_OF, values: [v]}]}\n")

	target := start(t, pgtest.Database(t))
	revision := target.apply(t, teams)
	before := target.export(t, revision)
	clitest.Run(t, "apply --prune "+bad+target.flags).Want(t, 2, fmt.Sprintf("%s:%d:33: abac.attribute", bad, objects+2))
	if got := target.export(t, revision); got != before {
		t.Fatalf("a refused bundle left:\n%.2000s", got)
	}

	applied := clitest.Run(t, "apply --prune "+good+target.flags)
	applied.Want(t, 0, fmt.Sprintf("%d created, 0 updated, 3 deleted, 0 unchanged; revision %d\n", objects, revision+1))
	applied.Want(t, 0, "sending part 5 of 5\n")
	exported := target.export(t, revision+1)
	clitest.Pipe(t, exported, "apply --prune -"+target.flags).Want(t, 0, fmt.Sprintf("0 created, 0 updated, 0 deleted, %d unchanged", objects))
}
