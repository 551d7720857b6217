package catalog

import (
	"iter"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/internal/policy/immutable"
)

// index is the one implementation of [Catalog].
type index struct {
	objects    immutable.MultiMap[string, string, *object]
	providers  immutable.Map[Symbol, *object]
	dependents immutable.MultiMap[Symbol, *object, struct{}]
	// suspects holds the few objects with a warning that other objects could make fatal.
	suspects immutable.Map[ID, *object]
	// collectionKinds holds, by name, the kinds whose objects are in a collection, and collections
	// maps each empty [Kind.Collection] to its current value. Both are tiny, and are copied on write.
	collectionKinds map[string]*Kind
	collections     map[Collection]Collection
}

// object keeps no links, to save memory: checking the message again gives them.
type object struct {
	kind    *Kind
	key     string
	message proto.Message
}

func (o *object) id() ID { return ID{o.kind.Name, o.key} }

func (c *index) Get(id ID) (proto.Message, bool) {
	if found, ok := c.objects.Get(id.Kind, id.Key); ok {
		return found.message, true
	}
	if kind, ok := c.collectionKinds[id.Kind]; ok {
		return c.Collection(kind).Get(kind, id.Key)
	}
	return nil, false
}

func (c *index) All(kind string) iter.Seq2[string, proto.Message] {
	if found, ok := c.collectionKinds[kind]; ok {
		return c.Collection(found).All(found)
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

func (c *index) Len(kind string) int {
	if found, ok := c.collectionKinds[kind]; ok {
		return c.Collection(found).Len(found)
	}
	return c.objects.Len(kind)
}

func (c *index) Provider(symbol Symbol) (ID, bool) {
	if provider, ok := c.providers.Get(symbol); ok {
		return provider.id(), true
	}
	return ID{}, false
}

func (c *index) Dependents(symbol Symbol) iter.Seq[ID] {
	dependents := c.dependents.Group(symbol)
	return func(yield func(ID) bool) {
		for dependent := range dependents {
			if !yield(dependent.id()) {
				return
			}
		}
	}
}
