package catalog

import (
	"iter"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/internal/policy/immutable"
)

// Change is the creation, replacement or removal of one checked object. Before
// is nil for a creation and After is nil for a removal. Neither may be modified.
type Change struct {
	Kind          *Kind
	Key           string
	Before, After proto.Message
}

// ApplyChanges passes the objects of one batch to an index, which may get nil. Removals
// come before additions, so a name can move from one object to another.
func ApplyChanges(changes []Change, remove, add func(edit *immutable.Edit, object proto.Message)) {
	edit := new(immutable.Edit)
	for _, change := range changes {
		remove(edit, change.Before)
	}
	for _, change := range changes {
		add(edit, change.After)
	}
}

// Diff returns the changes that lead from one catalog to another, in no fixed order.
func Diff(before, after Catalog) []Change {
	var changes []Change
	for old := range before.allObjects() {
		if _, kept := after.Get(old.id()); !kept {
			changes = append(changes, Change{Kind: old.kind, Key: old.key, Before: old.message})
		}
	}
	for now := range after.allObjects() {
		if old, _ := before.Get(now.id()); !proto.Equal(old, now.message) {
			changes = append(changes, Change{Kind: now.kind, Key: now.key, Before: old, After: now.message})
		}
	}
	return changes
}

func (c *index) allObjects() iter.Seq[object] {
	return func(yield func(object) bool) {
		for stored := range c.objects.Values() {
			if !yield(*stored) {
				return
			}
		}
		for name, kind := range c.collectionKinds {
			for key, message := range c.All(name) {
				if !yield(object{kind, key, message}) {
					return
				}
			}
		}
	}
}
