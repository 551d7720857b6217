package analysis

import (
	"fmt"
	"slices"
)

const (
	// largeRowRules is how many rules make a row worth caching.
	largeRowRules = 200
	// maxCachedEntries bounds the cache to some tens of megabytes.
	maxCachedEntries = 500_000
)

// rowCache caches the cells of rows that are slow to compute. Subjects with the
// same rules, such as the members of one role, share them.
type rowCache struct {
	bySubjects map[string][]Cell
	entries    int
}

func (c *rowCache) cells(g *guardIndex, caller closure, compute func(closure) []Cell) []Cell {
	allowed, allows := g.subjectsWithRules(caller.allows, true)
	denied, denies := g.subjectsWithRules(caller.denies, false)
	if allows+denies < largeRowRules {
		return compute(caller)
	}
	key := fmt.Sprint(allowed, denied)
	cells, cached := c.bySubjects[key]
	if cached {
		return cells
	}
	cells = compute(caller)
	entries := len(allowed) + len(denied)
	for _, cell := range cells {
		entries += len(cell.Allowed) + len(cell.Except)
	}
	c.entries += entries
	if c.bySubjects == nil || c.entries > maxCachedEntries {
		c.bySubjects, c.entries = map[string][]Cell{}, entries
	}
	c.bySubjects[key] = cells
	return cells
}

// subjectsWithRules returns those of the subjects that have rules of an effect, sorted, and how many such rules they have.
func (g *guardIndex) subjectsWithRules(among *subjectSet, allow bool) (subjects []subjectID, rules int) {
	for _, subject := range among.ids {
		own := len(g.resources.withEffect(allow).of(subject)) + len(g.paths.withEffect(allow).of(subject))
		if own > 0 {
			subjects = append(subjects, subject)
			rules += own
		}
	}
	slices.Sort(subjects)
	return subjects, rules
}
