package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

const (
	stdinName = "<stdin>"
	// bigInputBytes is the size from which reading is slow enough to print a progress note.
	bigInputBytes = 1 << 20
)

// input is the objects to apply, each of which has passed its own check.
type input struct {
	drafts   []catalog.Draft
	locators locators
}

// locators has, for each object, a function that returns the position of a field in its file.
type locators map[catalog.ID]func(field string) source.Position

// locate adds a position to a server's problem, if it is about an object from a file.
func (l locators) locate(problem *posternv1.Problem) source.Problem {
	finding := catalog.Finding{
		ID:    catalog.ID{Kind: problem.GetObject().GetKind(), Key: problem.GetObject().GetKey()},
		Field: problem.GetField(), Message: problem.GetMessage(),
	}
	if locate := l[finding.ID]; locate != nil {
		finding.Position = locate(finding.Field)
	}
	return finding.Problem()
}

func readInput(terminal *Terminal, path string) (input, error) {
	files, err := readBundles(terminal, path)
	if err != nil {
		return input{}, err
	}
	size := 0
	for _, file := range files {
		size += len(file.Data)
	}
	if size >= bigInputBytes {
		terminal.notef("checking %.1f MiB", float64(size)/(1<<20))
	}
	drafts, err := bundle.Decode(files)
	if err != nil {
		return input{}, err
	}
	if len(drafts) == 0 && (len(files) != 1 || !isEmptyExport(files[0])) {
		return input{}, errors.New("the input holds no objects; nothing was changed")
	}
	return checkDrafts(drafts)
}

// isEmptyExport distinguishes the export of an empty store from a blank or truncated file.
func isEmptyExport(file source.File) bool {
	text, err := source.Text(file)
	return err == nil && strings.TrimSpace(text) == "{}"
}

// readBundles returns files named by their paths from the working directory.
func readBundles(terminal *Terminal, path string) ([]source.File, error) {
	if path == "-" {
		data, err := io.ReadAll(io.LimitReader(terminal.In, source.DefaultMaxFileBytes+1))
		if len(data) > source.DefaultMaxFileBytes {
			return nil, fmt.Errorf("standard input is larger than the limit of %d bytes per policy file", source.DefaultMaxFileBytes)
		}
		if err != nil {
			return nil, err
		}
		return bundlesOf(terminal, []source.File{{Name: stdinName, Data: data}})
	}
	switch info, err := os.Stat(path); {
	case errors.Is(err, os.ErrNotExist):
		return nil, fmt.Errorf("there is no file or folder %q", path)
	case err != nil:
		return nil, err
	case info.IsDir():
		return readFolderBundles(terminal, path)
	case source.HasExtension(path, ".csv"):
		return nil, fmt.Errorf("%s holds guard rules; store a service's with `postern rules push`, or give the server its own with --policy", path)
	case source.HasExtension(path, ".conf"):
		return nil, fmt.Errorf("%s holds the model of guard rules, which is never stored; give it to the server with --model", path)
	default:
		file, err := source.ReadFile(os.DirFS(filepath.Dir(path)), filepath.Base(path), source.DefaultMaxFileBytes)
		if err != nil {
			return nil, errorWithin(filepath.Dir(path), err)
		}
		return bundlesOf(terminal, []source.File{{Name: path, Data: file.Data}})
	}
}

func readFolderBundles(terminal *Terminal, dir string) ([]source.File, error) {
	files, err := source.ReadFolder(os.DirFS(dir), bundle.IsPolicyFile, source.DefaultMaxFileBytes)
	if err != nil {
		return nil, errorWithin(dir, err)
	}
	// Guard rules are never applied, so an unread file of them refuses nothing here.
	rules, others := bundle.Unread(os.DirFS(dir))
	terminal.warn(problemsWithin(dir, append(rules, others...)))
	if len(files) == 0 {
		_, err := bundle.Sort(files)
		return nil, errorWithin(dir, err)
	}
	for i, file := range files {
		files[i].Name = filepath.Join(dir, file.Name)
	}
	return bundlesOf(terminal, files)
}

// bundlesOf returns the files that hold objects, those within ConfigMaps included.
func bundlesOf(terminal *Terminal, files []source.File) ([]source.File, error) {
	folder, err := bundle.Sort(files)
	terminal.warn(folder.Warnings)
	for _, file := range slices.Concat(folder.Models, folder.Rules) {
		terminal.notef("note: %s is not applied; a server reads guard rules from its --policy folder", file.Name)
	}
	return folder.Bundles, err
}

// checkDrafts finds the errors that do not depend on the store. The server checks references between objects.
func checkDrafts(drafts []catalog.Draft) (input, error) {
	locators := make(locators, len(drafts))
	var problems source.Problems
	for _, draft := range drafts {
		// The object is sent as it was written, so that the server's field paths fit the file.
		checked := draft.Kind.Check(proto.Clone(draft.Message))
		id := catalog.ID{Kind: draft.Kind.Name, Key: checked.Key}
		fail := func(field, message string) {
			problems = append(problems, catalog.Finding{ID: id, Field: field, Message: message, Position: draft.Locate(field)}.Problem())
		}
		for _, diagnostic := range checked.Errors {
			fail(diagnostic.Field, diagnostic.Message)
		}
		for _, diagnostic := range checked.Warnings {
			if diagnostic.Fatal != nil && diagnostic.Fatal(catalog.Empty) {
				fail(diagnostic.Field, diagnostic.Message)
			}
		}
		if first := locators[id]; first == nil {
			locators[id] = draft.Locate
		} else if len(checked.Errors) == 0 {
			fail("", "it is defined twice, also at "+first("").String())
		}
	}
	return input{drafts, locators}, problems.Err()
}
