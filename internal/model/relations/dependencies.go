package relations

import (
	"iter"
	"slices"
)

// Excludes reports whether a "but not" depends on tuples like this one, so that removing it could grant something.
func (m *Model) Excludes(tuple Tuple) bool {
	shape, _ := m.shapeOf(tuple)
	return shape != nil && m.excluding[shape.key]
}

// Affects reports whether tuples like this one have a say in a relation with one of the names, on any type.
func (m *Model) Affects(tuple Tuple, names []string) bool {
	shape, _ := m.shapeOf(tuple)
	var queue []*relation
	seen := map[*relation]bool{}
	visit := func(next *relation) {
		if next != nil && !seen[next] {
			seen[next] = true
			queue = append(queue, next)
		}
	}
	for _, relations := range m.types {
		for _, name := range names {
			visit(relations[name])
		}
	}
	for ; shape != nil && len(queue) > 0; queue = queue[1:] {
		for _, step := range queue[0].definition.allSteps() {
			if step.shape != nil && step.shape.key == shape.key {
				return true
			}
			visit(step.target)
		}
	}
	return false
}

// allSteps returns the steps of an expression and of its operands, whatever the operators.
func (e *expression) allSteps() []step {
	steps := slices.Clone(e.steps)
	for _, operand := range e.operands {
		steps = append(steps, operand.allSteps()...)
	}
	return steps
}

// TuplesNaming yields the tuples that have an object as their subject, or in their userset.
func (p *Policy) TuplesNaming(object string) iter.Seq[Tuple] {
	return func(yield func(Tuple) bool) {
		edges := p.reverse.edgesOf(object)
		for e := range edges.All() {
			if !yield(e.shape.tuple(e.other, object)) {
				return
			}
		}
	}
}

// Reach tells which subjects one object is, is a part of, or could make itself a part of. It errs towards
// yes, as it reads "and" and "but not" as "or". It is not safe for concurrent use.
type Reach struct {
	policy *Policy
	object string
	// controls returns the relations to an object that are enough to join its userset of a given relation.
	controls func(relation string) []string
	// beyond has the usersets that are known to be out of reach.
	beyond map[userset]bool
}

type userset struct {
	object   string
	relation *relation
}

// Reach returns the reach of a principal's subject.
func (p *Policy) Reach(object string, controls func(relation string) []string) *Reach {
	return &Reach{p, object, controls, map[userset]bool{}}
}

// Includes reports whether the subject of a tuple is within reach.
func (r *Reach) Includes(tuple Tuple) bool {
	shape, object := r.policy.Model().shapeOf(tuple)
	if shape == nil || shape.suffix == "" {
		return object == r.object || isWildcard(object)
	}
	var queue []userset
	visit := func(object string, relation *relation) {
		if next := (userset{object, relation}); relation != nil && !r.beyond[next] {
			r.beyond[next] = true
			queue = append(queue, next)
		}
	}
	types := r.policy.Model().types
	visit(object, types[TypeOf(object)][shape.suffix[len("#"):]])
	for ; len(queue) > 0; queue = queue[1:] {
		next := queue[0]
		for _, name := range r.controls(next.relation.name) {
			visit(next.object, types[next.relation.objectType][name])
		}
		if r.expand(next, visit) {
			clear(r.beyond) // The search is cut short, so its marks prove nothing.
			return true
		}
	}
	return false
}

// expand visits the usersets that one is made of, unless a tuple of its own names the object.
func (r *Reach) expand(set userset, visit func(string, *relation)) (named bool) {
	edges := r.policy.forward.edgesOf(set.object)
	for _, step := range set.relation.definition.allSteps() {
		switch {
		case step.shape == nil:
			visit(set.object, step.target)
		case step.target == nil:
			if edges.Has(edge{step.shape, r.object}) || edges.Has(edge{step.shape, TypeOf(r.object) + ":" + everyone}) {
				return true
			}
		default:
			others := cursor{edges, edge{shape: step.shape}}
			for other, ok := others.next(); ok; other, ok = others.next() {
				visit(other, step.target)
			}
		}
	}
	return false
}
