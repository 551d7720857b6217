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

func (n *needs) add(need resolver.Resource) {
	key := strconv.AppendQuote(strconv.AppendQuote(nil, need.ResourceType), need.Action)
	for _, name := range slices.Sorted(maps.Keys(need.Dimensions)) {
		key = strconv.AppendQuote(strconv.AppendQuote(key, name), need.Dimensions[name])
	}
	if n.seen[string(key)] {
		return
	}
	if n.seen == nil {
		n.seen = map[string]bool{}
	}
	n.list, n.seen[string(key)] = append(n.list, need), true
}

// fewest returns resources that are all allowed exactly if the needs are. A
// large batch has a need for each object; they are replaced by the widest scopes
// in which the caller is allowed, or else by one that it is refused.
func (n *needs) fewest(view *View) []resolver.Resource {
	if len(n.list) <= maxExactNeeds {
		return n.list
	}
	var wide needs
	for _, need := range n.list {
		filter := view.filter(need.ResourceType, need.Action)
		if !filter.Allows(need.Dimensions) {
			return []resolver.Resource{need}
		}
		for _, name := range slices.Sorted(maps.Keys(need.Dimensions)) {
			wider := maps.Clone(need.Dimensions)
			if wider[name] = resolver.Any; filter.Allows(wider) {
				need.Dimensions = wider
			}
		}
		wide.add(need)
	}
	return wide.list
}
