package custom

import (
	"slices"
	"strings"

	"github.com/postern-authz/postern/internal/lib/custom/pattern"
	"github.com/postern-authz/postern/internal/lib/custom/syntax"
)

// maxCompared bounds the roles and the rules with which one rule is compared, for each alternative.
const maxCompared = 64

// Comparer tells which rules match all that others do. It can overlook such a rule, but
// never names a wrong one. It is not safe for concurrent use.
type Comparer struct {
	policy *Policy
	call   *call
	// fields has the places of the fields that each test names.
	fields map[*Test][]int
	roles  map[roleQuery][]string
}

// NewComparer returns a comparer for the rules of a policy.
func NewComparer(p *Policy) *Comparer {
	c := &Comparer{policy: p, call: p.newCall(nil, nil), fields: map[*Test][]int{}, roles: map[roleQuery][]string{}}
	for _, alternative := range p.Model.Alternatives {
		for _, test := range alternative.Tests {
			c.fields[test] = p.Model.fieldsIn(test)
		}
	}
	return c
}

func (m *Model) fieldsIn(test *Test) (fields []int) {
	tree, _ := syntax.Parse(test.Text, false) // It is part of a matcher that has been parsed.
	for node := range tree.All() {
		if operand := m.operandOf(node); operand.Kind == RuleField {
			fields = append(fields, operand.Field)
		}
	}
	return fields
}

// waysToMatch returns the alternatives by which a rule may match, going by the rule alone.
func (c *Comparer) waysToMatch(rule *Row) []*Alternative {
	return slices.DeleteFunc(slices.Clone(c.policy.Model.Alternatives), func(a *Alternative) bool {
		return !a.ReadsRules() || slices.ContainsFunc(a.Tests, func(t *Test) bool { return !t.request && c.call.isFalse(t, rule.Fields) })
	})
}

// CanMatch is false if each alternative has a test that the rule fails whatever the request is.
func (c *Comparer) CanMatch(rule *Row) bool { return len(c.waysToMatch(rule)) > 0 }

// Covers reports whether the outer rule matches every request that the inner one does.
func (c *Comparer) Covers(outer, inner *Row) bool {
	return !slices.ContainsFunc(c.waysToMatch(inner), func(given *Alternative) bool {
		return !slices.ContainsFunc(c.policy.Model.Alternatives, func(wanted *Alternative) bool {
			return !slices.ContainsFunc(wanted.Tests, func(test *Test) bool { return !c.implies(given, test, outer, inner) })
		})
	})
}

// implies reports whether the outer rule passes a test whenever the inner one passes the given alternative.
func (c *Comparer) implies(given *Alternative, test *Test, outer, inner *Row) bool {
	if !test.request {
		holds, _ := c.call.holds(test, outer.Fields)
		return holds
	}
	if !slices.Contains(given.Tests, test) {
		return false
	}
	if c.readsTheSame(test, outer, inner) {
		return true
	}
	if test.Kind == OtherTest || test.Args[1].Kind != RuleField || !test.Args[0].isOfRequest() {
		return false
	}
	wide, narrow := outer.Fields[test.Args[1].Field], inner.Fields[test.Args[1].Field]
	switch {
	case len(test.Args) > 2 && test.Args[2].Kind == RuleField && outer.Fields[test.Args[2].Field] != inner.Fields[test.Args[2].Field]:
		return false
	case test.Kind == PatternTest:
		return test.Args[0].Kind != Caller && c.includes(test, wide, narrow)
	default:
		return test.Kind != DimensionsTest && slices.Contains(c.impliedNames(given, test, inner), wide)
	}
}

func (c *Comparer) readsTheSame(test *Test, a, b *Row) bool {
	m := c.policy.Model
	return !slices.ContainsFunc(c.fields[test], func(field int) bool {
		expression := m.expressions[a.Fields[field]]
		return a.Fields[field] != b.Fields[field] || (expression != nil && expression.rule && !slices.Equal(a.Fields, b.Fields))
	})
}

// includes reports whether one pattern of a test matches all that another does.
func (c *Comparer) includes(test *Test, wide, narrow string) bool {
	outer, inner := c.policy.Model.Pattern(test.Function, wide), c.policy.Model.Pattern(test.Function, narrow)
	if outer == nil || inner == nil {
		return false
	}
	if text, isPrefix, ok := inner.Literal(); ok && !isPrefix {
		matches, _ := outer.Match(text)
		return matches
	}
	prefix, isPrefix, ok := outer.Literal()
	isOneLine := c.policy.Model.Dialect == Stock && (test.Args[0].Kind == ResourceType || test.Args[0].Kind == Action)
	return ok && isPrefix && strings.HasPrefix(inner.Key.Template, prefix) && (isOneLine || !outer.Key.OneLine)
}

// impliedNames returns values of a field that pass an equality or a role test whenever the rule's own does.
func (c *Comparer) impliedNames(given *Alternative, test *Test, rule *Row) []string {
	query := roleQuery{member: rule.Fields[test.Args[1].Field], ofCaller: test.Args[0].Kind == Caller}
	if test.Kind == RoleTest && c.policy.Model.Dialect == Stock && c.policy.Model.Roles[test.Function].MatchRole == nil {
		if domain, isKnown := domainOf(given, test, rule); isKnown {
			query.definition, query.domain = test.Function, domain
		}
	}
	if names := c.roles[query]; names != nil {
		return names
	}
	names := []string{query.member}
	if query.ofCaller && query.member != Everyone {
		names = append(names, Everyone)
	}
	for i := 0; query.definition != "" && i < len(names); i++ {
		links := c.policy.graphs[query.definition].links[linkEnd{names[i], query.domain}]
		for _, link := range links[:min(len(links), maxCompared-len(names))] {
			if !slices.Contains(names, link.Role()) {
				names = append(names, link.Role())
			}
		}
	}
	c.roles[query] = names
	return names
}

// domainOf returns the domain of a role test, if the rule and the other tests of an alternative leave only one.
func domainOf(given *Alternative, test *Test, rule *Row) (domain string, isKnown bool) {
	if len(test.Args) == 2 {
		return "", true
	}
	operand := test.Args[2]
	for _, other := range given.Tests {
		if other.Kind == EqualTest && other.Args[0] == operand {
			operand = other.Args[1]
		}
	}
	return operand.TextIn(rule)
}

// Candidates returns the places of some rules that may cover a rule, in order.
func (c *Comparer) Candidates(rule *Row) []int {
	ways := c.waysToMatch(rule)
	if len(ways) == 0 {
		return nil
	}
	var all []int
	for _, x := range c.policy.indexes {
		if x.ReadsRules() {
			s := coverSearch{Comparer: c, given: ways[0], rule: rule}
			s.descend(x.root, x.levels)
			all = append(all, s.found...)
		}
	}
	slices.Sort(all)
	return slices.Compact(all)
}

// coverSearch is [call.search] with a rule's fields in place of a request.
type coverSearch struct {
	*Comparer

	given *Alternative
	rule  *Row
	found []int
}

func (s *coverSearch) descend(at *node, levels []*Test) {
	switch {
	case at == nil:
	case at.children == nil:
		s.found = append(s.found, at.rules[:min(len(at.rules), maxCompared-len(s.found))]...)
	case levels[0].Kind != PatternTest:
		for _, name := range s.impliedNames(s.given, levels[0], s.rule) {
			s.descend(at.children[label{whole, name}], levels[1:])
		}
	default:
		template := ""
		if compiled := s.policy.Model.Pattern(levels[0].Function, s.rule.Fields[levels[0].Args[1].Field]); compiled != nil {
			template = compiled.Key.Template
		}
		s.descendSegments(at, template, levels[1:])
	}
}

func (s *coverSearch) descendSegments(at *node, rest string, levels []*Test) {
	if at == nil || at.children == nil {
		s.descend(at, nil)
		return
	}
	first, after, hasMore := strings.Cut(rest, "/")
	for _, length := range at.prefixLengths {
		if length <= len(first) {
			s.descend(at.children[label{prefix, first[:length]}], levels)
		}
	}
	for _, text := range slices.Compact([]string{first, pattern.AnySegment}) {
		if hasMore {
			s.descendSegments(at.children[label{segment, text}], after, levels)
		} else {
			s.descend(at.children[label{whole, text}], levels)
		}
	}
}
