package custom

import (
	"cmp"
	"slices"
	"strings"

	"github.com/postern-authz/postern/internal/lib/custom/pattern"
)

// leafSize is how many rules it is quicker to test than to tell apart.
const leafSize = 2

// index finds the rules for which one alternative of the matcher can hold.
type index struct {
	*Alternative

	// gates are the tests that read no rule, and filters the plain ones that read the request too.
	gates, filters []*Test
	// levels are the filters by which the tree is divided.
	levels []*Test
	root   *node
}

// node holds the rules whose labels start alike. A rule has one label for an equality
// or a role, and one for each segment of a pattern.
type node struct {
	// rules has the places of all rules at or below the node.
	rules    []int
	children map[label]*node
	// prefixLengths has those of the children's labels of the kind prefix.
	prefixLengths []int
}

type label struct {
	kind labelKind
	text string
}

type labelKind byte

const (
	// whole and prefix end a level: the rest of the value is this text, or starts with it.
	whole labelKind = iota
	prefix
	// segment is the text before the next slash.
	segment
)

func (p *Policy) newIndex(alternative *Alternative) *index {
	x := &index{Alternative: alternative}
	rules, c := slices.Clone(p.decisive), p.newCall(nil, nil)
	for _, test := range alternative.Tests {
		switch {
		case !test.rule:
			x.gates = append(x.gates, test)
		case !test.request:
			rules = slices.DeleteFunc(rules, func(rule int) bool { return c.isFalse(test, p.Rules[rule].Fields) })
		case test.Kind != OtherTest:
			x.filters = append(x.filters, test)
		}
	}
	if !alternative.ReadsRules() {
		rules = p.firstOfEachEffect()
	}
	x.levels = slices.DeleteFunc(slices.Clone(x.filters), func(test *Test) bool { return !p.Model.canIndex(test) })
	// A list knows all but its dimensions, so those come last.
	slices.SortStableFunc(x.levels, func(a, b *Test) int { return cmp.Compare(a.dimensionCount(), b.dimensionCount()) })
	x.root = p.newTree(x.levels, rules)
	return x
}

// firstOfEachEffect returns the rules that decide if all rules match.
func (p *Policy) firstOfEachEffect() []int {
	var rules []int
	for _, effect := range []RuleEffect{Allow, Deny} {
		if at := slices.IndexFunc(p.Rules, func(rule *Row) bool { return rule.Effect == effect }); at >= 0 {
			rules = append(rules, at)
		}
	}
	return rules
}

// canIndex reports whether the request alone says which values of a rule's field can pass a test.
func (m *Model) canIndex(test *Test) bool {
	if test.Args[1].Kind != RuleField || !test.Args[0].isOfRequest() {
		return false
	}
	switch test.Kind {
	case RoleTest:
		return m.Roles[test.Function].MatchRole == nil && (len(test.Args) == 2 || test.Args[2].Kind != RuleField)
	case PatternTest:
		return test.Args[0].Kind != Caller && test.Function != pattern.IPMatch
	default:
		return test.Kind == EqualTest
	}
}

func (t *Test) dimensionCount() int {
	return len(slices.DeleteFunc(slices.Clone(t.Args), func(arg Operand) bool { return !arg.isDimension() }))
}

// labelled is a rule with the labels that are left to follow.
type labelled struct {
	rule   int
	labels []label
}

func (p *Policy) newTree(levels []*Test, rules []int) *node {
	entries := make([]labelled, len(rules))
	for i, rule := range rules {
		entries[i].rule = rule
		for _, test := range levels {
			entries[i].labels = p.Model.appendLabels(entries[i].labels, test, p.Rules[rule].Fields[test.Args[1].Field])
		}
	}
	return newNode(entries, make([]int, len(rules)))
}

func (m *Model) appendLabels(labels []label, test *Test, text string) []label {
	if test.Kind != PatternTest {
		return append(labels, label{whole, text})
	}
	key := pattern.Key{Open: true}
	if compiled := m.Pattern(test.Function, text); compiled != nil {
		key = compiled.Key
	}
	for part := range strings.SplitSeq(key.Template, "/") {
		labels = append(labels, label{segment, part})
	}
	labels[len(labels)-1].kind = whole
	if key.Open {
		labels[len(labels)-1].kind = prefix
	}
	return labels
}

// newNode takes room for the places of its rules, which its children share.
func newNode(entries []labelled, room []int) *node {
	n := &node{rules: room}
	if len(entries) <= leafSize || len(entries[0].labels) == 0 {
		for i, entry := range entries {
			room[i] = entry.rule
		}
		return n
	}
	var order []label
	groups := map[label][]labelled{}
	for _, entry := range entries {
		first := entry.labels[0]
		if groups[first] == nil {
			order = append(order, first)
		}
		groups[first] = append(groups[first], labelled{entry.rule, entry.labels[1:]})
	}
	n.children = make(map[label]*node, len(groups))
	for _, first := range order {
		size := len(groups[first])
		n.children[first], room = newNode(groups[first], room[:size]), room[size:]
		if first.kind == prefix && !slices.Contains(n.prefixLengths, len(first.text)) {
			n.prefixLengths = append(n.prefixLengths, len(first.text))
		}
	}
	return n
}

// search appends the rules below a node that may pass the levels left.
func (c *call) search(found []int, at *node, levels []*Test) []int {
	if at == nil {
		return found
	}
	if at.children == nil {
		return append(found, at.rules...)
	}
	test := levels[0]
	values, err := c.valuesFor(test)
	if err != nil {
		return append(found, at.rules...) // The enforcer meets the same error, if it matters.
	}
	if test.Kind == PatternTest {
		return c.searchSegments(found, at, pattern.Tested(test.Function, values[0]), levels[1:])
	}
	for _, value := range values {
		found = c.search(found, at.children[label{whole, value}], levels[1:])
	}
	return found
}

// searchSegments is search within the level of a pattern, with the rest of its value.
func (c *call) searchSegments(found []int, at *node, rest string, levels []*Test) []int {
	if at == nil || at.children == nil {
		return c.search(found, at, nil)
	}
	first, after, hasMore := strings.Cut(rest, "/")
	for _, length := range at.prefixLengths {
		if length <= len(first) {
			found = c.search(found, at.children[label{prefix, first[:length]}], levels)
		}
	}
	for _, text := range slices.Compact([]string{first, pattern.AnySegment}) {
		if hasMore {
			found = c.searchSegments(found, at.children[label{segment, text}], after, levels)
		} else {
			found = c.search(found, at.children[label{whole, text}], levels)
		}
	}
	return found
}

// valuesFor returns what the request brings to a test: its value, or all its names and roles.
func (c *call) valuesFor(test *Test) ([]string, error) {
	if test.Kind != RoleTest && test.Args[0].Kind != Caller {
		value, err := c.text(test.Args[0])
		return []string{value}, err
	}
	roles, err := c.rolesFor(test)
	if err != nil {
		return nil, err
	}
	return roles.names, nil
}

// rolesFor returns the names that pass a role test, or an equality with the caller.
func (c *call) rolesFor(test *Test) (*roleSet, error) {
	query := roleQuery{ofCaller: test.Args[0].Kind == Caller}
	var memberErr, domainErr error
	if !query.ofCaller {
		query.member, memberErr = c.text(test.Args[0])
	}
	if test.Kind == RoleTest {
		query.definition = test.Function
	}
	if len(test.Args) > 2 {
		query.domain, domainErr = c.text(test.Args[2])
	}
	if err := cmp.Or(memberErr, domainErr); err != nil {
		return nil, err
	}
	return c.rolesOf(query), nil
}

// candidates returns the places of the rules that can match, in order.
func (c *call) candidates() []int {
	p := c.policy
	if p.isPlain || (p.Model.Dialect != Stock && slices.ContainsFunc(p.Model.matcher.attributes, c.lacks)) {
		return p.decisive
	}
	var found []int
	for _, x := range p.indexes {
		if len(x.root.rules) == 0 || c.anyIsFalse(x.gates, nil) {
			continue
		}
		start := len(found)
		found = c.search(found, x.root, x.levels)
		passed := slices.DeleteFunc(found[start:], func(rule int) bool { return c.anyIsFalse(x.filters, p.Rules[rule].Fields) })
		found = found[:start+len(passed)]
	}
	slices.Sort(found)
	return slices.Compact(found)
}

func (c *call) anyIsFalse(tests []*Test, fields []string) bool {
	return slices.ContainsFunc(tests, func(test *Test) bool { return c.isFalse(test, fields) })
}

func (c *call) lacks(dimension string) bool { return meansAll(c.request.Dimensions[dimension]) }
