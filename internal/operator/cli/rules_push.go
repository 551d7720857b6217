package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/ruleset"
	"github.com/postern-authz/postern/internal/operator/analysis"
)

type pushCommand struct {
	ruleSetName
	Path string `arg:"" help:"A folder of rules, or one CSV file."`
	ruleWriteFlags

	Shadow         bool `env:"-" help:"Run the rules beside the live ones, where they change no answer."`
	AllowUnmatched bool `env:"-" help:"Push a deny that no reported method can trigger, as for one that is not deployed yet."`
	folderFlags
}

// pushChecks is what was found before anything was sent.
type pushChecks struct {
	// LeftOut has the folder's files that a set cannot hold.
	LeftOut []string   `json:"left_out,omitempty"`
	Lint    lintReport `json:"lint"`
	// Methods counts those that followers have reported, and Incomplete says why they are not all that rules decide.
	Methods    int        `json:"reported_methods"`
	Incomplete string     `json:"methods_incomplete,omitempty"`
	Tests      testReport `json:"tests"`
}

func (*pushCommand) Help() string {
	return `The rules are linted against the methods that the set's followers have reported. An error or a failing test pushes nothing.
Exit status: 0 if the set is as asked, 1 for a lint error or a failing test, 2 for bad input or a refusal.

Examples:

  postern rules push notes policy --dry-run
  postern rules push notes policy --shadow
  postern rules push argocd policy.csv --model argocd.conf`
}

func (c *pushCommand) Run(ctx context.Context, terminal *Terminal) error {
	client, err := c.connect(c.Name)
	if err != nil {
		return err
	}
	input, err := c.readRuleSet(terminal, c.Path)
	if err != nil {
		return err
	}
	pulled, err := client.pull(ctx, 0, false, 0)
	var live *ruleVersion
	switch {
	case err == nil:
		live = new(client.compile(pulled, false))
	case !isNotFound(err):
		return c.failure(err)
	case c.Shadow:
		return fmt.Errorf("there is no rule set %q for this to be the shadow of; push its live rules first", c.Name)
	}
	followers, err := client.reportedMethods(ctx)
	if err != nil {
		return err
	}
	report := c.newReport(c.Name)
	report.pushChecks, err = c.check(ctx, terminal, input, live, followers)
	if err != nil {
		return err
	}
	if !c.JSON {
		report.printChecks(terminal)
	}
	if report.Lint.Errors+report.Tests.Failed > 0 {
		return c.stop(terminal, report)
	}
	c.compare(terminal, report, live, input.ruleVersion, followers)
	if c.Shadow {
		if err := warnOfShadow(ctx, terminal, client, ruleset.Checksum(input.files)); err != nil {
			return c.failure(err)
		}
	}
	change, err := client.push(ctx, &posternv1.PushRuleSetRequest{
		Name: c.Name, Files: input.files, Shadow: c.Shadow, DryRun: c.DryRun,
		ExpectedRevision: c.ExpectedRevision, ExpectedVersion: new(pulled.GetVersion().GetNumber()), ExpectedEtag: pulled.GetEtag(),
	})
	if err != nil {
		return c.refusal(err, nil)
	}
	return c.finish(terminal, report, change, c.Shadow)
}

func (c *pushCommand) check(ctx context.Context, terminal *Terminal, input *ruleInput, live *ruleVersion, followers *analysis.Followers) (*pushChecks, error) {
	leftOut, err := input.leftOut()
	if err != nil {
		return nil, err
	}
	tests, err := input.runTests(ctx, terminal, c.Name, c.Delegable)
	if err != nil {
		return nil, err
	}
	options := analysis.RuleSetOptions{Followers: followers, Name: c.Name, AllowUnmatched: c.AllowUnmatched}
	// One who may not read routes gets the stricter findings.
	if routes, err := c.routes(ctx); err == nil {
		options.Routes = routes.Routes()
	}
	if live != nil {
		options.Live = live.policy
	}
	findings := analysis.LintRuleSet(input.policy, options)
	for i := range findings {
		findings[i].File = input.pathOf(findings[i].File)
	}
	return &pushChecks{leftOut, newLintReport(findings), followers.MethodCount(), followers.Incomplete(input.policy.Mode()), tests}, nil
}

// warnOfShadow says whose shadow a push replaces, since no history keeps it.
func warnOfShadow(ctx context.Context, terminal *Terminal, client *ruleSetClient, checksum string) error {
	history, err := client.history(ctx)
	if shadow := versionReportOf(history.GetRuleSet().GetShadow()); shadow != nil && shadow.Checksum != checksum {
		terminal.notef("this takes the place of the shadow that %s pushed at %s", shadow.Author, describeTime(shadow.Time))
	}
	return err
}

func (c *pushCommand) stop(terminal *Terminal, report *ruleWriteReport) error {
	if !c.JSON {
		terminal.linef("%s", terminal.colorize(red, "nothing was pushed"))
	} else if err := printJSON(terminal, report); err != nil {
		return err
	}
	return errNegativeResult
}

func (p *pushChecks) printChecks(terminal *Terminal) {
	if len(p.LeftOut) > 0 {
		terminal.notef("warning: not pushed, as a set holds only rules and their model: %s", joinFirst(p.LeftOut, ", ", strings.Clone))
	}
	warnings := 0
	for _, finding := range p.Lint.Findings {
		if finding.Severity == analysis.Warning {
			warnings++
		}
		if finding.Severity == analysis.Error || (finding.Severity == analysis.Warning && warnings <= maxListed) {
			printFinding(terminal, finding)
		}
	}
	printUnlisted(terminal, warnings, "warning")
	scope := "against " + countOf(p.Methods, "reported method")
	if p.Methods == 0 {
		scope = "no follower has reported its methods"
	} else if p.Incomplete != "" {
		scope += ", but " + p.Incomplete
	}
	terminal.linef("lint: %s, %s; %s", countOf(p.Lint.Errors, "error"), countOf(p.Lint.Warnings, "warning"), scope)
	for _, result := range p.Tests.Tests {
		if !result.Passed {
			result.printFailure(terminal)
		}
	}
	terminal.linef("tests: %d passed, %d failed", p.Tests.Passed, p.Tests.Failed)
}

// push sends a large request in fragments.
func (c *ruleSetClient) push(ctx context.Context, request *posternv1.PushRuleSetRequest) (*posternv1.RuleSetChange, error) {
	ctx, cancel := context.WithTimeout(ctx, bulkTimeout)
	defer cancel()
	if proto.Size(request) <= fragmentBytes {
		response, err := c.sets.PushRuleSet(ctx, request)
		return response.GetChange(), err
	}
	encoded, err := proto.Marshal(request)
	if err != nil {
		return nil, err
	}
	stream, err := c.sets.PushRuleSetStream(ctx)
	if err != nil {
		return nil, err
	}
	left := len(encoded)
	for fragment := range slices.Chunk(encoded, fragmentBytes) {
		left -= len(fragment)
		err := stream.Send(&posternv1.PushRuleSetStreamRequest{Name: c.name, Fragment: fragment, Last: left == 0})
		if errors.Is(err, io.EOF) {
			break // The server has answered already.
		} else if err != nil {
			return nil, err
		}
	}
	response, err := stream.CloseAndReceive()
	return response.GetChange(), err
}
