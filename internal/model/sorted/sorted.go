// Package sorted merges sorted lists of names lazily, from any starting point, so that a page costs the
// same wherever it starts.
package sorted

import (
	"container/heap"
	"iter"
	"slices"
)

// List returns the least of its names that is above after, and whether there is one.
type List func(after string) (string, bool)

// Of returns the list of some names, which it sorts in place.
func Of(names []string) List {
	slices.Sort(names)
	names = slices.Compact(names)
	return func(after string) (string, bool) {
		at, found := slices.BinarySearch(names, after)
		if found {
			at++
		}
		if at == len(names) {
			return "", false
		}
		return names[at], true
	}
}

// Merge yields the lists' names above after, in order and once each, with the
// index of the first list that has the name.
func Merge(lists []List, after string) iter.Seq2[string, int] {
	return func(yield func(string, int) bool) {
		reader := NewReader(lists, after)
		for len(reader.heads) > 0 && yield(reader.heads[0].name, reader.heads[0].list) {
			reader.SkipThrough(reader.heads[0].name, func(int) {})
		}
	}
}

// Names is [Merge] without the indexes.
func Names(lists []List, after string) iter.Seq[string] {
	return func(yield func(string) bool) {
		Merge(lists, after)(func(name string, _ int) bool { return yield(name) })
	}
}

// Reader is a position in each of several lists.
type Reader struct {
	lists []List
	heads heads
}

// NewReader returns a reader of the names above after.
func NewReader(lists []List, after string) *Reader {
	reader := &Reader{lists: lists}
	for i, list := range lists {
		if name, ok := list(after); ok {
			reader.heads = append(reader.heads, head{name, i})
		}
	}
	heap.Init(&reader.heads)
	return reader
}

// SkipThrough skips all names up to the given one, and that one too. It calls moved
// with the index of each list that had any.
func (r *Reader) SkipThrough(name string, moved func(list int)) {
	for len(r.heads) > 0 && r.heads[0].name <= name {
		least := &r.heads[0]
		moved(least.list)
		var ok bool
		least.name, ok = r.lists[least.list](name)
		if ok {
			heap.Fix(&r.heads, 0)
		} else {
			heap.Pop(&r.heads)
		}
	}
}

type head struct {
	name string
	list int
}

// heads is a heap that only shrinks.
type heads []head

func (h *heads) Len() int      { return len(*h) }
func (h *heads) Swap(i, j int) { (*h)[i], (*h)[j] = (*h)[j], (*h)[i] }
func (*heads) Push(any)        {}

func (h *heads) Less(i, j int) bool {
	a, b := (*h)[i], (*h)[j]
	return a.name < b.name || a.name == b.name && a.list < b.list
}

func (h *heads) Pop() any {
	*h = (*h)[:len(*h)-1]
	return nil
}
