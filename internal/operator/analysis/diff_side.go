package analysis

import (
	"slices"

	"github.com/postern-authz/postern/casbin"
)

// budget is how many steps are left. Once it is negative every loop ends, and the result is void.
type budget int

func (b *budget) spend(steps int) (goOn bool) {
	*b -= budget(steps)
	return *b >= 0
}

// version is one of two policies under comparison.
type version struct {
	*guard

	steps *budget
	// ownLinks are those that the other policy lacks, by member.
	ownLinks []link
	closures perSubject[*closure]
	heirs    map[subject][]subject
}

func newVersion(policy *casbin.Policy, names *roster, steps *budget) *version {
	return &version{guard: newGuard(policy, names), steps: steps, heirs: map[subject][]subject{}}
}

func (v *version) findLinksNotIn(other *version) {
	known := make(map[[2]subject]bool, len(other.links))
	for _, l := range other.links {
		known[[2]subject{l.member, l.role}] = true
	}
	for _, l := range v.links {
		if !known[[2]subject{l.member, l.role}] {
			v.ownLinks = append(v.ownLinks, l)
		}
	}
	slices.SortStableFunc(v.ownLinks, func(a, b link) int { return int(a.member - b.member) })
}

func (v *version) held(s subject) *closure {
	held := v.closures.get(s)
	if held == nil {
		held = v.heldBy(s)
		*v.closures.at(s) = held
		v.steps.spend(len(held.subjects))
	}
	return held
}

// heirsWhere returns the names of those heirs of a subject that pass a test. The heirs of role:unknown go without saying.
func (v *version) heirsWhere(s subject, test func(subject) bool) []string {
	if s == everyone || len(v.members.get(s)) == 0 {
		return nil
	}
	if v.heirs[s] == nil {
		v.heirs[s] = v.heirsOf(s)
	}
	var passed []subject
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
	*rulebook

	// operation is set if the requests are those for one.
	operation *operation
	holdings  map[holdingKey]*holding
}

type holdingKey struct {
	subject subject
	allow   bool
}

func newSide(v *version, book *rulebook) *side {
	return &side{version: v, rulebook: book, holdings: map[holdingKey]*holding{}}
}

// sideOf returns the rules for an operation, in terms of what it needs, whichever kind they are.
func (v *version) sideOf(o operation) *side {
	book := v.book(v.mode.UsesPaths(o.declared))
	var rules []*rule
	for _, allow := range []bool{true, false} {
		book.shelf(allow).all.overlapping(o.target(book.isPath), func(r *rule) bool {
			if projected := o.project(r); projected != nil {
				rules = append(rules, projected)
			}
			return v.steps.spend(1)
		})
	}
	slices.SortFunc(rules, byOrder)
	s := newSide(v, new(rulebook))
	for _, r := range rules {
		s.add(r)
	}
	s.operation = &o
	return s
}

// sideApartFrom returns a book's denies, and those of its allows that match none of the operations.
func (v *version) sideApartFrom(operations []operation, book *rulebook) *side {
	governed := v.governed(operations, book)
	s := newSide(v, &rulebook{denies: book.denies, isPath: book.isPath})
	for _, r := range book.allows.all.rules {
		if len(governed.matching(r.resource(), r.action())) == 0 {
			s.add(r)
		}
	}
	return s
}

func (s *side) allowsAll(caller subject, r region) bool { return s.allows.covers(r, s.held(caller)) }

func (s *side) deniesAll(caller subject, r region) bool { return s.denies.covers(r, s.held(caller)) }

// permits reports whether a caller who is all the subjects may make the plainest request of a region.
func (s *side) permits(callers []subject, r region) bool {
	return slices.ContainsFunc(callers, func(caller subject) bool { return s.allowsAll(caller, r) }) &&
		!slices.ContainsFunc(callers, func(caller subject) bool { return s.deniesAll(caller, r) })
}

// eachWithin visits a caller's rules of one effect that overlap a region, each cut down to the region.
func (s *side) eachWithin(caller subject, allow bool, r region, visit func(*rule) (goOn bool)) {
	if len(s.shelf(allow).holders) == 0 {
		return
	}
	key := holdingKey{caller, allow}
	if s.holdings[key] == nil {
		s.holdings[key] = s.shelf(allow).heldBy(s.held(caller))
	}
	for found := range s.holdings[key].overlapping(r) {
		if !s.steps.spend(1) || !visit(found.over(found.meet(r))) {
			return
		}
	}
}

func (s *side) within(caller subject, allow bool, r region) []*rule {
	var rules []*rule
	s.eachWithin(caller, allow, r, func(found *rule) bool {
		rules = append(rules, found)
		return true
	})
	return rules
}

// eachExtra visits the rules of one effect that a subject has here and may lack
// on the other side: because the rule differs, or else because a link does.
func (s *side) eachExtra(other *side, allow bool, visit func(caller subject, r *rule, by *casbin.Link)) {
	mine, theirs := s.shelf(allow), other.shelf(allow)
	offer := func(caller subject, r *rule, by *casbin.Link) {
		if s.steps.spend(1) && mine.byHolder[r.holder].covering(r.region, nil, r.yieldsTo) == nil {
			visit(caller, r, by)
		}
	}
	for _, holder := range mine.holders {
		for _, r := range notAmong(mine.of(holder), theirs.of(holder)) {
			if theirs.byHolder[holder].covering(r.region, nil, nil) == nil {
				offer(holder, r, nil)
			}
		}
	}
	var seen closure
	for i, l := range s.ownLinks {
		if i == 0 || l.member != s.ownLinks[i-1].member {
			seen = closure{}
		}
		if len(mine.holders) == 0 || !s.steps.spend(len(s.held(l.role).subjects)) {
			return
		}
		for _, role := range reach(s.roles, l.role).subjects {
			if seen.has(role) || other.held(l.member).has(role) {
				continue
			}
			seen.add(role)
			for _, r := range mine.of(role) {
				offer(l.member, r, l.source)
			}
		}
	}
}

// notAmong drops the rules at both ends that are the same in another list, which after most edits is nearly all.
func notAmong(rules, others []*rule) []*rule {
	for len(rules) > 0 && len(others) > 0 && slices.Equal(rules[0].region, others[0].region) {
		rules, others = rules[1:], others[1:]
	}
	for len(rules) > 0 && len(others) > 0 && slices.Equal(rules[len(rules)-1].region, others[len(others)-1].region) {
		rules, others = rules[:len(rules)-1], others[:len(others)-1]
	}
	return rules
}
