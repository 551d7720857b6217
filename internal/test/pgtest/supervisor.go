package pgtest

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
)

//go:embed supervisor.sh
var script string

var errNotInstalled = errors.New("not installed")

// supervisor is a shell that owns a cluster's processes and files. It outlives the
// test just long enough to remove them.
type supervisor struct {
	shell  *exec.Cmd
	folder string

	mu       sync.Mutex
	commands io.WriteCloser
	statuses io.Reader
}

func startSupervisor() (*supervisor, error) {
	binaries := findBinaries()
	if binaries == "" {
		return nil, errNotInstalled
	}
	folder, attributes, err := prepare()
	if err != nil {
		return nil, err
	}
	shell := exec.CommandContext(context.Background(), "/bin/sh", "-c", script, "pgtest", binaries, folder) //nolint:gosec // Our own script.
	// The environment's PGPORT and the like are about some other cluster.
	shell.Dir, shell.SysProcAttr, shell.Env = "/", attributes, []string{"PATH=/usr/bin:/bin", "LC_ALL=C"}
	commands, inErr := shell.StdinPipe()
	statuses, outErr := shell.StdoutPipe()
	err = errors.Join(inErr, outErr)
	if err == nil {
		err = shell.Start()
	}
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(folder))
	}
	return &supervisor{shell: shell, folder: folder, commands: commands, statuses: statuses}, nil
}

// findBinaries returns the folder of initdb on the PATH, or else Debian's latest, or "".
func findBinaries() string {
	initdb, err := exec.LookPath("initdb")
	if err == nil {
		initdb, err = filepath.EvalSymlinks(initdb) // The other programs may have no links.
	}
	if err == nil {
		return filepath.Dir(initdb)
	}
	installed, _ := filepath.Glob("/usr/lib/postgresql/[1-9][0-9]/bin/initdb")
	if len(installed) == 0 {
		return ""
	}
	return filepath.Dir(installed[len(installed)-1])
}

// run runs one of the script's commands.
func (s *supervisor) run(command string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	var status int
	_, err := fmt.Fprintln(s.commands, command)
	if err == nil {
		_, err = fmt.Fscanln(s.statuses, &status)
	}
	if err != nil || status == 0 {
		return err
	}
	name, _, _ := strings.Cut(command, " ")
	log, err := os.ReadFile(filepath.Join(s.folder, "log"))
	return errors.Join(fmt.Errorf("%s failed:\n%s", name, log), err)
}

func (s *supervisor) close() error { return errors.Join(s.commands.Close(), s.shell.Wait()) }
