package cli

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
)

type statusCommand struct {
	Name *string `arg:"" help:"The rule set. Default: every set that you may read." optional:""`
	serverFlags
	jsonFlag
}

type statusReport struct {
	RuleSets []*setStatus `json:"rule_sets"`
}

type setStatus struct {
	Name string `json:"name"`
	// Live is nil for a set that has followers, but does not exist.
	Live     *versionReport `json:"live,omitempty"`
	Shadow   *versionReport `json:"shadow,omitempty"`
	Mounted  bool           `json:"mounted,omitempty"`
	Problems []string       `json:"problems,omitempty"`
	// Behind and Disconnected count the followers.
	Behind       int              `json:"behind"`
	Disconnected int              `json:"disconnected"`
	Followers    []followerStatus `json:"followers"`
}

// followerStatus is the follower's own word, but for its principal, the time, and the two states.
type followerStatus struct {
	Name                string         `json:"name"`
	ID                  string         `json:"id"`
	Principal           string         `json:"principal"`
	Connected           bool           `json:"connected"`
	Behind              bool           `json:"behind"`
	ReportTime          time.Time      `json:"report_time"`
	Live                *versionReport `json:"live,omitempty"`
	Shadow              *versionReport `json:"shadow,omitempty"`
	ShadowDecisions     uint64         `json:"shadow_decisions"`
	ShadowDisagreements uint64         `json:"shadow_disagreements"`
	LostRecords         uint64         `json:"lost_records"`
	Error               string         `json:"error,omitempty"`
}

func (*statusCommand) Help() string {
	return `A follower is behind if its live rules or its shadow are not the set's. LOST counts the audit records that it could not send.

Examples:

  postern rules status
  postern rules status notes --json | jq -e '.rule_sets[0].behind == 0'`
}

func (c *statusCommand) Run(ctx context.Context, terminal *Terminal) error {
	client, err := c.allRuleSetsClient()
	if c.Name != nil {
		client, err = c.ruleSetClient(*c.Name)
	}
	if err != nil {
		return err
	}
	// The followers come first, so that none is ahead of the set as it is shown.
	sets := map[string]*setStatus{}
	statusOf := func(name string) *setStatus {
		sets[name] = cmp.Or(sets[name], &setStatus{Name: name, Followers: []followerStatus{}})
		return sets[name]
	}
	if err := client.eachFollower(ctx, false, func(follower *posternv1.Follower) { statusOf(follower.GetRuleSet()).add(follower) }); err != nil {
		return err
	}
	summaries, err := client.summaries(ctx)
	if err != nil && (!isNotFound(err) || len(sets) == 0) {
		return c.failure(err)
	}
	for _, summary := range summaries {
		statusOf(summary.GetName()).describe(summary)
	}
	report := statusReport{[]*setStatus{}}
	for _, name := range slices.Sorted(maps.Keys(sets)) {
		slices.SortFunc(sets[name].Followers, func(a, b followerStatus) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID, b.ID)) })
		report.RuleSets = append(report.RuleSets, sets[name])
	}
	if c.JSON {
		return printJSON(terminal, report)
	}
	report.print(terminal)
	return nil
}

func (c *ruleSetClient) summaries(ctx context.Context) ([]*posternv1.RuleSetSummary, error) {
	if c.name != "" {
		history, err := c.history(ctx)
		if err != nil {
			return nil, err
		}
		return []*posternv1.RuleSetSummary{history.GetRuleSet()}, nil
	}
	ctx, cancel := context.WithTimeout(ctx, bulkTimeout)
	defer cancel()
	var all []*posternv1.RuleSetSummary
	request := &posternv1.ListRuleSetsRequest{PageSize: listPageSize}
	for {
		page, err := c.sets.ListRuleSets(ctx, request)
		if err != nil {
			return nil, err
		}
		all = append(all, page.GetRuleSets()...)
		if page.GetNextPageToken() == "" {
			return all, nil
		}
		request.PageToken, request.MinRevision = page.GetNextPageToken(), page.GetRevision()
	}
}

func (s *setStatus) describe(summary *posternv1.RuleSetSummary) {
	s.Live, s.Shadow, s.Mounted = versionReportOf(summary.GetLive()), versionReportOf(summary.GetShadow()), summary.GetMounted()
	for _, problem := range [][2]string{
		{"the server refuses the live files, so the set denies everything: ", summary.GetError()},
		{"the server refuses the shadow's files: ", summary.GetShadowError()},
		{"the last good files are in force, as the server refuses the latest: ", summary.GetReloadError()},
	} {
		if problem[1] != "" {
			s.Problems = append(s.Problems, problem[0]+problem[1])
		}
	}
	if summary.GetOverridesObject() {
		s.Problems = append(s.Problems, "the server's files take the place of a stored set with this name")
	}
}

func (s *setStatus) add(follower *posternv1.Follower) {
	report := follower.GetReport()
	s.Followers = append(s.Followers, followerStatus{
		Name: report.GetName(), ID: follower.GetId(), Principal: follower.GetPrincipal(),
		Connected: follower.GetConnected(), Behind: follower.GetBehind(), ReportTime: timeOf(follower.GetReportTime()),
		Live: versionReportOf(report.GetLive()), Shadow: versionReportOf(report.GetShadow()),
		ShadowDecisions: report.GetShadowDecisions(), ShadowDisagreements: report.GetShadowDisagreements(),
		LostRecords: report.GetLostRecords(), Error: report.GetError(),
	})
	if follower.GetBehind() {
		s.Behind++
	}
	if !follower.GetConnected() {
		s.Disconnected++
	}
}

func (r statusReport) print(terminal *Terminal) {
	if len(r.RuleSets) == 0 {
		terminal.linef("there is no rule set that you may read; `postern rules push NAME PATH` makes one")
	}
	for i, set := range r.RuleSets {
		if i > 0 {
			terminal.linef("")
		}
		set.print(terminal)
	}
}

func (s *setStatus) print(terminal *Terminal) {
	state := "no such set"
	switch {
	case s.Live == nil:
	case s.Live.Version == 0:
		state = "from the server's files, digest " + s.Live.GuardDigest
	default:
		state = fmt.Sprintf("version %d, digest %s", s.Live.Version, s.Live.GuardDigest)
	}
	if s.Shadow != nil {
		state += ", shadow " + s.Shadow.GuardDigest
	}
	counts := countOf(len(s.Followers), "follower") + fmt.Sprintf(", %d behind", s.Behind)
	if s.Disconnected > 0 {
		counts += fmt.Sprintf(", %d disconnected", s.Disconnected)
	}
	terminal.linef("%s: %s; %s", terminal.colorize(bold, s.Name), state, counts)
	for _, problem := range s.Problems {
		terminal.linef("%s: %s", terminal.colorize(yellow, "warning"), problem)
	}
	if len(s.Followers) == 0 {
		return
	}
	lines := [][]string{{"FOLLOWER", "PRINCIPAL", "VERSION", "DIGEST", "SHADOW DISAGREES", "LOST", "STATE"}}
	for _, follower := range s.Followers {
		lines = append(lines, follower.columns())
	}
	printColumns(terminal, lines)
	for _, follower := range s.Followers {
		if follower.Error != "" {
			terminal.linef("%s refused the latest version: %s", follower.label(), follower.Error)
		}
	}
}

func (f followerStatus) label() string { return oneWord(cmp.Or(f.Name, f.ID)) }

func (f followerStatus) columns() []string {
	digest, shadow, state := noValue, noValue, "current"
	if f.Live != nil {
		digest = oneWord(f.Live.GuardDigest)
	}
	if f.Shadow != nil {
		shadow = fmt.Sprintf("%d of %d", f.ShadowDisagreements, f.ShadowDecisions)
	}
	if f.Behind {
		state = "behind"
	}
	if !f.Connected {
		state += ", disconnected; last report " + describeTime(f.ReportTime)
	}
	return []string{f.label(), oneWord(f.Principal), f.Live.describeNumber(), digest, shadow, strconv.FormatUint(f.LostRecords, 10), state}
}

// oneWord shortens a follower's text, and quotes it if it could pass for several columns.
func oneWord(text string) string {
	if short := fmt.Sprintf("%.*s", maxColumnWidth, text); short != text {
		text = short + "..."
	}
	if len(strings.Fields(text)) != 1 || strings.HasPrefix(text, `"`) {
		return strconv.Quote(text)
	}
	return text
}
