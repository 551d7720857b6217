package catalog

import (
	"iter"
	"slices"

	"google.golang.org/protobuf/proto"
)

// Collection keeps objects in a form of their model's own, where there are too
// many to keep as messages. It is immutable, and its dynamic type is a pointer.
// It answers for the links between its objects, which have no symbols.
type Collection interface {
	// Get returns an object, and whether there is one.
	Get(kind *Kind, key string) (proto.Message, bool)
	// All yields the objects of a kind with their keys, in no fixed order.
	All(kind *Kind) iter.Seq2[string, proto.Message]
	// Len returns the number of objects of a kind.
	Len(kind *Kind) int
	// Apply returns the collection after the changes, which is of no use if there
	// are conflicts. It ignores changes of other kinds, and passes over those that
	// fail their own check: they are there so that it does not report their effects.
	Apply(changes []Change) (Collection, []Conflict)
}

// Conflict is why a change does not fit the other objects of its [Collection].
type Conflict struct {
	Change Change
	// InUse is set if the change would break stored objects. Otherwise its own
	// object refers to something that is not there.
	InUse   bool
	Message string
}

func (c *index) Collection(kind *Kind) Collection {
	if collection, ok := c.collections.Get(kind.Collection); ok {
		return collection
	}
	return kind.Collection
}

// collect hands the batch's changes to the collections that they touch.
func (b *batch) collect() {
	var touched []Collection
	for _, change := range b.changes {
		kind := change.Kind
		if kind.Collection == nil {
			continue
		}
		if _, known := b.next.collected.Get(kind.Name); !known {
			b.next.collected.Set(b.edit, kind.Name, kind)
		}
		if slices.Contains(touched, kind.Collection) {
			continue
		}
		touched = append(touched, kind.Collection)
		next, conflicts := b.next.Collection(kind).Apply(b.changes)
		b.next.collections.Set(b.edit, kind.Collection, next)
		for _, conflict := range conflicts {
			b.failConflict(conflict)
		}
	}
}

func (b *batch) failConflict(conflict Conflict) {
	changed := &object{kind: conflict.Change.Kind, key: conflict.Change.Key}
	by, fault := b.byID[changed.id()], ErrDangling
	if by == nil {
		by = &put{object: changed}
	}
	if conflict.InUse {
		fault = ErrInUse
	}
	b.failf(fault, by, "", "%s", conflict.Message)
}
