package analysis

import (
	"iter"
	"slices"
	"strings"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/lib/urlpath"
)

// rule is a p line as one subject holds it.
type rule struct {
	region

	holder subject
	// order is unique, and follows the files.
	order  int
	source *casbin.Rule
}

// over returns the rule for another region.
func (r *rule) over(other region) *rule { return &rule{other, r.holder, r.order, r.source} }

// guard is a policy's rules, indexed for analysis. It is not safe for concurrent use.
type guard struct {
	*graph

	mode             casbin.Mode
	lines            []casbin.Rule
	resources, paths rulebook
	// void holds the lines that no request can match, which are in no book.
	void []*casbin.Rule
}

// rulebook is the rules of one kind.
type rulebook struct {
	allows, denies shelf
	isPath         bool
}

// shelf is the rules of one kind and one effect.
type shelf struct {
	all tree
	// holders lists the subjects that have rules.
	holders  []subject
	byHolder map[subject]*tree
}

func newGuard(policy *casbin.Policy, names *roster) *guard {
	count := 0
	for range policy.Rules() {
		count++
	}
	g := &guard{
		graph: newGraph(policy, names), mode: policy.Mode(), paths: rulebook{isPath: true},
		lines: slices.AppendSeq(make([]casbin.Rule, 0, count), policy.Rules()),
	}
	rules, parts := make([]rule, 0, count), make([]string, 0, 4*count)
	for i := range g.lines {
		line, start := &g.lines[i], len(parts)
		parts = appendRegion(parts, line)
		r := region(slices.Clip(parts[start:]))
		if line.IsPath() && !canMatchAPath(r.resource()) {
			g.void = append(g.void, line)
			continue
		}
		names.each(line.Subject, func(holder subject) {
			rules = append(rules, rule{r, holder, len(rules), line})
			g.book(line.IsPath()).add(&rules[len(rules)-1])
		})
	}
	return g
}

// canMatchAPath is false of patterns such as /a//b, since a request for such a path is always refused.
func canMatchAPath(pattern string) bool {
	return urlpath.IsPlain(strings.Replace(pattern, star, "x", 1))
}

func (g *guard) book(isPath bool) *rulebook {
	if isPath {
		return &g.paths
	}
	return &g.resources
}

func (g *guard) books() []*rulebook { return []*rulebook{&g.resources, &g.paths} }

func (b *rulebook) shelf(allow bool) *shelf {
	if allow {
		return &b.allows
	}
	return &b.denies
}

func (b *rulebook) add(r *rule) {
	s := b.shelf(r.source.Allow)
	if s.byHolder == nil {
		s.byHolder = map[subject]*tree{}
	}
	own := s.byHolder[r.holder]
	if own == nil {
		own = new(tree)
		s.byHolder[r.holder], s.holders = own, append(s.holders, r.holder)
	}
	s.all.rules, own.rules = append(s.all.rules, r), append(own.rules, r)
}

// of returns a subject's own rules.
func (s *shelf) of(holder subject) []*rule {
	if own := s.byHolder[holder]; own != nil {
		return own.rules
	}
	return nil
}

// covers reports whether a rule that one of the holders has covers a region.
func (s *shelf) covers(r region, holders *closure) bool {
	return s.all.covering(r, holders, nil) != nil
}

// holding is the rules on a shelf that one caller has.
type holding struct {
	trees []*tree
	// credit is how many more trees to search before it pays to make them one.
	credit int
}

func (s *shelf) heldBy(holders *closure) *holding {
	h := new(holding)
	for _, holder := range holders.subjects {
		if own := s.byHolder[holder]; own != nil {
			h.trees, h.credit = append(h.trees, own), h.credit+len(own.rules)
		}
	}
	return h
}

func (h *holding) overlapping(r region) iter.Seq[*rule] {
	return func(yield func(*rule) bool) {
		if h.credit -= len(h.trees); h.credit < 0 && len(h.trees) > leafSize {
			merged := new(tree)
			for _, t := range h.trees {
				merged.rules = append(merged.rules, t.rules...)
			}
			h.trees = []*tree{merged}
		}
		for _, t := range h.trees {
			if !t.overlapping(r, yield) {
				return
			}
		}
	}
}

func byOrder(a, b *rule) int { return a.order - b.order }
