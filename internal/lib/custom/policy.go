package custom

import (
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/casbin/casbin/v2/util"

	"github.com/postern-authz/postern/internal/lib/custom/pattern"
	"github.com/postern-authz/postern/internal/lib/custom/syntax"
	"github.com/postern-authz/postern/internal/lib/source"
)

// maxExpressionBytes bounds an expression in a rule. As it has no loops, that bounds its cost.
const maxExpressionBytes = 4096

// RuleEffect is the eft field of a rule.
type RuleEffect string

// The effects of a rule.
const (
	Allow RuleEffect = "allow"
	Deny  RuleEffect = "deny"
	// Indeterminate is Casbin's word for a rule that decides nothing.
	Indeterminate RuleEffect = "indeterminate"
)

// Row is a rule or a link.
type Row struct {
	// Type is "p", or a role definition.
	Type   string
	Fields []string
	// Effect is empty in a link.
	Effect RuleEffect
	File   string
	Line   int
}

// Member returns the first field of a link.
func (r *Row) Member() string { return r.Fields[0] }

// Role returns the second field of a link.
func (r *Row) Role() string { return r.Fields[1] }

// Domain returns the third field of a link, or "".
func (r *Row) Domain() string { return strings.Join(r.Fields[2:], "") }

// Position returns the row's line.
func (r *Row) Position() source.Position { return source.Position{File: r.File, Line: r.Line} }

// String returns the row as a line of CSV, the same however its file was saved.
func (r *Row) String() string { return source.JoinCells(append([]string{r.Type}, r.Fields...)...) }

// Rows are what a policy's files hold.
type Rows struct {
	Rules, Links []*Row
	// DenyLinks and BareDenies are the second readings of prefixed rules: the links that
	// only denies follow, and the bare names of denies, which their rows have as roles.
	DenyLinks  []*Row
	BareDenies map[string]bool
}

// Policy is a model with its rules. It is immutable and safe for concurrent use.
type Policy struct {
	Model *Model
	// Rules are in the order in which they are tried, and Links in file order.
	Rules, Links []*Row

	indexes []*index
	// decisive has the places of all rules that allow or deny.
	decisive []int
	// graphs and denyGraphs are by role definition.
	graphs, denyGraphs map[string]*roleGraph
	// roleNames holds what some link gives the caller as a role.
	roleNames  map[string]bool
	bareDenies map[string]bool
	// canLoseByName is set if a further name can cost a caller access, and
	// hasAmbiguousDeny if a deny can reach a caller by another reading of a name.
	hasDeny, canLoseByName, hasAmbiguousDeny bool
	// isPlain is set if every rule is tested on every request.
	isPlain bool

	// enforcers holds idle *enforcer values.
	enforcers sync.Pool
	// nearIndexes returns the indexes that only explanations use.
	nearIndexes      func() []*index
	takesHTTPMethods func() bool
}

// Ref gives the other packages of this module the [Policy] inside a public type
// that embeds it, and adds nothing to the API of that type.
type Ref struct{ policy *Policy }

// NewRef returns a reference to a policy.
func NewRef(policy *Policy) Ref { return Ref{policy} }

func (r Ref) target() *Policy { return r.policy }

// Of returns the policy inside a *casbin.Policy, which must not be nil. It is nil under a built-in model.
func Of(holder interface{ target() *Policy }) *Policy { return holder.target() }

type patternKey struct{ function, text string }

// CompilePattern prepares a rule's pattern for one of [pattern.Functions], or says why it is none.
func (m *Model) CompilePattern(function, text string) error {
	if m.Pattern(function, text) != nil {
		return nil
	}
	compiled, err := pattern.Compile(function, text)
	if err != nil {
		m.hasBadPattern = true
		return err
	}
	m.patterns[patternKey{function, text}] = compiled
	return nil
}

// Pattern returns what [Model.CompilePattern] has prepared, or nil.
func (m *Model) Pattern(function, text string) *pattern.Pattern {
	return m.patterns[patternKey{function, text}]
}

// CompileExpression prepares a rule's field for eval. An error is a [*syntax.Error].
func (m *Model) CompileExpression(text string) error {
	if m.expressions[text] != nil {
		return nil
	}
	if len(text) > maxExpressionBytes {
		return syntax.Errorf(0, "it is longer than the limit of %d bytes", maxExpressionBytes)
	}
	tree, err := syntax.Parse(text, true)
	if err != nil {
		return err
	}
	for node := range tree.All() {
		if node.Kind == syntax.String && util.EscapeAssertion(node.Text) != node.Text {
			return syntax.Errorf(node.Offset, "Casbin would read %s as %s; put a backslash before the dot", node.Text, util.EscapeAssertion(node.Text))
		}
	}
	m.expressions[text], err = m.translate(tree, inRule)
	return err
}

// Compile indexes rows whose patterns and expressions have been prepared. The model must not be used for others.
func Compile(model *Model, rows Rows) (*Policy, error) {
	p := &Policy{Model: model, Links: rows.Links, bareDenies: rows.BareDenies, roleNames: map[string]bool{}}
	var err error
	p.Rules, err = model.inOrder(rows.Rules, rows.Links)
	if err != nil {
		return nil, err
	}
	p.graphs = model.graphsOf(rows.Links)
	p.denyGraphs = p.graphs
	if len(rows.DenyLinks) > 0 {
		p.denyGraphs = model.graphsOf(slices.Concat(rows.Links, rows.DenyLinks))
	}
	for _, link := range rows.Links {
		if model.Roles[link.Type].OfCaller {
			p.roleNames[link.Role()] = true
		}
	}
	for i, rule := range p.Rules {
		if rule.Effect != Indeterminate {
			p.decisive = append(p.decisive, i)
		}
		p.hasDeny = p.hasDeny || rule.Effect == Deny
	}
	p.canLoseByName = p.hasDeny || model.hasTest(func(t *Test) bool { return t.Kind == OtherTest && t.caller })
	p.hasAmbiguousDeny = p.hasDeny && model.Dialect != Stock
	// An index skips rules on which the matcher could fail. Prefixed rules promise that any failure denies.
	p.isPlain = model.Dialect != Stock && (model.hasBadPattern || model.hasTest((*Test).canFail))
	for _, alternative := range model.Alternatives {
		p.indexes = append(p.indexes, p.newIndex(alternative))
	}
	p.nearIndexes = sync.OnceValue(p.newNearIndexes)
	p.takesHTTPMethods = sync.OnceValue(p.namesHTTPMethod)
	idle, err := newEnforcer(model)
	if err != nil {
		return nil, fmt.Errorf("create a Casbin enforcer: %w", err)
	}
	p.enforcers.Put(idle)
	return p, nil
}

func (m *Model) hasTest(is func(*Test) bool) bool {
	return slices.ContainsFunc(m.Alternatives, func(a *Alternative) bool { return slices.ContainsFunc(a.Tests, is) })
}

// canFail reports whether a test can fail even if the request has every dimension that it names.
func (t *Test) canFail() bool {
	return t.Kind == OtherTest || (t.Kind == PatternTest && (t.Function == pattern.IPMatch || t.Args[1].isOfRequest()))
}

func (m *Model) graphsOf(links []*Row) map[string]*roleGraph {
	graphs := map[string]*roleGraph{}
	for name, definition := range m.Roles {
		graphs[name] = newRoleGraph(definition, slices.DeleteFunc(slices.Clone(links), func(link *Row) bool { return link.Type != name }))
	}
	return graphs
}

// Unindexed returns the alternatives of the matcher that test every rule on every request.
func (p *Policy) Unindexed() []*Alternative {
	var alternatives []*Alternative
	for _, x := range p.indexes {
		if p.isPlain || (len(x.levels) == 0 && x.ReadsRules() && len(x.root.rules) == len(p.decisive)) {
			alternatives = append(alternatives, x.Alternative)
		}
	}
	return alternatives
}
