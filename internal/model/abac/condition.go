package abac

import (
	"slices"
	"strings"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/source"
)

type operator int

const (
	in operator = iota
	notIn
	inContains
)

// conditions is a compiled `when`: clauses that must all hold, each a run of conditions of which one must.
type conditions struct {
	list []condition
}

type condition struct {
	// path is the selector without a final "[]", which changes nothing.
	path     string
	operator operator
	// listed is sorted.
	listed []string
	// prefixes are the literal starts of those values of a stored not_in that hold placeholders.
	prefixes []string
	// unfilled is set in a stored not_in with a placeholder in its selector. It never holds.
	unfilled bool
	// endsClause marks the last condition of an `any`, and each of an `all`.
	endsClause bool
}

func compileWhen(when []*posternv1.ConditionGroup) conditions {
	var list []condition
	for _, group := range when {
		if len(group.GetAll())+len(group.GetAny()) == 0 {
			return conditions{}
		}
		for _, c := range group.GetAll() {
			list = append(list, compileCondition(c, true))
		}
		for i, c := range group.GetAny() {
			list = append(list, compileCondition(c, i == len(group.GetAny())-1))
		}
	}
	return conditions{list}
}

func compileCondition(c *posternv1.Condition, endsClause bool) condition {
	op, listed := in, c.GetIn()
	if len(c.GetNotIn()) > 0 {
		op, listed = notIn, c.GetNotIn()
	} else if len(c.GetInContains()) > 0 {
		op, listed = inContains, c.GetInContains()
	}
	listed = slices.Clone(listed)
	slices.Sort(listed)
	compiled := condition{path: strings.TrimSuffix(c.GetSelector(), "[]"), operator: op, listed: listed, endsClause: endsClause}
	compiled.unfilled = op == notIn && source.Placeholder(c.GetSelector()) != ""
	for _, value := range c.GetNotIn() {
		if source.Placeholder(value) != "" {
			_, prefix := source.NotLiteral(value)
			compiled.prefixes = append(compiled.prefixes, prefix)
		}
	}
	return compiled
}

// holdFor is false when there are no conditions, so that nothing is granted to everyone by omission.
func (c *conditions) holdFor(object *claims) bool {
	clauseHolds := false
	for i := range c.list {
		clauseHolds = clauseHolds || c.list[i].holdsFor(object)
		if c.list[i].endsClause {
			if !clauseHolds {
				return false
			}
			clauseHolds = false
		}
	}
	return len(c.list) > 0
}

// holdForCached is holdFor for a set that many mappings share.
func (c *conditions) holdForCached(object *claims) bool {
	holds, known := object.results[c]
	if !known {
		if object.results == nil {
			object.results = map[*conditions]bool{}
		}
		holds = c.holdFor(object)
		object.results[c] = holds
	}
	return holds
}

func (c *condition) holdsFor(object *claims) bool {
	switch selected := object.selectAt(c.path); c.operator {
	case notIn:
		return !c.unfilled && !c.excludes(selected) && !c.excludes(selected.named) && !object.mayHide(selected)
	case inContains:
		return slices.ContainsFunc(c.listed, selected.contains)
	default:
		return selected.intersects(c.listed)
	}
}

// excludes reports whether a not_in lists one of a selection's texts. The selection may be nil.
func (c *condition) excludes(selected *selection) bool {
	return selected != nil && (selected.intersects(c.listed) || slices.ContainsFunc(c.prefixes, selected.hasPrefix))
}
