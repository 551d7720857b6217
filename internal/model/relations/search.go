package relations

import (
	"slices"

	"github.com/postern-authz/postern/internal/policy/immutable"
)

// A check is a search for a proof. Each proposition says either that the subject is in an expression at an
// object, or that it is not. So "but not" is just another proposition, and what is proven stays proven,
// whatever the order of the search. No proposition can depend on itself, so a cycle proves neither kind: it
// grants nothing, and under "but not" it denies.
//
// Each proposition is expanded once, breadth first and without recursion.

// headStart is how many tuples are followed from the object's side before the
// subject's side is tried too. Most checks are over sooner.
const headStart = 24

type proposition struct {
	expression *expression
	object     string
	// negated means that the subject is not in the expression.
	negated bool
}

func (p proposition) operand(i int) proposition {
	subtracted := p.expression.operator == exclusion && i == 1
	return proposition{p.expression.operands[i], p.object, p.negated != subtracted}
}

// needsAll reports whether the proposition needs all its premises, rather than any one.
func (p proposition) needsAll() bool { return (p.expression.operator == union) == p.negated }

// goal is a proposition that the search is trying to prove.
type goal struct {
	proposition

	proven bool
	// missing is how many more premises must be proven.
	missing int
	// by is the last of those.
	by support
	// grant caches the result of [Checker.grant], so that the objects along a chain of parents do not each follow it.
	grant support
	// waiting are the goals that have this one as a premise, until it is proven.
	waiting []support
}

// support links a premise to a goal: through a tuple of the shape, or at the same object if there is none.
// Without a premise, the tuple names the subject.
type support struct {
	goal, premise *goal
	shape         *shape
}

type search struct {
	goals map[proposition]*goal
	// queue has the goals in order of creation. Those before expanded are done.
	queue        []*goal
	expanded     int
	followed     int
	reverseWalks map[*relation]*reverseWalk
}

// prove returns a proposition's goal, once it is proven or cannot be.
func (c *Checker) prove(target proposition) *goal {
	root := c.goal(target)
	for ; !root.proven && c.expanded < len(c.queue); c.expanded++ {
		c.expand(c.queue[c.expanded])
	}
	return root
}

func (s *search) goal(target proposition) *goal {
	if s.goals == nil {
		s.goals = map[proposition]*goal{}
	}
	found := s.goals[target]
	if found == nil {
		// In a goal that needs all its premises, this 1 stands for those that are not yet added.
		found = &goal{proposition: target, missing: 1}
		s.goals[target] = found
		s.queue = append(s.queue, found)
	}
	return found
}

func (c *Checker) expand(g *goal) {
	var edges immutable.Set[edge]
	if len(g.expression.steps) > 0 {
		edges = c.policy.forward.edgesOf(g.object)
	}
	if shape := c.matchDirect(g.expression, edges); shape != nil || c.isSubject(g) {
		if !g.negated {
			satisfy(support{goal: g, shape: shape})
		}
		return
	}
	if g.negated && c.alias != nil && c.alias.matchDirect(g.expression, edges) != nil {
		return
	}
	for i := range g.expression.operands {
		c.require(g, g.operand(i), nil)
	}
	for _, step := range g.expression.steps {
		switch {
		case step.target == nil:
		case step.shape == nil:
			c.require(g, proposition{step.target.definition, g.object, g.negated}, nil)
		default:
			for _, object := range c.follow(edges, step, g.negated) {
				c.require(g, proposition{step.target.definition, object, g.negated}, step.shape)
			}
		}
	}
	if g.needsAll() {
		satisfy(support{goal: g})
	}
}

// isSubject reports whether a goal is about the userset that is the subject.
func (c *Checker) isSubject(g *goal) bool {
	return c.userset != nil && g.expression == c.userset.definition && g.object == c.object
}

// matchDirect returns the shape of an edge that names the subject, or nil.
func (c *Checker) matchDirect(alternatives *expression, edges immutable.Set[edge]) *shape {
	for _, step := range alternatives.steps {
		if step.target == nil && (step.shape.subject == c.own && edges.Has(edge{step.shape, c.object}) ||
			step.shape.subject == c.wildcard && edges.Has(edge{step.shape, c.wildcard})) {
			return step.shape
		}
	}
	return nil
}

func (c *Checker) require(g *goal, target proposition, shape *shape) {
	if g.proven {
		return
	}
	if g.needsAll() {
		g.missing++
	}
	premise := c.goal(target)
	if premise.proven {
		satisfy(support{g, premise, shape})
	} else {
		premise.waiting = append(premise.waiting, support{g, premise, shape})
	}
}

// satisfy counts a premise as proven, and then all that follows from it.
func satisfy(first support) {
	for pending := []support{first}; len(pending) > 0; pending = pending[1:] {
		g := pending[0].goal
		g.missing--
		if g.missing == 0 {
			pending = append(pending, g.waiting...)
			g.proven, g.by, g.waiting = true, pending[0], nil
		}
	}
}

// follow returns, in order, the objects that a step leads to and that may affect the answer. For each tuple
// that it reads, it also advances the walk from the subject's side; once that walk is complete, only the
// objects in it count. So the cost is that of the smaller side.
func (c *Checker) follow(edges immutable.Set[edge], step step, negated bool) []string {
	// An object that the subject does not reach could still lead into a cycle, which a denial must not miss.
	mayNarrow := !negated || step.target.isAcyclic
	var objects []string
	tuples := cursor{edges, edge{shape: step.shape}}
	for object, ok := tuples.next(); ok; object, ok = tuples.next() {
		c.followed++
		if mayNarrow && c.followed > headStart {
			if reached, complete := c.advanceWalks(edges, step, negated); complete {
				return reached
			}
		}
		objects = append(objects, object)
	}
	return objects
}

// advanceWalks takes one step from the subject's side. Once none is left, it returns the objects that count.
func (c *Checker) advanceWalks(edges immutable.Set[edge], step step, negated bool) (_ []string, complete bool) {
	walk := c.reverseWalkTo(step.target)
	if walk.advance() {
		return nil, false
	}
	if !negated || c.alias == nil {
		return walk.narrow(edges, step.shape), true
	}
	objects, complete := c.alias.advanceWalks(edges, step, negated)
	if !complete {
		return nil, false
	}
	objects = append(objects, walk.narrow(edges, step.shape)...)
	slices.Sort(objects)
	return slices.Compact(objects), true
}

func (c *Checker) reverseWalkTo(target *relation) *reverseWalk {
	if c.reverseWalks[target] == nil {
		if c.reverseWalks == nil {
			c.reverseWalks = map[*relation]*reverseWalk{}
		}
		c.reverseWalks[target] = c.newReverseWalk(target, false)
	}
	return c.reverseWalks[target]
}

// narrow returns, in order, those objects of a complete walk that the edges of a shape lead to.
func (r *reverseWalk) narrow(edges immutable.Set[edge], shape *shape) []string {
	var objects []string
	tuples := cursor{edges, edge{shape: shape}}
	for range r.objects {
		object, ok := tuples.next()
		if !ok {
			return objects
		}
		if r.found[node{r.target, object}] {
			objects = append(objects, object)
		}
	}
	// The walk is the smaller side.
	for _, object := range r.objects {
		if object > tuples.last.other && edges.Has(edge{shape, object}) {
			objects = append(objects, object)
		}
	}
	slices.Sort(objects)
	return objects
}
