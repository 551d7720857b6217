package casbin

import (
	"slices"
	"strings"
)

const (
	// leafSize is the most rules that are tested one by one rather than indexed.
	leafSize = 8
	// scanSize is the most children that are found by comparing labels rather than in a map.
	scanSize = 16
)

// ruleSet holds the rules of one kind, by subject.
type ruleSet map[string]*subjectRules

// subjectRules are the rules of one subject. A tree branches by resource, then by action,
// then by the key and the value of each dimension in sorted order, and stops as
// soon as few rules are left.
type subjectRules struct {
	allows node
	// denies is nil for the many subjects that have none.
	denies *node
}

// node is a set of rules that agree on the labels leading to it.
type node struct {
	*branch // Nil in a leaf.

	label string
	// first is the lowest order of any rule in or below the node.
	first int
	// rules are those that no child holds, in order.
	rules []*entry
}

type branch struct {
	// children are in the order of their first rules.
	children []node
	// byLabel finds a child, if there are more than scanSize.
	byLabel map[string]int
	// prefixLengths lists, ascending, how long the labels that end in a star are without it.
	prefixLengths []int
	// merged, if set, indexes the rules of all children together. A request for
	// every value of a key visits it instead of each child.
	merged *node
}

func (s ruleSet) add(subject string, rule *entry) {
	trees := s[subject]
	if trees == nil {
		trees = new(subjectRules)
		s[subject] = trees
	}
	root := &trees.allows
	if !rule.Allow {
		if trees.denies == nil {
			trees.denies = new(node)
		}
		root = trees.denies
	}
	if root.isEmpty() {
		root.first = rule.order
	}
	root.rules = append(root.rules, rule)
}

// build indexes the trees, once all rules are added.
func (s ruleSet) build() {
	for _, trees := range s {
		trees.allows.build()
		if trees.denies != nil {
			trees.denies.build()
		}
	}
}

func (n *node) build() {
	n.split((*entry).pattern, func(resource *node) {
		resource.split(func(rule *entry) string { return rule.Action }, func(action *node) {
			// Only denies are matched against a request for every value.
			action.splitDimensions("", !action.rules[0].Allow)
		})
	})
}

// splitDimensions indexes a node's rules by their keys after the previous one.
// No merged node is built inside another, as their number would grow exponentially.
func (n *node) splitDimensions(previous string, merge bool) {
	keyOf := func(rule *entry) string {
		key, _ := rule.scope().after(previous)
		return key
	}
	valueOf := func(rule *entry) string {
		_, value := rule.scope().after(previous)
		return unescape(value)
	}
	n.split(keyOf, func(key *node) {
		all := key.rules
		key.split(valueOf, func(value *node) { value.splitDimensions(key.label, merge) })
		if merge && key.isWide() {
			key.merged = &node{first: key.first, rules: all}
			key.merged.splitDimensions(key.label, false)
		}
	})
}

// split moves the rules of a large node into a child for each label, and calls
// grow on each child. Rules with an empty label stay.
func (n *node) split(labelOf func(*entry) string, grow func(child *node)) {
	if len(n.rules) <= leafSize {
		return
	}
	// Numbering the labels first lets the children be allocated once, at their exact size.
	rules := n.rules
	labels := make([]string, len(rules))
	byLabel := map[string]int{}
	for i, rule := range rules {
		labels[i] = labelOf(rule)
		if _, known := byLabel[labels[i]]; !known && labels[i] != "" {
			byLabel[labels[i]] = len(byLabel)
		}
	}
	n.rules = nil
	n.branch = &branch{children: make([]node, len(byLabel)), prefixLengths: prefixLengths(byLabel)}
	for i, rule := range rules {
		if labels[i] == "" {
			n.rules = append(n.rules, rule)
			continue
		}
		child := &n.children[byLabel[labels[i]]]
		if child.rules == nil {
			child.label, child.first = labels[i], rule.order
		}
		child.rules = append(child.rules, rule)
	}
	if len(byLabel) > scanSize {
		n.byLabel = byLabel
	}
	for i := range n.children {
		grow(&n.children[i])
	}
}

func prefixLengths(labels map[string]int) []int {
	var lengths []int
	for label := range labels {
		if prefix, isPrefix := strings.CutSuffix(label, wildcard); isPrefix {
			if at, known := slices.BinarySearch(lengths, len(prefix)); !known {
				lengths = slices.Insert(lengths, at, len(prefix))
			}
		}
	}
	return lengths
}

func (n *node) isEmpty() bool { return n == nil || n.branch == nil && len(n.rules) == 0 }

func (n *node) isWide() bool { return n.branch != nil && n.byLabel != nil }

// child returns the child with this label, or nil.
func (n *node) child(label string) *node {
	if n.isWide() {
		if at, exists := n.byLabel[label]; exists {
			return &n.children[at]
		}
		return nil
	}
	for i := range n.children {
		if n.children[i].label == label {
			return &n.children[i]
		}
	}
	return nil
}
