package analysis

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/postern-authz/postern/internal/lib/custom"
)

// caller has one subject, besides role:unknown.
type caller struct {
	holding

	subject string
	// asRole is a role that has the same rules, or "".
	asRole string
	// isAlternative is set if the subject is a less likely reading of a bare name.
	isAlternative bool
	// roles are those that it inherits in either policy.
	roles []string
}

// callers returns one of each kind that the policies tell apart. role:unknown comes first, and a role before its heirs.
func (d *probe) callers() []*caller {
	named := map[string]bool{}
	for _, s := range d.sides {
		for _, name := range s.names() {
			named[name] = true
		}
	}
	bySubject := map[string]*caller{}
	for name := range named {
		if hasKind(name) {
			bySubject[name] = &caller{subject: name}
		}
	}
	for name := range named {
		if !hasKind(name) {
			d.addReadings(bySubject, name, named[rolePrefix+name] || named[userPrefix+name] || named[clientPrefix+name])
		}
	}
	for _, c := range bySubject {
		if strings.HasPrefix(c.subject, rolePrefix) {
			c.asRole = c.subject
		}
		for _, s := range d.sides {
			for _, role := range s.inherited(c.subject) {
				c.roles = append(c.roles, role.name)
			}
		}
		if !d.steps.spend(len(c.roles)) {
			return nil
		}
	}
	return slices.SortedFunc(maps.Values(bySubject), func(a, b *caller) int {
		return cmp.Or(
			trueFirst(a.subject == custom.Everyone, b.subject == custom.Everyone), trueFirst(!a.isAlternative, !b.isAlternative),
			len(a.roles)-len(b.roles), strings.Compare(a.subject, b.subject))
	})
}

func trueFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return -1
	default:
		return 1
	}
}

// addReadings adds the subjects that have a bare name: the likeliest, and the other kinds if they may fare otherwise.
func (d *probe) addReadings(bySubject map[string]*caller, name string, isNamedWithKind bool) {
	old, now := d.sides[0].own, d.sides[1].own
	wasRole, isRole := old != nil && old.policy.IsRole(name), now != nil && now.policy.IsRole(name)
	likeliest := subjectFor(name, wasRole || isRole)
	if old != nil && now != nil && wasRole == isRole && !isNamedWithKind {
		bySubject[likeliest] = &caller{subject: likeliest, asRole: rolePrefix + name}
		return
	}
	for _, prefix := range []string{rolePrefix, userPrefix, clientPrefix} {
		if subject := prefix + name; bySubject[subject] == nil {
			bySubject[subject] = &caller{subject: subject, isAlternative: subject != likeliest}
		}
	}
}

// comparePairs finds the changes that show only for a caller with two subjects. No more are needed:
// one has the rule that allows a request in one policy, and the other the rule that denies it in the other.
func (d *probe) comparePairs(callers []*caller) {
	isDeny := func(b *box) bool { return b.denies }
	if !slices.ContainsFunc(callers, func(c *caller) bool { return slices.ContainsFunc(c.boxes, isDeny) }) {
		return
	}
	callers, holders := d.basisOf(callers)
	allows := allowIndex{
		all:     indexAllows(callers, func(*caller, boxKey) bool { return true }),
		changed: indexAllows(callers, (*caller).isChanged),
	}
	isCompared := map[[2]*caller]bool{}
	for _, denied := range callers {
		for _, allowed := range d.partnersOf(denied, allows, holders) {
			if !isCompared[[2]*caller{allowed, denied}] && *d.steps >= 0 {
				isCompared[[2]*caller{denied, allowed}] = true
				d.comparePair(denied, allowed)
			}
		}
	}
}

// allowIndex has a rule for each box that allows, whose order is the key of the box.
type allowIndex struct{ all, changed *tree }

func indexAllows(callers []*caller, keep func(*caller, boxKey) bool) *tree {
	allows, isIndexed := new(tree), map[boxKey]bool{}
	for _, c := range callers {
		for i, key := range c.keys {
			if c.boxes[i].allows && !isIndexed[key] && keep(c, key) {
				isIndexed[key] = true
				allows.rules = append(allows.rules, &rule{region: c.boxes[i].bounds(), order: int(key)})
			}
		}
	}
	return allows
}

// basisOf leaves out the callers that have just what some roles have together. It returns the holders of each box too.
func (d *probe) basisOf(callers []*caller) (basis []*caller, holders map[boxKey][]*caller) {
	holders = map[boxKey][]*caller{}
	for _, c := range slices.SortedStableFunc(slices.Values(callers), func(a, b *caller) int { return len(a.sorted) - len(b.sorted) }) {
		isPart := map[*caller]bool{}
		isHeldByPart := func(key boxKey) bool {
			return slices.ContainsFunc(holders[key], func(other *caller) bool {
				if _, isKnown := isPart[other]; !isKnown && d.steps.spend(1) {
					isPart[other] = other.asRole != "" && !slices.ContainsFunc(other.sorted, func(key boxKey) bool { return !c.has(key) })
				}
				return isPart[other] || *d.steps < 0
			})
		}
		if slices.ContainsFunc(c.sorted, func(key boxKey) bool { return !isHeldByPart(key) }) {
			basis = append(basis, c)
			for _, key := range c.sorted {
				holders[key] = append(holders[key], c)
			}
		}
	}
	return basis, holders
}

// partnersOf returns the callers with an allow in one policy that a caller's deny overlaps in the other, if either is a change.
func (d *probe) partnersOf(denied *caller, allows allowIndex, holders map[boxKey][]*caller) (partners []*caller) {
	isFound := map[*caller]bool{}
	for i, deny := range denied.keys {
		if !denied.boxes[i].denies {
			continue
		}
		among := allows.changed
		if denied.isChanged(deny) {
			among = allows.all
		}
		among.overlapping(denied.boxes[i].bounds(), func(r *rule) bool {
			allow := boxKey(r.order)
			if allow%2 == deny%2 || denied.has(allow) {
				return d.steps.spend(1)
			}
			for _, other := range holders[allow] {
				if !isFound[other] && !other.has(deny) && (other.isChanged(allow) || denied.isChanged(deny)) {
					isFound[other], partners = true, append(partners, other)
				}
			}
			return d.steps.spend(len(holders[allow]))
		})
	}
	return partners
}

func (d *probe) comparePair(denied, allowed *caller) {
	subjects := []string{denied.subject, allowed.subject}
	// A caller is one user and one client at most.
	if kind, _, _ := strings.Cut(denied.subject, ":"); kind+":" != rolePrefix && strings.HasPrefix(allowed.subject, kind+":") {
		switch {
		case denied.asRole != "":
			subjects[0] = denied.asRole
		case allowed.asRole != "":
			subjects[1] = allowed.asRole
		default:
			return
		}
	}
	showsAlone := func(request region, gains bool) bool {
		d.steps.spend(4 * decisionSteps)
		return isChange(d.answers(request, subjects[0]), gains) || isChange(d.answers(request, subjects[1]), gains)
	}
	for _, change := range d.changesIn(d.ask(d.holdingOf(subjects...), subjects...), subjects, showsAlone) {
		group := d.groupOf(change)
		if group.byName[change.Subject] == nil {
			change.Denied, change.Access = &change.Access[0], []Access{}
			group.byName[change.Subject], d.changes = change, append(d.changes, change)
		}
		group.byName[change.Subject].With = append(group.byName[change.Subject].With, subjects[1])
	}
}
