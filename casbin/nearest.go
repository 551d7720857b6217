package casbin

import (
	"cmp"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/casbin/casbin/v2/util"

	"github.com/postern-authz/postern/decision"
)

// What each kind of miss adds to a rule's distance from a request. Any one miss
// is nearer than any two, and a rule for another type must miss nothing else.
const (
	dimensionMiss = 10
	actionMiss    = 11
	subjectMiss   = 12
	resourceMiss  = 19
	maxDistance   = dimensionMiss + actionMiss
)

const (
	maxNearest = 3
	// These limit the rules and nodes that a search visits: in all, and for one subject.
	maxSteps, maxStepsPerSubject = 4096, 256
)

// nearestSearch searches for the allows that come closest to a request which none matches.
type nearestSearch struct {
	names      [2]string
	dimensions map[string]string
	// keys are those of the dimensions, sorted so that a search that runs out of steps is deterministic.
	keys  []string
	steps int
	best  []nearRule
}

type nearRule struct {
	*entry

	distance int
}

func (c *callerRules) nearest(names [2]string, dimensions map[string]string) []decision.Miss {
	n := nearestSearch{names: names, dimensions: dimensions, keys: slices.Sorted(maps.Keys(dimensions))}
	roots := c.allows.roots[:min(len(c.allows.roots), maxSteps/2)]
	for _, root := range roots {
		n.steps = min(maxSteps/len(roots), maxStepsPerSubject)
		n.byName(root, 0, 0)
	}
	// No rule of the caller matches, so any rule that does belongs to another subject.
	for _, subjectKind := range []string{rolePrefix, userPrefix} {
		nodes := c.policy.explainIndex().allows[c.kind][subjectKind].allows.narrow(nil, names, 0)
		unlisted := query{dimensions: dimensions, mode: covers, accept: func(rule *entry) bool { return !n.has(rule) }}
		for range maxNearest {
			if rule := unlisted.first(nodes); rule != nil && (subjectKind == rolePrefix || len(n.best) < maxNearest) {
				n.offer(rule, subjectMiss)
			}
		}
	}
	var misses []decision.Miss
	for _, rule := range n.best {
		misses = append(misses, decision.Miss{Rule: rule.String(), File: rule.File, Line: rule.Line, Missed: n.describe(rule)})
	}
	return misses
}

// enter visits a node whose rules have at least this distance, and reports whether to visit its children.
func (n *nearestSearch) enter(at *node, distance int) bool {
	if at == nil || !n.mayImprove(at.first, distance) {
		return false
	}
	n.steps--
	for _, rule := range at.rules {
		if !n.mayImprove(rule.order, distance) {
			break
		}
		n.steps--
		n.offer(rule, n.distanceOf(rule))
	}
	return at.branch != nil
}

// byName searches a node whose children are labelled with resources, at depth 0, or actions.
func (n *nearestSearch) byName(at *node, depth, distance int) {
	if depth == len(n.names) {
		n.byKey(at, distance)
		return
	}
	if !n.enter(at, distance) {
		return
	}
	name := n.names[depth]
	n.byName(at.child(name), depth+1, distance)
	for _, length := range slices.Backward(at.prefixLengths) {
		if length <= len(name) {
			n.byName(at.child(name[:length]+wildcard), depth+1, distance)
		}
	}
	distance += [...]int{resourceMiss, actionMiss}[depth]
	for child := range n.children(at, distance) {
		if !util.KeyMatch(name, child.label) {
			n.byName(child, depth+1, distance)
		}
	}
}

func (n *nearestSearch) byKey(at *node, distance int) {
	if !n.enter(at, distance) {
		return
	}
	for _, key := range n.keys {
		n.byValue(at.child(key), distance)
	}
	for child := range n.children(at, distance+dimensionMiss) {
		if _, present := n.dimensions[child.label]; !present {
			n.byValue(child, distance)
		}
	}
}

func (n *nearestSearch) byValue(at *node, distance int) {
	if !n.enter(at, distance) {
		return
	}
	value, present := n.dimensions[at.label]
	if present && value != wildcard {
		n.byKey(at.child(value), distance)
	}
	if present {
		n.byKey(at.child(wildcard), distance)
	}
	for child := range n.children(at, distance+dimensionMiss) {
		if !present || (child.label != value && child.label != wildcard) {
			n.byKey(child, distance+dimensionMiss)
		}
	}
}

// children yields a node's children for as long as one at that distance could be among the nearest.
func (n *nearestSearch) children(at *node, distance int) iter.Seq[*node] {
	return func(yield func(*node) bool) {
		for i := range at.children {
			if !n.mayImprove(at.children[i].first, distance) || !yield(&at.children[i]) {
				return
			}
		}
	}
}

func (n *nearestSearch) mayImprove(order, distance int) bool {
	if n.steps <= 0 || distance > maxDistance {
		return false
	}
	if len(n.best) < maxNearest {
		return true
	}
	worst := n.best[maxNearest-1]
	return distance < worst.distance || (distance == worst.distance && order < worst.order)
}

func (n *nearestSearch) has(rule *entry) bool {
	return slices.ContainsFunc(n.best, func(near nearRule) bool { return near.entry == rule })
}

func (n *nearestSearch) offer(rule *entry, distance int) {
	if distance > maxDistance || n.has(rule) {
		return
	}
	n.best = append(n.best, nearRule{rule, distance})
	slices.SortFunc(n.best, func(a, b nearRule) int { return cmp.Or(a.distance-b.distance, a.order-b.order) })
	n.best = n.best[:min(len(n.best), maxNearest)]
}

func (n *nearestSearch) distanceOf(rule *entry) int {
	distance := 0
	if !util.KeyMatch(n.names[0], rule.pattern()) {
		distance += resourceMiss
	}
	if !util.KeyMatch(n.names[1], rule.Action) {
		distance += actionMiss
	}
	for key, want := range rule.scope().conditions {
		if !n.meets(key, want) {
			distance += dimensionMiss
		}
	}
	return distance
}

func (n *nearestSearch) meets(key, want string) bool {
	value, present := n.dimensions[key]
	return present && (want == wildcard || equalsEscaped(want, value))
}

func (n *nearestSearch) describe(rule nearRule) string {
	switch {
	case rule.distance == subjectMiss && rule.isForRole():
		return "the subject lacks " + rule.Subject
	case rule.distance == subjectMiss:
		return "the subject is not " + rule.Subject
	case rule.distance == resourceMiss && rule.IsPath():
		return fmt.Sprintf("the path is %.*q, not %s", maxQuotedRunes, "/"+n.names[0], rule.Resource)
	case rule.distance == resourceMiss:
		return fmt.Sprintf("the type is %.*q, not %s", maxQuotedRunes, n.names[0], rule.Resource)
	}
	var misses []string
	if !util.KeyMatch(n.names[1], rule.Action) {
		misses = append(misses, fmt.Sprintf("the action is %.*q, not %s", maxQuotedRunes, n.names[1], rule.Action))
	}
	for key, want := range rule.scope().conditions {
		switch value, present := n.dimensions[key]; {
		case n.meets(key, want):
		case !present:
			misses = append(misses, "the request has no dimension "+key)
		case meansAll(value):
			misses = append(misses, fmt.Sprintf("the request is for every %s, not only %q", key, unescape(want)))
		default:
			misses = append(misses, fmt.Sprintf("%s is %.*q, not %q", key, maxQuotedRunes, value, unescape(want)))
		}
	}
	return strings.Join(misses, "; ")
}
