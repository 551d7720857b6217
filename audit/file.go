package audit

import (
	"context"
	"errors"
	"fmt"
	"os"
)

// File is a [Sink] that appends JSON lines to a file, through a [Writer].
type File struct {
	path   string
	writer *Writer
	// file is guarded by the writer's output lock.
	file *os.File
}

// OpenFile opens the file at path, or creates it for its owner alone.
func OpenFile(path string) (*File, error) {
	file, err := openForAppend(path)
	if err != nil {
		return nil, err
	}
	return &File{path: path, writer: NewWriter(file), file: file}, nil
}

// Write accepts all of the records or none; see [Writer].
func (f *File) Write(ctx context.Context, records []Record) error {
	return f.writer.Write(ctx, records)
}

// Err returns why records are being refused, or nil.
func (f *File) Err() error { return f.writer.Err() }

// Flush writes every record accepted so far.
func (f *File) Flush() error { return f.writer.Flush() }

// Reopen opens the path again, as log rotation needs after it has renamed the
// file. If that fails, records keep going to the old file.
func (f *File) Reopen() error {
	f.writer.output.Lock()
	defer f.writer.output.Unlock()
	if errors.Is(f.writer.Err(), ErrClosed) {
		return ErrClosed
	}
	_ = f.writer.flush() // What the old file refuses goes to the new one.
	file, err := openForAppend(f.path)
	if err != nil {
		return err
	}
	old := f.file
	f.file = file
	f.writer.redirect(file)
	return errors.Join(f.writer.flush(), old.Close())
}

// Close writes the remaining records to disk and closes the file.
func (f *File) Close() error {
	err := f.writer.Close()
	if errors.Is(err, errStalled) {
		return err // The file is still being written to.
	}
	f.writer.output.Lock()
	defer f.writer.output.Unlock()
	if info, statErr := f.file.Stat(); statErr == nil && info.Mode().IsRegular() {
		err = errors.Join(err, f.file.Sync())
	}
	return errors.Join(err, f.file.Close())
}

func openForAppend(path string) (*os.File, error) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600) //nolint:gosec // the operator names the file
	if err != nil {
		return nil, fmt.Errorf("cannot open the audit log: %w", err)
	}
	if endsMidLine(path) {
		// A crash cut the last line short. Ending it keeps the next line readable.
		if _, err := file.WriteString("\n"); err != nil {
			return nil, errors.Join(fmt.Errorf("cannot write the audit log: %w", err), file.Close())
		}
	}
	return file, nil
}

func endsMidLine(path string) bool {
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() || info.Size() == 0 {
		return false
	}
	file, err := os.Open(path) //nolint:gosec // the operator names the file
	if err != nil {
		return false
	}
	defer file.Close()
	var last [1]byte
	_, err = file.ReadAt(last[:], info.Size()-1)
	return err == nil && last[0] != '\n'
}
