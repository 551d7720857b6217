package admin

import (
	"cmp"
	"slices"
	"strings"
)

// Resource is something that administration can need permission for.
type Resource struct {
	Type, Action string
	// Dimensions are the keys that it always has.
	Dimensions []string
}

// Resources returns every type with each of its actions, in order.
func Resources() []Resource {
	var all []Resource
	for _, kind := range accessByKind {
		actions := []string{Read, Write, Delete}
		// Only OpenTDF's resource types have Unsafe.
		if kind.actions != nil && strings.HasPrefix(kind.resourceType, "policy.") {
			actions = append(actions, Unsafe)
		}
		for _, action := range actions {
			all = append(all, Resource{kind.resourceType, action, slices.Clone(kind.dimensions)})
		}
	}
	compare := func(a, b Resource) int {
		return cmp.Or(cmp.Compare(a.Type, b.Type), cmp.Compare(a.Action, b.Action), slices.Compare(a.Dimensions, b.Dimensions))
	}
	slices.SortFunc(all, compare)
	return slices.CompactFunc(all, func(a, b Resource) bool { return compare(a, b) == 0 })
}
