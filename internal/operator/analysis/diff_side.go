package analysis

import (
	"slices"

	"github.com/postern-authz/postern/casbin"
)

// stepBudget is how many steps are left. Once it is negative, every loop ends and the result is discarded.
type stepBudget int

func (b *stepBudget) spend(steps int) (more bool) {
	*b -= stepBudget(steps)
	return *b >= 0
}

// version is one of two policies under comparison.
type version struct {
	*guardIndex

	steps *stepBudget
	// allowLinks and denyLinks are what is known of the links that each effect follows.
	allowLinks, denyLinks *linkCache
}

// linkCache is a graph, with what a comparison has worked out about it.
type linkCache struct {
	*graph

	steps *stepBudget
	// ownLinks are the links that the other policy lacks, sorted by member.
	ownLinks []link
	closures perSubject[*subjectSet]
	heirs    map[subjectID][]subjectID
}

func newVersions(before, after *casbin.Policy, steps *stepBudget) (old, now *version) {
	names := newSubjectTable()
	old, now = newVersion(before, names, steps), newVersion(after, names, steps)
	for _, allow := range []bool{true, false} {
		old.linksFor(allow).findLinksNotIn(now.linksFor(allow))
		now.linksFor(allow).findLinksNotIn(old.linksFor(allow))
	}
	return old, now
}

func newVersion(policy *casbin.Policy, names *subjectTable, steps *stepBudget) *version {
	v := &version{guardIndex: newGuardIndex(policy, names), steps: steps}
	v.allowLinks = &linkCache{graph: v.graph, steps: steps, heirs: map[subjectID][]subjectID{}}
	v.denyLinks = &linkCache{graph: v.denyGraph, steps: steps, heirs: map[subjectID][]subjectID{}}
	return v
}

func (v *version) linksFor(allow bool) *linkCache {
	if allow {
		return v.allowLinks
	}
	return v.denyLinks
}

func (c *linkCache) findLinksNotIn(other *linkCache) {
	known := make(map[[2]subjectID]bool, len(other.links))
	for _, l := range other.links {
		known[[2]subjectID{l.member, l.role}] = true
	}
	for _, l := range c.links {
		if !known[[2]subjectID{l.member, l.role}] {
			c.ownLinks = append(c.ownLinks, l)
		}
	}
	slices.SortStableFunc(c.ownLinks, func(a, b link) int { return int(a.member - b.member) })
}

// cachedRoles is [graph.rolesOf], computed once for each subject.
func (c *linkCache) cachedRoles(s subjectID) *subjectSet {
	roles := c.closures.get(s)
	if roles == nil {
		roles = c.rolesOf(s)
		*c.closures.at(s) = roles
		c.steps.spend(len(roles.ids))
	}
	return roles
}

// heirsWhere returns the names of the heirs of a subject that pass a test.
// It returns none for role:unknown, which every subject inherits.
func (c *linkCache) heirsWhere(s subjectID, test func(subjectID) bool) []string {
	if s == everyone || len(c.members.get(s)) == 0 {
		return nil
	}
	if c.heirs[s] == nil {
		c.heirs[s] = c.heirsOf(s)
	}
	var passed []subjectID
	for _, heir := range c.heirs[s] {
		if c.steps.spend(1) && test(heir) {
			passed = append(passed, heir)
		}
	}
	return c.namesOf(passed)
}

// uses reports whether one kind of rule ever decides.
func (v *version) uses(isPath bool) bool {
	return v.mode.UsesPaths(true) == isPath || v.mode.UsesPaths(false) == isPath
}

// side is the rules that decide some requests in one version.
type side struct {
	*version
	*ruleIndex

	// operation is set if the side is restricted to the requests for one operation.
	operation *operation
	byCaller  map[callerKey]*callerRules
}

type callerKey struct {
	subject subjectID
	allow   bool
}

func newSide(v *version, index *ruleIndex) *side {
	return &side{version: v, ruleIndex: index, byCaller: map[callerKey]*callerRules{}}
}

// sideOf returns the rules that decide an operation. Path rules and resource
// rules are both projected onto what the operation needs, so they can be compared.
func (v *version) sideOf(o operation) *side {
	index := v.index(v.mode.UsesPaths(o.declared))
	var rules []*rule
	for _, allow := range []bool{true, false} {
		index.withEffect(allow).all.overlapping(o.target(index.isPath), func(r *rule) bool {
			if projected := o.project(r); projected != nil {
				rules = append(rules, projected)
			}
			return v.steps.spend(1)
		})
	}
	slices.SortFunc(rules, byOrder)
	s := newSide(v, new(ruleIndex))
	for _, r := range rules {
		s.add(r)
	}
	s.operation = &o
	return s
}

// sideExcluding returns the denies of an index, and those of its allows that match none of the operations.
func (v *version) sideExcluding(operations []operation, index *ruleIndex) *side {
	governed := v.governed(operations, index)
	s := newSide(v, &ruleIndex{denies: index.denies, isPath: index.isPath})
	for _, r := range index.allows.all.rules {
		if len(governed.matching(r.resource(), r.action())) == 0 {
			s.add(r)
		}
	}
	return s
}

func (s *side) allowsAll(caller subjectID, r region) bool {
	return s.allows.covers(r, s.allowLinks.cachedRoles(caller))
}

func (s *side) deniesAll(caller subjectID, r region) bool {
	return s.denies.covers(r, s.denyLinks.cachedRoles(caller))
}

// permits reports whether a caller with all these subjects may make the minimal request of a region.
func (s *side) permits(callers []subjectID, r region) bool {
	return slices.ContainsFunc(callers, func(caller subjectID) bool { return s.allowsAll(caller, r) }) &&
		!slices.ContainsFunc(callers, func(caller subjectID) bool { return s.deniesAll(caller, r) })
}

// eachWithin visits a caller's rules of one effect that overlap a region, each intersected with the region.
func (s *side) eachWithin(caller subjectID, allow bool, r region, visit func(*rule) (more bool)) {
	if len(s.withEffect(allow).subjects) == 0 {
		return
	}
	key := callerKey{caller, allow}
	if s.byCaller[key] == nil {
		s.byCaller[key] = s.withEffect(allow).rulesOf(s.linksFor(allow).cachedRoles(caller))
	}
	for found := range s.byCaller[key].overlapping(r) {
		if !s.steps.spend(1) || !visit(found.withRegion(found.intersection(r))) {
			return
		}
	}
}

func (s *side) within(caller subjectID, allow bool, r region) []*rule {
	var rules []*rule
	s.eachWithin(caller, allow, r, func(found *rule) bool {
		rules = append(rules, found)
		return true
	})
	return rules
}

// eachExtra visits the rules of one effect that a subject has on this side and may
// lack on the other, because either the rule or a link differs.
func (s *side) eachExtra(other *side, allow bool, visit func(caller subjectID, r *rule, viaLink *casbin.Link)) {
	mine, theirs := s.withEffect(allow), other.withEffect(allow)
	consider := func(caller subjectID, r *rule, viaLink *casbin.Link) {
		if s.steps.spend(1) && mine.bySubject[r.subject].covering(r.region, nil, r.isSupersededBy) == nil {
			visit(caller, r, viaLink)
		}
	}
	for _, subject := range mine.subjects {
		for _, r := range mine.of(subject) {
			if theirs.bySubject[subject].covering(r.region, nil, nil) == nil {
				consider(subject, r, nil)
			}
		}
	}
	var seen subjectSet
	links := s.linksFor(allow)
	for i, l := range links.ownLinks {
		if i == 0 || l.member != links.ownLinks[i-1].member {
			seen = subjectSet{}
		}
		if len(mine.subjects) == 0 || !s.steps.spend(len(links.cachedRoles(l.role).ids)) {
			return
		}
		for _, role := range reachable(links.roles, l.role).ids {
			if seen.has(role) || other.linksFor(allow).cachedRoles(l.member).has(role) {
				continue
			}
			seen.add(role)
			for _, r := range mine.of(role) {
				consider(l.member, r, l.source)
			}
		}
	}
}
