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
	for _, other := range t.near(&route.pattern, route.pattern.host) {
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

func (t *table) PublicAround(route *Route) (Overlap, bool) {
	if !route.GetPublic() {
		without := &table{root: t.root.with(new(immutable.Edit), route.pattern.keys(), route.GetName(), nil)}
		for _, heir := range without.heirs(route) {
			if heir.GetPublic() {
				return heir, true
			}
		}
	}
	return Overlap{}, false
}

func (t *table) heirs(route *Route) []Overlap {
	var heirs []Overlap
	for _, other := range t.near(&route.pattern, slices.Compact([]string{route.pattern.host, ""})...) {
		shared, overlaps := route.pattern.intersection(&other.pattern)
		if !overlaps || other.pattern.precedes(&route.pattern) {
			continue
		}
		if winner, _ := t.find(shared.example(deepRest)); winner == other && !askAlike(route, other, shared.example(1)) {
			heirs = append(heirs, Overlap{other, shared.String()})
		}
	}
	return heirs
}

func askAlike(a, b *Route, request Request) bool {
	first, second := a.resolve(request), b.resolve(request)
	return first.Verdict == nil && first.Action == second.Action && reflect.DeepEqual(first.Resource, second.Resource)
}

// CheckRemovals refuses a batch that takes requests from a route and leaves them to a wider one, which may allow
// what the first refused. It accepts that if the first is public, if both ask the same, or if the batch changes both.
func CheckRemovals(before Table, changes []catalog.Change) error {
	if before.Len() == 0 {
		return nil
	}
	changes = slices.DeleteFunc(slices.Clone(changes), func(change catalog.Change) bool { return change.Kind != Kind })
	after, isChanged := before.Apply(changes), map[string]bool{}
	for _, change := range changes {
		isChanged[change.Key] = true
	}
	for _, change := range changes {
		removed, ok := change.Before.(*posternv1.Gateway_Route)
		if !ok || removed.GetPublic() {
			continue
		}
		for _, heir := range after.heirs(compiled(removed)) {
			if !isChanged[heir.GetName()] {
				return fmt.Errorf("without the route %q, %s would fall to the route %q, which may allow more; "+
					"if that is meant, first give %[1]q the same answer as %[3]q, or change both in one write", change.Key, heir.Shared, heir.GetName())
			}
		}
	}
	return nil
}

// near returns, by name, the routes with one of the hosts that may share a path with a pattern.
func (t *table) near(p *pattern, hosts ...string) []*Route {
	var routes []*Route
	for _, host := range hosts {
		routes = t.root.child(host).appendNear(routes, p.keys()[1:], p.end == open)
	}
	slices.SortFunc(routes, byName)
	return routes
}

func (n *node) appendNear(routes []*Route, keys []string, isOpen bool) []*Route {
	switch {
	case n == nil:
		return routes
	case len(keys) == 0 && isOpen:
		return n.appendAll(routes)
	}
	routes = append(routes, n.routes...)
	switch {
	case len(keys) == 0:
	case keys[0] == "":
		for _, child := range n.children.All() {
			routes = child.appendNear(routes, keys[1:], isOpen)
		}
	default:
		routes = n.child(keys[0]).appendNear(routes, keys[1:], isOpen)
		routes = n.child("").appendNear(routes, keys[1:], isOpen)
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
