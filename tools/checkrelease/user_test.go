package checkrelease_test

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

// user is an environment in which the module's address leads to a tagged clone. It has a module
// cache of its own, so the tag is remembered nowhere, and it changes no configuration.
type user struct {
	origin, bin string
	environment []string
}

func newUser(t *testing.T) user {
	t.Helper()
	home := t.TempDir()
	// A variable given to the make that runs us, such as VERSION, must not reach the one that we run.
	u := user{filepath.Join(home, "origin"), filepath.Join(home, "bin"), slices.DeleteFunc(os.Environ(), func(setting string) bool {
		return regexp.MustCompile(`^(MAKEFLAGS|VERSION|POSTERN_\w+|GIT_\w+)=`).MatchString(setting)
	})}
	u.run(t, ".", "git", "clone", "--quiet", "--no-tags", "../..", u.origin)
	u.run(t, u.origin, "git", "-c", "tag.gpgSign=false", "tag", version)
	u.run(t, u.origin, "go", "mod", "download")

	// Dependencies come from the machine's cache, which has checked them, and then from its usual proxy.
	proxies := "file://" + u.run(t, home, "go", "env", "GOMODCACHE") + "/cache/download," + u.run(t, home, "go", "env", "GOPROXY")
	u.environment = append(u.environment,
		"GIT_CONFIG_GLOBAL="+os.DevNull, "GIT_ALLOW_PROTOCOL=file", "GIT_CONFIG_COUNT=1",
		"GIT_CONFIG_KEY_0=url.file://"+u.origin+".insteadOf", "GIT_CONFIG_VALUE_0=https://"+module,
		"GOMODCACHE="+filepath.Join(home, "modules"), "GOBIN="+u.bin, "GOWORK=off",
		"GOPROXY="+proxies, "GONOPROXY="+filepath.Dir(module), "GOSUMDB=off",
		// With the flags of `make dist`, the dependencies are compiled once.
		"CGO_ENABLED=0", "GOFLAGS=-trimpath -modcacherw",
	)
	return u
}

// run returns what a command printed, and ends the test if it failed.
func (u user) run(t *testing.T, dir, name string, args ...string) string {
	t.Helper()
	var stderr bytes.Buffer
	command := exec.CommandContext(t.Context(), name, args...) //nolint:gosec // the test's own commands
	command.Dir, command.Env, command.Stderr = dir, u.environment, &stderr
	out, err := command.Output()
	if err != nil {
		t.Fatalf("%s %.80q: %v\n%s%s", name, args, err, out, &stderr)
	}
	return strings.TrimSpace(string(out))
}

// server is `postern serve --dev`, with the command that it printed.
type server struct {
	url, question string
}

var welcome = regexp.MustCompile(`(?s)serving at (http://127\.0\.0\.1:\d+) .*?(curl .*?)\n\n`)

// serve runs a binary in an empty folder and with no variables, until the test ends.
func serve(t *testing.T, binary string) server {
	t.Helper()
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	command := exec.CommandContext(t.Context(), binary, "serve", "--dev", "--listen", "127.0.0.1:0")
	command.Dir, command.Env, command.Stdout, command.Stderr = t.TempDir(), []string{}, log, log
	command.Cancel = func() error { return command.Process.Signal(syscall.SIGTERM) }
	command.WaitDelay = time.Minute
	if err := command.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := command.Wait(); !command.ProcessState.Success() {
			t.Errorf("the server did not stop cleanly: %v\n%s", err, read(t, log.Name()))
		}
	})
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(50 * time.Millisecond) {
		if match := welcome.FindStringSubmatch(string(read(t, log.Name()))); match != nil {
			return server{match[1], match[2]}
		}
	}
	t.Fatalf("the server printed no question:\n%s", read(t, log.Name()))
	return server{}
}
