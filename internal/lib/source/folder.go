package source

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"math"
	"os"
	"path"
	"slices"
	"strings"
)

// DefaultMaxFileBytes is the default limit on the size of one policy file.
const DefaultMaxFileBytes = 256 << 20

// Entry is a file found in a folder.
type Entry struct {
	// Name is the slash-separated path within the folder.
	Name string
	// Info describes the file itself, not a link to it.
	Info fs.FileInfo
}

// HasExtension reports whether name ends in one of the lower-case extensions, in any letter case.
func HasExtension(name string, extensions ...string) bool {
	name = strings.ToLower(name)
	return slices.ContainsFunc(extensions, func(extension string) bool { return strings.HasSuffix(name, extension) })
}

// List returns the wanted files of a folder and its sub-folders, in a fixed
// order. It skips hidden files and editors' lock files, and follows symbolic
// links, as Kubernetes mounts consist of them.
func List(folder fs.FS, wanted func(name string) bool) ([]Entry, error) {
	root, err := fs.Stat(folder, ".")
	if err != nil {
		return nil, Errorf(Position{}, "cannot read the policy folder: %v", cause(err))
	}
	walk := walker{folder: folder, wanted: wanted}
	walk.visit(".", []fs.FileInfo{root})
	return walk.entries, walk.problems.Err()
}

type walker struct {
	folder   fs.FS
	wanted   func(name string) bool
	entries  []Entry
	problems Problems
}

func (w *walker) visit(dir string, ancestors []fs.FileInfo) {
	children, err := fs.ReadDir(w.folder, dir)
	if err != nil {
		w.problems.Addf(Position{File: dir}, "cannot read the folder: %v", cause(err))
		return
	}
	for _, child := range children {
		name := path.Join(dir, child.Name())
		if IsHidden(child.Name()) || (child.Type().IsRegular() && !w.wanted(name)) {
			continue
		}
		info, err := fs.Stat(w.folder, name)
		switch {
		case err != nil:
			// A broken link may have led to a folder of denies.
			w.problems.Addf(Position{File: name}, "cannot read it: %v", cause(err))
		case info.IsDir():
			if !slices.ContainsFunc(ancestors, func(ancestor fs.FileInfo) bool { return os.SameFile(ancestor, info) }) {
				w.visit(name, append(ancestors, info))
			}
		case !w.wanted(name):
		case info.Mode().IsRegular():
			w.entries = append(w.entries, Entry{Name: name, Info: info})
		default:
			w.problems.Addf(Position{File: name}, "it is not a regular file")
		}
	}
}

// IsHidden is true of dot files, of the lock file that Office keeps beside an open
// one, and of the folder of metadata in a zip archive from macOS.
func IsHidden(name string) bool {
	return strings.HasPrefix(name, ".") || strings.HasPrefix(name, "~$") || name == "__MACOSX"
}

// ReadFolder returns the content of the files that [List] finds.
func ReadFolder(folder fs.FS, wanted func(name string) bool, maxFileBytes int64) ([]File, error) {
	entries, err := List(folder, wanted)
	var problems Problems
	problems.AddError(err)
	files := make([]File, len(entries))
	for i, entry := range entries {
		files[i], err = ReadFile(folder, entry.Name, maxFileBytes)
		problems.AddError(err)
	}
	if err := problems.Err(); err != nil {
		return nil, err
	}
	return files, nil
}

// ReadFile reads one file, and refuses one larger than maxBytes without reading it.
func ReadFile(folder fs.FS, name string, maxBytes int64) (File, error) {
	return readFile(folder, name, name, maxBytes)
}

func readFile(folder fs.FS, name, shownName string, maxBytes int64) (File, error) {
	at := Position{File: shownName}
	handle, err := folder.Open(name)
	if err != nil {
		return File{}, Errorf(at, "cannot read it: %v", cause(err))
	}
	defer handle.Close()
	info, err := handle.Stat()
	if err != nil {
		return File{}, Errorf(at, "cannot read it: %v", cause(err))
	}
	if info.Size() <= maxBytes {
		content := bytes.NewBuffer(make([]byte, 0, info.Size()+bytes.MinRead))
		size, err := content.ReadFrom(io.LimitReader(handle, min(maxBytes, math.MaxInt64-1)+1))
		if err != nil {
			return File{}, Errorf(at, "cannot read it: %v", cause(err))
		}
		if size <= maxBytes {
			return File{Name: shownName, Data: content.Bytes()}, nil
		}
	}
	return File{}, Errorf(at, "the file is larger than the limit of %d bytes per policy file", maxBytes)
}

// cause drops the operation and path from a file error, since the position names the file.
func cause(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}
