package gateway

import (
	"cmp"
	"slices"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/internal/policy/immutable"
)

// Table finds the route of a request. It is immutable, and an interface for the same reason as [catalog.Catalog].
type Table interface {
	// Match costs the same however many routes there are for other paths.
	Match(request Request) *Match
	Len() int
	// Routes returns all routes, by name.
	Routes() []*Route
	// Apply returns the table after the changes of one batch, at a cost in proportion to those. It ignores other objects.
	Apply(changes []catalog.Change) Table
	// Conflict returns a route that shares requests with this one which are denied, as neither is the more specific.
	// Of two such routes, at least one finds a conflict.
	Conflict(route *Route) (Overlap, bool)
	// WithinPublic gives, for each protected route that has one, a public route that would get its requests if it were left out.
	WithinPublic() map[*Route]Overlap
	// CheckRemovals refuses a batch that takes requests from a route and leaves them to a wider one, which may allow
	// what the first refused. It accepts that if the first is public, if both ask the same, or if the batch changes both.
	CheckRemovals(changes []catalog.Change) error
}

// Empty has no routes.
var Empty Table = new(table)

// table is a trie of hosts and then of segments. It ignores letter case and a final slash, so that it also finds near misses.
type table struct {
	root *node
	size int
}

// node is never changed once it is in a table.
type node struct {
	// children has a child for each folded literal, and under the empty key one for a variable or any host.
	children immutable.Map[string, *node]
	// routes are those whose segments end here, by name.
	routes []*Route
}

func (n *node) child(key string) *node {
	if n == nil {
		return nil
	}
	child, _ := n.children.Get(key)
	return child
}

func (p *pattern) keys() []string {
	keys := []string{p.host}
	for _, s := range p.segments {
		keys = append(keys, fold(s.literal))
	}
	return keys
}

// with returns a copy in which the route of a name is replaced, or removed if the new one is nil.
func (n *node) with(edit *immutable.Edit, keys []string, name string, route *Route) *node {
	next := new(*cmp.Or(n, new(node)))
	if len(keys) == 0 {
		next.routes = slices.DeleteFunc(slices.Clone(next.routes), func(other *Route) bool { return other.GetName() == name })
		if route != nil {
			at, _ := slices.BinarySearchFunc(next.routes, route, byName)
			next.routes = slices.Insert(next.routes, at, route)
		}
	} else if child := n.child(keys[0]).with(edit, keys[1:], name, route); child != nil {
		next.children.Set(edit, keys[0], child)
	} else {
		next.children.Delete(edit, keys[0])
	}
	if len(next.routes)+next.children.Len() == 0 {
		return nil
	}
	return next
}

func byName(a, b *Route) int { return cmp.Compare(a.GetName(), b.GetName()) }

func (t *table) Apply(changes []catalog.Change) Table { return t.apply(changes) }

func (t *table) apply(changes []catalog.Change) *table {
	next, edit := *t, new(immutable.Edit)
	for _, change := range changes {
		if before, ok := change.Before.(*posternv1.Gateway_Route); ok {
			next.root = next.root.with(edit, compiled(before).pattern.keys(), change.Key, nil)
			next.size--
		}
		if after, ok := change.After.(*posternv1.Gateway_Route); ok {
			route := compiled(after)
			next.root = next.root.with(edit, route.pattern.keys(), change.Key, route)
			next.size++
		}
	}
	return &next
}

// compiled takes an object that has passed its check.
func compiled(object *posternv1.Gateway_Route) *Route {
	return compile(object, new(catalog.CheckResult))
}

func (t *table) Len() int { return t.size }

func (t *table) Routes() []*Route {
	routes := t.root.appendAll(make([]*Route, 0, t.size))
	slices.SortFunc(routes, byName)
	return routes
}

func (n *node) appendAll(routes []*Route) []*Route {
	if n == nil {
		return routes
	}
	routes = append(routes, n.routes...)
	for _, child := range n.children.All() {
		routes = child.appendAll(routes)
	}
	return routes
}

// candidates returns the routes that match a host and a path, if letter case and a final slash do not count.
func (t *table) candidates(host string, segments []string) []*Route {
	keys := make([]string, 0, 1+len(segments))
	keys = append(keys, host)
	for _, s := range segments {
		if s != "" {
			keys = append(keys, fold(s))
		}
	}
	return t.root.appendCandidates(nil, keys)
}

func (n *node) appendCandidates(routes []*Route, keys []string) []*Route {
	switch {
	case n == nil:
		return routes
	case len(keys) == 0:
		return append(routes, n.routes...)
	}
	for _, route := range n.routes {
		if route.pattern.end == open {
			routes = append(routes, route)
		}
	}
	if keys[0] != "" {
		routes = n.child(keys[0]).appendCandidates(routes, keys[1:])
	}
	return n.child("").appendCandidates(routes, keys[1:])
}
