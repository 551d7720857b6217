package catalog

import (
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/policy/immutable"
)

// Before returns the catalog as it was before its latest changes, at a cost in
// proportion to those. It is for placing objects alone: its collections stay as they are now.
func (c Catalog) Before(changes []model.Change) Catalog {
	edit := new(immutable.Edit)
	// Removals come first, as a symbol may have moved from one object to another.
	for _, change := range changes {
		if now, ok := c.objects.Get(change.Kind.Name, change.Key); ok {
			c.unlink(edit, now)
			c.objects.Delete(edit, change.Kind.Name, change.Key)
		}
	}
	for _, change := range changes {
		if change.Before == nil || change.Kind.Collection != nil {
			continue
		}
		then, outline := &object{change.Kind, change.Key, change.Before}, change.Kind.Check(change.Before)
		c.objects.Set(edit, change.Kind.Name, change.Key, then)
		for _, link := range outline.Provides {
			c.providers.Set(edit, link.Symbol, then)
		}
		for _, link := range outline.Requires {
			c.dependents.Set(edit, link.Symbol, then, struct{}{})
		}
	}
	return c
}

// unlink removes the links of a stored object, and returns what it provided.
func (c *Catalog) unlink(edit *immutable.Edit, old *object) (provided []model.Link) {
	outline := old.kind.Check(old.message)
	for _, link := range outline.Requires {
		c.dependents.Delete(edit, link.Symbol, old)
	}
	for _, link := range outline.Provides {
		c.providers.Delete(edit, link.Symbol)
	}
	return outline.Provides
}
