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

func (c *rowCache) cells(g *guardIndex, closure *subjectSet, compute func(*subjectSet) []Cell) []Cell {
	var subjects []subjectID
	total := 0
	for _, subject := range closure.ids {
		before := total
		for _, index := range g.indexes() {
			total += len(index.allows.of(subject)) + len(index.denies.of(subject))
		}
		if total > before {
			subjects = append(subjects, subject)
		}
	}
	if total < largeRowRules {
		return compute(closure)
	}
	slices.Sort(subjects)
	key := fmt.Sprint(subjects)
	cells, cached := c.bySubjects[key]
	if cached {
		return cells
	}
	cells = compute(closure)
	entries := len(subjects)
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
