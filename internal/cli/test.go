package cli

import (
	"fmt"
	"os"
	"path/filepath"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/bundle"
	"github.com/postern-authz/postern/internal/source"
)

type testCommand struct {
	Paths []string `arg:"" help:"Policy folders, or single test files at the top of one." name:"path"`

	Verbose bool `help:"List the tests that pass too." short:"v"`
	folderFlags
	jsonFlag
}

type testReport struct {
	Passed int          `json:"passed"`
	Failed int          `json:"failed"`
	Tests  []testResult `json:"tests"`
}

type testResult struct {
	source.Position

	Name         string `json:"name"`
	Passed       bool   `json:"passed"`
	Expect       string `json:"expect"`
	ExpectReason string `json:"expect_reason,omitempty"`
	Got          answer `json:"got"`
}

func (*testCommand) Help() string {
	return "Every *.test.yaml file in a folder is run against that folder's policy."
}

func (c *testCommand) Run(terminal *Terminal) error {
	var report testReport
	var problems source.Problems
	for _, path := range c.Paths {
		results, err := c.runPath(terminal, path)
		problems.AddError(err)
		report.Tests = append(report.Tests, results...)
	}
	if err := problems.Err(); err != nil {
		return err
	}
	for _, result := range report.Tests {
		if result.Passed {
			report.Passed++
		} else {
			report.Failed++
		}
	}
	if !c.JSON {
		c.print(terminal, report)
	} else if err := printJSON(terminal, report); err != nil {
		return err
	}
	if report.Failed > 0 {
		return errNo
	}
	return nil
}

func (c *testCommand) runPath(terminal *Terminal, path string) ([]testResult, error) {
	dir, wanted := path, bundle.IsTestFile
	if info, err := os.Stat(path); err == nil && !info.IsDir() && bundle.IsTestFile(path) {
		dir, wanted = filepath.Dir(path), func(name string) bool { return name == filepath.Base(path) }
	}
	if err := checkFolder(dir); err != nil {
		return nil, err
	}
	var problems source.Problems
	snapshot, err := c.load(terminal, dir)
	problems.AddError(err)
	tests, err := readTests(dir, wanted)
	problems.AddError(errorWithin(dir, err))
	if err := problems.Err(); err != nil {
		return nil, err
	}

	results := make([]testResult, len(tests))
	for i, test := range tests {
		got := ask(snapshot, dir, test.Test)
		results[i] = testResult{
			Position: source.Position{File: filepath.Join(dir, filepath.FromSlash(test.Position.File)), Line: test.Position.Line},
			Name:     test.GetName(),
			Passed:   got.Decision == test.GetExpect() && (test.GetReason() == "" || got.Reason == test.GetReason()),
			Expect:   test.GetExpect(), ExpectReason: test.GetReason(), Got: got,
		}
		malformed := got.Reason == string(decision.InvalidSubject) || got.Reason == string(decision.InvalidResource)
		if results[i].Passed && malformed && test.GetReason() == "" {
			terminal.warn(source.Problems{{Position: results[i].Position, Message: fmt.Sprintf(
				"this test passes only because its question is malformed (%s); if that is meant, add `reason: %s`", got.Detail, got.Reason)}})
		}
	}
	return results, nil
}

func readTests(dir string, wanted func(string) bool) ([]bundle.Test, error) {
	files, err := source.ReadFolder(os.DirFS(dir), wanted, source.DefaultMaxFileBytes)
	if err != nil {
		return nil, err
	}
	if len(files) == 0 {
		return nil, source.Errorf(source.Position{}, "the folder holds no *.test.yaml file")
	}
	var tests []bundle.Test
	var problems source.Problems
	for _, file := range files {
		decoded, err := bundle.DecodeTests(file)
		problems.AddError(err)
		tests = append(tests, decoded...)
	}
	return tests, problems.Err()
}

func (c *testCommand) print(terminal *Terminal, report testReport) {
	for _, result := range report.Tests {
		switch {
		case !result.Passed:
			expected := result.Expect
			if result.ExpectReason != "" {
				expected += " (" + result.ExpectReason + ")"
			}
			terminal.linef("%s: FAIL %s", result.Position, result.Name)
			terminal.linef("  expected %s, got %s (%s)", expected, result.Got.Decision, result.Got.Reason)
			result.Got.explain(terminal)
		case c.Verbose:
			terminal.linef("%s: ok %s", result.Position, result.Name)
		}
	}
	terminal.linef("%d passed, %d failed", report.Passed, report.Failed)
}
