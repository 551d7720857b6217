package analysis

import (
	"cmp"
	"slices"
	"strings"

	guardv1 "github.com/postern-authz/postern/gen/postern/guard/v1"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/resolver"
)

// Method is an RPC, or an HTTP route, as the guard sees it.
type Method struct {
	// Path is the procedure, such as "/notes.v1.NoteService/GetNote".
	Path string
	// Position is in its protobuf file.
	Position source.Position

	pathAction                string
	public, declared, builtin bool
	// needs are what a call may need permission for. Each has a star for every dimension that it supplies.
	needs []region
	// optional lists dimensions that only some calls have.
	optional []string
}

// newMethod takes an option that is nil if the method has none.
func newMethod(service, name string, option *guardv1.Method) Method {
	m := Method{
		Path: "/" + service + "/" + name, pathAction: resolver.ActionOf(name),
		public: option.GetPublic(), declared: option.GetPublic() || option.GetResourceType() != "",
	}
	var keys []string
	for _, dimension := range option.GetDimensions() {
		keys = append(keys, dimension.GetName())
	}
	if !m.public {
		m.needs = []region{need(cmp.Or(option.GetResourceType(), service), cmp.Or(option.GetAction(), m.pathAction), keys)}
	}
	return m
}

func need(resourceType, action string, keys []string) region {
	r := region{resourceType, action}
	for _, key := range slices.Compact(slices.Sorted(slices.Values(keys))) {
		r = append(r, key, star)
	}
	return r
}

// allMethods returns Postern's own methods and the given ones, by path.
func allMethods(given []Method) []Method {
	all := slices.Concat(builtinMethods(), given)
	slices.SortStableFunc(all, func(a, b Method) int { return strings.Compare(a.Path, b.Path) })
	return slices.CompactFunc(all, func(a, b Method) bool { return a.Path == b.Path })
}

// methodsOf leaves out Postern's own methods if the policies are evidently just for the given ones.
func methodsOf(given []Method, guards ...*guard) []Method {
	all := allMethods(given)
	isGiven := map[string]bool{}
	for _, m := range given {
		isGiven[m.Path] = true
	}
	if len(given) == 0 || slices.ContainsFunc(guards, (*guard).namesPostern) {
		return all
	}
	return slices.DeleteFunc(all, func(m Method) bool { return !isGiven[m.Path] })
}

// namesPostern reports whether a rule is for one of Postern's own methods, other than by being for everything.
func (g *guard) namesPostern() bool {
	own := operationsOf(builtinMethods())
	for _, book := range g.books() {
		index := indexOperations(own, book.isPath, nil)
		for _, r := range slices.Concat(book.allows.all.rules, book.denies.all.rules) {
			if strings.Trim(r.resource(), "/*") != "" && len(index.matching(r.resource(), star)) > 0 {
				return true
			}
		}
	}
	return false
}

// operation is one need of a method.
type operation struct {
	*Method

	need region
}

func operationsOf(methods []Method) []operation {
	var all []operation
	for i := range methods {
		for _, need := range methods[i].needs {
			all = append(all, operation{&methods[i], need})
		}
	}
	return all
}

// target returns what rules of one kind are matched against, dimensions aside.
func (o operation) target(isPath bool) region {
	if isPath {
		return region{o.Path, o.pathAction}
	}
	return o.need[:firstKey]
}

// supplies reports whether the operation has every dimension that a region names.
func (o operation) supplies(r region) bool { return o.firstLacking(r) == "" }

func (o operation) firstLacking(r region) string {
	for key := range r.conditions {
		if o.need.value(key) == "" && !slices.Contains(o.optional, key) {
			return key
		}
	}
	return ""
}

// project returns what a rule that matches the operation's target means for it, or nil if nothing.
func (o operation) project(r *rule) *rule {
	if !o.supplies(r.region) {
		return nil
	}
	projected := slices.Clone(o.need[:firstKey])
	for key, value := range r.conditions {
		if value != star || o.need.value(key) == "" { // A star always holds of a key that is always there.
			projected = append(projected, key, value)
		}
	}
	return r.over(projected)
}

// operationIndex finds operations by their targets.
type operationIndex struct {
	operations []operation
	// targets has a rule for each, whose order is its place among the operations.
	targets tree
}

// indexOperations indexes those that keep takes, or all if it is nil.
func indexOperations(operations []operation, isPath bool, keep func(operation) bool) *operationIndex {
	index := &operationIndex{operations: operations}
	for i, o := range operations {
		if keep == nil || keep(o) {
			index.targets.rules = append(index.targets.rules, &rule{region: o.target(isPath), order: i})
		}
	}
	return index
}

// governed indexes the operations on which the rules of a book decide.
func (g *guard) governed(operations []operation, book *rulebook) *operationIndex {
	return indexOperations(operations, book.isPath, func(o operation) bool { return g.mode.UsesPaths(o.declared) == book.isPath })
}

// matching returns the places of the operations that two patterns match, in order.
func (x *operationIndex) matching(resource, action string) []int {
	var places []int
	x.targets.overlapping(region{resource, action}, func(target *rule) bool {
		places = append(places, target.order)
		return true
	})
	slices.Sort(places)
	return places
}
