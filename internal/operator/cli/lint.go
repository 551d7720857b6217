package cli

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/postern-authz/postern/internal/operator/analysis"
)

type lintCommand struct {
	Dir string `arg:"" help:"Policy folder, or CSV file."`

	descriptorsFlag
	Format string           `default:"text" enum:"text,github" env:"-" help:"text, or github for annotations on a pull request."`
	Ignore []analysis.Check `env:"-" help:"A check to leave out. Repeatable." placeholder:"CHECK"`
	folderFlags
	mountFlag
	jsonFlag
}

type lintReport struct {
	Errors   int                `json:"errors"`
	Warnings int                `json:"warnings"`
	Notes    int                `json:"notes"`
	Findings []analysis.Finding `json:"findings"`
	// GuardDigest is empty if the policy does not load.
	GuardDigest string `json:"guard_digest,omitempty"`
}

func (*lintCommand) Help() string {
	return `Exit status: 0 for no finding or only notes, 1 for a warning or an error, 2 if the policy does not load.

Examples:

  postern lint policy
  buf build -o image.binpb && postern lint policy --descriptors image.binpb --format github`
}

func (c *lintCommand) Run(terminal *Terminal) error {
	if c.JSON && c.Format != "text" {
		return errors.New("give either --json or --format")
	}
	for _, check := range c.Ignore {
		if !slices.Contains(analysis.Checks, check) {
			return fmt.Errorf("--ignore %q is not one of %s", check, analysis.Checks)
		}
	}
	if err := checkPolicyPath(c.Dir); err != nil {
		return err
	}
	methods, err := c.methods()
	if err != nil {
		return err
	}
	policy, warnings, loadErr := c.compile(c.Dir)
	findings := analysis.LoadFindings(loadErr)
	if loadErr == nil {
		if policy, err = c.mount(policy); err != nil {
			return err
		}
		findings = analysis.Lint(policy, warnings, methods)
	}
	report := c.report(findings)
	if loadErr == nil {
		report.GuardDigest = policy.Guard.Digest()
	}
	switch {
	case c.JSON:
		err = printJSON(terminal, report)
	case c.Format == "github":
		report.print(terminal, annotate)
	default:
		report.print(terminal, printFinding)
	}
	switch {
	case err != nil:
		return err
	case loadErr != nil:
		return errors.New("the policy does not load, so nothing else was checked")
	case report.Errors+report.Warnings > 0:
		return errNegativeResult
	default:
		return nil
	}
}

func (c *lintCommand) report(findings []analysis.Finding) lintReport {
	findings = slices.DeleteFunc(findings, func(finding analysis.Finding) bool { return slices.Contains(c.Ignore, finding.Check) })
	for i, finding := range findings {
		if finding.Check != analysis.UndeclaredMethod {
			findings[i].File = fileWithin(c.Dir, finding.File)
		}
	}
	return newLintReport(findings)
}

func newLintReport(findings []analysis.Finding) lintReport {
	report := lintReport{Findings: append([]analysis.Finding{}, findings...)}
	counts := map[analysis.Severity]*int{analysis.Error: &report.Errors, analysis.Warning: &report.Warnings, analysis.Note: &report.Notes}
	for _, finding := range findings {
		*counts[finding.Severity]++
	}
	return report
}

func (r lintReport) print(terminal *Terminal, each func(*Terminal, analysis.Finding)) {
	for _, finding := range r.Findings {
		each(terminal, finding)
	}
	terminal.linef("%s, %s, %s", countOf(r.Errors, "error"), countOf(r.Warnings, "warning"), countOf(r.Notes, "note"))
}

func countOf(count int, noun string) string {
	if count != 1 {
		noun += "s"
	}
	return strconv.Itoa(count) + " " + noun
}

var severityColors = map[analysis.Severity]color{analysis.Error: red, analysis.Warning: yellow, analysis.Note: faint}

func printFinding(terminal *Terminal, finding analysis.Finding) {
	terminal.linef("%s: %s: %s [%s]", terminal.colorize(bold, fmt.Sprint(finding.Position)),
		terminal.colorize(severityColors[finding.Severity], string(finding.Severity)), finding.Message, finding.Check)
	terminal.linef("  fix: %s", finding.Fix)
}

// The escapes of GitHub's workflow commands.
var (
	annotationText     = strings.NewReplacer("%", "%25", "\r", "%0D", "\n", "%0A")
	annotationProperty = strings.NewReplacer("%", "%25", "\r", "%0D", "\n", "%0A", ":", "%3A", ",", "%2C")
)

func annotate(terminal *Terminal, finding analysis.Finding) {
	level := string(finding.Severity)
	if finding.Severity == analysis.Note {
		level = "notice"
	}
	properties := "file=" + annotationProperty.Replace(filepath.ToSlash(finding.File))
	if finding.Line > 0 {
		properties += ",line=" + strconv.Itoa(finding.Line)
	}
	if finding.Column > 0 {
		properties += ",col=" + strconv.Itoa(finding.Column)
	}
	terminal.linef("::%s %s,title=%s::%s", level, properties, finding.Check, annotationText.Replace(finding.Message+"\nFix: "+finding.Fix))
}

// descriptorsFlag is embedded by every command that relates rules to methods.
type descriptorsFlag struct {
	Descriptors []string `help:"A buf image or descriptor set of a guarded service. Repeatable." placeholder:"FILE" sep:"none"`
}

func (f descriptorsFlag) methods() ([]analysis.Method, error) {
	var all []analysis.Method
	for _, path := range f.Descriptors {
		file, err := os.Open(path) //nolint:gosec // The operator names the file.
		if err != nil {
			return nil, fmt.Errorf("--descriptors: %w", err)
		}
		methods, err := analysis.ReadDescriptors(file)
		if err := errors.Join(err, file.Close()); err != nil {
			return nil, fmt.Errorf("--descriptors %s: %w", path, err)
		}
		all = append(all, methods...)
	}
	return all, nil
}
