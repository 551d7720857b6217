package inspection

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/custom"
)

func (h *handler) ListRules(_ context.Context, request *posternv1.ListRulesRequest) (*posternv1.ListRulesResponse, error) {
	policy, err := rulesOf(h.Live.Snapshot(), request.GetRuleSet())
	if err != nil {
		return nil, err
	}
	lines, wanted := h.lines.get(policy, linesOf), searchWords(request.GetSearch())
	found := func(yield func(*line) bool) {
		for i := range lines {
			if wanted.matchesFolded(lines[i].folded) && !yield(&lines[i]) {
				return
			}
		}
	}
	page, next, total, err := pageOf(found, cmp.Or(request.GetPageSize(), defaultPageSize), request.GetPageToken(),
		"rules", policy.Digest(), request.GetSearch())
	if err != nil {
		return nil, err
	}
	response := &posternv1.ListRulesResponse{NextPageToken: next, Total: total, GuardDigest: policy.Digest()}
	if own := custom.Of(policy); own != nil {
		response.FieldNames = own.Model.FieldNames()
	}
	for _, line := range page {
		response.Lines = append(response.Lines, line.message())
	}
	return response, nil
}

// line is a rule, or else a link from the rule's subject to a role.
type line struct {
	casbin.Rule

	role string
	// own is set under a model of the policy's own. The rule then has only a position.
	own *custom.Row
	// folded is the text after [foldCase].
	folded string
}

// linesOf returns the rules and links in file order.
func linesOf(policy *casbin.Policy) []line {
	lines := make([]line, 0, countLines(policy))
	add := func(l line, text string) {
		l.folded = foldCase(text)
		lines = append(lines, l)
	}
	for rule := range policy.Rules() {
		add(line{Rule: rule}, rule.String())
	}
	for link := range policy.Links() {
		add(line{Rule: casbin.Rule{Subject: link.Member, File: link.File, Line: link.Line}, role: link.Role}, link.String())
	}
	if own := custom.Of(policy); own != nil {
		for _, row := range slices.Concat(own.Rules, own.Links) {
			add(line{Rule: casbin.Rule{File: row.File, Line: row.Line}, own: row}, row.String())
		}
	}
	slices.SortFunc(lines, func(a, b line) int { return cmp.Or(strings.Compare(a.File, b.File), a.Line-b.Line) })
	return lines
}

func (l *line) message() *posternv1.ListRulesResponse_Line {
	message := &posternv1.ListRulesResponse_Line{Source: sourceOf(l.File, l.Line), Subject: l.Subject, Role: l.role}
	if l.own != nil {
		message.Text, message.Type, message.Fields, message.Effect = l.own.String(), l.own.Type, l.own.Fields, string(l.own.Effect)
		if l.own.Type != "p" {
			message.Subject, message.Role = l.own.Member(), l.own.Role()
		}
		return message
	}
	if l.role != "" {
		message.Text = casbin.Link{Member: l.Subject, Role: l.role}.String()
		return message
	}
	message.Text, message.Resource, message.Action, message.Dimensions = l.String(), l.Resource, l.Action, l.Dimensions
	message.Effect = decision.Decision{Allowed: l.Allow}.Effect()
	return message
}
