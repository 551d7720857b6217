package casbin

import (
	"cmp"
	"slices"
	"strings"
	"sync"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/lib/urlpath"
)

// mergeCost is about how many trees can be searched in the time it takes to index one rule.
const mergeCost = 8

// standing is what one caller's filters share: its roles, followed once.
type standing struct {
	policy *Policy
	// kind is ModePath or ModeResource.
	kind           Mode
	subjects       []string
	allows, denies forest

	traceOnce sync.Once
	traces    map[string]trace
}

// forest is the trees of those of a caller's subjects that have rules.
type forest struct {
	roots []*node
	// few holds the roots of a usual caller.
	few [4]*node

	mu sync.Mutex
	// searched counts the trees searched so far, and nextTry is the count at which to try merging.
	searched, nextTry int
	merged            *node
}

func (p *Policy) standingOf(kind Mode, subjects []string) *standing {
	s := &standing{policy: p, kind: kind, subjects: slices.Clone(subjects)}
	s.allows.roots, s.denies.roots = s.allows.few[:0], s.denies.few[:0]
	rules := p.rulesOfKind(kind)
	for _, subject := range p.roles.expand(make([]string, 0, 16), subjects) {
		if own := rules[subject]; own != nil {
			s.allows.plant(&own.allows)
			s.denies.plant(own.denies)
		}
	}
	return s
}

func (p *Policy) rulesOfKind(kind Mode) ruleSet {
	if kind == ModePath {
		return p.paths
	}
	return p.resources
}

func (s *standing) filter(resource, action string) *Filter {
	resource, fault := checkRequest(s.kind, resource, action)
	var filter *Filter
	switch custom := s.policy.custom; {
	case fault != "":
		filter = ConstantFilter(decision.Deny(decision.InvalidResource, fault))
	case custom != nil && s.kind == ModePath:
		filter = ConstantFilter(custom.enforce(ModePath, s.subjects, Request{ResourceType: "/" + resource, Action: action}))
	case custom != nil:
		filter = custom.filter(s.subjects, resource, action)
	default:
		filter = &Filter{allows: s.allows.narrow(resource, action), denies: s.denies.narrow(resource, action)}
	}
	filter.standing = s
	filter.names = [2]string{resource, action}
	return filter
}

// checkRequest returns a resource type or a path as rules are matched against it, or else a fault.
func checkRequest(kind Mode, resource, action string) (matched, fault string) {
	if kind != ModePath {
		return resource, faultIn("resource type", resource, action)
	}
	if fault := faultIn("path", resource, action); fault != "" {
		return "", fault
	}
	path := strings.TrimPrefix(resource, "/")
	if !urlpath.IsPlain("/" + path) {
		return "", urlpath.Fault
	}
	return path, ""
}

func (f *forest) plant(root *node) {
	if !root.isEmpty() {
		f.roots = append(f.roots, root)
	}
}

func (f *forest) narrow(resource, action string) []node {
	if merged := f.merge(); merged != nil {
		return merged.narrow(nil, [2]string{resource, action}, 0)
	}
	var found []node
	for i, root := range f.roots {
		if len(found) > leafSize && len(found) == cap(found) {
			found = slices.Grow(found, len(f.roots)-i) // Where many trees have a node, most will.
		}
		found = root.narrow(found, [2]string{resource, action}, 0)
	}
	return found
}

// merge returns one tree for all the trees, once searching each of them has cost as much as building that.
func (f *forest) merge() *node {
	if len(f.roots) <= leafSize {
		return nil
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.searched += len(f.roots)
	if f.merged != nil || f.searched < max(f.nextTry, mergeCost*len(f.roots)) {
		return f.merged
	}
	f.nextTry = 2 * f.searched
	var rules []*entry
	for _, root := range f.roots {
		for rule := range rulesOf([]node{*root}) {
			rules = append(rules, rule)
			if len(rules) > f.searched/mergeCost {
				return nil
			}
		}
	}
	slices.SortFunc(rules, func(a, b *entry) int { return cmp.Compare(a.order, b.order) })
	f.merged = &node{first: rules[0].order, rules: rules}
	f.merged.build()
	return f.merged
}
