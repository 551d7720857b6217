package analysis

import (
	"cmp"
	"slices"
	"strings"

	guardv1 "github.com/postern-authz/postern/gen/postern/guard/v1"
	"github.com/postern-authz/postern/internal/lib/remote"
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
	// isRoute marks a gateway's route. Its needs may have patterns for names, and values for dimensions.
	isRoute bool
	// needs are what a call may need permission for. Each has a star for every dimension that it supplies.
	needs []region
	// optional lists dimensions that only some calls have.
	optional []string
	// deniable is set in place of needs if the method has only remote resources. A deny on one of these stops it.
	deniable []region
}

// newMethod returns a method from its guard option, which is nil if it has none.
func newMethod(service, name string, option *guardv1.Method) Method {
	m := Method{
		Path: "/" + service + "/" + name, pathAction: resolver.ActionOf(name),
		public: option.GetPublic(), declared: option.GetPublic() || option.GetResourceType() != "" || remote.Declares(option),
	}
	var keys []string
	for _, dimension := range option.GetDimensions() {
		keys = append(keys, dimension.GetName())
	}
	switch action := cmp.Or(option.GetAction(), m.pathAction); {
	case m.public:
	case option.GetResourceType() == "" && remote.Declares(option):
		m.deniable = []region{need(service, action, nil), need(service, m.pathAction, nil)}
	default:
		m.needs = []region{need(cmp.Or(option.GetResourceType(), service), action, keys)}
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
	slices.SortStableFunc(all, byPath)
	return slices.CompactFunc(all, func(a, b Method) bool { return a.Path == b.Path })
}

// methodsOf is [allMethods], but without Postern's own if some are given and no rule names one of Postern's.
func methodsOf(given []Method, guards ...*guardIndex) []Method {
	all := allMethods(given)
	isGiven := map[string]bool{}
	for _, m := range given {
		isGiven[m.Path] = true
	}
	if len(given) == 0 || slices.ContainsFunc(guards, (*guardIndex).namesPostern) {
		return all
	}
	return slices.DeleteFunc(all, func(m Method) bool { return !isGiven[m.Path] })
}

// namesPostern reports whether a rule, other than one for every resource, matches one of Postern's own methods.
func (g *guardIndex) namesPostern() bool {
	own := operationsOf(builtinMethods())
	for _, index := range g.indexes() {
		targets := indexOperations(own, index.isPath, nil)
		for _, r := range slices.Concat(index.allows.all.rules, index.denies.all.rules) {
			if strings.Trim(r.resource(), "/*") != "" && len(targets.matching(r.resource(), star)) > 0 {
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
	if isPath && !o.isRoute {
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

// project restates a rule that matches the operation's target in terms of what the
// operation needs. It returns nil if the rule names a dimension or a value that the operation lacks.
func (o operation) project(r *rule) *rule {
	if !o.supplies(r.region) {
		return nil
	}
	projected := slices.Clone(o.need[:firstKey])
	for key, value := range r.conditions {
		switch supplied := o.need.value(key); {
		case supplied != "" && includes(value, supplied): // The condition is always true.
		case supplied != "" && supplied != star:
			return nil
		default:
			projected = append(projected, key, value)
		}
	}
	return r.withRegion(projected)
}

// operationIndex finds operations by their targets.
type operationIndex struct {
	operations []operation
	// targets has a rule for each operation, whose order is its index in operations.
	targets tree
}

// indexOperations indexes the operations for which keep is true, or all if it is nil.
func indexOperations(operations []operation, isPath bool, keep func(operation) bool) *operationIndex {
	index := &operationIndex{operations: operations}
	for i, o := range operations {
		if keep == nil || keep(o) {
			index.targets.rules = append(index.targets.rules, &rule{region: o.target(isPath), order: i})
		}
	}
	return index
}

// governed indexes the operations that one kind of rule decides.
func (g *guardIndex) governed(operations []operation, index *ruleIndex) *operationIndex {
	return indexOperations(operations, index.isPath, func(o operation) bool { return g.mode.UsesPaths(o.declared) == index.isPath })
}

// matching returns the sorted indexes of the operations that two patterns match.
func (x *operationIndex) matching(resource, action string) []int {
	var opIndexes []int
	x.targets.overlapping(region{resource, action}, func(target *rule) bool {
		opIndexes = append(opIndexes, target.order)
		return true
	})
	slices.Sort(opIndexes)
	return opIndexes
}
