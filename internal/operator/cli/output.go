package cli

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"path/filepath"
)

// writeOutput has write fill standard output, if path is "-", or else a file.
// The file keeps its old content unless write succeeds. A new one is for its owner alone.
func writeOutput(terminal *Terminal, path string, write func(io.Writer) error) error {
	if path == "-" {
		return write(terminal.Out)
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	mode := os.FileMode(0o600)
	if info, err := os.Stat(path); err == nil {
		if !info.Mode().IsRegular() {
			return fmt.Errorf("--output %s is not a regular file; name one, or redirect standard output", path)
		}
		mode = info.Mode().Perm()
	}
	// A policy folder skips a name that starts with a dot.
	file, err := os.CreateTemp(filepath.Dir(path), ".postern-*.partial")
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	defer os.Remove(file.Name())
	if err := cmp.Or(write(file), file.Chmod(mode), file.Sync(), file.Close()); err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}
