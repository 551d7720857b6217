package cli_test

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/postern-authz/postern/internal/cli"
	"github.com/postern-authz/postern/internal/testkit"
)

// TestMain makes this test binary the postern command too, on the PATH.
func TestMain(m *testing.M) {
	// A process built with the race detector would otherwise idle for a second as it exits.
	_ = os.Setenv("GORACE", "atexit_sleep_ms=0 "+os.Getenv("GORACE"))
	testscript.Main(m, map[string]func(){"postern": func() { os.Exit(cli.Main()) }})
}

func TestScripts(t *testing.T) {
	t.Parallel()
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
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
		},
	})
}

type outcome struct {
	code     int
	out, err string
}

// run runs a command line, split at spaces, in this process.
func run(t *testing.T, line string) outcome {
	t.Helper()
	var out, errs bytes.Buffer
	code := cli.Run(t.Context(), strings.Fields(line), &cli.Terminal{In: strings.NewReader(""), Out: &out, Err: &errs})
	return outcome{code, out.String(), errs.String()}
}

func (o outcome) want(t *testing.T, code int, text string) {
	t.Helper()
	if o.code != code || !strings.Contains(o.out+o.err, text) {
		t.Errorf("got %+v, want exit code %d and %q", o, code, text)
	}
}

func TestReferenceCases(t *testing.T) {
	t.Parallel()
	for folder, want := range map[string]string{"guard": "16 passed, 0 failed\n", "abac": "16 passed, 0 failed\n"} {
		t.Run(folder, func(t *testing.T) {
			t.Parallel()
			run(t, "test "+testkit.Shared(t, "cases/"+folder)).want(t, 0, want)
		})
	}
}
