// Package syntax parses Casbin's expressions. Casbin's evaluator, govaluate, keeps
// its tree private and reports no positions; indexes and messages need both.
package syntax

import (
	"fmt"
	"iter"
)

// maxDepth bounds how deep brackets, calls and prefixes nest.
const maxDepth = 64

// Kind says what a [Node] is.
type Kind int

// The kinds of node.
const (
	// String, Number and Boolean have their Value as written, quotes included.
	String Kind = iota
	Number
	Boolean
	// Variable has a Value such as "r.sub.Age".
	Variable
	// Call has the function as its Value.
	Call
	// Group is brackets around one expression, or around a list.
	Group
	// Unary and Binary have the operator as their Value.
	Unary
	Binary
)

// Node is an expression.
type Node struct {
	Kind  Kind
	Value string
	Args  []*Node
	// Text is the whole expression as written, which starts at Offset.
	Text   string
	Offset int
}

// Unwrap returns the expression inside any brackets.
func (n *Node) Unwrap() *Node {
	for n.Kind == Group && len(n.Args) == 1 {
		n = n.Args[0]
	}
	return n
}

// Is reports whether the node applies a binary operator.
func (n *Node) Is(operator string) bool { return n.Kind == Binary && n.Value == operator }

// All yields the node and all that it holds.
func (n *Node) All() iter.Seq[*Node] {
	return func(yield func(*Node) bool) { n.walk(yield) }
}

func (n *Node) walk(yield func(*Node) bool) bool {
	more := yield(n)
	for _, arg := range n.Args {
		more = more && arg.walk(yield)
	}
	return more
}

// Error is a mistake at an offset in an expression.
type Error struct {
	Offset  int
	Message string
}

func (e *Error) Error() string { return e.Message }

// Errorf returns an [*Error].
func Errorf(offset int, format string, args ...any) error {
	return &Error{offset, fmt.Sprintf(format, args...)}
}

// precedence is govaluate's, from the loosest binding.
var precedence = map[string]int{
	"?": 1, ":": 1, "??": 1,
	"||": 2,
	"&&": 3,
	"==": 4, "!=": 4, "<": 4, "<=": 4, ">": 4, ">=": 4, "=~": 4, "!~": 4, "in": 4,
	"&": 5, "|": 5, "^": 5,
	"<<": 6, ">>": 6,
	"+": 7, "-": 7,
	"*": 8, "/": 8, "%": 8,
	"**": 9,
}

// Parse returns the tree of an expression, or an [*Error]. With escapes, a backslash can keep a quote from ending a string.
func Parse(text string, escapes bool) (*Node, error) {
	tokens, err := lex(text, escapes)
	if err != nil {
		return nil, err
	}
	p := &parser{text: text, tokens: tokens}
	node, err := p.binary(1)
	if err == nil && p.tokens[0].text != "" {
		return nil, p.expected("an operator")
	}
	return node, err
}

type parser struct {
	text   string
	tokens []token
	// end is the offset after the last token taken.
	end   int
	depth int
}

func (p *parser) take() token {
	next := p.tokens[0]
	p.tokens, p.end = p.tokens[1:], next.offset+len(next.text)
	return next
}

func (p *parser) expected(what string) error {
	next := p.tokens[0]
	if next.text == "" {
		return Errorf(next.offset, "the expression ends where %s should follow", what)
	}
	return Errorf(next.offset, "%.40q stands where %s should", next.text, what)
}

// node returns a node that ends with the last token taken.
func (p *parser) node(kind Kind, value string, offset int, args ...*Node) *Node {
	return &Node{Kind: kind, Value: value, Args: args, Text: p.text[offset:p.end], Offset: offset}
}

func (p *parser) binary(lowest int) (*Node, error) {
	left, err := p.operand()
	for err == nil && precedence[p.tokens[0].text] >= lowest {
		operator := p.take().text
		var right *Node
		right, err = p.binary(precedence[operator] + 1)
		left = p.node(Binary, operator, left.Offset, left, right)
	}
	return left, err
}

func (p *parser) operand() (*Node, error) {
	first := p.tokens[0]
	p.depth++
	defer func() { p.depth-- }()
	switch {
	case p.depth > maxDepth:
		return nil, Errorf(first.offset, "the expression nests deeper than the limit of %d", maxDepth)
	case first.text == "!" || first.text == "-" || first.text == "~":
		p.take()
		operand, err := p.operand()
		return p.node(Unary, first.text, first.offset, operand), err
	case first.text == "(" || first.text == "[":
		items, err := p.list()
		return p.node(Group, "", first.offset, items...), err
	case first.kind == symbol:
		return nil, p.expected("a value")
	}
	p.take()
	if first.kind == Variable && p.tokens[0].text == "(" {
		args, err := p.list()
		return p.node(Call, first.text, first.offset, args...), err
	}
	return p.node(first.kind, first.text, first.offset), nil
}

// list reads brackets with the expressions between them.
func (p *parser) list() ([]*Node, error) {
	closing := ")"
	if p.take().text == "[" {
		closing = "]"
	}
	var items []*Node
	for p.tokens[0].text != closing {
		if len(items) > 0 {
			if p.tokens[0].text != "," {
				return nil, p.expected(`"` + closing + `"`)
			}
			p.take()
		}
		item, err := p.binary(1)
		if err != nil {
			return nil, err
		}
		items = append(items, item)
	}
	p.take()
	return items, nil
}
