package abac

import (
	"slices"
	"strings"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
)

type operator int

const (
	in operator = iota
	notIn
	inContains
)

// conditions is a compiled `when`: groups that must all hold.
type conditions struct {
	groups []group
}

type group struct {
	needsAll   bool
	conditions []condition
}

type condition struct {
	// path is the selector without a final "[]", which changes nothing.
	path     string
	operator operator
	// listed is sorted.
	listed []string
}

func compileWhen(when []*posternv1.ConditionGroup) conditions {
	groups := make([]group, len(when))
	for i, g := range when {
		groups[i].needsAll = len(g.GetAll()) > 0
		for _, c := range slices.Concat(g.GetAll(), g.GetAny()) {
			groups[i].conditions = append(groups[i].conditions, compileCondition(c))
		}
	}
	return conditions{groups}
}

func compileCondition(c *posternv1.Condition) condition {
	op, listed := in, c.GetIn()
	if len(c.GetNotIn()) > 0 {
		op, listed = notIn, c.GetNotIn()
	} else if len(c.GetInContains()) > 0 {
		op, listed = inContains, c.GetInContains()
	}
	listed = slices.Clone(listed)
	slices.Sort(listed)
	return condition{strings.TrimSuffix(c.GetSelector(), "[]"), op, listed}
}

// holdFor is false when there are no groups, so that nothing is granted to everyone by omission.
func (c *conditions) holdFor(object *claims) bool {
	for _, g := range c.groups {
		if !g.holdsFor(object) {
			return false
		}
	}
	return len(c.groups) > 0
}

// holdForOnce is holdFor for a set that many mappings share.
func (c *conditions) holdForOnce(object *claims) bool {
	verdict, known := object.verdicts[c]
	if !known {
		if object.verdicts == nil {
			object.verdicts = map[*conditions]bool{}
		}
		verdict = c.holdFor(object)
		object.verdicts[c] = verdict
	}
	return verdict
}

func (g group) holdsFor(object *claims) bool {
	for _, c := range g.conditions {
		if holds := c.holdsFor(object); holds != g.needsAll {
			return holds
		}
	}
	return g.needsAll
}

func (c condition) holdsFor(object *claims) bool {
	switch picked := object.pick(c.path); c.operator {
	case notIn:
		return !picked.intersects(c.listed)
	case inContains:
		return slices.ContainsFunc(c.listed, picked.contains)
	default:
		return picked.intersects(c.listed)
	}
}
