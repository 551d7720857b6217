package custom

import (
	"slices"
	"sync"
)

// roleGraph holds the links of one role definition. Casbin's own stops after
// ten links, and remembers every pair of names that it is asked about.
type roleGraph struct {
	*RoleDefinition

	links map[linkEnd][]*Row
	// patternDomains are the domains that may match others, and names those of each domain's links. Each is set only if there is a matcher for it.
	patternDomains []string
	names          map[string][]string
	// domains returns the domains in which each member has links.
	domains func() map[string][]string
}

// linkEnd is a name in a domain.
type linkEnd struct{ name, domain string }

func newRoleGraph(definition *RoleDefinition, links []*Row) *roleGraph {
	g := &roleGraph{RoleDefinition: definition, links: make(map[linkEnd][]*Row, len(links)), names: map[string][]string{}}
	for _, link := range links {
		member := linkEnd{link.Member(), link.Domain()}
		g.links[member] = append(g.links[member], link)
		if g.MatchDomain != nil {
			g.patternDomains = append(g.patternDomains, member.domain)
		}
		if g.MatchRole != nil {
			g.names[member.domain] = append(g.names[member.domain], link.Member(), link.Role())
		}
	}
	g.patternDomains = slices.DeleteFunc(distinct(g.patternDomains), func(domain string) bool { return !g.CanMatchOthers(domain) })
	for domain, names := range g.names {
		g.names[domain] = distinct(names)
	}
	g.domains = sync.OnceValue(func() map[string][]string {
		domains := map[string][]string{}
		for member := range g.links {
			domains[member.name] = append(domains[member.name], member.domain)
		}
		return domains
	})
	return g
}

func distinct(names []string) []string {
	slices.Sort(names)
	return slices.Compact(names)
}

// roleQuery asks for the roles of a member or of the caller. Without a definition, it asks for the caller's own names.
type roleQuery struct {
	definition, member, domain string
	ofCaller                   bool
}

// roleSet holds some names, and the roles that they inherit.
type roleSet struct {
	// names is in the order of distance.
	names []string
	steps map[string]roleStep
	// match is set if roles can be patterns.
	match func(name, pattern string) bool
	// linked are the roles that a name has by a link of its own. As patterns, they stand for what they match.
	linked []string
}

// roleStep says how a name was reached. From is empty for a first name, and link is nil for another spelling.
type roleStep struct {
	from string
	link *Row
}

func (s *roleSet) add(name string, step roleStep) {
	if _, known := s.steps[name]; !known {
		s.steps[name] = step
		s.names = append(s.names, name)
	}
}

func (s *roleSet) has(role string) bool { return s.find(role) != "" }

// find returns the name that stands for a role, or "".
func (s *roleSet) find(role string) string {
	if _, known := s.steps[role]; known {
		return role
	}
	if s.match == nil {
		return ""
	}
	if at := slices.IndexFunc(s.names, func(name string) bool { return s.match(name, role) }); at >= 0 {
		return s.names[at]
	}
	if at := slices.IndexFunc(s.linked, func(linked string) bool { return s.match(role, linked) }); at >= 0 {
		return s.linked[at]
	}
	return ""
}

func (c *call) rolesOf(query roleQuery) *roleSet {
	if set := c.roles[query]; set != nil {
		return set
	}
	set := &roleSet{steps: map[string]roleStep{}}
	members, graphs := []string{query.member}, c.policy.graphs
	if query.ofCaller {
		members = c.caller.names
	}
	if query.ofCaller && c.caller.forDenies {
		graphs = c.policy.denyGraphs
	}
	for _, member := range members {
		set.add(member, roleStep{})
	}
	if graph := graphs[query.definition]; graph != nil {
		graph.expand(set, query.domain)
	}
	if query.ofCaller && c.policy.Model.Dialect != Stock {
		c.policy.addSpellings(set, c.caller.forDenies)
	}
	c.roles[query] = set
	return set
}

// expand adds all that the names of a set inherit in a domain.
func (g *roleGraph) expand(set *roleSet, domain string) {
	set.match = g.MatchRole
	domains := []string{domain}
	for _, other := range g.patternDomains {
		if other != domain && g.MatchDomain(domain, other) {
			domains = append(domains, other)
		}
	}
	for i := 0; i < len(set.names); i++ { //nolint:intrange // The names grow meanwhile.
		name := set.names[i]
		g.follow(set, name, name, domains)
		for _, domain := range domains {
			for _, other := range g.names[domain] {
				if other != name && g.MatchRole(name, other) {
					g.follow(set, name, other, domains)
				}
			}
		}
	}
}

// follow adds the roles of a member, which is a name of the set or a pattern that matches it.
func (g *roleGraph) follow(set *roleSet, name, member string, domains []string) {
	for _, domain := range domains {
		for _, link := range g.links[linkEnd{member, domain}] {
			set.add(link.Role(), roleStep{name, link})
			if member == name && g.MatchRole != nil {
				set.linked = append(set.linked, link.Role())
				g.addMatching(set, link.Role(), domains)
			}
		}
	}
}

// addMatching adds the names that a role matches as a pattern.
func (g *roleGraph) addMatching(set *roleSet, role string, domains []string) {
	for _, domain := range domains {
		for _, other := range g.names[domain] {
			if g.MatchRole(other, role) {
				set.add(other, roleStep{from: role})
			}
		}
	}
}
