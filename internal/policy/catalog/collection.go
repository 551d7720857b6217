package catalog

import (
	"iter"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"
)

// Collection keeps objects in a form of their model's own, where there are too
// many to keep as messages. It is immutable, and its dynamic type is a pointer.
// It checks the links between its objects, which have no symbols.
type Collection interface {
	// Get returns an object, and whether there is one.
	Get(kind *Kind, key string) (proto.Message, bool)
	// All yields the objects of a kind with their keys, in no fixed order.
	All(kind *Kind) iter.Seq2[string, proto.Message]
	// Len returns the number of objects of a kind.
	Len(kind *Kind) int
	// Apply returns the collection after the changes, which must be discarded if there
	// are conflicts. It ignores changes of other kinds, and skips those that fail their
	// own check, which it is given only so that it does not report their consequences.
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
	if collection, ok := c.collections[kind.Collection]; ok {
		return collection
	}
	return kind.Collection
}

// applyCollections passes the batch's changes to the collections that they touch.
func (b *batch) applyCollections() {
	kinds, collections := map[string]*Kind{}, map[Collection]Collection{}
	maps.Copy(kinds, b.next.collectionKinds)
	maps.Copy(collections, b.next.collections)
	var applied []Collection
	for _, change := range b.changes {
		kind := change.Kind
		if kind.Collection == nil {
			continue
		}
		kinds[kind.Name] = kind
		if slices.Contains(applied, kind.Collection) {
			continue
		}
		applied = append(applied, kind.Collection)
		next, conflicts := b.next.Collection(kind).Apply(b.changes)
		collections[kind.Collection] = next
		for _, conflict := range conflicts {
			b.failConflict(conflict)
		}
	}
	b.next.collectionKinds, b.next.collections = kinds, collections
}

func (b *batch) failConflict(conflict Conflict) {
	changed := &object{kind: conflict.Change.Kind, key: conflict.Change.Key}
	by, cause := b.byID[changed.id()], ErrDangling
	if by == nil {
		by = &put{object: changed}
	}
	if conflict.InUse {
		cause = ErrInUse
	}
	b.failf(cause, by, "", "%s", conflict.Message)
}
