package custom

import (
	"slices"

	"github.com/postern-authz/postern/internal/lib/custom/syntax"
)

// This file shows the parts of a policy to the code that analyzes it.

// TextIn returns the value of a literal, or of a field in a rule.
func (o Operand) TextIn(rule *Row) (text string, isKnown bool) {
	if o.Kind == RuleField {
		return rule.Fields[o.Field], true
	}
	return o.Name, o.Kind == Literal
}

// Names returns the names that a caller with these subjects has before any link is
// followed, for each reading of them. A request must be allowed in each.
func (p *Policy) Names(subjects []string) [][]string {
	var names [][]string
	for _, caller := range p.readings(subjects) {
		names = append(names, caller.names)
	}
	return names
}

// IsRole reports whether a link gives callers this name as a role, so that no id counts as it.
func (p *Policy) IsRole(name string) bool { return p.roleNames[name] }

// ReadsRequest reports whether the test depends on the request.
func (t *Test) ReadsRequest() bool { return t.request }

// Holds evaluates a test that does not read the request. The rule may be nil if the test reads none.
func (p *Policy) Holds(test *Test, rule *Row) (bool, error) {
	var fields []string
	if rule != nil {
		fields = rule.Fields
	}
	return p.newCall(nil, nil).holds(test, fields)
}

// Comparison is a place where an expression names a part of the request.
type Comparison struct {
	Operand Operand
	// Function is the operator or the function that takes the operand.
	Function string
	// Texts and Numbers are its other arguments, as far as they are known without a request.
	Texts, Numbers []string
	// IsBoolean is set if the operand is used as true or false.
	IsBoolean bool
}

// Comparisons returns those of a test on a rule, which may be nil if the test reads none.
func (m *Model) Comparisons(test *Test, rule *Row) []Comparison {
	return m.appendComparisons(nil, test.Text, inMatcher, rule)
}

func (m *Model) appendComparisons(found []Comparison, expression string, place place, rule *Row) []Comparison {
	tree, _ := syntax.Parse(expression, place == inRule) // It has been compiled.
	if operand := m.operandOf(tree); operand.isOfRequest() {
		return append(found, Comparison{Operand: operand, IsBoolean: true})
	}
	for node := range tree.All() {
		if node.Kind == syntax.Group {
			continue
		}
		known := m.knownArguments(node, rule)
		if node.Kind == syntax.Call && node.Value == Eval && m.options.Functions[Eval] == nil {
			found = m.appendComparisons(found, known.Texts[0], inRule, rule)
		}
		for _, arg := range node.Args {
			known.Operand = m.operandOf(arg)
			if known.Operand.isOfRequest() {
				found = append(found, known)
			}
		}
	}
	return found
}

func (m *Model) knownArguments(node *syntax.Node, rule *Row) Comparison {
	known := Comparison{Function: node.Value, IsBoolean: node.Is("&&") || node.Is("||") || node.Value == "!"}
	args := node.Args
	if node.Is("in") {
		args = slices.Concat(args, args[1].Args)
	}
	for _, arg := range args {
		switch text, isText := m.operandOf(arg).TextIn(rule); {
		case isText:
			known.Texts = append(known.Texts, text)
		case arg.Unwrap().Kind == syntax.Number:
			known.Numbers = append(known.Numbers, arg.Unwrap().Value)
		case arg.Unwrap().Kind == syntax.Boolean:
			known.IsBoolean = true
		}
	}
	return known
}
