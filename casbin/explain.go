package casbin

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/lib/alias"
)

// maxLinksShown keeps the explanation of a very long chain short.
const maxLinksShown = 30

// Explain is [Policy.Enforce] with the reasons spelled out. If a rule decides,
// the decision's Path has the links through which it applies to the caller. If none
// does, Nearest has up to three allows that came close, and what each missed.
//
// The search for those is bounded, so in a large policy it may miss a
// nearer one. The first call on a policy builds an index.
func (p *Policy) Explain(subjects []string, request Request) decision.Decision {
	return p.Filter(subjects, request.ResourceType, request.Action).Explain(request.Dimensions)
}

// Explain returns what [Policy.Explain] would for these dimensions.
func (f *Filter) Explain(dimensions map[string]string) decision.Decision {
	if f != nil && f.custom != nil {
		if f.constant != nil {
			dimensions = nil
		}
		return f.custom.policy.Explain(f.custom.with(maps.Clone(dimensions)))
	}
	if !f.hasRules() || f.caller == nil {
		return f.Decide(dimensions)
	}
	rule := cmp.Or(f.firstDeny(dimensions), f.firstAllow(dimensions))
	answer := rule.decision()
	if rule == nil {
		answer.Nearest = f.caller.nearest(f.names, dimensions)
	} else {
		answer.Path = f.caller.pathTo(rule)
	}
	return answer
}

// explainIndex is the index that only explanations use.
type explainIndex struct {
	once sync.Once
	// links holds the links of each member, in file order.
	links, denyLinks map[string][]*Link
	// allows holds the allows of each kind: those of all roles under rolePrefix, and the rest under userPrefix.
	allows map[Mode]ruleSet
}

func (p *Policy) explainIndex() *explainIndex {
	x := &p.explanations
	x.once.Do(func() {
		x.links, x.denyLinks = linksByMember(p.links), linksByMember(p.denyLinks)
		x.allows = map[Mode]ruleSet{
			ModePath: {rolePrefix: {}, userPrefix: {}}, ModeResource: {rolePrefix: {}, userPrefix: {}},
		}
		for i := range p.rules {
			rule := &p.rules[i]
			subjectKind := userPrefix
			if rule.isForRole() {
				subjectKind = rolePrefix
			}
			if rule.Allow {
				x.allows[rule.kind()].add(subjectKind, rule)
			}
		}
		x.allows[ModePath].build()
		x.allows[ModeResource].build()
	})
	return x
}

func linksByMember(links []Link) map[string][]*Link {
	byMember := map[string][]*Link{}
	for i := range links {
		for member := range subjectName(links[i].Member).subjects {
			byMember[member] = append(byMember[member], &links[i])
		}
	}
	return byMember
}

func (e *entry) isForRole() bool {
	return subjectName(e.Subject).isBare() || strings.HasPrefix(e.Subject, rolePrefix)
}

// linkChain is the end of a shortest chain of links to a subject.
type linkChain struct {
	// origin is the caller's own subject at which the chain starts.
	origin string
	length int
	// link, which is nil in an empty chain, leads here from member.
	link   *Link
	member string
}

func (c *callerRules) findChains() {
	index := c.policy.explainIndex()
	own, all := alias.Split(c.subjects)
	c.allowChains = chainsFrom(own, index.links, nil)
	c.denyChains = c.allowChains
	if len(index.denyLinks) > 0 || len(all) > len(own) {
		c.denyChains = chainsFrom(all, index.links, index.denyLinks)
	}
}

func chainsFrom(subjects []string, links, moreLinks map[string][]*Link) map[string]linkChain {
	chains := map[string]linkChain{}
	queue := slices.Clone(subjects)
	for _, subject := range queue {
		chains[subject] = linkChain{origin: subject}
	}
	for ; len(queue) > 0; queue = queue[1:] {
		member := queue[0]
		for _, link := range slices.Concat(links[member], moreLinks[member]) {
			if _, reached := chains[link.Role]; !reached {
				chains[link.Role] = linkChain{chains[member].origin, chains[member].length + 1, link, member}
				queue = append(queue, link.Role)
			}
		}
	}
	return chains
}

// pathTo returns the steps from the caller to the subject of one of its rules.
func (c *callerRules) pathTo(rule *entry) []string {
	c.chainsOnce.Do(c.findChains)
	chains := c.denyChains
	if rule.Allow {
		chains = c.allowChains
	}
	var end linkChain
	for subject := range subjectName(rule.Subject).subjects {
		if found, reached := chains[subject]; reached && (end.origin == "" || found.length < end.length) {
			end = found
		}
	}
	var steps []string
	for ; end.link != nil && len(steps) < maxLinksShown; end = chains[end.member] {
		steps = append(steps, fmt.Sprintf("%s has %s (%s)", end.member, end.link.Role, Position{File: end.link.File, Line: end.link.Line}))
	}
	if end.link != nil {
		steps = append(steps, fmt.Sprintf("%s has %s through a chain of length %d", end.origin, end.link.Role, end.length))
	}
	switch {
	case end.origin == rolePrefix+"unknown":
		steps = append(steps, "every subject has "+end.origin)
	case strings.HasPrefix(end.origin, rolePrefix):
		steps = append(steps, "the subject has "+end.origin)
	default:
		steps = append(steps, "the subject is "+end.origin)
	}
	slices.Reverse(steps)
	return steps
}
