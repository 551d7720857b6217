package custom

import (
	"slices"
	"strings"

	"github.com/casbin/govaluate"

	"github.com/postern-authz/postern/internal/lib/custom/pattern"
	"github.com/postern-authz/postern/internal/lib/custom/syntax"
)

// callVariable holds the [*call], which the functions of a translation take first. No field can have this name.
const callVariable = "r__"

// expression is an expression in the form that runs.
type expression struct {
	reads

	program *govaluate.EvaluableExpression
}

// reads says what an expression depends on.
type reads struct {
	rule, request, caller, claims bool
	// attributes are the dimensions that it names as in r.obj.Owner.
	attributes []string
}

// place is where an expression stands.
type place int

const (
	inMatcher place = iota
	inRule
)

// translator writes an expression out again, with the functions of functions.go in place of Casbin's.
// It adds no brackets around operators, so govaluate binds them as it would in the original.
type translator struct {
	reads

	model *Model
	place place
	// budget is how many more nodes may be written. [translator.besides] writes some twice, which nesting multiplies.
	budget int
	err    error
}

// translate returns the expression that runs, or a [*syntax.Error].
func (m *Model) translate(node *syntax.Node, place place) (*expression, error) {
	const nodesPerByte = 8
	t := &translator{model: m, place: place, budget: nodesPerByte * len(node.Text)}
	text := t.condition(node)
	if t.err != nil {
		return nil, t.err
	}
	program, err := govaluate.NewEvaluableExpressionWithFunctions(text, m.functions)
	if err != nil {
		return nil, syntax.Errorf(node.Offset, "%v", err)
	}
	m.reads.claims = m.reads.claims || t.claims
	return &expression{t.reads, program}, nil
}

func (t *translator) failf(node *syntax.Node, format string, args ...any) string {
	if t.err == nil {
		t.err = syntax.Errorf(node.Offset, format, args...)
	}
	return ""
}

func invoke(function string, args ...string) string {
	return function + "(" + strings.Join(append([]string{callVariable}, args...), ", ") + ")"
}

func quote(name string) string { return "'" + name + "'" }

func (t *translator) value(node *syntax.Node) string {
	t.budget--
	if t.budget < 0 {
		return t.failf(node, "the expression combines too many dimensions and claims in one sum or comparison")
	}
	switch node.Kind {
	case syntax.Variable:
		return t.variable(node)
	case syntax.Call:
		return t.call(node)
	case syntax.Group:
		if len(node.Args) == 0 { // govaluate panics on some.
			return t.failf(node, "these brackets are empty")
		}
		return "(" + strings.Join(t.values(node.Args), ", ") + ")"
	case syntax.Unary:
		if node.Value == "!" {
			return "! " + t.condition(node.Args[0])
		}
		return node.Value + " " + t.typedLike(node.Args[0], "0")
	case syntax.Binary:
		return t.binary(node)
	default:
		return node.Value
	}
}

func (t *translator) values(nodes []*syntax.Node) []string {
	texts := make([]string, len(nodes))
	for i, node := range nodes {
		texts[i] = t.value(node)
	}
	return texts
}

func (t *translator) variable(node *syntax.Node) string {
	operand := t.model.operandOf(node)
	t.request = t.request || operand.isOfRequest()
	switch operand.Kind {
	case Computed:
		return t.failf(node, "%.60s is not defined", node.Text)
	case Caller:
		t.caller = true
		return invoke(callerIDFunction)
	case Claim:
		t.claims = true
		return invoke(claimFunction, quote(operand.Name))
	case Attribute:
		t.attributes = append(t.attributes, operand.Name)
		return invoke(dimensionFunction, quote(operand.Name))
	case RuleField:
		t.rule = true
		return "p_" + operand.Name
	default:
		return "r_" + operand.Name
	}
}

// isCaller reports whether an expression is r.sub, in a place where it stands for all of the caller's names.
func (t *translator) isCaller(node *syntax.Node) bool {
	is := t.model.operandOf(node).Kind == Caller
	t.caller, t.request = t.caller || is, t.request || is
	return is
}

func (t *translator) binary(node *syntax.Node) string {
	left, right, operator := node.Args[0], node.Args[1], node.Value
	negation := ""
	if operator[0] == '!' {
		negation = "! "
	}
	switch operator {
	case "&&", "||":
		return t.condition(left) + " " + operator + " " + t.condition(right)
	case "?":
		return t.condition(left) + " ? " + t.value(right)
	case ":", "??":
		return t.value(left) + " " + operator + " " + t.value(right)
	case "=~", "!~":
		return negation + t.match(pattern.RegexMatch, left, right)
	case "in":
		return t.membership(left, right)
	case "==", "!=":
		if t.isCaller(left) {
			return negation + invoke(isCallerFunction, t.value(right))
		}
		if t.isCaller(right) {
			return negation + invoke(isCallerFunction, t.value(left))
		}
		return t.compared(left, right) + " " + operator + " " + t.compared(right, left)
	case "<", "<=", ">", ">=":
		if (t.isText(left) && t.model.operandOf(right).Kind != Computed) || (t.isText(right) && t.model.operandOf(left).Kind != Computed) {
			return invoke(compareFunction, t.value(left), t.value(right)) + " " + operator + " 0"
		}
		return t.besides(left, right) + " " + operator + " " + t.besides(right, left)
	case "+":
		return t.besides(left, right) + " + " + t.besides(right, left)
	default:
		return t.typedLike(left, "0") + " " + operator + " " + t.typedLike(right, "0")
	}
}

func (t *translator) membership(item, list *syntax.Node) string {
	items := []*syntax.Node{list}
	if list.Kind == syntax.Group && len(list.Args) > 0 {
		items = list.Args
	}
	switch {
	case t.isCaller(item):
		return invoke(isCallerFunction, t.values(items)...)
	case list.Kind != syntax.Group && t.model.operandOf(list).isDimension():
		return t.failf(list, "%.60s is a dimension, which holds one text and no list", list.Text)
	case t.model.operandOf(list).Kind == Claim:
		return t.compared(item, list) + " in " + invoke(sameElementsFunction, quote(t.model.operandOf(list).Name), t.value(list), t.compared(item, list))
	default:
		return t.compared(item, items[0]) + " in " + t.value(list)
	}
}

// isText reports whether an expression is a dimension, which comes as text whatever it stands for.
func (t *translator) isText(node *syntax.Node) bool {
	return t.model.Dialect == Stock && t.model.operandOf(node).isDimension()
}

// besides translates one of two operands. Without its neighbour's type, a dimension "3"
// would quietly differ from 3.
func (t *translator) besides(node, other *syntax.Node) string {
	if kind := t.model.operandOf(other).Kind; t.isText(node) && (kind == Computed || kind == Claim) {
		return t.typedLike(node, t.value(other))
	}
	return t.value(node)
}

// compared is besides for an operand of an equality, which govaluate finds false between any two types.
func (t *translator) compared(node, other *syntax.Node) string {
	claim := t.model.operandOf(node)
	if claim.Kind != Claim {
		return t.besides(node, other)
	}
	return invoke(sameTypeFunction, quote(claim.Name), t.value(node), t.besides(other, node))
}

func (t *translator) condition(node *syntax.Node) string { return t.typedLike(node, "true") }

func (t *translator) typedLike(node *syntax.Node, example string) string {
	if t.isText(node) {
		return invoke(convertFunction, t.value(node), example)
	}
	return t.value(node)
}

// arity returns how many arguments one of Casbin's functions takes, or 0 if there is none of that name.
func (m *Model) arity(function string) int {
	switch role := m.Roles[function]; {
	case function == Eval:
		return 1
	case function == "keyGet2", function == "keyGet3", role != nil && role.HasDomain:
		return 3
	case function == "keyGet", function == DimensionMatch, role != nil, slices.Contains(pattern.Functions, function):
		return 2
	default:
		return 0
	}
}

func (t *translator) call(node *syntax.Node) string {
	name, args := node.Value, node.Args
	switch arity := t.model.arity(name); {
	case t.model.options.Functions[name] != nil:
		t.request = true // It may give another answer each time.
		return addedPrefix + invoke(name, t.values(args)...)
	case strings.Contains(name, "."):
		return t.failf(node, "%.60s is a method, which needs a program's own types", name)
	case arity == 0 && definitionStart.MatchString(name+"=") && name[0] == 'g':
		return t.failf(node, "%s is not defined under [role_definition]", name)
	case arity == 0:
		return t.failf(node, "there is no function %.60s; a program adds one with casbin.WithFunction", name)
	case len(args) != arity && t.model.Dialect == Stock:
		return t.failf(node, "%s takes %d arguments, not %d", name, arity, len(args))
	case len(args) != arity:
		t.values(args)
		return invoke(wrongCallFunction, quote(name))
	case name == Eval:
		return t.eval(node)
	case name == DimensionMatch:
		return invoke(dimensionsFunction, t.values(args)...)
	case t.model.Roles[name] != nil:
		return t.hasRole(name, args)
	case strings.HasPrefix(name, "keyGet"):
		return invoke(keyGetFunction, append([]string{quote(name)}, t.values(args)...)...)
	default:
		return t.match(name, args[0], args[1])
	}
}

func (t *translator) eval(node *syntax.Node) string {
	switch {
	case t.place == inRule:
		return t.failf(node, "an expression in a rule cannot call eval")
	case t.model.operandOf(node.Args[0]).Kind != RuleField:
		return t.failf(node, "eval takes only a field of the rule, or a request could bring code of its own")
	}
	t.request, t.caller = true, true
	args := t.values(node.Args)
	for _, field := range t.model.Fields {
		args = append(args, "p_"+field.Name)
	}
	return invoke(evalFunction, args...)
}

func (t *translator) hasRole(definition string, args []*syntax.Node) string {
	function := roleFunction
	for i, arg := range args {
		if i != 1 && !t.model.operandOf(arg).isOfRequest() {
			t.model.Roles[definition].TakesAnyText = true
		}
	}
	if t.isCaller(args[0]) {
		function, args = callerRoleFunction, args[1:]
		t.model.Roles[definition].OfCaller = true
	} else {
		t.model.Roles[definition].OfValues = true
	}
	return invoke(function, append([]string{quote(definition)}, t.values(args)...)...)
}

func (t *translator) match(function string, value, against *syntax.Node) string {
	if literal := t.model.operandOf(against); literal.Kind == Literal {
		if err := t.model.CompilePattern(function, literal.Name); err != nil && t.model.Dialect == Stock {
			return t.failf(against, "%s is no pattern for %s: %v", against.Text, function, err)
		}
	}
	if t.isCaller(value) {
		return invoke(callerMatchFunction, quote(function), t.value(against))
	}
	return invoke(matchFunction, quote(function), t.value(value), t.value(against))
}
