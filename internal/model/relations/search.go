package relations

import (
	"slices"

	"github.com/postern-authz/postern/internal/policy/immutable"
)

// A check is a search for a proof. Each claim is either that the subject is in
// an expression at an object, or that it is not. So "but not" is just one more
// claim to prove, and whatever is proven stays so, in whichever order it was
// found. Nothing can rest on itself, so a cycle proves neither kind of claim:
// it grants nothing, and under "but not" it denies.
//
// Each claim is expanded once, breadth first and without recursion.

// headStart is how many tuples are followed from the object's side before the
// subject's side is tried too. Most checks are over sooner.
const headStart = 24

type claim struct {
	expression *expression
	object     string
	// negated claims that the subject is not in the expression.
	negated bool
}

func (c claim) operand(i int) claim {
	subtracted := c.expression.operator == exclusion && i == 1
	return claim{c.expression.operands[i], c.object, c.negated != subtracted}
}

// needsAll reports whether the claim needs all its premises, rather than any one.
func (c claim) needsAll() bool { return (c.expression.operator == union) == c.negated }

// goal is a claim that is being pursued.
type goal struct {
	claim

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

// support is how a premise bears on a goal: through a tuple of the shape, or at
// the same object if there is none. Without a premise, the tuple names the subject.
type support struct {
	goal, premise *goal
	shape         *shape
}

type search struct {
	goals map[claim]*goal
	// queue has the goals in the order of their making, and those before expanded are done.
	queue    []*goal
	expanded int
	followed int
	reaches  map[*relation]*reach
}

// pursue returns a claim's goal, once it is proven or cannot be.
func (c *Checker) pursue(claim claim) *goal {
	root := c.goal(claim)
	for ; !root.proven && c.expanded < len(c.queue); c.expanded++ {
		c.expand(c.queue[c.expanded])
	}
	return root
}

func (s *search) goal(claimed claim) *goal {
	if s.goals == nil {
		s.goals = map[claim]*goal{}
	}
	found := s.goals[claimed]
	if found == nil {
		// In a goal that needs all its premises, this one stands for those yet to be named.
		found = &goal{claim: claimed, missing: 1}
		s.goals[claimed], s.queue = found, append(s.queue, found)
	}
	return found
}

func (c *Checker) expand(g *goal) {
	var edges immutable.Set[edge]
	if len(g.expression.steps) > 0 {
		edges = c.policy.forward.edgesOf(g.object)
	}
	if shape := c.naming(g.expression, edges); shape != nil || c.isSubject(g) {
		if !g.negated {
			satisfy(support{goal: g, shape: shape})
		}
		return
	}
	for i := range g.expression.operands {
		c.require(g, g.operand(i), nil)
	}
	for _, step := range g.expression.steps {
		switch {
		case step.target == nil:
		case step.shape == nil:
			c.require(g, claim{step.target.definition, g.object, g.negated}, nil)
		default:
			for _, object := range c.follow(edges, step, g.negated) {
				c.require(g, claim{step.target.definition, object, g.negated}, step.shape)
			}
		}
	}
	if g.needsAll() {
		satisfy(support{goal: g})
	}
}

// isSubject reports whether a goal is about the very userset that is the subject.
func (c *Checker) isSubject(g *goal) bool {
	return c.userset != nil && g.expression == c.userset.definition && g.object == c.object
}

// naming returns the shape of an edge that names the subject, or nil.
func (c *Checker) naming(alternatives *expression, edges immutable.Set[edge]) *shape {
	for _, step := range alternatives.steps {
		if step.target == nil && (step.shape.subject == c.own && edges.Has(edge{step.shape, c.object}) ||
			step.shape.subject == c.wildcard && edges.Has(edge{step.shape, c.wildcard})) {
			return step.shape
		}
	}
	return nil
}

func (c *Checker) require(g *goal, claim claim, shape *shape) {
	if g.proven {
		return
	}
	if g.needsAll() {
		g.missing++
	}
	if premise := c.goal(claim); premise.proven {
		satisfy(support{g, premise, shape})
	} else {
		premise.waiting = append(premise.waiting, support{g, premise, shape})
	}
}

// satisfy counts a premise as proven, and then all that follows from it.
func satisfy(first support) {
	for pending := []support{first}; len(pending) > 0; pending = pending[1:] {
		g := pending[0].goal
		if g.missing--; g.missing == 0 {
			pending = append(pending, g.waiting...)
			g.proven, g.by, g.waiting = true, pending[0], nil
		}
	}
}

// follow returns, in order, the objects that a step leads to and that may bear
// on the answer. For each tuple that it reads, it takes one step from the
// subject's side too; once that side is known whole, only what is in it counts.
// So the cost is that of the smaller side.
func (c *Checker) follow(edges immutable.Set[edge], step step, negated bool) []string {
	// An object that the subject does not reach could still lead into a cycle, which a denial must not miss.
	var objects []string
	mayNarrow := !negated || step.target.isAcyclic
	tuples := run{edges, edge{shape: step.shape}}
	for object, ok := tuples.next(); ok; object, ok = tuples.next() {
		if c.followed++; mayNarrow && c.followed > headStart {
			if reach := c.reachOf(step.target); !reach.advance() {
				return reach.narrow(edges, step.shape)
			}
		}
		objects = append(objects, object)
	}
	return objects
}

func (c *Checker) reachOf(target *relation) *reach {
	if c.reaches[target] == nil {
		if c.reaches == nil {
			c.reaches = map[*relation]*reach{}
		}
		c.reaches[target] = c.newReach(target, false)
	}
	return c.reaches[target]
}

// narrow returns, in order, those objects of a finished reach that the edges of a shape lead to.
func (r *reach) narrow(edges immutable.Set[edge], shape *shape) []string {
	var objects []string
	tuples := run{edges, edge{shape: shape}}
	for range r.objects {
		object, ok := tuples.next()
		if !ok {
			return objects
		}
		if r.found[node{r.target, object}] {
			objects = append(objects, object)
		}
	}
	// The reach is the smaller side.
	for _, object := range r.objects {
		if object > tuples.last.other && edges.Has(edge{shape, object}) {
			objects = append(objects, object)
		}
	}
	slices.Sort(objects)
	return objects
}
