package bundle

import (
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model/directory"
	"github.com/postern-authz/postern/internal/policy/yamlproto"
)

// Test is a question with its expected answer, and its position.
type Test struct {
	*posternv1.Test

	Position source.Position
}

// DecodeTests returns the tests of a file, or else a [*source.Error] with all
// its problems. A file without tests is refused, since it could never fail.
func DecodeTests(file source.File) ([]Test, error) {
	documents, locator, err := yamlproto.Decode(file, func() *posternv1.TestFile { return new(posternv1.TestFile) })
	if err != nil {
		return nil, err
	}
	var (
		tests    []Test
		problems source.Problems
	)
	for _, document := range documents {
		for _, test := range document.GetTests() {
			tests = append(tests, Test{Test: test, Position: locator.Locate(test, "")})
			problems = append(problems, checkTest(test, locator)...)
		}
	}
	if len(tests) == 0 {
		problems.Addf(source.Position{File: file.Name}, `the file holds no tests; list them under "tests"`)
	}
	if err := problems.Err(); err != nil {
		return nil, err
	}
	return tests, nil
}

func checkTest(test *posternv1.Test, locator *yamlproto.Locator) source.Problems {
	problems := yamlproto.Validate(test, locator)
	if err := directory.CheckPrincipal(test.GetSubject()); err != nil && test.GetSubject() != "" {
		problems.Addf(locator.Locate(test, "subject"), "%v", err)
	}
	// Validate has reported a resource that is missing.
	if resource := test.GetResource(); resource != nil {
		if err := CheckResource(resource); err != nil {
			problems.Addf(locator.Locate(test, "resource"), "%v", err)
		}
	}
	return problems
}
