package catalog

import (
	"slices"

	"github.com/postern-authz/postern/internal/policy/immutable"
)

func (c *index) Before(changes []Change) Catalog {
	earlier, edit := new(*c), new(immutable.Edit)
	// Removals come first, as a symbol may have moved from one object to another.
	for _, change := range changes {
		if now, ok := earlier.objects.Get(change.Kind.Name, change.Key); ok {
			earlier.unlink(edit, now)
			earlier.objects.Delete(edit, change.Kind.Name, change.Key)
		}
	}
	for _, change := range changes {
		if change.Before == nil || change.Kind.Collection != nil {
			continue
		}
		then, checked := &object{change.Kind, change.Key, change.Before}, change.Kind.Check(change.Before)
		earlier.objects.Set(edit, change.Kind.Name, change.Key, then)
		for _, link := range checked.Provides {
			earlier.providers.Set(edit, link.Symbol, then)
		}
		for _, link := range slices.Concat(checked.Requires, checked.Mentions) {
			earlier.dependents.Set(edit, link.Symbol, then, struct{}{})
		}
	}
	return earlier
}

// unlink removes the links of a stored object, and returns what it provided.
func (c *index) unlink(edit *immutable.Edit, old *object) (provided []Link) {
	checked := old.kind.Check(old.message)
	for _, link := range slices.Concat(checked.Requires, checked.Mentions) {
		c.dependents.Delete(edit, link.Symbol, old)
	}
	for _, link := range checked.Provides {
		c.providers.Delete(edit, link.Symbol)
	}
	return checked.Provides
}
