package relations

import "slices"

// checkAttainable refuses a relation that nobody could ever have, such as one
// that is defined only by itself.
func (c *compiler) checkAttainable() {
	dependents := map[*relation][]*relation{}
	var pending []*relation
	for _, declared := range c.declared {
		pending = append(pending, declared.relation)
		for _, target := range declared.definition.targets(nil) {
			dependents[target] = append(dependents[target], declared.relation)
		}
	}
	attainable := map[*relation]bool{}
	for ; len(pending) > 0; pending = pending[1:] {
		if next := pending[0]; !attainable[next] && next.definition.isAttainable(attainable) {
			attainable[next] = true
			pending = append(pending, dependents[next]...)
		}
	}
	for _, declared := range c.declared {
		if !attainable[declared.relation] {
			c.failf(declared.syntax.RelationName().GetStart(),
				"nobody can have %s#%s: its definition leads in a circle, and never to a type such as [user]", declared.objectType, declared.name)
		}
	}
}

func (e *expression) isAttainable(known map[*relation]bool) bool {
	switch e.operator {
	case intersection:
		return !slices.ContainsFunc(e.operands, func(operand *expression) bool { return !operand.isAttainable(known) })
	case exclusion:
		return e.operands[0].isAttainable(known)
	default:
		return slices.ContainsFunc(e.steps, func(s step) bool { return s.target == nil || known[s.target] }) ||
			slices.ContainsFunc(e.operands, func(operand *expression) bool { return operand.isAttainable(known) })
	}
}

func (c *compiler) markAcyclic() {
	entered := map[*relation]bool{}
	// A relation that is visited again during its own visit is not marked yet, and so counts as cyclic.
	var isCyclic func(*relation) bool
	isCyclic = func(r *relation) bool {
		if !entered[r] {
			entered[r] = true
			r.isAcyclic = !slices.ContainsFunc(r.definition.targets(nil), isCyclic)
		}
		return !r.isAcyclic
	}
	for _, declared := range c.declared {
		isCyclic(declared.relation)
	}
}

// markExcluding follows what each "but not" takes away, through other relations too.
func (c *compiler) markExcluding() {
	c.excluding = map[string]bool{}
	entered := map[*relation]bool{}
	var visit func(e *expression, excluded bool)
	visit = func(e *expression, excluded bool) {
		for i, operand := range e.operands {
			visit(operand, excluded || (e.operator == exclusion && i == 1))
		}
		if !excluded {
			return
		}
		for _, step := range e.steps {
			if step.shape != nil {
				c.excluding[step.shape.key] = true
			}
			if step.target != nil && !entered[step.target] {
				entered[step.target] = true
				visit(step.target.definition, true)
			}
		}
	}
	for _, declared := range c.declared {
		visit(declared.definition, false)
	}
}

// targets appends the relations that the expression refers to.
func (e *expression) targets(list []*relation) []*relation {
	for _, step := range e.steps {
		if step.target != nil {
			list = append(list, step.target)
		}
	}
	for _, operand := range e.operands {
		list = operand.targets(list)
	}
	return list
}
