package catalog

import (
	"iter"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/internal/model"
)

// Diff returns the changes that lead from one catalog to another, in no fixed order.
func Diff(before, after *Catalog) []model.Change {
	var changes []model.Change
	for old := range before.everything() {
		if _, kept := after.Get(old.id()); !kept {
			changes = append(changes, model.Change{Kind: old.kind, Key: old.key, Before: old.message})
		}
	}
	for now := range after.everything() {
		if old, _ := before.Get(now.id()); !proto.Equal(old, now.message) {
			changes = append(changes, model.Change{Kind: now.kind, Key: now.key, Before: old, After: now.message})
		}
	}
	return changes
}

func (c *Catalog) everything() iter.Seq[object] {
	return func(yield func(object) bool) {
		for stored := range c.objects.Values() {
			if !yield(*stored) {
				return
			}
		}
		for name, kind := range c.collected.All() {
			for key, message := range c.All(name) {
				if !yield(object{kind, key, message}) {
					return
				}
			}
		}
	}
}
