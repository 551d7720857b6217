// Package relations decides by the relations between objects. Tuples state
// some, and a model in OpenFGA's language says which others follow from them.
package relations

import (
	"fmt"
	"iter"
	"strings"

	"github.com/postern-authz/postern/internal/policy/immutable"
)

const (
	clientType         = "client"
	serviceAccountType = "service_account"
)

// Policy is a model with tuples that it accepts. It is immutable, and safe for concurrent use. The zero
// value has the built-in model and no tuples.
type Policy struct {
	// custom is nil while the built-in model applies.
	custom *Model
	// forward is by a tuple's object, and reverse by its subject's.
	forward, reverse index
	// counts holds the number of tuples of each shape that has any.
	counts immutable.Map[string, int]
	size   int
}

// Model returns the model in force.
func (p *Policy) Model() *Model {
	if p.custom == nil {
		return builtin()
	}
	return p.custom
}

// Principal returns the subject that a principal is. That is one object: a name
// from a token must not pass for a userset or for everyone.
func (p *Policy) Principal(principal string) (string, error) {
	if err := checkReference("principal", principal); err != nil {
		return "", err
	}
	if isWildcard(principal) {
		return "", fmt.Errorf("the principal %q must be one subject, not all of a type", principal)
	}
	if id, ok := strings.CutPrefix(principal, clientType+":"); ok && p.Model().types[clientType] == nil {
		return serviceAccountType + ":" + id, nil
	}
	return principal, nil
}

// Has reports whether a tuple is stored.
func (p *Policy) Has(tuple Tuple) bool {
	shape, other := p.Model().shapeOf(tuple)
	edges := p.forward.edgesOf(tuple.Object)
	return shape != nil && edges.Has(edge{shape, other})
}

// Mentions reports whether an object is in any tuple: as its object, as its subject, or in its userset.
func (p *Policy) Mentions(object string) bool {
	_, isObject := p.forward.objects.Get(object)
	_, isSubject := p.reverse.objects.Get(object)
	return isObject || isSubject
}

// Tuples yields the tuples that are stored for an object: those of one relation,
// or all if that is empty. The order is fixed: by relation, type of subject, and id.
// It starts after the given tuple, which need not be stored, or with the zero one at the start.
func (p *Policy) Tuples(object, relation string, after Tuple) iter.Seq[Tuple] {
	prefix := TypeOf(object) + "#"
	if relation != "" {
		prefix += relation + "@"
	}
	start := edge{shape: &shape{key: prefix}}
	other, subject := split(after.Subject)
	if given := (edge{newShape(TypeOf(object), after.Relation, subject), other}); after.Relation != "" && given.Compare(start) > 0 {
		start = given
	}
	edges := p.forward.edgesOf(object)
	return func(yield func(Tuple) bool) {
		for e, ok := edges.After(start); ok && strings.HasPrefix(e.shape.key, prefix); e, ok = edges.After(e) {
			if !yield(e.shape.tuple(object, e.other)) {
				return
			}
		}
	}
}

// all yields every tuple with its shape, in no fixed order.
func (p *Policy) all(yield func(Tuple, *shape) bool) {
	for object, edges := range p.forward.objects.All() {
		for e := range edges.All() {
			if !yield(e.shape.tuple(object, e.other), e.shape) {
				return
			}
		}
	}
}

// add reports whether the model accepts the tuple.
func (p *Policy) add(edit *immutable.Edit, tuple Tuple) bool {
	shape, other := p.Model().shapeOf(tuple)
	if shape == nil {
		return false
	}
	isNew := p.forward.add(edit, tuple.Object, edge{shape, other})
	if isNew {
		p.reverse.add(edit, other, edge{shape, tuple.Object})
		p.count(edit, shape, 1)
	}
	return true
}

func (p *Policy) remove(edit *immutable.Edit, tuple Tuple) {
	if !p.Has(tuple) {
		return
	}
	shape, other := p.Model().shapeOf(tuple)
	p.forward.remove(edit, tuple.Object, edge{shape, other})
	p.reverse.remove(edit, other, edge{shape, tuple.Object})
	p.count(edit, shape, -1)
}

func (p *Policy) count(edit *immutable.Edit, shape *shape, change int) {
	p.size += change
	if count, _ := p.counts.Get(shape.key); count+change == 0 {
		p.counts.Delete(edit, shape.key)
	} else {
		p.counts.Set(edit, shape.key, count+change)
	}
}
