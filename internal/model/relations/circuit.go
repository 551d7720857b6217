package relations

import "math"

// The propositions that a proof can depend on are the same for every subject; only which of them name the
// subject differs. So a list of subjects builds their graph once, and evaluates it for a subject that no
// tuple names. For each candidate it then evaluates again only what depends on those that name it.
//
// A union that only one other union depends on is merged into it, so nested
// groups are one gate, however many and deep they are.

// vertex is a proposition with all its premises.
type vertex struct {
	proposition

	premises []*vertex
	// hasWildcard is set if the proposition has a tuple with "type:*".
	hasWildcard bool

	// waiting counts the vertices that have this one as a premise, and have no gate yet.
	waiting  int
	assigned bool
	gate     *gate
}

// buildGraph returns a proposition and then, breadth first, all that it depends on.
func (p *Policy) buildGraph(root proposition) []*vertex {
	vertices := []*vertex{{proposition: root}}
	known := map[proposition]*vertex{root: vertices[0]}
	for done := 0; done < len(vertices); done++ {
		v := vertices[done]
		require := func(next proposition) {
			premise := known[next]
			if premise == nil {
				premise = &vertex{proposition: next}
				known[next] = premise
				vertices = append(vertices, premise)
			}
			v.premises = append(v.premises, premise)
			premise.waiting++
		}
		for i := range v.expression.operands {
			require(v.operand(i))
		}
		edges := p.forward.edgesOf(v.object)
		for _, step := range v.expression.steps {
			switch tuples := (cursor{edges, edge{shape: step.shape}}); {
			case step.target == nil:
			case step.shape == nil:
				require(proposition{step.target.definition, v.object, v.negated})
			default:
				for object, ok := tuples.next(); ok; object, ok = tuples.next() {
					require(proposition{step.target.definition, object, v.negated})
				}
			}
		}
	}
	return vertices
}

// gate is a proposition together with the unions that are merged into it.
type gate struct {
	head *vertex
	// dependents are the gates that have this one as a premise.
	dependents  []*gate
	hasWildcard bool
	// byDefault is whether it is proven for a subject that no tuple names, and
	// defaultMissing how many more premises it needs then.
	byDefault      bool
	defaultMissing int

	// These are for the current subject.
	affected bool
	missing  int
}

type circuit struct {
	root *gate
	// affected and proven are buffers, reused for each subject.
	affected, proven []*gate
}

func newCircuit(vertices []*vertex) *circuit {
	assignGates(vertices)
	c := &circuit{root: vertices[0].gate}
	for _, v := range vertices {
		g := v.gate
		g.hasWildcard = g.hasWildcard || v.hasWildcard
		if g.head == v {
			c.affected = append(c.affected, g)
			if !v.needsAll() {
				g.defaultMissing = 1
			}
		}
		for _, premise := range v.premises {
			if premise.gate.head != premise {
				continue
			}
			premise.gate.dependents = append(premise.gate.dependents, g)
			if v.needsAll() {
				g.defaultMissing++
			}
		}
	}
	c.propagate(nil)
	for _, g := range c.proven {
		g.byDefault = true
		for _, dependent := range g.dependents {
			dependent.defaultMissing--
		}
	}
	return c
}

// assignGates gives each vertex its gate, once all its dependents have theirs. In a
// cycle none has, so the first vertex of a cycle gets a gate of its own.
func assignGates(vertices []*vertex) {
	var ready []*vertex
	for _, first := range vertices {
		if first.assigned {
			continue
		}
		first.gate, first.assigned = &gate{head: first}, true
		for ready = append(ready, first); len(ready) > 0; {
			v := ready[len(ready)-1]
			ready = ready[:len(ready)-1]
			for _, premise := range v.premises {
				if premise.assigned {
					continue
				}
				premise.joinGate(v)
				premise.waiting--
				if premise.waiting == 0 {
					premise.assigned = true
					ready = append(ready, premise)
				}
			}
		}
	}
}

// joinGate merges the vertex into a dependent's gate, unless it needs its own.
func (v *vertex) joinGate(dependent *vertex) {
	switch areUnions := v.expression.operator == union && dependent.expression.operator == union; {
	case areUnions && (v.gate == nil || v.gate == dependent.gate):
		v.gate = dependent.gate
	case v.gate == nil || v.gate.head != v:
		v.gate = &gate{head: v}
	}
}

// proves reports whether the root holds for a subject that only the matched gates name.
func (c *circuit) proves(matched []*gate) bool {
	if len(matched) == 0 {
		return c.root.byDefault
	}
	c.affected = c.affected[:0]
	c.markAffected(matched)
	for i := 0; i < len(c.affected); i++ { //nolint:intrange // the list grows
		c.markAffected(c.affected[i].dependents)
	}
	c.propagate(matched)
	return c.root.missing <= 0
}

func (c *circuit) markAffected(gates []*gate) {
	for _, g := range gates {
		if !g.affected {
			g.affected = true
			c.affected = append(c.affected, g)
		}
	}
}

// propagate proves the affected gates afresh, so that none depends on itself. The others keep their defaults.
func (c *circuit) propagate(matched []*gate) {
	for _, g := range c.affected {
		g.missing, g.affected = g.defaultMissing, false
	}
	for _, g := range c.affected {
		for i := 0; g.byDefault && i < len(g.dependents); i++ {
			g.dependents[i].missing++
		}
	}
	for _, g := range matched {
		g.matchSubject()
	}
	c.proven = c.proven[:0]
	for _, g := range c.affected {
		if g.hasWildcard {
			g.matchSubject()
		}
		if g.missing <= 0 {
			c.proven = append(c.proven, g)
		}
	}
	for i := 0; i < len(c.proven); i++ {
		for _, dependent := range c.proven[i].dependents {
			dependent.missing--
			if dependent.missing == 0 {
				c.proven = append(c.proven, dependent)
			}
		}
	}
}

// matchSubject proves that the subject is in the gate, or rules out a proof that it is not.
func (g *gate) matchSubject() {
	g.missing = 0
	if g.head.negated {
		g.missing = math.MaxInt
	}
}
