package relations

// node is a relation at an object.
type node struct {
	relation *relation
	object   string
}

// feed is a step in reverse: a subject, or a relation, leads into another.
type feed struct {
	shape *shape
	into  *relation
}

// plan is the part of a model that leads into one relation.
type plan struct {
	// feeds is by the relation that they lead from, and nil for a tuple's own subject.
	feeds map[*relation][]feed
	// onward has an entry for each relation of the plan: whether it leads on to other objects.
	onward map[*relation]bool
	// gated is set if there is an "and" or a "but not" on the way. Only their first
	// operands are planned, so what is reached must then be checked.
	gated bool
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
		operands, p.gated = operands[:1], true
	}
	for _, operand := range operands {
		p.include(operand, onward, isNew)
	}
	for _, step := range e.steps {
		if isNew {
			p.feeds[step.target] = append(p.feeds[step.target], feed{step.shape, e.owner})
		}
		if step.target != nil {
			p.visit(step.target, onward || step.shape != nil)
		}
	}
}

// reach walks from a subject to every object at which it may have the target
// relation. It goes a tuple at a time, so that it can be left and taken up again.
type reach struct {
	plan

	policy *Policy
	target *relation
	found  map[node]bool
	// objects are those found for the target.
	objects []string
	pending []lead
	// With defersLast, tuples that lead to an object of the target and no further
	// are left unread in last, for a list to read just a page of them.
	defersLast bool
	last       []run
}

// lead is tuples that are yet to be followed into a relation.
type lead struct {
	run

	into *relation
}

func (c *Checker) newReach(target *relation, defersLast bool) *reach {
	r := &reach{
		plan:   plan{feeds: map[*relation][]feed{}, onward: map[*relation]bool{}},
		policy: c.policy, target: target, found: map[node]bool{}, defersLast: defersLast,
	}
	r.visit(target, false)
	if c.userset != nil {
		r.arrive(node{c.userset, c.object})
	}
	for _, feed := range r.feeds[nil] {
		switch feed.shape.subject {
		case c.own:
			r.leave(c.object, feed)
		case c.wildcard:
			r.leave(c.wildcard, feed)
		}
	}
	return r
}

// advance takes one step, and reports whether there was one to take.
func (r *reach) advance() bool {
	for len(r.pending) > 0 {
		top := &r.pending[len(r.pending)-1]
		if object, ok := top.next(); ok {
			r.arrive(node{top.into, object})
			return true
		}
		r.pending = r.pending[:len(r.pending)-1]
	}
	return false
}

// arrive recurs only within one object, so no deeper than the model is long.
func (r *reach) arrive(at node) {
	if r.found[at] {
		return
	}
	if r.found[at] = true; at.relation == r.target {
		r.objects = append(r.objects, at.object)
	}
	for _, feed := range r.feeds[at.relation] {
		if feed.shape == nil {
			r.arrive(node{feed.into, at.object})
		} else {
			r.leave(at.object, feed)
		}
	}
}

func (r *reach) leave(object string, by feed) {
	tuples := run{r.policy.reverse.edgesOf(object), edge{shape: by.shape}}
	switch {
	case tuples.isEmpty():
	case r.defersLast && !r.onward[by.into]:
		r.last = append(r.last, tuples)
	default:
		r.pending = append(r.pending, lead{tuples, by.into})
	}
}
