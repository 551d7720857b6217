package analysis

import (
	"maps"
	"slices"
	"strings"

	"github.com/postern-authz/postern/casbin"
)

// comparison finds the requests that one side allows and the other does not.
//
// There are two cases. Either the request matches an allow that the denying side lacks,
// and then that allow's minimal request differs too. Or it matches a deny that only the
// denying side has, and then the minimal request common to that deny and the allow differs.
// So any change shows for one subject, or for two: one with the allow, one with the deny.
type comparison struct {
	allowing, denying *side
	// gains is whether the allowing side is the new one.
	gains   bool
	changes []*Change
}

// compare appends the losses, and then the gains.
func compare(changes []*Change, old, now *side) []*Change {
	for _, c := range []comparison{{allowing: old, denying: now}, {allowing: now, denying: old, gains: true}} {
		c.changes = changes
		c.allowing.eachExtra(c.denying, true, c.extraAllow)
		c.denying.eachExtra(c.allowing, false, c.extraDeny)
		changes = c.changes
	}
	return changes
}

func (c *comparison) extraAllow(caller subjectID, allow *rule, viaLink *casbin.Link) {
	isAffected := func(s subjectID) bool {
		return !c.denying.allowsAll(s, allow.region) && !c.allowing.deniesAll(s, allow.region)
	}
	if !isAffected(caller) {
		return
	}
	change := c.newChange(caller, allow, viaLink)
	change.Access = []Access{allow.access(c.allowing.isPath)}
	change.Except = c.accesses(c.allowing.within(caller, false, allow.region), c.denying.within(caller, true, allow.region))
	change.Heirs = c.allowing.allowLinks.heirsWhere(caller, isAffected)
	change.Example = c.example(allow.region, caller)
	c.changes = append(c.changes, change)
}

func (c *comparison) extraDeny(caller subjectID, deny *rule, viaLink *casbin.Link) {
	if c.allowing.deniesAll(caller, deny.region) {
		return
	}
	var ownRules []*rule
	var partners []subjectID
	var partnerRegion region
	if c.allowing.allowsAll(caller, deny.region) {
		ownRules = []*rule{deny}
	} else {
		ownRules = slices.DeleteFunc(c.allowing.within(caller, true, deny.region), func(r *rule) bool { return c.allowing.deniesAll(caller, r.region) })
		partners, partnerRegion = c.partners(caller, deny.region)
	}
	if len(ownRules)+len(partners) == 0 {
		return
	}
	change := c.newChange(caller, deny, viaLink)
	change.Access, change.With = append([]Access{}, c.accesses(ownRules)...), c.allowing.namesOf(partners)
	change.Except = c.accesses(c.allowing.within(caller, false, deny.region))
	change.Heirs = c.denying.denyLinks.heirsWhere(caller, func(heir subjectID) (isAffected bool) {
		c.allowing.eachWithin(heir, true, deny.region, func(r *rule) bool {
			isAffected = !c.allowing.deniesAll(heir, r.region)
			return !isAffected
		})
		return isAffected
	})
	if len(partners) > 0 {
		change.Denied = new(deny.access(c.allowing.isPath))
	}
	if len(ownRules) > 0 {
		change.Example = c.example(slices.MinFunc(ownRules, byOrder).region, caller)
	} else {
		change.Example = c.example(partnerRegion, caller, partners[0])
	}
	c.changes = append(c.changes, change)
}

// partners returns the other subjects that would allow a caller more of a region than
// it is allowed alone, and the part that the first of them adds.
func (c *comparison) partners(caller subjectID, denied region) (_ []subjectID, first region) {
	var found subjectSet
	c.allowing.allows.all.overlapping(denied, func(allow *rule) bool {
		if !found.has(allow.subject) && c.canBeBoth(caller, allow.subject) {
			both := allow.intersection(denied)
			if !c.allowing.deniesAll(caller, both) && !c.allowing.deniesAll(allow.subject, both) && !c.allowing.allowsAll(caller, both) {
				found.add(allow.subject)
				if first == nil {
					first = both
				}
			}
		}
		return c.allowing.steps.spend(1)
	})
	return found.ids, first
}

// canBeBoth reports whether one caller can have both subjects. It cannot be two
// users or two clients, unless a link uses one of them as a role.
func (c *comparison) canBeBoth(a, b subjectID) bool {
	isRole := func(s subjectID) bool {
		return strings.HasPrefix(c.allowing.names[s], "role:") || len(c.allowing.members.get(s))+len(c.denying.members.get(s)) > 0
	}
	isClient := func(s subjectID) bool { return strings.HasPrefix(c.allowing.names[s], "client:") }
	return isRole(a) || isRole(b) || isClient(a) != isClient(b)
}

func (c *comparison) newChange(caller subjectID, r *rule, viaLink *casbin.Link) *Change {
	change := &Change{Subject: c.allowing.names[caller], Gains: c.gains, Rule: lineOfRule(r.source), Added: c.gains == r.source.Allow}
	if viaLink != nil {
		change.Link = new(lineOfLink(viaLink))
	}
	if o := c.allowing.operation; o != nil {
		change.Method = o.Path
	}
	return change
}

// accesses returns the widest regions among lists of rules, which may be of different policies.
func (c *comparison) accesses(lists ...[]*rule) []Access {
	var rules []*rule
	for _, list := range lists {
		slices.SortFunc(list, byOrder)
		for _, r := range list {
			rules = append(rules, &rule{region: r.region, order: len(rules)})
		}
	}
	var all []Access
	for _, r := range widest(rules) {
		all = append(all, r.access(c.allowing.isPath))
	}
	return all
}

// example returns a request in a region whose minimal request differs.
func (c *comparison) example(r region, callers ...subjectID) Example {
	if o := c.allowing.operation; o != nil {
		r = r.intersection(o.need)
	}
	request := r
	if slices.ContainsFunc(r, func(part string) bool { return strings.HasSuffix(part, star) }) {
		// No rule can contain the last word, so that one always works.
		for _, word := range []string{"other", "(other)", "\x00"} {
			request = r.exampleRequest(word)
			if c.allowing.permits(callers, request) && !c.denying.permits(callers, request) {
				break
			}
		}
	}
	example := Example{Type: request.resource(), Action: request.action()}
	for _, caller := range callers {
		example.Subjects = append(example.Subjects, c.allowing.names[caller])
	}
	if c.allowing.isPath {
		example.Path, example.Type = example.Type, ""
	}
	if len(request) > firstKey {
		example.Dimensions = maps.Collect(request.conditions)
	}
	return example
}
