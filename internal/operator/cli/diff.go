package cli

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/operator/analysis"
	"github.com/postern-authz/postern/internal/policy/bundle"
)

type diffCommand struct {
	Old string `arg:"" help:"Policy folder before the edit."`
	New string `arg:"" help:"Policy folder after it."`

	descriptorsFlag
	OldMode  casbin.Mode `help:"The mode of the old folder, if it is not that of --mode." placeholder:"v1|v2|mixed"`
	MaxSteps int         `help:"Give up, with exit status 2, after examining so many rules and subjects. Default: 10,000,000." placeholder:"N"`
	folderFlags
	jsonFlag
}

type diffReport struct {
	Different bool `json:"different"`
	analysis.Difference
	Tests []changedTest `json:"tests"`
}

// changedTest is a test to which the two policies give different answers.
type changedTest struct {
	source.Position

	Name string `json:"name"`
	Old  answer `json:"old"`
	New  answer `json:"new"`
}

func (*diffCommand) Help() string {
	return `Guard rules are compared by meaning, so reordering them or adding a redundant one is no difference.
Exit status: 0 for no difference, 1 for some, 2 for bad input or if the bound is reached.

Example:

  git worktree add /tmp/main main && postern diff /tmp/main/policy policy`
}

func (c *diffCommand) Run(terminal *Terminal) error {
	report, err := c.compare(terminal)
	if errors.Is(err, analysis.ErrTooManySteps) {
		return fmt.Errorf("the comparison reached its bound of %d steps, so whether and how the policies differ is not known; raise --max-steps",
			cmp.Or(c.MaxSteps, analysis.DefaultMaxSteps))
	} else if err != nil {
		return err
	}
	if c.JSON {
		err = printJSON(terminal, report)
	} else {
		report.print(terminal)
	}
	if err == nil && report.Different {
		return errNo
	}
	return err
}

func (c *diffCommand) compare(terminal *Terminal) (report diffReport, err error) {
	oldFlags := c.folderFlags
	if oldFlags.Mode, err = casbin.ParseMode(string(cmp.Or(c.OldMode, c.Mode))); err != nil {
		return report, fmt.Errorf("--old-mode: %w", err)
	}
	if c.MaxSteps < 0 {
		return report, errors.New("--max-steps is negative")
	}
	methods, err := c.methods()
	if err != nil {
		return report, err
	}
	before, oldErr := oldFlags.load(terminal, c.Old)
	after, newErr := c.load(terminal, c.New)
	if err := joinProblems(oldErr, newErr); err != nil {
		return report, err
	}
	if report.Tests, err = c.changedTests(before, after); err != nil {
		return report, err
	}
	if report.Difference, err = analysis.Diff(before, after, analysis.DiffOptions{Methods: methods, MaxSteps: c.MaxSteps}); err != nil {
		return report, err
	}
	c.locate(report.Difference)
	report.Different = !report.IsEmpty() || len(report.Tests) > 0
	return report, nil
}

func joinProblems(errs ...error) error {
	var problems source.Problems
	for _, err := range errs {
		problems.AddError(err)
	}
	return problems.Err()
}

// locate makes files paths from here.
func (c *diffCommand) locate(difference analysis.Difference) {
	dirs := map[bool]string{false: c.Old, true: c.New}
	for _, change := range difference.Changes {
		if change.Rule.File = fileWithin(dirs[change.Added], change.Rule.File); change.Link != nil {
			change.Link.File = fileWithin(dirs[change.Added], change.Link.File)
		}
	}
	for i := range difference.Objects {
		object := &difference.Objects[i]
		object.File = fileWithin(dirs[object.Change != analysis.Removed], object.File)
	}
}

// changedTests asks both policies the questions of both folders' tests, each question once.
func (c *diffCommand) changedTests(before, after *snapshot.Snapshot) ([]changedTest, error) {
	newTests, newErr := testsIfAny(c.New)
	oldTests, oldErr := testsIfAny(c.Old)
	if err := joinProblems(oldErr, newErr); err != nil {
		return nil, err
	}
	changed, asked, now := []changedTest{}, map[string]bool{}, timestamppb.Now()
	for i, test := range slices.Concat(newTests, oldTests) {
		question := proto.CloneOf(test.Test)
		question.Name, question.Expect, question.Reason, question.Now = "", "", "", cmp.Or(test.GetNow(), now)
		key, err := proto.MarshalOptions{Deterministic: true}.Marshal(question)
		if err != nil {
			return nil, err
		}
		if i >= len(newTests) && asked[string(key)] {
			continue
		}
		asked[string(key)] = true
		was, is := ask(before, c.Old, question), ask(after, c.New, question)
		if was.Decision != is.Decision || !slices.Equal(was.Obligations, is.Obligations) {
			changed = append(changed, changedTest{test.Position, test.GetName(), was, is})
		}
	}
	return changed, nil
}

func testsIfAny(dir string) ([]bundle.Test, error) {
	files, err := source.ReadFolder(os.DirFS(dir), bundle.IsTestFile, source.DefaultMaxFileBytes)
	var problems source.Problems
	problems.AddError(err)
	var tests []bundle.Test
	for _, file := range files {
		decoded, err := bundle.DecodeTests(file)
		problems.AddError(err)
		tests = append(tests, decoded...)
	}
	for i, test := range tests {
		tests[i].Position = source.Position{File: fileWithin(dir, test.Position.File), Line: test.Position.Line}
	}
	return tests, errorWithin(dir, problems.Err())
}
