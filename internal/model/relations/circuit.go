package relations

import "math"

// Which claims a proof can rest on is the same for every subject; only which of
// them name the subject differs. So a list of subjects unfolds the claims once,
// and settles them for a subject that no tuple names. For each candidate it
// then settles again just those above the ones that name it.
//
// A union that serves only one other union becomes a part of it, so groups
// within groups are one gate, however many and deep they are.

// vertex is a claim with all its premises.
type vertex struct {
	claim

	premises []*vertex
	// namesAll is set if the claim has a tuple with "type:*".
	namesAll bool

	// dependents counts the claims that have this one as a premise, and are not yet placed.
	dependents int
	placed     bool
	gate       *gate
}

// unfold returns a claim and then, breadth first, all that it rests on.
func (p *Policy) unfold(root claim) []*vertex {
	vertices := []*vertex{{claim: root}}
	known := map[claim]*vertex{root: vertices[0]}
	for done := 0; done < len(vertices); done++ {
		v := vertices[done]
		require := func(next claim) {
			premise := known[next]
			if premise == nil {
				premise = &vertex{claim: next}
				known[next], vertices = premise, append(vertices, premise)
			}
			v.premises, premise.dependents = append(v.premises, premise), premise.dependents+1
		}
		for i := range v.expression.operands {
			require(v.operand(i))
		}
		edges := p.forward.edgesOf(v.object)
		for _, step := range v.expression.steps {
			switch tuples := (run{edges, edge{shape: step.shape}}); {
			case step.target == nil:
			case step.shape == nil:
				require(claim{step.target.definition, v.object, v.negated})
			default:
				for object, ok := tuples.next(); ok; object, ok = tuples.next() {
					require(claim{step.target.definition, object, v.negated})
				}
			}
		}
	}
	return vertices
}

// gate is a claim together with the unions that are part of it.
type gate struct {
	head *vertex
	// feeds are the gates that have this one as a premise.
	feeds    []*gate
	namesAll bool
	// usual is whether it is proven for a subject that no tuple names, and
	// usuallyMissing how many more premises it needs then.
	usual          bool
	usuallyMissing int

	// These are for the subject at hand.
	affected bool
	missing  int
}

type circuit struct {
	root *gate
	// affected and proven are kept for their room.
	affected, proven []*gate
}

func newCircuit(vertices []*vertex) *circuit {
	place(vertices)
	c := &circuit{root: vertices[0].gate}
	for _, v := range vertices {
		g := v.gate
		if g.namesAll = g.namesAll || v.namesAll; g.head == v {
			c.affected = append(c.affected, g)
			if !v.needsAll() {
				g.usuallyMissing = 1
			}
		}
		for _, premise := range v.premises {
			if premise.gate.head != premise {
				continue
			}
			if premise.gate.feeds = append(premise.gate.feeds, g); v.needsAll() {
				g.usuallyMissing++
			}
		}
	}
	c.settle(nil)
	for _, g := range c.proven {
		g.usual = true
		for _, fed := range g.feeds {
			fed.usuallyMissing--
		}
	}
	return c
}

// place gives each vertex its gate, once all its dependents have theirs. In a
// cycle none has, so the first vertex of a cycle gets a gate of its own.
func place(vertices []*vertex) {
	var ready []*vertex
	for _, first := range vertices {
		if first.placed {
			continue
		}
		first.gate, first.placed = &gate{head: first}, true
		for ready = append(ready, first); len(ready) > 0; {
			v := ready[len(ready)-1]
			ready = ready[:len(ready)-1]
			for _, premise := range v.premises {
				if premise.placed {
					continue
				}
				premise.serve(v)
				if premise.dependents--; premise.dependents == 0 {
					premise.placed, ready = true, append(ready, premise)
				}
			}
		}
	}
}

// serve makes the vertex a part of a dependent's gate, unless it needs its own.
func (v *vertex) serve(dependent *vertex) {
	switch areUnions := v.expression.operator == union && dependent.expression.operator == union; {
	case areUnions && (v.gate == nil || v.gate == dependent.gate):
		v.gate = dependent.gate
	case v.gate == nil || v.gate.head != v:
		v.gate = &gate{head: v}
	}
}

// proves reports whether the root holds for a subject that just these gates name.
func (c *circuit) proves(naming []*gate) bool {
	if len(naming) == 0 {
		return c.root.usual
	}
	c.affected = c.affected[:0]
	c.affect(naming)
	for i := 0; i < len(c.affected); i++ { //nolint:intrange // the list grows
		c.affect(c.affected[i].feeds)
	}
	c.settle(naming)
	return c.root.missing <= 0
}

func (c *circuit) affect(gates []*gate) {
	for _, g := range gates {
		if !g.affected {
			g.affected, c.affected = true, append(c.affected, g)
		}
	}
}

// settle proves the affected gates from the start, so that none rests on itself.
// The others are as usual.
func (c *circuit) settle(naming []*gate) {
	for _, g := range c.affected {
		g.missing, g.affected = g.usuallyMissing, false
	}
	for _, g := range c.affected {
		for i := 0; g.usual && i < len(g.feeds); i++ {
			g.feeds[i].missing++
		}
	}
	for _, g := range naming {
		g.name()
	}
	c.proven = c.proven[:0]
	for _, g := range c.affected {
		if g.namesAll {
			g.name()
		}
		if g.missing <= 0 {
			c.proven = append(c.proven, g)
		}
	}
	for i := 0; i < len(c.proven); i++ {
		for _, fed := range c.proven[i].feeds {
			if fed.missing--; fed.missing == 0 {
				c.proven = append(c.proven, fed)
			}
		}
	}
}

// name proves that the subject is in the gate, or rules out a proof that it is not.
func (g *gate) name() {
	if g.missing = 0; g.head.negated {
		g.missing = math.MaxInt
	}
}
