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

// callerRules holds the rules of one caller's subjects and inherited roles. The caller's filters share it.
type callerRules struct {
	policy *Policy
	// kind is ModePath or ModeResource.
	kind           Mode
	subjects       []string
	allows, denies forest

	chainsOnce sync.Once
	// allowChains follow the links, and denyChains the deny links too.
	allowChains, denyChains map[string]linkChain
}

// forest holds a tree for each of a caller's subjects that has rules.
type forest struct {
	roots []*node

	mu sync.Mutex
	// searched counts the trees searched so far, and nextTry is the count at which to try merging.
	searched, nextTry int
	merged            *node
}

func (p *Policy) rulesForCaller(kind Mode, subjects []string) *callerRules {
	c := &callerRules{policy: p, kind: kind, subjects: slices.Clone(subjects)}
	rules := p.rulesOfKind(kind)
	forAllows, forDenies := p.subjectsOf(subjects)
	for _, subject := range forAllows {
		if trees := rules[subject]; trees != nil {
			c.allows.add(&trees.allows)
		}
	}
	for _, subject := range forDenies {
		if trees := rules[subject]; trees != nil {
			c.denies.add(trees.denies)
		}
	}
	return c
}

func (p *Policy) rulesOfKind(kind Mode) ruleSet {
	if kind == ModePath {
		return p.paths
	}
	return p.resources
}

func (c *callerRules) filter(resource, action string) *Filter {
	matched, problem := checkRequest(c.kind, resource, action)
	var filter *Filter
	switch {
	case c.policy.custom() != nil:
		filter = c.policy.filterByModel(c.kind, c.subjects, resource, action)
	case problem != "":
		filter = ConstantFilter(decision.Deny(decision.InvalidResource, problem))
	default:
		filter = &Filter{allows: c.allows.narrow(matched, action), denies: c.denies.narrow(matched, action)}
	}
	filter.caller = c
	filter.names = [2]string{matched, action}
	return filter
}

// checkRequest returns a resource type or a path as rules are matched against it, or else what is wrong.
func checkRequest(kind Mode, resource, action string) (matched, problem string) {
	if kind != ModePath {
		return resource, checkNames("resource type", resource, action)
	}
	if problem := checkNames("path", resource, action); problem != "" {
		return "", problem
	}
	path := strings.TrimPrefix(resource, "/")
	if !urlpath.IsPlain("/" + path) {
		return "", urlpath.NotPlainMessage
	}
	return path, ""
}

func (f *forest) add(root *node) {
	if !root.isEmpty() {
		f.roots = append(f.roots, root)
	}
}

func (f *forest) narrow(resource, action string) []node {
	if merged := f.merge(); merged != nil {
		return merged.narrow(nil, [2]string{resource, action}, 0)
	}
	var found []node
	for _, root := range f.roots {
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
