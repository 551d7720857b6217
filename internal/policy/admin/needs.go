package admin

import (
	"maps"
	"slices"
	"strconv"

	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/resolver"
)

// maxExactNeeds is how many needs are decided and audited one by one.
const maxExactNeeds = 64

// needs is a set of resources.
type needs struct {
	list []resolver.Resource
	seen map[string]bool
	// causes has, for each of the list, the change that first needed it, or nil. cause is the one being made.
	causes []*catalog.Change
	cause  *catalog.Change
}

// because attributes needs to a change until the result is called. A cascade's needs go to the change that set it off.
func (n *needs) because(change catalog.Change) (done func()) {
	if n.cause != nil {
		return func() {}
	}
	n.cause = &change
	return func() { n.cause = nil }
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
	n.list, n.causes = append(n.list, need), append(n.causes, n.cause)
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
