// Package catalog holds all policy objects, by kind and key, and keeps the links
// between them whole. It knows no particular model.
package catalog

import (
	"iter"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/policy/immutable"
)

// ID names an object.
type ID struct {
	// Kind is the name of a [model.Kind].
	Kind string
	Key  string
}

// Catalog is an immutable set of checked objects, in which every symbol that is
// required has exactly one provider. The zero value is empty. It is safe for
// concurrent use, and the messages that it hands out must not be modified.
//
//nolint:recvcheck // Apply works on a copy.
type Catalog struct {
	objects    immutable.MultiMap[string, string, *object]
	providers  immutable.Map[model.Symbol, *object]
	dependents immutable.MultiMap[model.Symbol, *object, struct{}]
	// collected holds, by name, the kinds whose objects have gone into a
	// collection, and collections each of those by its empty form.
	collected   immutable.Map[string, *model.Kind]
	collections immutable.Map[model.Collection, model.Collection]
}

// object keeps no links, to save memory: checking the message again gives them.
type object struct {
	kind    *model.Kind
	key     string
	message proto.Message
}

func (o *object) id() ID { return ID{o.kind.Name, o.key} }

// Get returns an object, and whether there is one.
func (c *Catalog) Get(id ID) (proto.Message, bool) {
	if found, ok := c.objects.Get(id.Kind, id.Key); ok {
		return found.message, true
	}
	if kind, ok := c.collected.Get(id.Kind); ok {
		return c.Collection(kind).Get(kind, id.Key)
	}
	return nil, false
}

// All yields the objects of a kind with their keys, in no fixed order.
func (c *Catalog) All(kind string) iter.Seq2[string, proto.Message] {
	if collected, ok := c.collected.Get(kind); ok {
		return c.Collection(collected).All(collected)
	}
	objects := c.objects.Group(kind)
	return func(yield func(string, proto.Message) bool) {
		for key, object := range objects {
			if !yield(key, object.message) {
				return
			}
		}
	}
}

// Len returns the number of objects of a kind.
func (c *Catalog) Len(kind string) int {
	if collected, ok := c.collected.Get(kind); ok {
		return c.Collection(collected).Len(collected)
	}
	return c.objects.Len(kind)
}

// Provider returns the object that provides a symbol, and whether there is one.
func (c *Catalog) Provider(symbol model.Symbol) (ID, bool) {
	if provider, ok := c.providers.Get(symbol); ok {
		return provider.id(), true
	}
	return ID{}, false
}

// Dependents yields each object that requires a symbol, in no fixed order.
func (c *Catalog) Dependents(symbol model.Symbol) iter.Seq[ID] {
	dependents := c.dependents.Group(symbol)
	return func(yield func(ID) bool) {
		for dependent := range dependents {
			if !yield(dependent.id()) {
				return
			}
		}
	}
}
