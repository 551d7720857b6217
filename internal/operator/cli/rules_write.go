package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/postern-authz/postern/casbin"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/operator/analysis"
)

// maxListed bounds each list in the text of a report, as a set may have 100,000 rules.
const maxListed = 50

// ruleWriteFlags are embedded by the commands that change a rule set. Each compares
// the live version with the next, and has the server refuse the write if that is no longer live.
type ruleWriteFlags struct {
	writeFlags

	ExpectedRevision *uint64 `env:"-" help:"Refuse unless the policy is at exactly this revision." placeholder:"N"`
	MaxSteps         int     `help:"Go on without the comparison after examining so many rules and subjects. Default: 10,000,000." placeholder:"N"`
}

type ruleWriteReport struct {
	RuleSet string `json:"rule_set"`
	DryRun  bool   `json:"dry_run"`
	*pushChecks

	Difference *analysis.Difference    `json:"difference,omitempty"`
	RPCs       []analysis.MethodChange `json:"rpcs,omitempty"`
	// NotCompared says why one or both of those are missing.
	NotCompared string `json:"not_compared,omitempty"`

	// Changed is whether the set has changed, or in a dry run would.
	Changed  bool           `json:"changed"`
	Revision uint64         `json:"revision,omitempty"`
	Live     *versionReport `json:"live,omitempty"`
	Shadow   *versionReport `json:"shadow,omitempty"`
}

func (f *ruleWriteFlags) connect(name string) (*ruleSetClient, error) {
	if f.MaxSteps < 0 {
		return nil, errors.New("--max-steps is negative")
	}
	return f.ruleSetClient(name)
}

func (f *ruleWriteFlags) newReport(name string) *ruleWriteReport {
	return &ruleWriteReport{RuleSet: name, DryRun: f.DryRun}
}

func (c *ruleSetClient) reportedMethods(ctx context.Context) (*analysis.Followers, error) {
	followers := new(analysis.Followers)
	return followers, c.eachFollower(ctx, true, followers.Add)
}

// compare adds who gains and who loses to a report, and prints it. A new set has no live version.
// It cannot fail, or rules that are broken or very large could never be replaced.
func (f *ruleWriteFlags) compare(terminal *Terminal, report *ruleWriteReport, live *ruleVersion, next ruleVersion, followers *analysis.Followers) {
	before := live
	if live == nil {
		empty, err := noRules(next.policy.Mode())
		before = &ruleVersion{empty, err, strings.Clone}
	}
	err := report.compare(*before, next, followers, f.MaxSteps)
	if errors.Is(err, analysis.ErrTooManySteps) {
		report.NotCompared = fmt.Sprintf("the comparison reached its bound of %d steps; raise --max-steps", cmp.Or(f.MaxSteps, analysis.DefaultMaxSteps))
	} else if err != nil {
		first, _, _ := strings.Cut(err.Error(), "\n")
		report.NotCompared = "this release refuses one of the versions: " + first
	}
	if live == nil && report.Difference != nil {
		report.Difference.ModelChanged = false
	}
	if !f.JSON {
		report.printComparison(terminal)
	}
}

func (r *ruleWriteReport) compare(before, after ruleVersion, followers *analysis.Followers, maxSteps int) error {
	if err := cmp.Or(before.err, after.err); err != nil {
		return err
	}
	difference, err := analysis.DiffRules(before.policy, after.policy, analysis.DiffOptions{Methods: followers.Methods(casbin.ModeResource), MaxSteps: maxSteps})
	if err != nil {
		return err
	}
	difference.Objects = []analysis.ObjectChange{}
	locateChanges(difference.Changes, before.pathOf, after.pathOf)
	r.Difference = &difference
	r.RPCs, err = analysis.DiffMethods(before.policy, after.policy, difference.Changes, followers, maxSteps)
	return err
}

func (r *ruleWriteReport) printComparison(terminal *Terminal) {
	if difference := r.Difference; difference != nil {
		gains := printRuleChanges(terminal, *difference, maxListed)
		printUnlisted(terminal, len(difference.Changes), "change")
		terminal.linef("access: %d gained, %d lost", gains, len(difference.Changes)-gains)
		if difference.Sample != "" {
			terminal.linef(sampleNotice, difference.Sample)
		}
	}
	if len(r.RPCs) > 0 {
		terminal.linef("RPCs:")
	}
	for _, change := range r.RPCs[:min(len(r.RPCs), maxListed)] {
		printMethodChange(terminal, change)
	}
	printUnlisted(terminal, len(r.RPCs), "RPC change")
	if r.NotCompared != "" {
		terminal.notef("warning: not all gains and losses are known, as %s", r.NotCompared)
	}
}

func printUnlisted(terminal *Terminal, total int, noun string) {
	if total > maxListed {
		terminal.linef("and %s (--json lists them)", countOf(total-maxListed, "more "+noun))
	}
}

// finish prints the outcome of a write to the live version, or to the shadow.
func (f *ruleWriteFlags) finish(terminal *Terminal, report *ruleWriteReport, change *posternv1.RuleSetChange, ofShadow bool) error {
	set := change.GetRuleSet()
	report.Changed, report.Revision = change.GetChanged(), change.GetRevision()
	report.Live, report.Shadow = versionReportOf(set.GetLive()), versionReportOf(set.GetShadow())
	if f.JSON {
		return printJSON(terminal, report)
	}
	state := fmt.Sprintf("version %d live, with digest %s", set.GetLive().GetNumber(), set.GetLive().GetGuardDigest())
	switch restores := set.GetLive().GetRestores(); {
	case ofShadow && report.Shadow == nil:
		state = "no shadow"
	case ofShadow:
		state = "a shadow with digest " + report.Shadow.GuardDigest
	case restores > 0:
		state += fmt.Sprint(" and the files of version ", restores)
	}
	switch {
	case !report.Changed:
		terminal.linef("unchanged: %s has %s; still revision %d", report.RuleSet, state, report.Revision)
	case f.DryRun:
		terminal.linef("dry run: %s would have %s; still revision %d", report.RuleSet, state, report.Revision)
	default:
		terminal.linef("%s now has %s; revision %d", report.RuleSet, state, report.Revision)
	}
	if !ofShadow && report.Changed && report.Shadow != nil {
		terminal.notef("its shadow stays; `postern rules rollback %s --shadow` removes that", report.RuleSet)
	}
	return nil
}

// compareStored is [ruleWriteFlags.compare] for a next version that the server holds. It returns that version.
func (f *ruleWriteFlags) compareStored(ctx context.Context, terminal *Terminal, client *ruleSetClient, report *ruleWriteReport,
	live *posternv1.PullRuleSetResponse, number uint64,
) (*posternv1.RuleSetVersion, error) {
	isShadow := number == 0
	next, err := client.pull(ctx, number, isShadow, live.GetRevision())
	if err != nil {
		return nil, f.failure(err)
	}
	followers, err := client.reportedMethods(ctx)
	if err != nil {
		return nil, err
	}
	f.compare(terminal, report, new(client.compile(live, false)), client.compile(next, isShadow), followers)
	return next.GetVersion(), nil
}
