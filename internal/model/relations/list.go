package relations

import (
	"iter"
	"slices"
	"strings"
)

// Objects yields, sorted, the objects of a type to which the subject stands in a
// relation. It starts above after, and works only as far as it is read.
func (c *Checker) Objects(objectType, relation, after string) (iter.Seq[string], error) {
	target, err := c.policy.Model().relation(objectType, relation)
	if err != nil {
		return nil, err
	}
	return func(yield func(string) bool) {
		reach := c.newReach(target, true)
		for reach.advance() {
		}
		slices.Sort(reach.objects)
		cursors := []cursor{cursorOver(reach.objects, after)}
		for _, tuples := range reach.last {
			cursors = append(cursors, tuples.cursorAfter(after))
		}
		for object := range merge(cursors) {
			if (!reach.gated || c.holds(target, object)) && !yield(object) {
				return
			}
		}
	}, nil
}

// Relations yields, sorted, the relations in which the subject stands to an
// object. It starts above after.
func (c *Checker) Relations(object, after string) (iter.Seq[string], error) {
	if err := CheckObject(object); err != nil {
		return nil, err
	}
	model, objectType := c.policy.Model(), TypeOf(object)
	if err := model.checkType(objectType); err != nil {
		return nil, err
	}
	return func(yield func(string) bool) {
		for _, name := range model.Relations(objectType) {
			if name > after && c.holds(model.types[objectType][name], object) && !yield(name) {
				return
			}
		}
	}, nil
}

// Audience is who stands in a relation to an object, among one type of subject.
type Audience struct {
	// Everyone is set if all of the type do, through "type:*", but for those that are excluded.
	Everyone bool

	policy  *Policy
	root    node
	userset *relation
	// granted and withheld are tuples that name subjects, for and against.
	granted, withheld []run
	usersets          []string
	// gated is set if a subject that is named must still be checked.
	gated bool
}

// Member is a subject that tuples name.
type Member struct {
	Subject string
	// Excluded is set for an exception to [Audience.Everyone]: it lacks the relation.
	Excluded bool
}

// Subjects returns who stands in a relation to an object. The subjectType is
// such as "user", or "group#member" for usersets.
func (p *Policy) Subjects(object, relation, subjectType string) (*Audience, error) {
	target, err := p.Model().relationOn(object, relation)
	if err != nil {
		return nil, err
	}
	audience := &Audience{policy: p, root: node{target, object}}
	if name, relation, isUserset := strings.Cut(subjectType, "#"); isUserset {
		audience.userset, err = p.Model().relation(name, relation)
	} else {
		err = p.Model().checkType(name)
	}
	if err != nil {
		return nil, err
	}
	audience.gather(subjectType)
	slices.Sort(audience.usersets)
	audience.Everyone = audience.Everyone && audience.includes(subjectType+":"+everyone)
	return audience, nil
}

// Members yields, sorted and above after, the subjects that have the relation by
// name, and those that are excluded from everyone. It works only as far as it is read.
func (a *Audience) Members(after string) iter.Seq[Member] {
	return func(yield func(Member) bool) {
		cursors := []cursor{cursorOver(a.usersets, after)}
		for _, tuples := range a.granted {
			cursors = append(cursors, tuples.cursorAfter(after))
		}
		granting := len(cursors)
		for i := 0; a.Everyone && i < len(a.withheld); i++ {
			cursors = append(cursors, a.withheld[i].cursorAfter(after))
		}
		for subject, source := range merge(cursors) {
			included := a.includes(subject)
			if (included && source < granting || !included && a.Everyone) && !yield(Member{subject, !included}) {
				return
			}
		}
	}
}

// includes is for a subject that gather has found.
func (a *Audience) includes(subject string) bool {
	object, _, _ := strings.Cut(subject, "#")
	return !a.gated || a.policy.checker(object, a.userset).holds(a.root.relation, a.root.object)
}

// gather walks all that the relation rests on, and notes where subjects of the type are named.
func (a *Audience) gather(subjectType string) {
	var pending []claim
	seen := map[claim]bool{}
	visit := func(next claim) {
		if !seen[next] {
			seen[next], pending = true, append(pending, next)
		}
	}
	visit(claim{expression: a.root.relation.definition, object: a.root.object})
	for ; len(pending) > 0; pending = pending[1:] {
		at := pending[0]
		a.gated = a.gated || at.expression.operator != union
		if a.userset != nil && at.expression == a.userset.definition && !at.negated {
			a.usersets = append(a.usersets, at.object+"#"+a.userset.name)
		}
		for i := range at.expression.operands {
			visit(at.operand(i))
		}
		edges := a.policy.forward.edgesOf(at.object)
		for _, step := range at.expression.steps {
			switch tuples := (run{edges, edge{shape: step.shape}}); {
			case step.shape == nil:
				visit(claim{step.target.definition, at.object, at.negated})
			case step.target == nil:
				a.note(tuples, subjectType, at.negated)
			default:
				for object, ok := tuples.next(); ok; object, ok = tuples.next() {
					visit(claim{step.target.definition, object, at.negated})
				}
			}
		}
	}
}

func (a *Audience) note(tuples run, subjectType string, negated bool) {
	switch subject := tuples.last.shape.subject; {
	case TypeOf(subject) != subjectType || tuples.isEmpty():
	case subject != subjectType:
		a.Everyone = true
	case negated:
		a.withheld = append(a.withheld, tuples)
	default:
		a.granted = append(a.granted, tuples)
	}
}
