package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"
)

// patience bounds each wait. It is long for the sake of busy machines.
const patience = time.Minute

var listening = regexp.MustCompile(`listening address=(\S+)\s`)

// demo runs programs in a temporary folder. After a step has failed, the later ones do nothing.
type demo struct {
	out                io.Writer
	dir                string
	server, adminToken string
	running            []*exec.Cmd
	err                error
}

func newDemo(ctx context.Context, out io.Writer) (*demo, error) {
	dir, err := os.MkdirTemp("", "postern-demo-")
	if err != nil {
		return nil, err
	}
	d := &demo{out: out, dir: dir}
	for name, source := range map[string]string{"server": "examples/demo/server", "rules": "examples/notes/policy", "tuples": "examples/projects/policy"} {
		if err := os.CopyFS(filepath.Join(dir, name), os.DirFS(source)); err != nil {
			d.close()
			return nil, fmt.Errorf("run this from the root of the repository: copy %s: %w", source, err)
		}
	}
	//nolint:gosec // The folder is the demo's own.
	build := exec.CommandContext(ctx, "go", "build", "-o", d.bin("")+string(filepath.Separator), "./cmd/postern", "./examples/notes", "./examples/projects")
	if printed, err := build.CombinedOutput(); err != nil {
		d.close()
		return nil, fmt.Errorf("go build: %w\n%s", err, printed)
	}
	return d, nil
}

func (d *demo) close() {
	for _, program := range slices.Backward(d.running) {
		_, _ = program.Process.Kill(), program.Wait() // It has nothing worth keeping, and may have ended already.
	}
	_ = os.RemoveAll(d.dir) // What is left is in the temporary folder.
}

func (d *demo) bin(name string) string { return filepath.Join(d.dir, "bin", name) }

func (d *demo) sayf(format string, args ...any) {
	if d.err == nil {
		_, d.err = fmt.Fprintf(d.out, format+"\n", args...)
	}
}

func (d *demo) command(ctx context.Context, name string, args ...string) *exec.Cmd {
	command := exec.CommandContext(ctx, d.bin(name), args...) //nolint:gosec // The demo built it.
	command.Dir = d.dir
	// The user's own settings could lead to a real store or server.
	command.Env = slices.DeleteFunc(os.Environ(), func(variable string) bool { return strings.HasPrefix(variable, "POSTERN_") })
	if d.server != "" {
		command.Env = append(command.Env, "POSTERN_SERVER="+d.server, "POSTERN_TOKEN="+d.adminToken)
	}
	return command
}

// start runs a program on a free port, and returns its URL.
func (d *demo) start(ctx context.Context, name string, args ...string) (url string) {
	if d.err != nil {
		return ""
	}
	log, err := os.Create(filepath.Join(d.dir, name+".log")) //nolint:gosec // The folder is the demo's own.
	if err != nil {
		d.err = err
		return ""
	}
	defer log.Close()
	program := d.command(ctx, name, append(args, "--listen", "127.0.0.1:0")...)
	program.Stdout, program.Stderr = log, log
	if d.err = program.Start(); d.err != nil {
		return ""
	}
	d.running = append(d.running, program)
	d.await(ctx, func() error {
		printed, err := os.ReadFile(log.Name())
		match := listening.FindSubmatch(printed)
		if match == nil {
			return errors.Join(err, fmt.Errorf("%s does not listen:\n%s", name, printed))
		}
		url = "http://" + string(match[1])
		return nil
	})
	return url
}

func (d *demo) startServer(ctx context.Context) (url string) {
	d.server = d.start(ctx, "postern", "serve", "--dev", "--policy", "server", "--store", "sqlite:postern.db")
	d.adminToken = d.signIn(ctx, "ops", "admin").token
	// It accepts tokens once it has fetched the issuer's keys.
	d.await(ctx, func() error { return d.command(ctx, "postern", "rules", "status").Run() })
	return d.server
}

// postern runs a command as an administrator, and returns what it printed.
func (d *demo) postern(ctx context.Context, args ...string) string {
	if d.err != nil {
		return ""
	}
	printed, err := d.command(ctx, "postern", args...).CombinedOutput()
	if err != nil {
		d.err = fmt.Errorf("postern %s: %w\n%s", strings.Join(args, " "), err, printed)
	}
	return strings.TrimSpace(string(printed))
}

// show is [demo.postern] in view of the user.
func (d *demo) show(ctx context.Context, args ...string) {
	d.sayf("$ postern %s", strings.Join(args, " "))
	d.sayf("%s", d.postern(ctx, args...))
}

func (d *demo) addRule(rule string) {
	d.sayf("$ echo '%s' > rules/more.csv", rule)
	if d.err == nil {
		d.err = os.WriteFile(filepath.Join(d.dir, "rules", "more.csv"), []byte(rule+"\n"), 0o600)
	}
}

// awaitFollower waits for a follower's report, from which a push learns of its methods.
func (d *demo) awaitFollower(ctx context.Context, name string) {
	d.await(ctx, func() error {
		if status := d.postern(ctx, "rules", "status"); !strings.Contains(status, name) {
			return fmt.Errorf("%s is no follower:\n%s", name, status)
		}
		return nil
	})
}

// await tries until there is no error.
func (d *demo) await(ctx context.Context, try func() error) {
	for deadline := time.Now().Add(patience); d.err == nil; time.Sleep(20 * time.Millisecond) {
		err := try()
		if err == nil {
			return
		}
		if d.err == nil && (ctx.Err() != nil || time.Now().After(deadline)) {
			d.err = err
		}
	}
}
