package cli

import (
	"os"
	"path/filepath"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/operator/storefile"
	"github.com/postern-authz/postern/internal/policy/bundle"
)

// runStoreFiles runs OpenFGA's store files, each of which has its own model and tuples.
func runStoreFiles(terminal *Terminal, paths []string) ([]testResult, error) {
	var (
		results  []testResult
		problems source.Problems
	)
	for _, path := range paths {
		assertions, err := storefile.Run(path)
		problems.AddError(err)
		if err == nil && len(assertions) == 0 {
			terminal.warn(source.Problems{{Position: source.Position{File: path}, Message: "the file asserts nothing"}})
		}
		for _, assertion := range assertions {
			result := testResult{
				Position: source.Position{File: path, Line: assertion.Position.Line},
				Name:     assertion.Name, Passed: assertion.Passed, Missing: assertion.Missing, Unexpected: assertion.Unexpected,
			}
			if check := assertion.Check; check != nil {
				result.Expect, result.Got = decision.Decision{Allowed: check.Expected}.Effect(), answerOf(check.Got, "")
			}
			results = append(results, result)
		}
	}
	return results, problems.Err()
}

// findTests returns the paths of a folder's store files, and whether it has tests of its own policy.
func findTests(dir string) (stores []string, hasOwn bool, err error) {
	entries, err := source.List(os.DirFS(dir), func(name string) bool { return bundle.IsTestFile(name) || bundle.IsStoreFile(name) })
	for _, entry := range entries {
		if bundle.IsStoreFile(entry.Name) {
			stores = append(stores, filepath.Join(dir, filepath.FromSlash(entry.Name)))
		} else {
			hasOwn = true
		}
	}
	return stores, hasOwn, errorWithin(dir, err)
}
