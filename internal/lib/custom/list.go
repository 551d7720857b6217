package custom

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/postern-authz/postern/decision"
)

// This file decides on many rows at once. The matcher is evaluated as far as it can
// be without the rows' dimensions, and what is left of each rule is a clause.

// Constraint holds for a row whose dimension is a value, or starts with it.
type Constraint struct {
	Dimension, Value string
	IsPrefix         bool
}

// Conditions says which rows are allowed: those that have one value for each Required
// dimension, and meet all constraints of an allow but not all of any deny.
type Conditions struct {
	Required []string
	// Allows and Denies each have their constraints in the order of the dimensions.
	Allows, Denies [][]Constraint
}

// clause is one way for a rule to match a row.
type clause struct {
	// rule is nil if the matcher allows without one.
	rule        *Row
	constraints []Constraint
	// inexact is a further test, which constraints cannot express. If failed is set, it gives an error.
	inexact *Test
	failed  bool
}

func (k clause) denies() bool { return k.rule != nil && k.rule.Effect == Deny }

func (k clause) isUnconditional() bool { return len(k.constraints) == 0 && k.inexact == nil }

// DecideList decides whether a list may start: it does unless it is plain that no row is allowed.
// Rows have the request's dimensions, with any value where one is "*", and may have others.
func (p *Policy) DecideList(request Request) decision.Decision {
	answer := p.Decide(request)
	if (answer.Code != decision.InvalidResource && answer.Code != decision.Error) || p.checkList(&request) != nil {
		return answer
	}
	var admitted decision.Decision
	for _, clauses := range p.clausesOfEachReading(&request) {
		if slices.ContainsFunc(clauses, func(k clause) bool { return k.failed }) {
			return answer
		}
		first := slices.IndexFunc(clauses, func(k clause) bool { return !k.denies() || k.isUnconditional() })
		switch {
		case first < 0:
			return decision.Deny(decision.NoMatch, "")
		case clauses[first].denies():
			return clauses[first].rule.decision(false)
		case admitted.Allowed:
		case clauses[first].rule != nil:
			admitted = clauses[first].rule.decision(true)
		default:
			admitted = decision.Decision{Allowed: true, Code: decision.Allowed}
		}
	}
	return admitted
}

func (p *Policy) checkList(request *Request) error {
	if p.Model.Dialect != Stock || p.Model.requestIndex(AllDimensions) >= 0 {
		return errors.New("its model takes all dimensions at once")
	}
	if problem := p.Model.checkRequest(request, true); problem != "" {
		return errors.New(problem)
	}
	return nil
}

// Conditions returns the rows that a request without dimensions allows, or why they cannot be described exactly.
func (p *Policy) Conditions(request Request) (Conditions, error) {
	if err := p.checkList(&request); err != nil {
		return Conditions{}, err
	}
	var all Conditions
	for _, field := range p.Model.Request {
		if field.Kind == Dimension {
			all.Required = append(all.Required, field.Name)
		}
	}
	for i, clauses := range p.clausesOfEachReading(&request) {
		allows, denies, err := split(clauses)
		if err != nil {
			return Conditions{}, err
		}
		if i == 0 || coversAll(all.Allows, allows) {
			all.Allows = allows
		} else if !coversAll(allows, all.Allows) {
			return Conditions{}, errors.New("the subject's two names are allowed different rows")
		}
		all.Denies = append(all.Denies, denies...)
	}
	all.Required = distinct(append(all.Required, p.Model.matcher.attributes...))
	if len(p.Model.matcher.attributes) > 0 && (len(p.Model.Alternatives) > 1 || p.hasDeny || p.Model.Effect == DenyOverride) {
		return Conditions{}, fmt.Errorf("a row without the dimension %s may make the matcher fail, or not", p.Model.matcher.attributes[0])
	}
	return all, nil
}

// split turns clauses, of which the first to match decides, into allows and the denies that override them.
func split(clauses []clause) (allows, denies [][]Constraint, err error) {
	if at := slices.IndexFunc(clauses, func(k clause) bool { return k.inexact != nil }); at >= 0 {
		return nil, nil, fmt.Errorf("%s is more than a comparison of a dimension with a value or a prefix", clauses[at].inexact.Text)
	}
	if at := slices.IndexFunc(clauses, clause.isUnconditional); at >= 0 {
		clauses = clauses[:at+1]
	}
	for len(clauses) > 0 && clauses[len(clauses)-1].denies() {
		clauses = clauses[:len(clauses)-1]
	}
	for _, k := range clauses {
		switch {
		case !k.denies():
			allows = append(allows, k.constraints)
		case slices.ContainsFunc(allows, func(allow []Constraint) bool { _, overlaps := intersect(allow, k.constraints...); return overlaps }):
			return nil, nil, fmt.Errorf("the deny at %s yields to an allow of higher priority", k.rule.Position())
		default:
			denies = append(denies, k.constraints)
		}
	}
	return allows, denies, nil
}

// coversAll reports whether each of some allows is among others, or one of those has no constraint.
func coversAll(others, allows [][]Constraint) bool {
	known := map[string]bool{}
	for _, allow := range others {
		if len(allow) == 0 {
			return true
		}
		known[fmt.Sprintf("%#v", allow)] = true
	}
	return !slices.ContainsFunc(allows, func(allow []Constraint) bool { return !known[fmt.Sprintf("%#v", allow)] })
}

// clausesOfEachReading returns the clauses for each reading of the caller, ordered so that the first to match decides.
func (p *Policy) clausesOfEachReading(request *Request) [][]clause {
	var readings [][]clause
	for _, caller := range p.readings(request.Subjects) {
		c := p.newCall(request, caller)
		c.forList = true
		var clauses []clause
		if p.hasRules() {
			for _, rule := range c.candidates() {
				clauses = c.appendClauses(clauses, p.Rules[rule])
			}
		} else if p.Model.Effect != DenyOverride {
			clauses = c.appendClauses(nil, nil)
		}
		if !p.Model.Effect.ByOrder() {
			clauses = slices.Concat(
				slices.DeleteFunc(slices.Clone(clauses), func(k clause) bool { return !k.denies() }),
				slices.DeleteFunc(clauses, clause.denies))
		}
		if p.Model.Effect == DenyOverride && p.hasRules() {
			clauses = append(clauses, clause{})
		}
		readings = append(readings, clauses)
	}
	return readings
}

// appendClauses adds those of a rule, or with nil those of the alternatives that need none.
func (c *call) appendClauses(clauses []clause, rule *Row) []clause {
	var fields []string
	if rule != nil {
		fields = rule.Fields
	}
	for _, alternative := range c.policy.Model.Alternatives {
		if rule == nil && alternative.ReadsRules() {
			continue
		}
		open := []clause{{rule: rule}}
		for _, test := range alternative.Tests {
			open = c.narrow(open, test, fields)
		}
		clauses = append(clauses, open...)
		if slices.ContainsFunc(open, clause.isUnconditional) {
			break
		}
	}
	return clauses
}

// narrow applies a test to clauses. An inexact one stays as it is, since its test could fail before this one is reached.
func (c *call) narrow(clauses []clause, test *Test, fields []string) []clause {
	if len(clauses) == 0 || clauses[0].inexact != nil {
		return clauses
	}
	holds, err := c.holds(test, fields)
	if holds {
		return clauses
	}
	if err == nil {
		return nil
	}
	choices, isExact := c.constraintsOf(test)
	if !isExact || !errors.Is(err, errUnknown) {
		return []clause{{rule: clauses[0].rule, inexact: test, failed: !errors.Is(err, errUnknown)}}
	}
	var narrowed []clause
	for _, k := range clauses {
		for _, choice := range choices {
			if constraints, overlaps := intersect(k.constraints, choice); overlaps {
				narrowed = append(narrowed, clause{rule: k.rule, constraints: constraints})
			}
		}
	}
	return narrowed
}

// constraintsOf returns constraints of which one must hold for a test to, if it is that simple.
func (c *call) constraintsOf(test *Test) (choices []Constraint, isExact bool) {
	unknown := slices.IndexFunc(test.Args, func(arg Operand) bool { return arg.isDimension() && c.lacks(arg.Name) })
	if unknown < 0 {
		return nil, false
	}
	dimension := test.Args[unknown].Name
	other, err := c.text(test.Args[1-min(unknown, 1)])
	var values []string
	switch {
	case test.Kind == EqualTest && test.Args[0].Kind == Caller:
		values = c.rolesOf(roleQuery{ofCaller: true}).names
	case test.Kind == RoleTest && unknown == 2:
		return c.domainsWithRole(test)
	case err != nil:
		return nil, false
	case test.Kind == EqualTest:
		values = []string{other}
	case test.Kind == PatternTest && unknown == 0:
		compiled := c.policy.Model.Pattern(test.Function, other)
		if compiled == nil {
			return nil, false
		}
		text, isPrefix, ok := compiled.Literal()
		return []Constraint{{dimension, text, isPrefix}}, ok && !compiled.Key.OneLine
	default:
		return nil, false
	}
	for _, value := range values {
		choices = append(choices, Constraint{Dimension: dimension, Value: value})
	}
	return choices, true
}

// domainsWithRole returns the domains in which the caller passes a role test.
func (c *call) domainsWithRole(test *Test) (choices []Constraint, isExact bool) {
	graph, dimension := c.policy.graphs[test.Function], test.Args[2].Name
	role, err := c.text(test.Args[1])
	if err != nil || test.Args[0].Kind != Caller || graph.MatchRole != nil || len(graph.patternDomains) > 0 {
		return nil, false
	}
	if slices.Contains(c.caller.names, role) {
		return []Constraint{{Dimension: dimension, IsPrefix: true}}, true
	}
	var domains []string
	for _, name := range c.caller.names {
		domains = append(domains, graph.domains()[name]...)
	}
	for _, domain := range distinct(domains) {
		if c.rolesOf(roleQuery{definition: test.Function, ofCaller: true, domain: domain}).has(role) {
			choices = append(choices, Constraint{Dimension: dimension, Value: domain})
		}
	}
	return choices, true
}

// intersect adds constraints to others, and reports whether any row can meet them all.
func intersect(constraints []Constraint, more ...Constraint) ([]Constraint, bool) {
	constraints = slices.Clone(constraints)
	for _, next := range more {
		at, found := slices.BinarySearchFunc(constraints, next, func(a, b Constraint) int { return cmp.Compare(a.Dimension, b.Dimension) })
		switch {
		case !next.IsPrefix && meansAll(next.Value):
			return nil, false
		case next.IsPrefix && next.Value == "":
		case !found:
			constraints = slices.Insert(constraints, at, next)
		case constraints[at].covers(next):
			constraints[at] = next
		case !next.covers(constraints[at]):
			return nil, false
		}
	}
	return constraints, true
}

func (k Constraint) covers(other Constraint) bool {
	return k == other || (k.IsPrefix && strings.HasPrefix(other.Value, k.Value))
}
