package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"
)

var released = map[string]string{
	"go.mod": "module example.com/m\n\ngo 1.26\n",
	"lib/lib.go": `package lib
import (
	"example.com/m/internal/limits"
	"example.com/m/other"
)
const Mode = "v1"
type Limits = limits.Limits
type Sink interface{ Write() }
type Key struct{ secret uint }
type Box[T any] struct{ Value T }
func (*Box[T]) Get() (value T) { return }
func Open(name string, id other.ID) {}`,
	"other/other.go": "package other\ntype ID int",
	"internal/limits/limits.go": `package limits
type Limits struct{ Bytes int }
func (Limits) Check() {}
func Helper() {}`,
}

// edited writes the released module with one text replaced, in its files and their names.
func edited(t *testing.T, old, replacement string) string {
	t.Helper()
	dir, files := t.TempDir(), fstest.MapFS{}
	for name, text := range released {
		files[strings.ReplaceAll(name, old, replacement)] = &fstest.MapFile{Data: []byte(strings.ReplaceAll(text, old, replacement))}
	}
	if err := os.CopyFS(dir, files); err != nil {
		t.Fatal(err)
	}
	return dir
}

func TestCheck(t *testing.T) {
	t.Parallel()
	baseline := filepath.Join(t.TempDir(), "go.txtar")
	if err := run(edited(t, "", ""), "write", baseline); err != nil {
		t.Fatal(err)
	}
	for name, test := range map[string]struct{ old, replacement, want string }{
		"no change":             {},
		"a new field":           {"Bytes int", "Bytes, Lines int", ""},
		"a private field":       {"secret uint", "hidden string", ""},
		"an internal function":  {"Helper", "Assistant", ""},
		"a function":            {"Open", "Load", "Open: removed"},
		"a parameter":           {"name string", "name []byte", "Open: changed"},
		"a constant":            {"v1", "v2", "Mode: value changed"},
		"a wider interface":     {"Write()", "Write(); Flush()", "Sink.Flush: added"},
		"comparability":         {"secret uint", "secret []byte", "Key: old is comparable"},
		"a generic method":      {"Get", "Take", "Get: removed"},
		"a package":             {"other", "another", "example.com/m/other: removed"},
		"the field of an alias": {"Bytes", "Size", "Limits.Bytes: removed"},
		"a method of an alias":  {"Check", "Verify", "Limits.Check: removed"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			err := run(edited(t, test.old, test.replacement), "check", baseline)
			if (err != nil) != (test.want != "") || (err != nil && !strings.Contains(err.Error(), test.want)) {
				t.Errorf("got %v, want %q", err, test.want)
			}
		})
	}
}
