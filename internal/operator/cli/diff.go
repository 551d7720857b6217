package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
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
	Old string `arg:"" help:"Policy folder, or CSV file, before the edit."`
	New string `arg:"" help:"Policy folder, or CSV file, after it."`

	descriptorsFlag
	OldMode  casbin.Mode `help:"The mode of the old folder, if it is not that of --mode." placeholder:"v1|v2|mixed"`
	OldModel string      `help:"The model of the old rules, if it is not that of --model." placeholder:"FILE"`
	MaxSteps int         `help:"Give up, with exit status 2, after examining so many rules and subjects. Default: 10,000,000." placeholder:"N"`
	folderFlags
	jsonFlag
}

type diffReport struct {
	Different bool `json:"different"`
	analysis.Difference
	// RPCs has the changes to methods that have only remote resources.
	RPCs           []analysis.MethodChange `json:"rpcs,omitempty"`
	RuleSets       []ruleSetDifference     `json:"rule_sets,omitempty"`
	Tests          []changedTest           `json:"tests"`
	OldGuardDigest string                  `json:"old_guard_digest"`
	NewGuardDigest string                  `json:"new_guard_digest"`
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

func (c *diffCommand) Run(ctx context.Context, terminal *Terminal) error {
	report, err := c.compare(ctx, terminal)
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
		return errNegativeResult
	}
	return err
}

func (c *diffCommand) compare(ctx context.Context, terminal *Terminal) (report diffReport, err error) {
	oldFlags := c.folderFlags
	oldFlags.Model = cmp.Or(c.OldModel, c.Model)
	oldFlags.Mode, err = casbin.ParseMode(string(cmp.Or(c.OldMode, c.Mode)))
	if err != nil {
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
	report.Tests, err = c.changedTests(ctx, terminal, before, after)
	if err != nil {
		return report, err
	}
	report.Difference, err = analysis.Diff(before, after, analysis.DiffOptions{Methods: methods, MaxSteps: c.MaxSteps})
	if err != nil {
		return report, err
	}
	report.RPCs, err = analysis.DiffRemoteMethods(before.Guard, after.Guard, methods, c.MaxSteps)
	if err != nil {
		return report, err
	}
	report.RuleSets, err = c.diffRuleSets(before, after, report.Objects)
	if err != nil {
		return report, err
	}
	c.locate(report.Difference)
	report.OldGuardDigest, report.NewGuardDigest = before.Guard.Digest(), after.Guard.Digest()
	report.Different = !report.IsEmpty() || len(report.Tests)+len(report.RPCs) > 0
	return report, nil
}

func joinProblems(oldErr, newErr error) error {
	var problems source.Problems
	problems.AddError(oldErr)
	problems.AddError(newErr)
	return problems.Err()
}

// locate makes the file names relative to the working directory.
func (c *diffCommand) locate(difference analysis.Difference) {
	locateChanges(difference.Changes, func(file string) string { return fileWithin(c.Old, file) }, func(file string) string { return fileWithin(c.New, file) })
	dirs := map[bool]string{false: c.Old, true: c.New}
	for i := range difference.Objects {
		object := &difference.Objects[i]
		object.File = fileWithin(dirs[object.Change != analysis.Removed], object.File)
	}
}

func locateChanges(changes []*analysis.Change, oldPathOf, newPathOf func(file string) string) {
	pathOf := map[bool]func(string) string{false: oldPathOf, true: newPathOf}
	for _, change := range changes {
		if change.Rule.File != "" {
			change.Rule.File = pathOf[change.Added](change.Rule.File)
		}
		if change.DeniedBy != nil {
			change.DeniedBy.File = pathOf[!change.Added](change.DeniedBy.File)
		}
		if change.Link != nil {
			change.Link.File = pathOf[change.Added](change.Link.File)
		}
	}
}

// folderTests returns none for a CSV file, whose neighbours may be about anything.
func folderTests(terminal *Terminal, path string) ([]bundle.Test, error) {
	if isRuleFile(path) {
		return nil, nil
	}
	tests, _, err := readTests(terminal, path, bundle.IsTestFile)
	return tests, err
}

// changedTests decides the tests of both folders under both policies. An old test that repeats another is skipped.
func (c *diffCommand) changedTests(ctx context.Context, terminal *Terminal, before, after *snapshot.Snapshot) ([]changedTest, error) {
	newTests, newErr := folderTests(terminal, c.New)
	oldTests, oldErr := folderTests(terminal, c.Old)
	if err := joinProblems(oldErr, newErr); err != nil {
		return nil, err
	}
	changed, asked, now := []changedTest{}, map[string]bool{}, timestamppb.Now()
	for i, test := range slices.Concat(newTests, oldTests) {
		input := proto.CloneOf(test.Test)
		input.Name, input.Expect, input.Reason, input.Now = "", "", "", cmp.Or(test.GetNow(), now)
		key, err := proto.MarshalOptions{Deterministic: true}.Marshal(input)
		if err != nil {
			return nil, err
		}
		if i >= len(newTests) && asked[string(key)] {
			continue
		}
		asked[string(key)] = true
		oldVerdict, oldErr := decideTest(ctx, before, input)
		newVerdict, newErr := decideTest(ctx, after, input)
		if err := cmp.Or(oldErr, newErr); err != nil {
			return nil, err
		}
		was, is := answerOf(oldVerdict, c.Old), answerOf(newVerdict, c.New)
		if was.Decision != is.Decision || !slices.Equal(was.Obligations, is.Obligations) {
			changed = append(changed, changedTest{test.Position, test.GetName(), was, is})
		}
	}
	return changed, nil
}
