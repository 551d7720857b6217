package custom

import (
	"errors"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/casbin/casbin/v2/util"
	"github.com/casbin/govaluate"

	"github.com/postern-authz/postern/internal/lib/custom/pattern"
	"github.com/postern-authz/postern/internal/lib/custom/syntax"
	"github.com/postern-authz/postern/internal/lib/source"
)

// maxAlternatives bounds the multiplying out of a matcher. Past it, a part stays one test.
const maxAlternatives = 64

// Alternative is one way for the matcher to hold: all of its tests do.
type Alternative struct {
	Tests []*Test
}

// String returns the tests as they were written.
func (a *Alternative) String() string {
	texts := make([]string, len(a.Tests))
	for i, test := range a.Tests {
		texts[i] = test.Text
	}
	return strings.Join(texts, " && ")
}

// ReadsRules reports whether the alternative depends on a rule. A test for a superuser does not.
func (a *Alternative) ReadsRules() bool {
	return slices.ContainsFunc(a.Tests, func(t *Test) bool { return t.rule })
}

// TestKind is the form of a test.
type TestKind int

// The kinds of test. Each but OtherTest has only plain operands.
const (
	OtherTest TestKind = iota
	// EqualTest has a rule's field or a literal as its second operand, if it has one.
	EqualTest
	// RoleTest has a member, a role and perhaps a domain.
	RoleTest
	// PatternTest has a value and a pattern.
	PatternTest
	// DimensionsTest is a call of dimensionMatch.
	DimensionsTest
)

// Test is a part of the matcher.
type Test struct {
	*expression

	// Text is the test as it was written.
	Text string
	Kind TestKind
	// Function is "==", a role definition or a function. It and Args are empty in an OtherTest.
	Function string
	Args     []Operand
}

// OperandKind says where a value comes from.
type OperandKind int

// The kinds of operand.
const (
	// Computed is any expression that is none of the others.
	Computed OperandKind = iota
	Caller
	Action
	ResourceType
	AllDimensions
	// Dimension is a field of the request, such as r.dom, and Attribute is as in r.obj.Owner. Both are dimensions.
	Dimension
	Attribute
	Claim
	RuleField
	Literal
)

// Operand is a value in the matcher.
type Operand struct {
	Kind OperandKind
	// Name is that of the field, the dimension or the claim. Of a Literal, it is the value.
	Name string
	// Field is the place of a RuleField.
	Field int
}

func (o Operand) isDimension() bool { return o.Kind == Dimension || o.Kind == Attribute }

func (o Operand) isOfRequest() bool {
	return o.Kind != Computed && o.Kind != RuleField && o.Kind != Literal
}

func (m *Model) readMatcher() error {
	written := m.definitions["m"]
	tree, err := m.parseMatcher(written)
	if err == nil {
		m.matcher, err = m.translate(tree, inMatcher)
	}
	if err == nil {
		m.Alternatives, err = m.alternativesOf(tree)
	}
	if mistake, ok := errors.AsType[*syntax.Error](err); ok {
		return source.Errorf(written.position(mistake.Offset), "the matcher does not compile: %v", err)
	}
	m.noteUses(tree, Use{})
	// Casbin reads the domains of links as patterns if it finds this very text.
	if strings.Contains(util.EscapeAssertion(written.value), "keyMatch(r_dom, p_dom)") {
		for _, role := range m.Roles {
			if role.HasDomain && role.MatchDomain == nil {
				role.MatchDomain, role.onlyStars = util.KeyMatch, true
			}
		}
	}
	return m.checkUses()
}

func (m *Model) parseMatcher(written *definition) (*syntax.Node, error) {
	tree, err := syntax.Parse(written.value, false)
	if err != nil {
		return nil, err
	}
	for node := range tree.All() {
		if node.Kind != syntax.String {
			continue
		}
		// Casbin's changes to the matcher's text do not spare its strings.
		node.Value = util.EscapeAssertion(node.Text)
		if strings.Contains(written.value, "in") {
			node.Value = strings.NewReplacer("[", "(", "]", ")").Replace(node.Value)
		}
		if node.Value != node.Text {
			m.Warnings.Addf(written.position(node.Offset), "Casbin reads %s as %s, and so does Postern; put the text in a rule's field", node.Text, node.Value)
		}
		node.Value = strings.ReplaceAll(node.Value, `\`, `\\`)
	}
	return tree, nil
}

// checkUses finds the parts of rules and links that would be ignored.
func (m *Model) checkUses() error {
	at := m.Position("m")
	for _, field := range m.Fields {
		if len(field.Uses) > 0 || field.Name == EffectField || (field.Name == PriorityField && m.Effect.ByOrder()) || (!m.ReadsRules() && m.Dialect == Stock) {
			continue
		}
		const ignored = "the matcher ignores p.%s, so rules can match more than they say"
		if m.Dialect != Stock {
			return source.Errorf(at, ignored, field.Name)
		}
		m.Warnings.Addf(at, ignored, field.Name)
	}
	if !m.ReadsRules() && (m.Dialect != Stock || m.Effect == DenyOverride) {
		return source.Errorf(at, "the matcher ignores the rules")
	}
	return nil
}

// noteUses records the fields that an expression names, given the use that it would be if it is one itself.
func (m *Model) noteUses(node *syntax.Node, use Use) {
	node = node.Unwrap()
	if operand := m.operandOf(node); operand.Kind == RuleField {
		m.Fields[operand.Field].Uses = append(m.Fields[operand.Field].Uses, use)
	}
	for i, arg := range node.Args {
		var inner Use
		switch {
		case node.Is("==") || node.Is("!="):
			inner = Use{Function: Equals, With: m.operandOf(node.Args[1-i])}
		case node.Is("+") && i == 0 && (use.Function == Equals || use.Function == StartsEqual):
			inner = Use{Function: StartsEqual, With: use.With}
		case (node.Is("=~") || node.Is("!~")) && i == 1:
			inner = Use{Function: pattern.RegexMatch, With: m.operandOf(node.Args[0])}
		case node.Kind == syntax.Call && m.options.Functions[node.Value] == nil && (i == 1 || node.Value == Eval):
			inner = Use{Function: node.Value, With: m.operandOf(node.Args[0]), isRole: m.Roles[node.Value] != nil}
		}
		m.noteUses(arg, inner)
	}
}

// operandOf returns what an expression is, if it is plain.
func (m *Model) operandOf(node *syntax.Node) Operand {
	switch node = node.Unwrap(); node.Kind {
	case syntax.String:
		// govaluate undoes the escapes, and reads what looks like a date as a number.
		if literal, err := govaluate.NewEvaluableExpression(node.Value); err == nil {
			if text, isText := literal.Tokens()[0].Value.(string); isText {
				return Operand{Kind: Literal, Name: text}
			}
		}
		return Operand{}
	case syntax.Variable:
		name, path, hasPath := strings.Cut(util.EscapeAssertion(node.Value), ".")
		switch base := m.variables[name]; {
		case !hasPath:
			return base
		case base.Kind == Caller:
			return Operand{Kind: Claim, Name: path}
		case base.isOfRequest() && base.Kind != Action:
			return Operand{Kind: Attribute, Name: path}
		}
		return Operand{}
	default:
		return Operand{}
	}
}

// alternativesOf multiplies out the "&&" and "||" of an expression.
func (m *Model) alternativesOf(node *syntax.Node) ([]*Alternative, error) {
	inner := node.Unwrap()
	if !inner.Is("&&") && !inner.Is("||") {
		return m.asOneTest(node)
	}
	left, leftErr := m.alternativesOf(inner.Args[0])
	right, err := m.alternativesOf(inner.Args[1])
	if err = errors.Join(leftErr, err); err != nil {
		return nil, err
	}
	if inner.Is("||") {
		return append(left, right...), nil
	}
	// A part that stays one test gives no index. In a chain of "&&", the left has all parts but the last.
	if len(left) > maxAlternatives {
		left, leftErr = m.asOneTest(inner.Args[0])
	}
	if len(left)*len(right) > maxAlternatives {
		right, err = m.asOneTest(inner.Args[1])
	}
	var product []*Alternative
	for _, a := range left {
		for _, b := range right {
			product = append(product, &Alternative{slices.Concat(a.Tests, b.Tests)})
		}
	}
	return product, errors.Join(leftErr, err)
}

func (m *Model) asOneTest(node *syntax.Node) ([]*Alternative, error) {
	translated, err := m.translate(node, inMatcher)
	test := &Test{expression: translated, Text: node.Text}
	node = node.Unwrap()
	var args []Operand
	for _, arg := range node.Args {
		args = append(args, m.operandOf(arg))
	}
	if kind := m.kindOf(node, args); kind != OtherTest {
		if kind == EqualTest && (!args[0].isOfRequest() || args[1].Kind == Caller) && args[1].Kind != Literal {
			slices.Reverse(args)
		}
		test.Kind, test.Function, test.Args = kind, node.Value, args
	}
	return []*Alternative{{Tests: []*Test{test}}}, err
}

func (m *Model) kindOf(node *syntax.Node, args []Operand) TestKind {
	switch role := m.Roles[node.Value]; {
	case len(args) < 2 || slices.ContainsFunc(args, func(arg Operand) bool { return arg.Kind == Computed }):
		return OtherTest
	case node.Is("=="):
		return EqualTest
	case node.Kind != syntax.Call || m.options.Functions[node.Value] != nil || len(args) != m.arity(node.Value):
		return OtherTest
	case slices.ContainsFunc(args[1:], func(arg Operand) bool { return arg.Kind == Caller || arg.Kind == AllDimensions }):
		return OtherTest
	case (node.Value == DimensionMatch) != (args[0].Kind == AllDimensions):
		return OtherTest
	case node.Value == DimensionMatch:
		return DimensionsTest
	case role != nil:
		return RoleTest
	case slices.Contains(pattern.Functions, node.Value):
		return PatternTest
	default:
		return OtherTest
	}
}

// Canonical returns the model in a form that spacing and comments do not change.
func (m *Model) Canonical() []string {
	lines := []string{strconv.Itoa(int(m.Dialect)), m.matcher.program.String(), string(m.Effect)}
	for _, key := range slices.Sorted(maps.Keys(m.definitions)) {
		if key != "m" && key != "e" {
			lines = append(lines, key+"="+withoutSpaces(m.definitions[key].value))
		}
	}
	return lines
}
