package cli_test

import (
	"context"
	"errors"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/postern-authz/postern/internal/operator/cli"
	"github.com/postern-authz/postern/internal/test/clitest"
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

func TestReferenceCases(t *testing.T) {
	t.Parallel()
	for folder, want := range map[string]string{"guard": "16 passed, 0 failed\n", "abac": "16 passed, 0 failed\n", "iam": "24 passed, 0 failed\n", "apps": "19 passed, 0 failed\n", "relations": "18 passed, 0 failed\n"} {
		t.Run(folder, func(t *testing.T) {
			t.Parallel()
			clitest.Run(t, "test "+testkit.Shared(t, "cases/"+folder)).Want(t, 0, want)
		})
	}
}
