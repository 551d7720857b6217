package cli

import (
	"bufio"
	"cmp"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/internal/operator/replay"
)

const progressInterval = 2 * time.Second

type replayCommand struct {
	Audit  string `arg:"" help:"An audit log, which may be gzipped or a container's log, or - for standard input."`
	Policy string `help:"The policy folder to decide by." placeholder:"DIR"`

	RuleSet string `env:"-" help:"Replay only this rule set's records: by the rules of --policy, or else by the set that --server has." placeholder:"NAME"`
	Shadow  bool   `env:"-" help:"Decide by that set's shadow on the server."`
	serverFlags

	AllowSkipped bool `help:"Exit 0 even if some records could not be replayed."`
	folderFlags
	jsonFlag
}

type replayReport struct {
	Replayed  int          `json:"replayed"`
	Flipped   int          `json:"flipped"`
	Lists     int          `json:"lists_whose_rows_may_differ,omitempty"`
	Groups    []flipGroup  `json:"groups"`
	Ungrouped int          `json:"ungrouped,omitempty"`
	Skipped   []skipReport `json:"not_replayed"`
	Refused   int          `json:"refused_before_any_policy"`
	Routed    int          `json:"decided_by_routes,omitempty"`
	Followers int          `json:"sent_by_followers,omitempty"`
	Other     int          `json:"other_lines"`
	Unrelated int          `json:"of_other_policy,omitempty"`
}

type flipGroup struct {
	Count        int      `json:"count"`
	Model        string   `json:"model"`
	RuleSet      string   `json:"rule_set,omitempty"`
	Action       string   `json:"action"`
	ResourceType string   `json:"resource_type"`
	Was          answer   `json:"was"`
	Now          answer   `json:"now"`
	Subjects     []string `json:"subjects"`
	MoreSubjects bool     `json:"more_subjects,omitempty"`
	Example      string   `json:"example"`
	Line         int      `json:"line"`
	DecisionID   string   `json:"decision_id"`
}

type skipReport struct {
	Cause     string `json:"cause"`
	Count     int    `json:"count"`
	FirstLine int    `json:"first_line"`
}

func (*replayCommand) Help() string {
	return `Exit status: 0 if no decision flips, 1 if some do, 2 if none flips but some could not be replayed.

The folder must hold the whole policy. For a server with a store, add the output of "postern export".

Examples:

  postern replay /var/log/postern/audit.jsonl --policy candidate
  postern replay audit.jsonl --rule-set notes --policy notes
  postern replay audit.jsonl --rule-set notes --server http://127.0.0.1:8080 --shadow`
}

func (c *replayCommand) Run(ctx context.Context, terminal *Terminal) error {
	snapshot, dir, err := c.policy(ctx, terminal)
	if err != nil {
		return err
	}
	log := &progressReader{in: terminal.In, terminal: terminal, lastNote: time.Now()}
	if c.Audit != "-" {
		file, err := os.Open(c.Audit)
		if err != nil {
			return fmt.Errorf("cannot read the audit log: %w", err)
		}
		defer file.Close()
		if info, err := file.Stat(); err == nil {
			log.size = info.Size()
		}
		log.in = file
	}
	lines, err := decodeLog(log)
	if err != nil {
		return err
	}
	result, err := replay.RunRuleSet(ctx, snapshot, lines, c.RuleSet)
	if err != nil {
		return fmt.Errorf("cannot read %s: %w", c.Audit, err)
	}
	report := replayReportOf(result, dir)
	if !c.JSON {
		c.print(terminal, report)
	} else if err := printJSON(terminal, report); err != nil {
		return err
	}
	switch {
	case report.Replayed == 0:
		return fmt.Errorf("%s holds no decision that could be replayed, so it shows nothing", c.Audit)
	case report.Flipped > 0:
		return errNegativeResult
	case !c.AllowSkipped && len(report.Skipped) > 0:
		return errors.New("the records that were not replayed may flip; to accept that, give --allow-skipped")
	default:
		return nil
	}
}

// decodeLog decodes gzip, which log rotation often applies, and the UTF-16 of a PowerShell redirection.
func decodeLog(in io.Reader) (io.Reader, error) {
	buffered := bufio.NewReader(in)
	if magic, _ := buffered.Peek(2); string(magic) == "\x1f\x8b" {
		inflated, err := gzip.NewReader(buffered)
		if err != nil {
			return nil, err
		}
		buffered = bufio.NewReader(inflated)
	}
	return transform.NewReader(buffered, unicode.BOMOverride(transform.Nop)), nil
}

func replayReportOf(result *replay.Report, dir string) replayReport {
	report := replayReport{
		Replayed: result.Replayed, Flipped: result.Flipped, Lists: result.Lists,
		Ungrouped: result.Ungrouped, Refused: result.Refused, Routed: result.Routed, Other: result.Other, Unrelated: result.Unrelated, Followers: result.Followers,
		Groups: []flipGroup{}, Skipped: []skipReport{},
	}
	for _, group := range result.Groups {
		example := &group.Example
		report.Groups = append(report.Groups, flipGroup{
			Count: group.Count, Model: example.Model, RuleSet: example.RuleSet, Action: example.Action, ResourceType: example.ResourceType,
			Was: answerOf(example.Decision, ""), Now: answerOf(group.Now, dir), Subjects: group.Subjects, MoreSubjects: group.MoreSubjects,
			Example: describeRecord(example), Line: group.Line, DecisionID: example.ID,
		})
	}
	for _, cause := range slices.Sorted(maps.Keys(result.Skipped)) {
		report.Skipped = append(report.Skipped, skipReport{cause, result.Skipped[cause].Count, result.Skipped[cause].FirstLine})
	}
	return report
}

func describeRecord(record *audit.Record) string {
	words := []string{record.Subject.Principal, record.Action}
	if record.Tenant != "" {
		words = append(words, "tenant="+record.Tenant)
	}
	if record.Application != "" {
		words = append(words, "application="+record.Application)
	}
	if record.RuleSet != "" {
		words = append(words, "rule_set="+record.RuleSet)
	}
	words = append(words, record.Resource...)
	if len(record.Resource) == 0 {
		words = append(words, record.ResourceType)
	}
	for _, key := range slices.Sorted(maps.Keys(record.Dimensions)) {
		words = append(words, key+"="+record.Dimensions[key])
	}
	return strings.Join(words, " ")
}

func (c *replayCommand) print(terminal *Terminal, report replayReport) {
	describeReason := func(got answer) string {
		text := strings.TrimSuffix(got.Reason+": "+strings.TrimPrefix(got.Source+": "+cmp.Or(got.Rule, got.Detail), ": "), ": ")
		if len(got.Obligations) > 0 {
			text += ", with " + strings.Join(got.Obligations, ", ")
		}
		return text
	}
	for _, group := range report.Groups {
		subjects := strings.Join(group.Subjects, ", ")
		if group.MoreSubjects {
			subjects += " and others"
		}
		times := "once"
		if group.Count > 1 {
			times = fmt.Sprint(group.Count, " times")
		}
		terminal.linef("%s -> %s, %s: %s on %s", group.Was.Decision, group.Now.Decision, times, group.Action, cmp.Or(group.ResourceType, group.Model))
		terminal.linef("  was: %s", describeReason(group.Was))
		terminal.linef("  now: %s", describeReason(group.Now))
		terminal.linef("  for: %s", subjects)
		terminal.linef("  first at %s:%d: %s", c.Audit, group.Line, group.Example)
	}
	if report.Ungrouped > 0 {
		terminal.linef("%d more flips are not shown, as there are over %d groups", report.Ungrouped, len(report.Groups))
	}
	if report.Lists > 0 {
		terminal.linef("lists admitted as before: %d; their rows may differ, which `postern diff` shows", report.Lists)
	}
	skipped := 0
	for _, skip := range report.Skipped {
		skipped += skip.Count
		terminal.linef("%d not replayed, first at %s:%d: %s", skip.Count, c.Audit, skip.FirstLine, skip.Cause)
	}
	if report.Routed > 0 {
		terminal.linef("passed over: %d decided by a gateway's routes alone", report.Routed)
	}
	if report.Refused+report.Other > 0 {
		terminal.linef("passed over: %d refused before any policy was asked, %d not decision records", report.Refused, report.Other)
	}
	if report.Unrelated > 0 {
		terminal.linef("passed over: %d not of the rule set %s", report.Unrelated, c.RuleSet)
	}
	if report.Followers > 0 {
		terminal.linef("passed over: %d that followers sent; to replay those, give --rule-set", report.Followers)
	}
	terminal.linef("%d replayed, %d flipped, %d not replayed", report.Replayed, report.Flipped, skipped)
}

// progressReader periodically prints the progress of a long read.
type progressReader struct {
	in       io.Reader
	terminal *Terminal
	// size is 0 if it is unknown.
	size, read int64
	lastNote   time.Time
}

func (p *progressReader) Read(buffer []byte) (int, error) {
	count, err := p.in.Read(buffer)
	p.read += int64(count)
	if time.Since(p.lastNote) >= progressInterval {
		p.lastNote = time.Now()
		if p.size > 0 {
			p.terminal.notef("read %d of %d MiB (%d%%)", p.read>>20, p.size>>20, 100*p.read/p.size)
		} else {
			p.terminal.notef("read %d MiB", p.read>>20)
		}
	}
	return count, err
}
