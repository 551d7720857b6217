package immutable

import (
	"iter"
	"slices"
	"sort"
)

// maxWidth is the most items of a leaf, and the most children of a branch.
const maxWidth = 32

// Ordered is a type whose values have an order.
type Ordered[T any] interface {
	Compare(other T) int
}

// Set is an ordered set, as a B+ tree. It is copied and changed like a [Map],
// and the zero value is empty. A small set takes no more than a slice of its
// items, so that millions of them can be held.
type Set[T Ordered[T]] struct {
	// items are those of a leaf. They are replaced, never changed.
	items  []T
	branch *branch[T]
}

// branch has no empty child. Children are not merged as they shrink: a tree is
// never deeper than it was at its largest.
type branch[T Ordered[T]] struct {
	owner    *Edit
	children []Set[T]
	// bounds[i] is above all items of children[i], and above none of children[i+1].
	bounds []T
}

// IsEmpty reports whether the set has no items.
func (s *Set[T]) IsEmpty() bool { return len(s.items) == 0 && s.branch == nil }

// Has reports whether item is in the set.
func (s *Set[T]) Has(item T) bool {
	for s.branch != nil {
		s = &s.branch.children[above(s.branch.bounds, item)]
	}
	i := above(s.items, item)
	return i > 0 && s.items[i-1].Compare(item) == 0
}

// After returns the least item that is above the given one, and whether there is one.
func (s *Set[T]) After(item T) (next T, ok bool) {
	if s.branch == nil {
		if i := above(s.items, item); i < len(s.items) {
			return s.items[i], true
		}
		return next, false
	}
	for i := above(s.branch.bounds, item); i < len(s.branch.children) && !ok; i++ {
		next, ok = s.branch.children[i].After(item)
	}
	return next, ok
}

// All yields the items in order.
func (s *Set[T]) All() iter.Seq[T] {
	root := *s
	return func(yield func(T) bool) { root.walk(yield) }
}

// Add puts item in the set, and reports whether it was absent.
func (s *Set[T]) Add(edit *Edit, item T) bool {
	if s.Has(item) {
		return false
	}
	s.add(edit, item)
	if s.isOverfull() {
		*s = Set[T]{branch: &branch[T]{owner: edit, children: []Set[T]{*s}}}
		s.branch.split(edit, 0)
	}
	return true
}

// Delete takes item out of the set, and reports whether it was there.
func (s *Set[T]) Delete(edit *Edit, item T) bool {
	if !s.Has(item) {
		return false
	}
	s.remove(edit, item)
	return true
}

// above returns the index of the first of the sorted items that is above item.
func above[T Ordered[T]](items []T, item T) int {
	return sort.Search(len(items), func(i int) bool { return items[i].Compare(item) > 0 })
}

func (s *Set[T]) isOverfull() bool {
	return len(s.items) > maxWidth || s.branch != nil && len(s.branch.children) > maxWidth
}

// own copies the set's branch for edit to change, unless edit created it.
func (s *Set[T]) own(edit *Edit) *branch[T] {
	if b := s.branch; b.owner != edit || edit == nil {
		s.branch = &branch[T]{edit, slices.Clone(b.children), slices.Clone(b.bounds)}
	}
	return s.branch
}

func (s *Set[T]) add(edit *Edit, item T) {
	if s.branch == nil {
		i := above(s.items, item)
		s.items = slices.Concat(s.items[:i], []T{item}, s.items[i:])
		return
	}
	b := s.own(edit)
	i := above(b.bounds, item)
	b.children[i].add(edit, item)
	if b.children[i].isOverfull() {
		b.split(edit, i)
	}
}

// split halves a child. The halves are copies, so that neither keeps the other's memory.
func (b *branch[T]) split(edit *Edit, i int) {
	const half = maxWidth / 2
	var (
		left, right Set[T]
		bound       T
	)
	if items, full := b.children[i].items, b.children[i].branch; full == nil {
		left.items, right.items, bound = slices.Clone(items[:half]), slices.Clone(items[half:]), items[half]
	} else {
		left.branch = &branch[T]{edit, slices.Clone(full.children[:half]), slices.Clone(full.bounds[:half-1])}
		right.branch = &branch[T]{edit, slices.Clone(full.children[half:]), slices.Clone(full.bounds[half:])}
		bound = full.bounds[half-1]
	}
	b.children, b.bounds = slices.Replace(b.children, i, i+1, left, right), slices.Insert(b.bounds, i, bound)
}

// remove takes out an item that is present.
func (s *Set[T]) remove(edit *Edit, item T) {
	if s.branch == nil {
		i := above(s.items, item)
		s.items = slices.Concat(s.items[:i-1], s.items[i:])
		return
	}
	b := s.own(edit)
	i := above(b.bounds, item)
	b.children[i].remove(edit, item)
	if b.children[i].IsEmpty() {
		bound := max(i-1, 0)
		b.children, b.bounds = slices.Delete(b.children, i, i+1), slices.Delete(b.bounds, bound, bound+1)
	}
	if len(b.children) == 1 {
		*s = b.children[0]
	}
}

func (s *Set[T]) walk(yield func(T) bool) bool {
	for _, item := range s.items {
		if !yield(item) {
			return false
		}
	}
	for i := 0; s.branch != nil && i < len(s.branch.children); i++ {
		if !s.branch.children[i].walk(yield) {
			return false
		}
	}
	return true
}
