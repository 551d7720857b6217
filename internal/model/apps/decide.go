package apps

import (
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/model"
)

// maxScan is the number of rules up to which the choice of an index does not matter.
const maxScan = 16

// match is a rule that applies if its condition holds.
type match struct {
	*rule

	via route
}

func (e *evaluator) Decide(question *model.Question, asked *model.Resource) decision.Decision {
	verdict := e.decide(question, asked)
	if verdict.Allowed && e.subject.Alias != nil {
		// The other denials say only that the alias is not granted this, or is not known at all.
		if other := e.subject.Alias.Evaluator(e.policy).Decide(question, asked); other.Code == decision.ExplicitDeny {
			return other
		}
	}
	return verdict
}

func (e *evaluator) decide(question *model.Question, asked *model.Resource) decision.Decision {
	if !isAction(question.Action) {
		return decision.Deny(decision.InvalidResource, "the action must be one name, without a star")
	}
	s := e.in(asked.Tenant)
	target, refusal := s.resolve(question, asked)
	if refusal != nil {
		return refusal.Decision()
	}
	return s.decide(&activation{subject: s, question: question, asked: asked, target: &target})
}

func isAction(name string) bool { return name != "" && !strings.Contains(name, "*") }

// matches returns the rules for the subject, action and resource, in order
// of precedence. Each of the three has an index, and it walks the shortest.
func (s *tenantSubject) matches(action string, target *resource) []match {
	var matches []match
	t := s.tenant
	consider := func(r *rule) {
		if r.hasAction(action) && r.covers(target) {
			if via, assigned := s.routeTo(r); assigned {
				matches = append(matches, match{r, via})
			}
		}
	}
	linked := target.rules.Len() + t.linked.Len(target.application) + t.linked.Len(wholeTenant)
	withAction := linked
	if min(linked, s.assigned) > maxScan {
		withAction = t.byAction.Len(action) + t.byAction.Len(anyAction)
	}
	switch {
	case s.assigned < min(linked, withAction)*(1+len(s.routes)/maxScan): // The other walks try every route for each rule.
		for r, via := range s.rules() {
			if r.hasAction(action) && r.covers(target) {
				matches = append(matches, match{r, via})
			}
		}
	case withAction < linked:
		for _, name := range [...]string{action, anyAction} {
			for _, r := range t.byAction.Group(name) {
				consider(r)
			}
		}
	default:
		for r := range t.rulesCovering(target) {
			consider(r)
		}
	}
	// The sort is stable so that a rule keeps its first route.
	slices.SortStableFunc(matches, func(a, b match) int { return precedence(a.rule, b.rule) })
	return slices.CompactFunc(matches, func(a, b match) bool { return a.rule == b.rule })
}

// rulesCovering yields the rules that are linked to a resource, once for each link.
func (t *tenant) rulesCovering(target *resource) iter.Seq[*rule] {
	return func(yield func(*rule) bool) {
		for _, r := range target.rules.All() {
			if !yield(r) {
				return
			}
		}
		for _, link := range [...]node{target.application, wholeTenant} {
			for _, r := range t.linked.Group(link) {
				if !yield(r) {
					return
				}
			}
		}
	}
}

// decide answers by the first matching rule whose condition holds.
func (s *tenantSubject) decide(vars *activation) decision.Decision {
	var detail string
	for _, m := range s.matches(vars.question.Action, vars.target) {
		holds, err := m.condition.holds(vars)
		if err != nil && (m.denies || detail == "") && vars.question.Sees(m.object()) {
			detail = fmt.Sprintf("the condition of %.100q could not be evaluated: %.200v", m.name, err)
		}
		// A DENY applies even if its condition cannot be evaluated.
		if !holds && (err == nil || !m.denies) {
			continue
		}
		answer := decision.Decision{Allowed: true, Code: decision.Allowed, Rule: m.name, Object: m.object(), Access: s.access(m.via)}
		if m.denies {
			answer.Allowed, answer.Code = false, decision.ExplicitDeny
		}
		if !vars.question.Sees(answer.Object) {
			return decision.Decision{Allowed: answer.Allowed, Code: answer.Code, Detail: model.Withheld}
		}
		if err != nil {
			answer.Detail = detail
		}
		if vars.question.Explain {
			answer.Path = s.pathOf(m, vars)
		}
		return answer
	}
	answer := decision.Deny(decision.NoMatch, detail)
	if vars.question.Explain {
		answer.Nearest = s.nearest(vars)
	}
	return answer
}
