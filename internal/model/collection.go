package model

import (
	"iter"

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
