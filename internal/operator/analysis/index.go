package analysis

import (
	"iter"
	"slices"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/lib/urlpath"
)

// rule is a p line, for one of the subjects that it names.
type rule struct {
	region

	subject subjectID
	// order is unique, and increases through the files.
	order  int
	source *casbin.Rule
}

// withRegion returns a copy of the rule with another region.
func (r *rule) withRegion(other region) *rule { return &rule{other, r.subject, r.order, r.source} }

// guardIndex is a policy's rules, indexed for analysis. It is not safe for concurrent use.
type guardIndex struct {
	*graph

	// denyGraph adds the links that only denies follow. If there are none, it is the graph itself.
	denyGraph        *graph
	mode             casbin.Mode
	lines            []casbin.Rule
	resources, paths ruleIndex
	// unmatchable holds the lines that no request can match. They are in neither index.
	unmatchable []*casbin.Rule
}

// ruleIndex is the rules of one kind: path rules or resource rules.
type ruleIndex struct {
	allows, denies effectIndex
	isPath         bool
}

// effectIndex is the rules of one kind and one effect.
type effectIndex struct {
	all tree
	// subjects lists the subjects that have rules.
	subjects  []subjectID
	bySubject map[subjectID]*tree
}

func newGuardIndex(policy *casbin.Policy, names *subjectTable) *guardIndex {
	links := slices.Collect(policy.Links())
	g := &guardIndex{graph: newGraph(links, names), mode: policy.Mode(), lines: slices.Collect(policy.Rules()), paths: ruleIndex{isPath: true}}
	g.denyGraph = g.graph
	if denyLinks := slices.Collect(policy.DenyLinks()); len(denyLinks) > 0 {
		g.denyGraph = newGraph(slices.Concat(links, denyLinks), names)
	}
	order := 0
	for i := range g.lines {
		line := &g.lines[i]
		r := regionOf(line)
		if line.IsPath() && !urlpath.CanMatch(line.Resource) {
			g.unmatchable = append(g.unmatchable, line)
			continue
		}
		names.expand(line.Subject, func(subject subjectID) {
			g.index(line.IsPath()).add(&rule{r, subject, order, line})
			order++
		})
	}
	return g
}

func (g *guardIndex) closureOf(s subjectID) closure {
	roles := g.rolesOf(s)
	if g.denyGraph == g.graph {
		return closure{roles, roles}
	}
	return closure{roles, g.denyGraph.rolesOf(s)}
}

func (g *guardIndex) index(isPath bool) *ruleIndex {
	if isPath {
		return &g.paths
	}
	return &g.resources
}

func (g *guardIndex) hasRules(s subjectID) bool {
	return slices.ContainsFunc(g.indexes(), func(x *ruleIndex) bool { return len(x.allows.of(s))+len(x.denies.of(s)) > 0 })
}

func (g *guardIndex) indexes() []*ruleIndex { return []*ruleIndex{&g.resources, &g.paths} }

func (x *ruleIndex) withEffect(allow bool) *effectIndex {
	if allow {
		return &x.allows
	}
	return &x.denies
}

func (x *ruleIndex) add(r *rule) {
	s := x.withEffect(r.source.Allow)
	if s.bySubject == nil {
		s.bySubject = map[subjectID]*tree{}
	}
	own := s.bySubject[r.subject]
	if own == nil {
		own = new(tree)
		s.bySubject[r.subject] = own
		s.subjects = append(s.subjects, r.subject)
	}
	s.all.rules = append(s.all.rules, r)
	own.rules = append(own.rules, r)
}

// of returns a subject's own rules.
func (s *effectIndex) of(subject subjectID) []*rule {
	if own := s.bySubject[subject]; own != nil {
		return own.rules
	}
	return nil
}

// covers reports whether a rule of one of the subjects covers a region.
func (s *effectIndex) covers(r region, subjects *subjectSet) bool {
	return s.all.covering(r, subjects, nil) != nil
}

// callerRules is the rules of one kind and effect that one caller has.
type callerRules struct {
	trees []*tree
	// searchesLeft is how many more trees can be searched before merging them is cheaper.
	searchesLeft int
}

func (s *effectIndex) rulesOf(subjects *subjectSet) *callerRules {
	c := new(callerRules)
	for _, subject := range subjects.ids {
		if own := s.bySubject[subject]; own != nil {
			c.trees = append(c.trees, own)
			c.searchesLeft += len(own.rules)
		}
	}
	return c
}

func (c *callerRules) overlapping(r region) iter.Seq[*rule] {
	return func(yield func(*rule) bool) {
		c.searchesLeft -= len(c.trees)
		if c.searchesLeft < 0 && len(c.trees) > leafSize {
			merged := new(tree)
			for _, t := range c.trees {
				merged.rules = append(merged.rules, t.rules...)
			}
			c.trees = []*tree{merged}
		}
		for _, t := range c.trees {
			if !t.overlapping(r, yield) {
				return
			}
		}
	}
}

func byOrder(a, b *rule) int { return a.order - b.order }
