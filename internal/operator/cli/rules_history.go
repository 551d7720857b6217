package cli

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
)

type historyCommand struct {
	ruleSetName
	serverFlags
	jsonFlag
}

type historyReport struct {
	RuleSet  string           `json:"rule_set"`
	Revision uint64           `json:"revision"`
	Mounted  bool             `json:"mounted,omitempty"`
	Shadow   *versionReport   `json:"shadow,omitempty"`
	Versions []*versionReport `json:"versions"`
}

type versionReport struct {
	// Version is 0 for a shadow, and for files that no store holds.
	Version     uint64    `json:"version,omitempty"`
	GuardDigest string    `json:"guard_digest"`
	Checksum    string    `json:"checksum"`
	Author      string    `json:"author,omitempty"`
	Time        time.Time `json:"time,omitzero"`
	Restores    uint64    `json:"restores,omitempty"`
}

func versionReportOf(version *posternv1.RuleSetVersion) *versionReport {
	if version == nil {
		return nil
	}
	return &versionReport{
		Version: version.GetNumber(), GuardDigest: version.GetGuardDigest(), Checksum: version.GetChecksum(),
		Author: version.GetAuthor(), Time: timeOf(version.GetTime()), Restores: version.GetRestores(),
	}
}

// timeOf returns the zero time for one that is absent or out of range, which JSON could not hold.
func timeOf(timestamp *timestamppb.Timestamp) time.Time {
	if !timestamp.IsValid() {
		return time.Time{}
	}
	return timestamp.AsTime()
}

// noValue fills a table's cell that has none.
const noValue = "-"

func describeTime(at time.Time) string {
	if at.IsZero() {
		return noValue
	}
	return at.Format(time.RFC3339)
}

func (v *versionReport) describeNumber() string {
	if v == nil || v.Version == 0 {
		return noValue
	}
	return strconv.FormatUint(v.Version, 10)
}

func (*historyCommand) Help() string {
	return `The newest version comes first. The server keeps 20.

Example:

  postern rules history notes`
}

func (c *historyCommand) Run(ctx context.Context, terminal *Terminal) error {
	client, err := c.ruleSetClient(c.Name)
	if err != nil {
		return err
	}
	history, err := client.history(ctx)
	if err != nil {
		return c.failure(err)
	}
	set := history.GetRuleSet()
	report := historyReport{c.Name, history.GetRevision(), set.GetMounted(), versionReportOf(set.GetShadow()), []*versionReport{}}
	for _, version := range history.GetVersions() {
		report.Versions = append(report.Versions, versionReportOf(version))
	}
	if c.JSON {
		return printJSON(terminal, report)
	}
	report.print(terminal)
	return nil
}

func (r historyReport) print(terminal *Terminal) {
	lines := [][]string{{"VERSION", "DIGEST", "TIME", "AUTHOR", "NOTE"}}
	add := func(version *versionReport, note string) {
		if version.Restores > 0 {
			note = strings.TrimPrefix(fmt.Sprint(note, ", restores ", version.Restores), ", ")
		}
		lines = append(lines, []string{version.describeNumber(), version.GuardDigest, describeTime(version.Time), cmp.Or(version.Author, noValue), note})
	}
	if r.Shadow != nil {
		add(r.Shadow, "shadow")
	}
	for i, version := range r.Versions {
		switch {
		case i > 0:
			add(version, "")
		case r.Mounted:
			add(version, "live, from the server's files")
		default:
			add(version, "live")
		}
	}
	printColumns(terminal, lines)
}
