package catalog

import (
	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/internal/model"
)

// Diff returns the changes that lead from one catalog to another, in no fixed order.
func Diff(before, after *Catalog) []model.Change {
	var changes []model.Change
	for old := range before.objects.Values() {
		if _, kept := after.Get(old.id()); !kept {
			changes = append(changes, model.Change{Kind: old.kind, Key: old.key, Before: old.message})
		}
	}
	for now := range after.objects.Values() {
		if old, _ := before.Get(now.id()); !proto.Equal(old, now.message) {
			changes = append(changes, model.Change{Kind: now.kind, Key: now.key, Before: old, After: now.message})
		}
	}
	return changes
}
