// Package clitest runs the postern command in tests: `serve` as a real process, and the rest in the test's own.
package clitest

import (
	"bytes"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/postern-authz/postern/internal/operator/cli"
	"github.com/postern-authz/postern/internal/test/testkit"
)

// Main runs a package's tests, and makes their binary the postern command too, on the PATH.
func Main(m *testing.M) {
	// A process built with the race detector would otherwise idle for a second as it exits.
	_ = os.Setenv("GORACE", "atexit_sleep_ms=0 "+os.Getenv("GORACE"))
	testscript.Main(m, map[string]func(){"postern": func() { os.Exit(cli.Main()) }})
}

// Outcome is how a command ended.
type Outcome struct {
	Code     int
	Out, Err string
}

// Run runs a command line, split at spaces.
func Run(tb testing.TB, line string) Outcome {
	tb.Helper()
	return Pipe(tb, "", line)
}

// Pipe is [Run] with standard input.
func Pipe(tb testing.TB, input, line string) Outcome {
	tb.Helper()
	var out, errs bytes.Buffer
	code := cli.Run(tb.Context(), strings.Fields(line), &cli.Terminal{In: strings.NewReader(input), Out: &out, Err: &errs})
	return Outcome{code, out.String(), errs.String()}
}

// Want ends the test unless the command exited with the code and printed the text. It returns standard output.
func (o Outcome) Want(tb testing.TB, code int, text string) string {
	tb.Helper()
	if o.Code != code || !strings.Contains(o.Out+o.Err, text) {
		tb.Fatalf("got exit code %d and\n%.4000s%.4000s\nwant %d and %q", o.Code, o.Out, o.Err, code, text)
	}
	return o.Out
}

// Process is `postern serve`, running on loopback until the test ends.
type Process struct {
	*exec.Cmd

	URL    string
	mu     sync.Mutex
	output bytes.Buffer
}

// Serve starts a server in an empty folder, with further flags and variables.
func Serve(tb testing.TB, flags string, environment ...string) *Process {
	tb.Helper()
	return ServeIn(tb, tb.TempDir(), flags, environment...)
}

// ServeIn is [Serve] in a given folder, which is where a default store is kept.
func ServeIn(tb testing.TB, dir, flags string, environment ...string) *Process {
	tb.Helper()
	p := &Process{Cmd: exec.CommandContext(tb.Context(), "postern", strings.Fields("serve --listen 127.0.0.1:0 "+flags)...)} //nolint:gosec // the test's own flags
	p.Stdout, p.Stderr, p.Dir, p.Env = p, p, dir, append(os.Environ(), environment...)
	p.output.WriteString("\n")
	if err := p.Start(); err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() {
		_ = p.Wait() // It has been killed.
		if strings.Contains(p.Printed(), "WARNING: DATA RACE") {
			tb.Errorf("the server has a data race:\n%s", p.Printed())
		}
	})
	p.URL = "http://" + p.Await(tb, `msg=listening address=(\S+)`)
	return p
}

// Write collects what the process prints.
func (p *Process) Write(data []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.Write(data)
}

// Printed returns all that the process has printed so far.
func (p *Process) Printed() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.String()
}

// Await returns the first group of a pattern, once the process has printed it.
func (p *Process) Await(tb testing.TB, pattern string) string {
	tb.Helper()
	expression := regexp.MustCompile(pattern)
	var match []string
	testkit.Eventually(tb, "the server prints "+pattern, func() bool {
		printed := p.Printed()
		match = expression.FindStringSubmatch(printed)
		if match == nil && strings.Contains(printed, "\npostern: ") {
			tb.Fatalf("the server stopped:\n%s", printed)
		}
		return match != nil
	})
	return match[1]
}

// Signal sends a signal to the server.
func (p *Process) Signal(tb testing.TB, signal os.Signal) {
	tb.Helper()
	if err := p.Process.Signal(signal); err != nil {
		tb.Fatalf("%v:\n%s", err, p.Printed())
	}
}

// Stop shuts the server down, and fails the test unless it exits cleanly.
func (p *Process) Stop(tb testing.TB) {
	tb.Helper()
	p.Signal(tb, syscall.SIGTERM)
	if err := p.Wait(); err != nil {
		tb.Fatalf("%v:\n%s", err, p.Printed())
	}
}

// Kill ends the server at once, with SIGKILL.
func (p *Process) Kill(tb testing.TB) {
	tb.Helper()
	p.Signal(tb, os.Kill)
	_ = p.Wait() // It reports the signal.
}

// Mint returns a token from a server that runs with --dev.
func (p *Process) Mint(tb testing.TB, flags string) string {
	tb.Helper()
	return strings.TrimSpace(Run(tb, "token mint --server "+p.URL+" "+flags).Want(tb, 0, "."))
}
