package admin

import (
	"maps"
	"slices"
	"strconv"

	"github.com/postern-authz/postern/resolver"
)

// maxExactNeeds is how many needs are decided and audited one by one.
const maxExactNeeds = 64

// needs is a set of resources.
type needs struct {
	list []resolver.Resource
	seen map[string]bool
}

func newNeeds() *needs { return &needs{seen: map[string]bool{}} }

func (n *needs) add(need resolver.Resource) {
	key := strconv.AppendQuote(strconv.AppendQuote(nil, need.ResourceType), need.Action)
	for _, name := range slices.Sorted(maps.Keys(need.Dimensions)) {
		key = strconv.AppendQuote(strconv.AppendQuote(key, name), need.Dimensions[name])
	}
	if n.seen[string(key)] {
		return
	}
	n.seen[string(key)] = true
	n.list = append(n.list, need)
}

// reduce returns resources that are all allowed exactly if the needs are. A
// large batch has a need for each object; they are replaced by the widest scopes
// in which the caller is allowed, or else by one that it is refused.
func (n *needs) reduce(view *View) []resolver.Resource {
	if len(n.list) <= maxExactNeeds {
		return n.list
	}
	wide := newNeeds()
	for _, need := range n.list {
		filter := view.filter(need.ResourceType, need.Action)
		if !filter.Allows(need.Dimensions) {
			return []resolver.Resource{need}
		}
		for _, name := range slices.Sorted(maps.Keys(need.Dimensions)) {
			wider := maps.Clone(need.Dimensions)
			wider[name] = resolver.Any
			if filter.Allows(wider) {
				need.Dimensions = wider
			}
		}
		wide.add(need)
	}
	return wide.list
}
