package custom

import (
	"regexp"
	"slices"
	"strings"

	"github.com/postern-authz/postern/decision"
)

var httpMethod = regexp.MustCompile(`\b(GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS)\b`)

// ReadsClaims is [Model.ReadsClaims], and false of a nil policy.
func (p *Policy) ReadsClaims() bool { return p != nil && p.Model.ReadsClaims() }

// TakesHTTPMethods reports whether the matcher or a rule has an action such as GET. It is false of a nil policy.
func (p *Policy) TakesHTTPMethods() bool { return p != nil && p.takesHTTPMethods() }

func (p *Policy) namesHTTPMethod() bool {
	return p.Model.Dialect == Stock && (httpMethod.MatchString(p.Model.definitions["m"].value) ||
		slices.ContainsFunc(p.Rules, func(rule *Row) bool { return p.hasAction(rule, httpMethod.MatchString) }))
}

// DenyByAction returns the decision on a request if a deny that spells out its action makes it.
// A deny on all actions does not count, since under priorities it may yield to the action's other name.
func (p *Policy) DenyByAction(request Request) (_ decision.Decision, denied bool) {
	result := p.decide(&request)
	return result.Decision, result.Code == decision.ExplicitDeny &&
		p.hasAction(result.rule, func(text string) bool { return strings.Contains(text, request.Action) })
}

// hasAction reports whether a text is among those of a rule that the matcher may compare with the action.
func (p *Policy) hasAction(rule *Row, is func(text string) bool) bool {
	for i, field := range p.Model.Fields {
		if slices.ContainsFunc(field.Uses, func(use Use) bool { return use.With.Kind == Action || use.Function == "" || use.Function == Eval }) && is(rule.Fields[i]) {
			return true
		}
	}
	return false
}
