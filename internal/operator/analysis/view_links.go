package analysis

import (
	"slices"
	"strings"

	"github.com/postern-authz/postern/internal/lib/custom"
)

// literalStar stands in a domain for a star that is no wildcard.
const literalStar = "\x03"

// membership is a name that is reached in the domains of a pattern. Without domains, that is a star.
type membership struct{ name, domain string }

func (m membership) String() string {
	if m.domain == star {
		return m.name
	}
	return m.name + " in " + strings.ReplaceAll(m.domain, literalStar, star)
}

// linkGraph is the links of one role definition, in one direction.
type linkGraph struct {
	// all is by name. exact has those in one domain again, and byPrefix the rest.
	all, byPrefix map[string][]membership
	exact         map[membership][]membership
}

func newLinkGraph(p *custom.Policy, definition string, isReversed bool) *linkGraph {
	g := &linkGraph{map[string][]membership{}, map[string][]membership{}, map[membership][]membership{}}
	for _, link := range p.Links {
		if link.Type != definition {
			continue
		}
		from, to := link.Member(), membership{link.Role(), domainPattern(p.Model.Roles[definition], link.Domain())}
		if isReversed {
			from, to.name = to.name, from
		}
		g.all[from] = append(g.all[from], to)
		if key := (membership{from, to.domain}); isPrefix(to.domain) {
			g.byPrefix[from] = append(g.byPrefix[from], to)
		} else {
			g.exact[key] = append(g.exact[key], to)
		}
	}
	return g
}

func domainPattern(definition *custom.RoleDefinition, domain string) string {
	switch stem, _, _ := strings.Cut(domain, star); {
	case !definition.HasDomain:
		return star
	case definition.CanMatchOthers(domain):
		return stem + star
	default:
		return strings.ReplaceAll(domain, star, literalStar)
	}
}

// walk returns some names, in every domain, and all that links lead to from them. The graph may be nil.
func (g *linkGraph) walk(names []string, steps *stepBudget) []membership {
	var found []membership
	seen := map[membership]bool{}
	add := func(m membership) {
		if steps.spend(1) && !seen[m] {
			seen[m], found = true, append(found, m)
		}
	}
	for _, name := range names {
		add(membership{name, star})
	}
	for i := 0; g != nil && i < len(found); i++ {
		from := found[i]
		links := g.all[from.name]
		if !isPrefix(from.domain) {
			links = slices.Concat(g.exact[from], g.byPrefix[from.name])
		}
		for _, to := range links {
			if patternsOverlap(from.domain, to.domain) {
				add(membership{to.name, narrower(from.domain, to.domain)})
			}
		}
	}
	return found
}

// grouping keeps lists by key, and the keys in the order in which they came.
type grouping struct {
	keys  []string
	lists map[string][]string
}

func (g *grouping) add(key, value string) {
	if g.lists[key] == nil {
		g.keys = append(g.keys, key)
	}
	g.lists = withEntry(g.lists, key, append(g.lists[key], value))
}
