// Package storefile runs the tests of OpenFGA's store files, *.fga.yaml, with
// the evaluator and the checks that a server has.
package storefile

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model/relations"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/internal/policy/yamlproto"
)

// Result is the outcome of one assertion.
type Result struct {
	Position source.Position
	Name     string
	Passed   bool
	// Check is nil for an assertion about a list.
	Check *Check
	// Missing and Unexpected are how a list differs from the one that is asserted.
	Missing, Unexpected []string
}

// Check is what a check was expected to give, and what it gave.
type Check struct {
	Expected bool
	Got      decision.Decision
}

// Run returns a result for each assertion of the store file at path, in the
// order of their lines, or else a [*source.Error] with all its problems. A
// question that the model cannot answer is such a problem, never a denial.
func Run(path string) ([]Result, error) {
	file, err := read(path)
	if err != nil {
		return nil, err
	}
	stores, locator, err := yamlproto.Decode(file, func() *posternv1.RelationStoreFile { return new(posternv1.RelationStoreFile) })
	if err != nil {
		return nil, err
	}
	r := runner{file: file, locator: locator}
	for _, store := range stores {
		r.runStore(store)
	}
	if err := r.problems.Err(); err != nil {
		return nil, err
	}
	slices.SortFunc(r.results, func(a, b Result) int {
		return cmp.Or(cmp.Compare(a.Position.Line, b.Position.Line), cmp.Compare(a.Position.Column, b.Position.Column), cmp.Compare(a.Name, b.Name))
	})
	return r.results, nil
}

// read returns a file named by its path from the working directory.
func read(path string) (source.File, error) {
	file, err := source.ReadFile(os.DirFS(filepath.Dir(path)), filepath.Base(path), source.DefaultMaxFileBytes)
	var problems source.Problems
	problems.AddError(err)
	for i := range problems {
		problems[i].File = path
	}
	return source.File{Name: path, Data: file.Data}, problems.Err()
}

// runner runs one file.
type runner struct {
	file     source.File
	locator  *yamlproto.Locator
	results  []Result
	problems source.Problems
}

func (r *runner) failf(message proto.Message, field, format string, args ...any) {
	r.problems.Addf(r.locator.Locate(message, field), format, args...)
}

// readNamed reads a file that a field names.
func (r *runner) readNamed(message proto.Message, field, name string) (source.File, bool) {
	name = filepath.FromSlash(name)
	if !filepath.IsAbs(name) {
		name = filepath.Join(filepath.Dir(r.file.Name), name)
	}
	file, err := read(name)
	if err != nil {
		r.failf(message, field, "%v", err)
	}
	return file, err == nil
}

func (r *runner) runStore(store *posternv1.RelationStoreFile) {
	model, ok := r.model(store)
	drafts := r.tuples(store)
	if !ok {
		return
	}
	base, err := catalog.Empty.Apply(append(drafts, model), nil)
	if err != nil {
		r.problems.AddError(err)
		return
	}
	for i, test := range store.GetTests() {
		own, err := base.Catalog.Apply(r.tuples(test), nil)
		if err != nil {
			r.problems.AddError(err)
			continue
		}
		policy := relations.From(own.Catalog)
		t := testRun{runner: r, name: cmp.Or(test.GetName(), "test "+strconv.Itoa(i+1)), policy: policy}
		t.run(test)
	}
}

func (r *runner) model(store *posternv1.RelationStoreFile) (catalog.Draft, bool) {
	switch name := store.GetModelFile(); {
	case (name == "") == (store.GetModel() == ""):
		r.failf(store, "model_file", `a store file has exactly one of "model" and "model_file"`)
	case name == "":
		return bundle.InlineModel(r.file, r.locator.Locate(store, "model"), store.GetModel()), true
	case source.HasExtension(name, ".mod"):
		r.failf(store, "model_file", "modules are not supported; join them into one model")
	case source.HasExtension(name, ".json"):
		r.failf(store, "model_file", "a model in JSON is not supported; write it in OpenFGA's language")
	default:
		if file, ok := r.readNamed(store, "model_file", name); ok {
			draft, err := bundle.DecodeModel(file)
			r.problems.AddError(err)
			return draft, err == nil
		}
	}
	return catalog.Draft{}, false
}
