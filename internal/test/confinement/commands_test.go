package confinement_test

import (
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/internal/test/clitest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func folderWith(t *testing.T, objects string) string {
	t.Helper()
	dir := t.TempDir()
	testkit.WriteFile(t, filepath.Join(dir, "policy.yaml"), objects)
	return dir
}

func TestCommandsNameAnApplication(t *testing.T) {
	t.Parallel()
	s, dir := start(t, "", acme), folderWith(t, acme)
	for _, where := range []string{"--policy " + dir, "--server " + s.URL + " --token " + s.Issuer.Token(t, "caller", "admin")} {
		check := "check " + where + " --subject user:alice --action read --tenant acme --resource home --application "
		clitest.Run(t, check+"wiki").Want(t, 0, "allow (ALLOWED)")
		clitest.Run(t, check+"ledger").Want(t, 1, `the application "ledger" has no such resource`)
	}
	clitest.Run(t, "check --policy "+dir+" --subject user:alice --action read --type page --application wiki").Want(t, 2, "name one resource")

	testkit.WriteFile(t, filepath.Join(dir, "policy.test.yaml"), `
tests:
  - {name: own, subject: "user:alice", action: read, resource: {tenant: acme, application: wiki, name: home}, expect: allow}
  - {name: other, subject: "user:alice", action: read, resource: {tenant: acme, application: ledger, name: home}, expect: deny}
`)
	clitest.Run(t, "test "+dir).Want(t, 0, "2 passed")

	// A replay that lost the application would allow this.
	want(t, s.post(t, "admin", getDecision, question("alice", "read", app("home", inLedger), false)), http.StatusOK, "UNKNOWN_RESOURCE")
	log, err := os.Create(filepath.Join(t.TempDir(), "audit.log"))
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	if err := audit.NewWriter(log).Write(t.Context(), []audit.Record{s.Trail.Last()}); err != nil {
		t.Fatal(err)
	}
	clitest.Run(t, "replay --json --policy "+dir+" "+log.Name()).Want(t, 0, `"replayed": 1`)
}

func TestLintReportsAGrantToAnotherTenantsGroup(t *testing.T) {
	t.Parallel()
	clitest.Run(t, "lint "+folderWith(t, twoTenants+"    - project:web#reader@group:ours#member\n")).Want(t, 0, "")
	clitest.Run(t, "lint "+folderWith(t, twoTenants+"    - project:web#reader@group:dev#member\n")).Want(t, 1, "group:dev belongs to another tenant")
}
