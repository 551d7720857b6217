package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
)

// writeOutput calls write with standard output if path is "-", and otherwise with a file.
// The file keeps its old content unless write succeeds. Only its owner can read a new file.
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
	defer file.Close()
	if err := write(file); err != nil {
		return err
	}
	if err := errors.Join(file.Chmod(mode), file.Sync(), file.Close()); err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}
