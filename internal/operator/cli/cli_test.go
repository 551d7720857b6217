package cli_test

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/operator/cli"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/internal/policy/replica"
	"github.com/postern-authz/postern/internal/policy/store"
	"github.com/postern-authz/postern/internal/test/clitest"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestMain(m *testing.M) { clitest.Main(m) }

var scriptCommands = map[string]func(*testscript.TestScript, bool, []string){
	// exits CODE COMMAND... runs a command that must end with that code.
	"exits": func(ts *testscript.TestScript, _ bool, args []string) {
		code := 0
		if exit, ok := errors.AsType[*exec.ExitError](ts.Exec(args[1], args[2:]...)); ok {
			code = exit.ExitCode()
		}
		if strconv.Itoa(code) != args[0] {
			ts.Fatalf("the exit code is %d, want %s", code, args[0])
		}
	},
}

func TestScripts(t *testing.T) {
	t.Parallel()
	testscript.Run(t, testscript.Params{Dir: "testdata", Cmds: scriptCommands})
}

func TestAnInterruptedTestDoesNotPassAsADenial(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	testkit.WriteFile(t, dir+"/p.csv", "p, user:a, doc, read, *, allow")
	testkit.WriteFile(t, dir+"/p.test.yaml", "tests: [{name: t, subject: 'user:a', action: read, resource: {type: doc}, expect: deny}]")
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	var out strings.Builder
	if code := cli.Run(ctx, []string{"test", dir}, &cli.Terminal{Out: &out, Err: &out}); code != 2 || !strings.Contains(out.String(), "canceled") {
		t.Errorf("got exit code %d and %s", code, &out)
	}
}

func TestATestFileInAGuessedEncodingIsReported(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	testkit.WriteFile(t, dir+"/p.csv", "p, user:a, doc, read, *, allow")
	testkit.WriteFile(t, dir+"/p.test.yaml", "tests: [{name: t, subject: 'user:sta\xbfysta', action: read, resource: {type: doc}, expect: deny}]")
	var out strings.Builder
	if code := cli.Run(t.Context(), []string{"test", dir}, &cli.Terminal{Out: &out, Err: &out}); code != 0 || !strings.Contains(out.String(), "not UTF-8") {
		t.Errorf("got exit code %d and %s", code, &out)
	}
}

func TestReferenceCases(t *testing.T) {
	t.Parallel()
	for folder, want := range map[string]string{"guard": "16 passed, 0 failed\n", "abac": "16 passed, 0 failed\n", "iam": "24 passed, 0 failed\n", "apps": "19 passed, 0 failed\n", "relations": "18 passed, 0 failed\n"} {
		t.Run(folder, func(t *testing.T) {
			t.Parallel()
			clitest.Run(t, "test "+testkit.Shared(t, "cases/"+folder)).Want(t, 0, want)
		})
	}
}

func TestAStoreOpensWithADenyThatAWriteRefuses(t *testing.T) {
	t.Parallel()
	const policy = `iam: {accounts: [{id: a}], principals: [{id: "user:kim", account: a, inline: {Statement: [
  {Effect: Allow, Action: "*", Resource: "*"},
  {Effect: Deny, Action: "*", Resource: "frn:a:s:secret*", Condition: {BoolIfExists: {mfa: false}}}]}}]}`
	url := servertest.NewSQLite(t)
	storeLeniently(t, url, policy)
	flags := adminOf(t, servertest.Start(t, servertest.Files{"rules.csv": storeRules}, servertest.WithStore(url)))
	clitest.Run(t, "check --subject user:kim --action s:Read --frn frn:a:s:secrets"+flags).Want(t, 1, "EXPLICIT_DENY")
	clitest.Run(t, "check --subject user:kim --action s:Read --frn frn:a:s:public --json"+flags).Want(t, 0, `"guard_digest": "`)
	clitest.Pipe(t, policy, "apply -"+flags).Want(t, 2, "is no operator")
}

// storeLeniently writes a bundle as the first release did.
func storeLeniently(t *testing.T, url, text string) {
	t.Helper()
	opened, err := store.Open(t.Context(), url)
	if err != nil {
		t.Fatal(err)
	}
	defer opened.Close()
	writer, err := replica.Start(t.Context(), replica.Config{
		Store: opened, Live: snapshot.NewLive(), MaxStaleness: time.Minute, Logger: slog.New(slog.DiscardHandler),
	})
	if err != nil {
		t.Fatal(err)
	}
	defer writer.Close()
	drafts := bundle.Drafts(servertest.Bundle(t, text))
	for i := range drafts {
		drafts[i].Strict = false
	}
	err = writer.Write(t.Context(), func(stored *snapshot.Snapshot) (catalog.Result, error) { return stored.Catalog.Apply(drafts, nil) })
	if err != nil {
		t.Fatal(err)
	}
}

func TestAServerRefusesAReloadWhileItsOnlyRulesAreUnread(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, servertest.Files{"people.yaml": "entities: [{id: 'user:kim'}]"})
	unread := server.Dir + "/rules.csv.txt"
	testkit.WriteFile(t, unread, "p, role:admin, ledger, delete, *, deny")
	testkit.Eventually(t, "the reload fails", func() bool { return server.ReloadErr() != nil })
	if err := server.ReloadErr(); !strings.HasPrefix(err.Error(), "rules.csv.txt: ") {
		t.Error(err)
	}
	if err := os.Remove(unread); err != nil {
		t.Fatal(err)
	}
	testkit.Eventually(t, "the folder loads again", func() bool { return server.ReloadErr() == nil })
}
