package relations

import (
	"fmt"
	"slices"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/model"
)

const maxPathSteps = 50

// Explain is [Checker.Check] with a path or the nearest rules. The path is the
// tuples that lead from the subject to the object. A nearest rule that is a
// definition has the line within the model's text, and no file.
func (c *Checker) Explain(object, relation string) decision.Decision {
	// The work cached from earlier questions could lead to another proof.
	fresh := c.withAlias(c.alias)
	answer, root := fresh.check(object, relation)
	if answer.Allowed {
		answer.Path = fresh.path(root)
	} else if root != nil {
		answer.Nearest = fresh.nearest(root)
	}
	return answer
}

// path lists the chains of an intersection in sequence.
func (c *Checker) path(root *goal) []string {
	var chain []support
	seen := map[*goal]bool{}
	for stack := []*goal{root}; len(stack) > 0; {
		g := stack[len(stack)-1]
		stack = stack[:len(stack)-1]
		if g == nil || g.negated || seen[g] || c.isSubject(g) {
			continue
		}
		seen[g] = true
		if g.needsAll() {
			for i := range g.expression.operands {
				stack = append(stack, c.goals[g.operand(i)])
			}
			continue
		}
		stack = append(stack, g.by.premise)
		if g.by.shape != nil {
			chain = append(chain, g.by)
		}
	}
	slices.Reverse(chain)
	var path []string
	for i, link := range chain {
		switch skipped := len(chain) - maxPathSteps + 1; {
		case skipped <= 1 || i < maxPathSteps/2 || i >= maxPathSteps/2+skipped:
			path = append(path, c.tupleOf(link).String())
		case i == maxPathSteps/2:
			path = append(path, fmt.Sprintf("... %d more tuples", skipped))
		}
	}
	return path
}

// nearest says which "and" or "but not" stopped the subject, or else where it was looked for.
func (c *Checker) nearest(root *goal) []decision.Miss {
	var (
		misses []decision.Miss
		tried  []string
	)
	// Explaining an exclusion adds goals, which are no part of this check.
	for _, g := range slices.Clip(c.queue) {
		if g.negated || g.proven || len(misses) == model.MaxNearest {
			continue
		}
		if g.expression == g.expression.owner.definition {
			tried = append(tried, g.object+"#"+g.expression.owner.name)
		}
		if miss, stopped := c.describePartial(g); stopped {
			misses = append(misses, miss)
		}
	}
	if misses == nil {
		misses = append(misses, c.definitionMiss(root, "no tuples lead to the subject from "+enumerate(tried)))
	}
	return misses
}

// describePartial describes a goal that was proven in part.
func (c *Checker) describePartial(g *goal) (decision.Miss, bool) {
	if !g.needsAll() {
		return decision.Miss{}, false
	}
	operands := g.expression.operands
	var held, lacked []string
	for i, operand := range operands {
		if text := fmt.Sprintf("%.100q", operand.text); c.goals[g.operand(i)].proven {
			held = append(held, text)
		} else {
			lacked = append(lacked, text)
		}
	}
	switch {
	case g.expression.operator == intersection && held != nil:
		return c.definitionMiss(g, fmt.Sprintf(`on %s the subject has %s, but "and" also needs %s`, g.object, enumerate(held), enumerate(lacked))), true
	case g.expression.operator == intersection || !c.goals[g.operand(0)].proven:
		return decision.Miss{}, false
	}
	stopped := fmt.Sprintf(`on %s the subject has %s, but`, g.object, held[0])
	subtracted, holder := proposition{expression: operands[1], object: g.object}, c
	if c.alias != nil && !c.prove(subtracted).proven {
		holder = c.alias
	}
	excluded := holder.prove(subtracted)
	if !excluded.proven {
		return c.definitionMiss(g, fmt.Sprintf(`%s %s leads into a cycle of tuples, which under "but not" denies`, stopped, lacked[0])), true
	}
	missed := fmt.Sprintf(`%s also %s, which "but not" excludes`, stopped, lacked[0])
	if rule := holder.grant(excluded); rule != "" {
		return decision.Miss{Rule: rule, Object: decision.Object{Kind: tupleKindName, Key: rule}, Missed: missed}, true
	}
	return c.definitionMiss(g, missed), true
}

func (c *Checker) definitionMiss(g *goal, missed string) decision.Miss {
	owner := g.expression.owner
	miss := decision.Miss{Rule: fmt.Sprintf("%s#%s: %.500s", owner.objectType, owner.name, owner.definition.text), Missed: missed}
	if c.policy.custom != nil {
		miss.Object, miss.Line = decision.Object{Kind: modelKindName, Key: ModelKey}, owner.line
	}
	return miss
}
