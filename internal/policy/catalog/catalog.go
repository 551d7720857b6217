// Package catalog holds all policy objects, by kind and key, and keeps the links
// between them valid. It knows no particular model.
package catalog

import (
	"iter"

	"google.golang.org/protobuf/proto"
)

// ID names an object.
type ID struct {
	// Kind is the name of a [Kind].
	Kind string
	Key  string
}

// Catalog is an immutable set of checked objects, in which every symbol that is
// required has exactly one provider. It is safe for concurrent use, and the
// messages that it hands out must not be modified.
//
// It is an interface because Go compiles a struct's generic fields again in every
// package that sees the struct.
type Catalog interface {
	// Get returns an object, and whether there is one.
	Get(id ID) (proto.Message, bool)
	// All yields the objects of a kind with their keys, in no fixed order.
	All(kind string) iter.Seq2[string, proto.Message]
	// Len returns the number of objects of a kind.
	Len(kind string) int
	// Provider returns the object that provides a symbol, and whether there is one.
	Provider(symbol Symbol) (ID, bool)
	// Dependents yields each object that requires or mentions a symbol, in no fixed order.
	Dependents(symbol Symbol) iter.Seq[ID]
	// Collection returns what holds a kind's objects, or nil if the kind has no collection.
	Collection(kind *Kind) Collection

	// Apply returns the catalog with the puts created or replaced and the deletes
	// removed, at a cost in proportion to those objects. It takes ownership of the
	// messages. A put that equals the stored object is no change, and nor is the
	// deletion of an object that is not there.
	//
	// A refusal wraps a [*source.Error] with every problem, and matches each of
	// [ErrInvalid], [ErrDuplicate], [ErrDangling] and [ErrInUse] that is among them.
	Apply(puts []Draft, deletes []ID) (Result, error)
	// Before returns the catalog as it was before its latest changes, at a cost in
	// proportion to those. It serves only to find an object's scope: its collections stay as they are now.
	Before(changes []Change) Catalog

	allObjects() iter.Seq[object]
}

// Provider returns the object that provides a symbol, or nil.
func Provider(objects Catalog, noun, name string) proto.Message {
	id, _ := objects.Provider(Symbol{noun, name})
	object, _ := objects.Get(id)
	return object
}

// Empty has no objects.
var Empty Catalog = new(index)
