package source_test

import (
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/postern-authz/postern/internal/lib/source"
)

func TestTextReadsEveryEncodingAndLineEnd(t *testing.T) {
	t.Parallel()
	const want = "zoë\n€ 5\n"
	for name, saved := range map[string]encoding.Encoding{
		"UTF-8":             unicode.UTF8,
		"UTF-8 marked":      unicode.UTF8BOM,
		"UTF-16LE":          unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":          unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16LE unmarked": unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE unmarked": unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"UTF-32LE":          utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
		"UTF-32BE":          utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
		"Windows-1252":      charmap.Windows1252,
	} {
		for _, end := range []string{"\n", "\r\n", "\r"} {
			data, err := saved.NewEncoder().Bytes([]byte(strings.ReplaceAll(want, "\n", end)))
			if err != nil {
				t.Fatal(err)
			}
			if got, err := source.Text(source.File{Data: data}); got != want || err != nil {
				t.Errorf("%s with %q gave %q, %v", name, end, got, err)
			}
		}
	}
}

func TestTextDropsTheMarksOfJoinedFiles(t *testing.T) {
	t.Parallel()
	if got, err := source.Text(source.File{Data: []byte("\uFEFFa\n\uFEFFb\n\uFEFF\uFEFFc")}); got != "a\nb\nc" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestTextRefusesToGuess(t *testing.T) {
	t.Parallel()
	for data, want := range map[string]string{
		"é\né\xe9":           "f:2:2: the file mixes UTF-8 with another encoding",
		"a \xc1\xee\xe4\xe8": "f:1:3: this text is in neither UTF-8 nor Windows-1252",
		"ab\x00":             "f:1:3: a character here is damaged",
		"a\r\nzo\uFFFD":      "f:2:3: a character here is damaged",
		"\xff\xfea\x00b":     "f:1:2: a character here is damaged",
		"no such \x81byte":   "f:1:9: a character here is damaged",
	} {
		if _, err := source.Text(source.File{Name: "f", Data: []byte(data)}); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%q gave %v; want %s", data, err, want)
		}
	}
}

func TestProblems(t *testing.T) {
	t.Parallel()
	var problems source.Problems
	problems.AddError(nil)
	if problems.Err() != nil {
		t.Fatal(problems.Err())
	}
	problems.Addf(source.Position{File: "b", Line: 10}, "late")
	problems.Addf(source.Position{File: "b", Line: 10}, "late")
	problems.AddError(errors.Join(
		fmt.Errorf("wrapped: %w", source.Errorf(source.Position{File: "b", Line: 9, Column: 2}, "early")),
		source.Errorf(source.Position{File: "a"}, "whole"),
		errors.New("plain"),
	))
	if diff := cmp.Diff("plain\na: whole\nb:9:2: early\nb:10: late", problems.Err().Error()); diff != "" {
		t.Error(diff)
	}
}

func isCSV(name string) bool { return source.HasExtension(name, ".csv") }

func TestReadFolderFollowsLinks(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	if err := errors.Join(
		os.CopyFS(dir, fstest.MapFS{"..v1/a.csv": {Data: []byte("a")}, "..v1/team/B.CSV": {Data: []byte("b")}, "notes.txt": {}}),
		os.Symlink("..v1", filepath.Join(dir, "..data")),
		os.Symlink("..data/a.csv", filepath.Join(dir, "a.csv")),
		os.Symlink("..data/team", filepath.Join(dir, "team")),
		os.Symlink(".", filepath.Join(dir, "loop")),
	); err != nil {
		t.Fatal(err)
	}
	got, err := source.ReadFolder(os.DirFS(dir), isCSV, 1)
	if diff := cmp.Diff([]source.File{{Name: "a.csv", Data: []byte("a")}, {Name: "team/B.CSV", Data: []byte("b")}}, got); diff != "" {
		t.Error(err, diff)
	}

	if err := os.Symlink("gone", filepath.Join(dir, "denies")); err != nil {
		t.Fatal(err)
	}
	if got, err := source.ReadFolder(os.DirFS(dir), isCSV, 1); got != nil || err == nil || !strings.HasPrefix(err.Error(), "denies: cannot read it") {
		t.Errorf("a broken link gave %v, %v", got, err)
	}
	if _, err := source.ReadFolder(os.DirFS(filepath.Join(dir, "gone")), isCSV, 1); err == nil || !strings.HasPrefix(err.Error(), "cannot read the policy folder") {
		t.Errorf("a missing folder gave %v", err)
	}
}

func TestReadFileKeepsToItsLimit(t *testing.T) {
	t.Parallel()
	folder := fstest.MapFS{"f": {Data: []byte("four")}}
	for _, limit := range []int64{4, math.MaxInt64} {
		if got, err := source.ReadFile(folder, "f", limit); string(got.Data) != "four" {
			t.Errorf("a limit of %d gave %q, %v", limit, got.Data, err)
		}
	}
	if _, err := source.ReadFile(folder, "f", 3); err == nil || !strings.Contains(err.Error(), "limit of 3 bytes") {
		t.Errorf("got %v", err)
	}
}
