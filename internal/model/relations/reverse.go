package relations

// node is a relation at an object.
type node struct {
	relation *relation
	object   string
}

// reverseStep is a step read backwards: from a subject or a relation to the relation that it implies.
type reverseStep struct {
	shape *shape
	into  *relation
}

// plan is the part of a model that leads into one relation.
type plan struct {
	// steps is keyed by the relation that they lead from, or by nil for a tuple's own subject.
	steps map[*relation][]reverseStep
	// onward has an entry for each relation of the plan: whether it leads on to other objects.
	onward map[*relation]bool
	// needsCheck is set if there is an "and" or a "but not" on the way. Only their first
	// operands are planned, so what is reached must then be checked.
	needsCheck bool
}

func (p *plan) visit(r *relation, onward bool) {
	if was, known := p.onward[r]; !known || onward && !was {
		p.onward[r] = onward
		p.include(r.definition, onward, !known)
	}
}

func (p *plan) include(e *expression, onward, isNew bool) {
	operands := e.operands
	if e.operator != union {
		operands, p.needsCheck = operands[:1], true
	}
	for _, operand := range operands {
		p.include(operand, onward, isNew)
	}
	for _, step := range e.steps {
		if isNew {
			p.steps[step.target] = append(p.steps[step.target], reverseStep{step.shape, e.owner})
		}
		if step.target != nil {
			p.visit(step.target, onward || step.shape != nil)
		}
	}
}

// reverseWalk walks from a subject to every object at which it may have the target relation. It advances
// one tuple at a time, so that it can be paused.
type reverseWalk struct {
	plan

	policy *Policy
	target *relation
	found  map[node]bool
	// objects are those found for the target.
	objects []string
	pending []pendingEdges
	// With defersLast, tuples that lead to an object of the target and no further
	// are left unread in last, for a list to read just a page of them.
	defersLast bool
	last       []cursor
}

// pendingEdges is tuples that are yet to be followed into a relation.
type pendingEdges struct {
	cursor

	into *relation
}

func (c *Checker) newReverseWalk(target *relation, defersLast bool) *reverseWalk {
	r := &reverseWalk{
		plan:   plan{steps: map[*relation][]reverseStep{}, onward: map[*relation]bool{}},
		policy: c.policy, target: target, found: map[node]bool{}, defersLast: defersLast,
	}
	r.visit(target, false)
	if c.userset != nil {
		r.visitNode(node{c.userset, c.object})
	}
	for _, next := range r.steps[nil] {
		switch next.shape.subject {
		case c.own:
			r.followEdges(c.object, next)
		case c.wildcard:
			r.followEdges(c.wildcard, next)
		}
	}
	return r
}

// advance takes one step, and reports whether there was one to take.
func (r *reverseWalk) advance() bool {
	for len(r.pending) > 0 {
		top := &r.pending[len(r.pending)-1]
		if object, ok := top.next(); ok {
			r.visitNode(node{top.into, object})
			return true
		}
		r.pending = r.pending[:len(r.pending)-1]
	}
	return false
}

// visitNode recurses only within one object, so its depth is bounded by the size of the model.
func (r *reverseWalk) visitNode(at node) {
	if r.found[at] {
		return
	}
	r.found[at] = true
	if at.relation == r.target {
		r.objects = append(r.objects, at.object)
	}
	for _, next := range r.steps[at.relation] {
		if next.shape == nil {
			r.visitNode(node{next.into, at.object})
		} else {
			r.followEdges(at.object, next)
		}
	}
}

func (r *reverseWalk) followEdges(object string, by reverseStep) {
	tuples := cursor{r.policy.reverse.edgesOf(object), edge{shape: by.shape}}
	switch {
	case tuples.isEmpty():
	case r.defersLast && !r.onward[by.into]:
		r.last = append(r.last, tuples)
	default:
		r.pending = append(r.pending, pendingEdges{tuples, by.into})
	}
}
