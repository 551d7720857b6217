package relations

import (
	"container/heap"
	"iter"
	"strings"

	"github.com/postern-authz/postern/internal/immutable"
)

// edge is a tuple as seen from one of its two objects.
type edge struct {
	shape *shape
	other string
}

// Compare keeps the edges of one shape together.
func (e edge) Compare(to edge) int {
	if e.shape != to.shape {
		if order := strings.Compare(e.shape.key, to.shape.key); order != 0 {
			return order
		}
	}
	return strings.Compare(e.other, to.other)
}

// index holds each object's edges in one direction. Its strings are all parts
// of the tuples' text, which is so held once for both directions.
type index struct {
	objects immutable.Map[string, immutable.Set[edge]]
}

func (x *index) edgesOf(object string) immutable.Set[edge] {
	edges, _ := x.objects.Get(object)
	return edges
}

func (x *index) add(edit *immutable.Edit, object string, e edge) bool {
	edges := x.edgesOf(object)
	added := edges.Add(edit, e)
	x.objects.Set(edit, object, edges)
	return added
}

func (x *index) remove(edit *immutable.Edit, object string, e edge) bool {
	edges := x.edgesOf(object)
	removed := edges.Delete(edit, e)
	if edges.IsEmpty() {
		x.objects.Delete(edit, object)
	} else {
		x.objects.Set(edit, object, edges)
	}
	return removed
}

// run reads, in order, the objects at the far end of the edges of one shape.
type run struct {
	edges immutable.Set[edge]
	// last is the edge that was read last, or else one to start after.
	last edge
}

func (r *run) next() (string, bool) {
	found, ok := r.edges.After(r.last)
	if !ok || found.shape.key != r.last.shape.key {
		return "", false
	}
	r.last.other = found.other
	return found.other, true
}

func (r *run) isEmpty() bool {
	ahead := *r
	_, ok := ahead.next()
	return !ok
}

// cursor returns sorted names one by one.
type cursor func() (string, bool)

// cursorAfter leaves the run where it is.
func (r *run) cursorAfter(name string) cursor {
	return (&run{r.edges, edge{r.last.shape, name}}).next
}

func cursorOver(sorted []string, after string) cursor {
	return func() (string, bool) {
		for ; len(sorted) > 0; sorted = sorted[1:] {
			if sorted[0] > after {
				after = sorted[0]
				return after, true
			}
		}
		return "", false
	}
}

// merge yields the cursors' names in order and once each, with the index of the
// first cursor that has the name. It reads no further than it is asked to.
func merge(cursors []cursor) iter.Seq2[string, int] {
	return func(yield func(string, int) bool) {
		var queue heads
		for i, next := range cursors {
			if name, ok := next(); ok {
				queue = append(queue, head{name, i})
			}
		}
		heap.Init(&queue)
		for last := ""; len(queue) > 0; {
			least := queue[0]
			if least.name != last && !yield(least.name, least.cursor) {
				return
			}
			var ok bool
			if queue[0].name, ok = cursors[least.cursor](); ok {
				heap.Fix(&queue, 0)
			} else {
				heap.Pop(&queue)
			}
			last = least.name
		}
	}
}

type head struct {
	name   string
	cursor int
}

// heads is a heap that only shrinks.
type heads []head

func (h *heads) Len() int      { return len(*h) }
func (h *heads) Swap(i, j int) { (*h)[i], (*h)[j] = (*h)[j], (*h)[i] }
func (*heads) Push(any)        {}

func (h *heads) Less(i, j int) bool {
	a, b := (*h)[i], (*h)[j]
	return a.name < b.name || a.name == b.name && a.cursor < b.cursor
}

func (h *heads) Pop() any {
	*h = (*h)[:len(*h)-1]
	return nil
}
