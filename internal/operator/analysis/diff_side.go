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
	// ownLinks are the links that the other policy lacks, sorted by member.
	ownLinks []link
	closures perSubject[*subjectSet]
	heirs    map[subjectID][]subjectID
}

func newVersion(policy *casbin.Policy, names *subjectTable, steps *stepBudget) *version {
	return &version{guardIndex: newGuardIndex(policy, names), steps: steps, heirs: map[subjectID][]subjectID{}}
}

func (v *version) findLinksNotIn(other *version) {
	known := make(map[[2]subjectID]bool, len(other.links))
	for _, l := range other.links {
		known[[2]subjectID{l.member, l.role}] = true
	}
	for _, l := range v.links {
		if !known[[2]subjectID{l.member, l.role}] {
			v.ownLinks = append(v.ownLinks, l)
		}
	}
	slices.SortStableFunc(v.ownLinks, func(a, b link) int { return int(a.member - b.member) })
}

// cachedClosure is [graph.closureOf], computed once for each subject.
func (v *version) cachedClosure(s subjectID) *subjectSet {
	closure := v.closures.get(s)
	if closure == nil {
		closure = v.closureOf(s)
		*v.closures.at(s) = closure
		v.steps.spend(len(closure.ids))
	}
	return closure
}

// heirsWhere returns the names of the heirs of a subject that pass a test.
// It returns none for role:unknown, which every subject inherits.
func (v *version) heirsWhere(s subjectID, test func(subjectID) bool) []string {
	if s == everyone || len(v.members.get(s)) == 0 {
		return nil
	}
	if v.heirs[s] == nil {
		v.heirs[s] = v.heirsOf(s)
	}
	var passed []subjectID
	for _, heir := range v.heirs[s] {
		if v.steps.spend(1) && test(heir) {
			passed = append(passed, heir)
		}
	}
	return v.namesOf(passed)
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
	return s.allows.covers(r, s.cachedClosure(caller))
}

func (s *side) deniesAll(caller subjectID, r region) bool {
	return s.denies.covers(r, s.cachedClosure(caller))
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
		s.byCaller[key] = s.withEffect(allow).rulesOf(s.cachedClosure(caller))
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
	for i, l := range s.ownLinks {
		if i == 0 || l.member != s.ownLinks[i-1].member {
			seen = subjectSet{}
		}
		if len(mine.subjects) == 0 || !s.steps.spend(len(s.cachedClosure(l.role).ids)) {
			return
		}
		for _, role := range reachable(s.roles, l.role).ids {
			if seen.has(role) || other.cachedClosure(l.member).has(role) {
				continue
			}
			seen.add(role)
			for _, r := range mine.of(role) {
				consider(l.member, r, l.source)
			}
		}
	}
}
