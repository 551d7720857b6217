package analysis

import (
	"fmt"
	"slices"
)

const (
	// largeRowRules is how many rules make a row worth keeping.
	largeRowRules = 200
	// maxKeptEntries bounds the kept rows to some tens of megabytes.
	maxKeptEntries = 500_000
)

// largeRows keeps the cells that take long to work out. Subjects that hold the
// same rules, as the members of one role do, share them.
type largeRows struct {
	byHolders map[string][]Cell
	entries   int
}

func (l *largeRows) cells(g *guard, held *closure, workOut func(*closure) []Cell) []Cell {
	var holders []subject
	total := 0
	for _, holder := range held.subjects {
		before := total
		for _, book := range g.books() {
			total += len(book.allows.of(holder)) + len(book.denies.of(holder))
		}
		if total > before {
			holders = append(holders, holder)
		}
	}
	if total < largeRowRules {
		return workOut(held)
	}
	slices.Sort(holders)
	key := fmt.Sprint(holders)
	cells, kept := l.byHolders[key]
	if kept {
		return cells
	}
	cells = workOut(held)
	entries := len(holders)
	for _, cell := range cells {
		entries += len(cell.Allowed) + len(cell.Except)
	}
	if l.entries += entries; l.byHolders == nil || l.entries > maxKeptEntries {
		l.byHolders, l.entries = map[string][]Cell{}, entries
	}
	l.byHolders[key] = cells
	return cells
}
