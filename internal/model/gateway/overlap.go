package gateway

import (
	"cmp"
	"fmt"
	"net/url"
	"reflect"
	"slices"
	"strconv"
	"strings"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/internal/policy/immutable"
)

// Overlap is another route, with the pattern of the requests that the two share.
type Overlap struct {
	*Route

	Shared string
}

func (t *table) Conflict(route *Route) (Overlap, bool) {
	for _, other := range t.root.near(&route.pattern, false, route.pattern.host) {
		if route.pattern.covers(&other.pattern) || other.pattern.covers(&route.pattern) {
			continue
		}
		shared, overlaps := route.pattern.intersection(&other.pattern)
		if !overlaps {
			continue
		}
		// A third route may be more specific than both.
		if winner, _ := t.find(shared.example(deepRest)); winner == nil {
			return Overlap{other, shared.String()}, true
		}
	}
	return Overlap{}, false
}

func (t *table) WithinPublic() map[*Route]Overlap {
	routes, edit := t.Routes(), new(immutable.Edit)
	var public *node
	for _, route := range routes {
		if route.GetPublic() {
			public = public.with(edit, route.pattern.keys(), route.GetName(), route)
		}
	}
	within := map[*Route]Overlap{}
	for _, route := range routes {
		if public == nil || route.GetPublic() {
			continue
		}
		without := &table{root: t.root.with(new(immutable.Edit), route.pattern.keys(), route.GetName(), nil)}
		if wider, found := without.fallback(route, public); found {
			within[route] = wider
		}
	}
	return within
}

// fallback returns one of some routes that gets requests of a route which is not in the table, and asks something else about them.
func (t *table) fallback(route *Route, among *node) (Overlap, bool) {
	for _, other := range among.near(&route.pattern, true, slices.Compact([]string{route.pattern.host, ""})...) {
		shared, overlaps := route.pattern.intersection(&other.pattern)
		if !overlaps || other.pattern.precedes(&route.pattern) {
			continue
		}
		if winner, _ := t.find(shared.example(deepRest)); winner == other && !askAlike(route, other, shared.example(1)) {
			return Overlap{other, shared.String()}, true
		}
	}
	return Overlap{}, false
}

func askAlike(a, b *Route, request Request) bool {
	first, second := a.resolve(request), b.resolve(request)
	return first.Verdict == nil && first.Action == second.Action && reflect.DeepEqual(first.Resource, second.Resource)
}

func (t *table) CheckRemovals(changes []catalog.Change) error {
	var removed []*Route
	unchanged, edit := t.root, new(immutable.Edit)
	for _, change := range changes {
		before, ok := change.Before.(*posternv1.Gateway_Route)
		if !ok {
			continue
		}
		route := compiled(before)
		unchanged = unchanged.with(edit, route.pattern.keys(), change.Key, nil)
		if after, _ := change.After.(*posternv1.Gateway_Route); !before.GetPublic() && after.GetMatch() != before.GetMatch() {
			removed = append(removed, route)
		}
	}
	if len(removed) == 0 {
		return nil
	}
	after := t.apply(changes)
	for _, route := range removed {
		if wider, found := after.fallback(route, unchanged); found {
			return fmt.Errorf("without the route %q, %s would fall to the route %q, which may allow more; "+
				"if that is meant, first give %[1]q the same answer as %[3]q, or change both in one write", route.GetName(), wider.Shared, wider.GetName())
		}
	}
	return nil
}

// near returns, by name, the routes under a root that have one of the hosts and may share a path with a pattern.
// Unless findAll is set, it leaves out those that would find the pattern themselves, without a search of all literals.
func (n *node) near(p *pattern, findAll bool, hosts ...string) []*Route {
	var routes []*Route
	for _, host := range hosts {
		routes = n.child(host).appendNear(routes, p.keys()[1:], p.end == open, findAll)
	}
	slices.SortFunc(routes, byName)
	return routes
}

func (n *node) appendNear(routes []*Route, keys []string, isOpen, findAll bool) []*Route {
	switch {
	case n == nil:
		return routes
	case len(keys) == 0 && isOpen && findAll:
		return n.appendAll(routes)
	}
	routes = append(routes, n.routes...)
	switch {
	case len(keys) == 0:
	case keys[0] != "":
		routes = n.child(keys[0]).appendNear(routes, keys[1:], isOpen, findAll)
		routes = n.child("").appendNear(routes, keys[1:], isOpen, true)
	case findAll:
		for _, child := range n.children.All() {
			routes = child.appendNear(routes, keys[1:], isOpen, true)
		}
	default:
		routes = n.child("").appendNear(routes, keys[1:], isOpen, false)
	}
	return routes
}

// deepRest is a number of segments that only an open end is likely to match.
const deepRest = 32

// example returns a request that matches, with a word that no route is likely to name for all that is left open.
func (p *pattern) example(restSegments int) Request {
	const word = "any0example0"
	path, _ := url.PathUnescape(p.path(func(index int) string { return word + strconv.Itoa(index) })) // It has just been escaped.
	path += [...]string{closed: "", slash: "/", open: strings.Repeat("/"+word, restSegments)}[p.end]
	return Request{Method: cmp.Or(p.method, "ANY-EXAMPLE"), Host: cmp.Or(p.host, word), Path: path}
}

// String gives the variables names of its own, since those of an intersection may repeat.
func (p *pattern) String() string {
	text := p.shape()
	for number := 1; strings.Contains(text, "{}"); number++ {
		text = strings.Replace(text, "{}", "{v"+strconv.Itoa(number)+"}", 1)
	}
	return text
}
