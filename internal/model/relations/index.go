package relations

import (
	"strings"

	"github.com/postern-authz/postern/internal/policy/immutable"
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

// index holds each object's edges in one direction. Its strings are substrings of the tuples' text, so both
// directions share them.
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

func (x *index) remove(edit *immutable.Edit, object string, e edge) {
	edges := x.edgesOf(object)
	edges.Delete(edit, e)
	if edges.IsEmpty() {
		x.objects.Delete(edit, object)
	} else {
		x.objects.Set(edit, object, edges)
	}
}

// cursor reads, in order, the objects at the far end of the edges of one shape.
type cursor struct {
	edges immutable.Set[edge]
	// last is the edge that was read last, or else one to start after.
	last edge
}

func (r *cursor) next() (string, bool) {
	found, ok := r.edges.After(r.last)
	if !ok || found.shape.key != r.last.shape.key {
		return "", false
	}
	r.last.other = found.other
	return found.other, true
}

func (r *cursor) isEmpty() bool {
	ahead := *r
	_, ok := ahead.next()
	return !ok
}

// after returns the least object above a name, without moving the cursor.
func (r *cursor) after(name string) (string, bool) {
	return (&cursor{r.edges, edge{r.last.shape, name}}).next()
}
