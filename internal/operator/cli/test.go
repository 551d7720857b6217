package cli

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/policy/bundle"
)

type testCommand struct {
	Paths []string `arg:"" help:"Policy folders, single test files at the top of one, CSV files, or OpenFGA store files." name:"path"`

	Verbose  bool `help:"List the tests that pass too." short:"v"`
	Coverage bool `help:"List the rules that decided no test."`
	folderFlags
	mountFlag
	jsonFlag

	covered coverage
}

type testReport struct {
	Passed   int             `json:"passed"`
	Failed   int             `json:"failed"`
	Tests    []testResult    `json:"tests"`
	Coverage *coverageReport `json:"coverage,omitempty"`
	// GuardDigest is set if all the tests have the same one.
	GuardDigest string `json:"guard_digest,omitempty"`
}

type testResult struct {
	source.Position

	Name         string `json:"name"`
	Passed       bool   `json:"passed"`
	Expect       string `json:"expect,omitempty"`
	ExpectReason string `json:"expect_reason,omitempty"`
	Got          answer `json:"got,omitzero"`
	// A test of a list has these in place of the three above.
	Missing    []string `json:"missing,omitempty"`
	Unexpected []string `json:"unexpected,omitempty"`
	// GuardDigest is empty for a test of a store file.
	GuardDigest string `json:"guard_digest,omitempty"`
}

func (*testCommand) Help() string {
	return "Every *.test.yaml file in a folder is run against that folder's policy. A CSV file is tested alone, by the *.test.yaml files beside it. Every *.fga.yaml file is run against its own model and tuples."
}

func (c *testCommand) Run(ctx context.Context, terminal *Terminal) error {
	var report testReport
	var problems source.Problems
	for _, path := range c.Paths {
		results, err := c.runPath(ctx, terminal, path)
		problems.AddError(err)
		if err == nil && len(results) == 0 {
			problems.Addf(source.Position{File: path}, "it holds no tests")
		}
		report.Tests = append(report.Tests, results...)
	}
	if err := problems.Err(); err != nil {
		return err
	}
	report.count()
	if c.Coverage {
		report.Coverage = c.covered.report()
	}
	if !c.JSON {
		c.print(terminal, report)
	} else if err := printJSON(terminal, report); err != nil {
		return err
	}
	if report.Failed > 0 {
		return errNegativeResult
	}
	return nil
}

func (r *testReport) count() {
	for i, result := range r.Tests {
		if i == 0 {
			r.GuardDigest = result.GuardDigest
		} else if result.GuardDigest != r.GuardDigest {
			r.GuardDigest = ""
		}
		if result.Passed {
			r.Passed++
		} else {
			r.Failed++
		}
	}
}

func (c *testCommand) runPath(ctx context.Context, terminal *Terminal, path string) ([]testResult, error) {
	switch info, err := os.Stat(path); {
	case bundle.IsStoreFile(path) && (err != nil || !info.IsDir()):
		return runStoreFiles(terminal, []string{path})
	case bundle.IsTestFile(path) && err == nil && !info.IsDir():
		return c.runPolicyTests(ctx, terminal, filepath.Dir(path), func(name string) bool { return name == filepath.Base(path) })
	case isRuleFile(path):
		return c.runPolicyTests(ctx, terminal, path, bundle.IsTestFile)
	}
	if err := checkFolder(path); err != nil {
		return nil, err
	}
	stores, hasOwn, err := findTests(path)
	if err != nil {
		return nil, err
	}
	var own []testResult
	// A folder of store files alone need not be a policy: it may hold many models.
	if hasOwn || len(stores) == 0 {
		own, err = c.runPolicyTests(ctx, terminal, path, bundle.IsTestFile)
	}
	stored, storeErr := runStoreFiles(terminal, stores)
	return append(own, stored...), errors.Join(err, storeErr)
}

func (c *testCommand) runPolicyTests(ctx context.Context, terminal *Terminal, dir string, wanted func(name string) bool) ([]testResult, error) {
	var problems source.Problems
	snapshot, err := c.load(terminal, dir)
	if err == nil {
		snapshot, err = c.mount(snapshot)
	}
	problems.AddError(err)
	tests, fileCount, err := readTests(terminal, dir, wanted)
	problems.AddError(err)
	if err == nil && fileCount == 0 {
		problems.Addf(source.Position{File: filepath.Clean(folderOf(dir))}, "the folder holds no *.test.yaml file, and no *.fga.yaml file")
	}
	if err := problems.Err(); err != nil {
		return nil, err
	}

	if c.Coverage {
		c.covered.add(snapshot, dir)
	}
	return c.runTests(ctx, terminal, snapshot, tests, dir)
}

func (c *testCommand) runTests(ctx context.Context, terminal *Terminal, snapshot *snapshot.Snapshot, tests []bundle.Test, dir string) ([]testResult, error) {
	results := make([]testResult, len(tests))
	for i, test := range tests {
		verdict, err := decideTest(ctx, snapshot, test.Test)
		if err != nil {
			return nil, err
		}
		c.covered.markReached(verdict, dir)
		got := answerOf(verdict, dir)
		if test.GetResource().GetUrl() != "" {
			got.Route = describeMatch(matchOf(snapshot.Routes, test.Test))
		}
		results[i] = testResult{
			Position: test.Position,
			Name:     test.GetName(),
			Passed:   got.Decision == test.GetExpect() && (test.GetReason() == "" || got.Reason == test.GetReason()),
			Expect:   test.GetExpect(), ExpectReason: test.GetReason(), Got: got, GuardDigest: snapshot.Guard.Digest(),
		}
		malformed := got.Reason == string(decision.InvalidSubject) || got.Reason == string(decision.InvalidResource)
		if results[i].Passed && malformed && test.GetReason() == "" {
			terminal.warn(source.Problems{{Position: results[i].Position, Message: fmt.Sprintf(
				"this test passes only because its question is malformed (%s); if that is meant, add `reason: %s`", got.Detail, got.Reason)}})
		}
	}
	return results, nil
}

// readTests returns the tests in the wanted files, with positions relative to the working directory.
func readTests(terminal *Terminal, dir string, wanted func(string) bool) (tests []bundle.Test, fileCount int, _ error) {
	folder := os.DirFS(folderOf(dir))
	if isRuleFile(dir) {
		folder = flatFolder{folder, wanted}
	}
	files, err := source.ReadFolder(folder, wanted, source.DefaultMaxFileBytes)
	var problems source.Problems
	problems.AddError(err)
	for _, file := range files {
		terminal.warn(problemsWithin(dir, source.GuessedNames(file)))
		decoded, err := bundle.DecodeTests(file)
		problems.AddError(err)
		for _, test := range decoded {
			test.Position = source.Position{File: fileWithin(dir, test.Position.File), Line: test.Position.Line}
			tests = append(tests, test)
		}
	}
	return tests, len(files), errorWithin(dir, problems.Err())
}

// flatFolder lists only wanted names, and so no sub-folder: a CSV file may lie at the top of a large tree.
type flatFolder struct {
	fs.FS

	wanted func(name string) bool
}

func (f flatFolder) ReadDir(name string) ([]fs.DirEntry, error) {
	entries, err := fs.ReadDir(f.FS, name)
	return slices.DeleteFunc(entries, func(entry fs.DirEntry) bool { return !f.wanted(entry.Name()) }), err
}

func (c *testCommand) print(terminal *Terminal, report testReport) {
	for _, result := range report.Tests {
		if !result.Passed {
			result.printFailure(terminal)
		} else if c.Verbose {
			terminal.linef("%s: ok %s", result.Position, result.Name)
		}
	}
	if report.Coverage != nil {
		report.Coverage.printTo(terminal)
	}
	terminal.linef("%d passed, %d failed", report.Passed, report.Failed)
}

func (r testResult) printFailure(terminal *Terminal) {
	terminal.linef("%s: FAIL %s", r.Position, r.Name)
	for _, name := range r.Missing {
		terminal.linef("  missing: %s", name)
	}
	for _, name := range r.Unexpected {
		terminal.linef("  unexpected: %s", name)
	}
	if r.Expect == "" {
		return
	}
	expected := r.Expect
	if r.ExpectReason != "" {
		expected += " (" + r.ExpectReason + ")"
	}
	terminal.linef("  expected %s, got %s (%s)", expected, r.Got.Decision, r.Got.Reason)
	r.Got.explain(terminal)
}
