package catalog

import (
	"slices"

	"github.com/postern-authz/postern/internal/model"
)

// Collection returns the collection that holds a kind's objects, or nil if the
// kind has none of its own.
func (c *Catalog) Collection(kind *model.Kind) model.Collection {
	if collection, ok := c.collections.Get(kind.Collection); ok {
		return collection
	}
	return kind.Collection
}

// collect hands the batch's changes to the collections that they touch.
func (b *batch) collect() {
	var touched []model.Collection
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

func (b *batch) failConflict(conflict model.Conflict) {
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
