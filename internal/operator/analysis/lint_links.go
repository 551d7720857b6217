package analysis

import (
	"maps"
	"slices"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/lib/custom"
	"github.com/postern-authz/postern/internal/lib/source"
)

const (
	// stockDepth is how many links in a row stock Casbin follows.
	stockDepth = 10
	// maxLinkSteps bounds the search for longer chains, and the tests of links against domains.
	maxLinkSteps = 5_000_000
)

// checkOwnLinks examines the links of each role definition of a policy's own model.
func (l *linter) checkOwnLinks(p *custom.Policy) {
	start := len(l.findings)
	for _, kind := range slices.Sorted(maps.Keys(p.Model.Roles)) {
		definition := p.Model.Roles[kind]
		links := slices.DeleteFunc(slices.Clone(p.Links), func(link *custom.Row) bool { return link.Type != kind })
		if len(links) == 0 {
			continue
		}
		if !definition.OfCaller && !definition.OfValues && (kind != "g" || p.Model.Effect != custom.SubjectPriority) {
			l.addf(UnmatchedRule, Warning, links[0].Position(), "call "+kind+" in the matcher, or remove the links",
				"no %s link has any effect, as the matcher never calls %[1]s", kind)
			continue
		}
		l.checkRepeatedLinks(links)
		g, roles := graphByDomain(definition, links)
		components, named := g.components(), rolesAskedFor(p, kind)
		l.checkCycles(g, components)
		l.checkDepth(g, components, Warning, func(s subjectID) bool { return named[roles[s]] })
	}
	// A link whose domain is a pattern is in the graph of each domain that it matches.
	seen := map[Finding]bool{}
	l.findings = append(l.findings[:start], slices.DeleteFunc(l.findings[start:], func(finding Finding) bool {
		key := Finding{Check: finding.Check, Position: finding.Position}
		isRepeat := seen[key]
		seen[key] = true
		return isRepeat
	})...)
}

func (l *linter) checkRepeatedLinks(links []*custom.Row) {
	first := make(map[[3]string]*custom.Row, len(links))
	for _, link := range links {
		key := [3]string{link.Member(), link.Role(), link.Domain()}
		if first[key] == nil {
			first[key] = link
		} else if first[key].Position() != link.Position() {
			l.addf(RedundantRule, Note, link.Position(), "remove it", "this link repeats the one at %s", first[key].Position())
		}
	}
}

// graphByDomain returns a graph with a subject for each name in each domain, and the name of each subject alone.
func graphByDomain(definition *custom.RoleDefinition, links []*custom.Row) (g *graph, names []string) {
	g = &graph{subjectTable: new(subjectTable)}
	ids := map[[2]string]subjectID{}
	idOf := func(name, domain string) subjectID {
		id, isKnown := ids[[2]string{name, domain}]
		if !isKnown {
			id = subjectID(len(names)) //nolint:gosec // No policy fits two billion names.
			ids[[2]string{name, domain}], names = id, append(names, name)
			if domain != "" {
				name += " in " + domain
			}
			g.names = append(g.names, name)
		}
		return id
	}
	var domains []string
	for _, row := range links {
		domains = append(domains, row.Domain())
	}
	domains = slices.Compact(slices.Sorted(slices.Values(domains)))
	steps := stepBudget(maxLinkSteps)
	for _, row := range links {
		in := []string{row.Domain()}
		if definition.CanMatchOthers(row.Domain()) && steps.spend(stockDepth*len(domains)) {
			in = append(in, slices.DeleteFunc(slices.Clone(domains), func(domain string) bool { return !definition.MatchDomain(domain, row.Domain()) })...)
		}
		line := &casbin.Link{File: row.File, Line: row.Line}
		for _, domain := range in {
			g.add(link{idOf(row.Member(), domain), idOf(row.Role(), domain), line})
		}
	}
	return g, names
}

// rolesAskedFor returns the names that the rules and the matcher give to a role definition as roles.
func rolesAskedFor(p *custom.Policy, definition string) map[string]bool {
	named := map[string]bool{}
	for i, field := range p.Model.Fields {
		if field.IsPassedTo(definition) {
			for _, rule := range p.Rules {
				named[rule.Fields[i]] = true
			}
		}
	}
	for _, alternative := range p.Model.Alternatives {
		for _, test := range alternative.Tests {
			if test.Function == definition && test.Args[1].Kind == custom.Literal {
				named[test.Args[1].Name] = true
			}
		}
	}
	return named
}

// checkDepth finds subjects whose shortest chain to a role with rules is longer than stock Casbin follows.
// It reports the first link past the limit, and nothing more about the roles of that subject.
func (l *linter) checkDepth(g *graph, components []int, severity Severity, hasRules func(subjectID) bool) {
	heights := g.heights(components)
	var starts []subjectID
	for s, component := range components {
		if heights[component] > stockDepth {
			starts = append(starts, subjectID(s))
		}
	}
	slices.SortStableFunc(starts, func(a, b subjectID) int { return heights[components[b]] - heights[components[a]] })
	search, isCovered, reported := newChainSearch(g), map[subjectID]bool{}, map[*casbin.Link]bool{}
	for _, start := range starts {
		if isCovered[start] {
			continue
		}
		chain := search.longChain(start, hasRules)
		if search.steps < 0 {
			l.addf(RoleDepth, Note, source.Position{File: g.links[0].source.File}, "shorten the longest chains of links",
				"the search for chains of more than %d links stopped after %d steps, so there may be others", stockDepth, maxLinkSteps)
			return
		}
		if chain == nil {
			continue
		}
		markReachable(g.roles, start, isCovered)
		if past := chain[stockDepth].source; !reported[past] {
			reported[past] = true
			l.addf(RoleDepth, severity, lineOfLink(past).Position, "if stock Casbin reads these rules too, or did until now, shorten the chain",
				"%s has %s through %d links, but stock Casbin follows only %d, and so would not apply that role's rules",
				g.names[start], g.names[chain[len(chain)-1].role], len(chain), stockDepth)
		}
	}
}

func markReachable(edges perSubject[[]subjectID], from subjectID, marked map[subjectID]bool) {
	marked[from] = true
	for _, next := range edges.get(from) {
		if !marked[next] {
			markReachable(edges, next, marked)
		}
	}
}

// heights returns, by component, a bound on the links of any chain from it that repeats no subject.
func (g *graph) heights(components []int) []int {
	members := make([][]subjectID, len(components)+1)
	for s, component := range components {
		members[component] = append(members[component], subjectID(s))
	}
	heights, isKnown := make([]int, len(members)), make([]bool, len(members))
	var heightOf func(component int) int
	heightOf = func(component int) int {
		if !isKnown[component] {
			isKnown[component] = true
			above := 0
			for _, member := range members[component] {
				for _, role := range g.roles.get(member) {
					if components[role] != component {
						above = max(above, 1+heightOf(components[role]))
					}
				}
			}
			heights[component] = len(members[component]) - 1 + above
		}
		return heights[component]
	}
	for _, component := range components {
		heightOf(component)
	}
	return heights
}

// chainSearch finds shortest chains of links.
type chainSearch struct {
	linksOf perSubject[[]link]
	steps   stepBudget
}

func newChainSearch(g *graph) *chainSearch {
	c := &chainSearch{steps: maxLinkSteps}
	for _, l := range g.links {
		*c.linksOf.at(l.member) = append(c.linksOf.get(l.member), l)
	}
	return c
}

// longChain returns the shortest chain to the nearest wanted role that is past stock Casbin's depth, or nil.
func (c *chainSearch) longChain(start subjectID, isWanted func(subjectID) bool) []link {
	reachedBy := map[subjectID]link{start: {}}
	for depth, level := 0, []subjectID{start}; len(level) > 0; depth++ {
		var next []subjectID
		for _, s := range level {
			if depth > stockDepth && isWanted(s) {
				chain := make([]link, depth)
				for i := range slices.Backward(chain) {
					chain[i] = reachedBy[s]
					s = chain[i].member
				}
				return chain
			}
			c.steps.spend(len(c.linksOf.get(s)))
			for _, l := range c.linksOf.get(s) {
				if _, isSeen := reachedBy[l.role]; !isSeen {
					reachedBy[l.role], next = l, append(next, l.role)
				}
			}
		}
		level = next
	}
	return nil
}
