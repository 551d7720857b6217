package analysis

import (
	"maps"
	"slices"
	"strings"

	"github.com/postern-authz/postern/casbin"
)

// comparison finds what one side allows and the other does not.
//
// Such a request either has an allow that the other side lacks, and then that
// allow's plainest request differs too; or it meets a deny that only the other
// side has, and then so does the plainest request of that deny and the allow.
// So one subject shows any change, or two: one with the allow, one with the deny.
type comparison struct {
	open, shut *side
	// gains is whether the open side is the new one.
	gains   bool
	changes []*Change
}

// compare appends the losses, and then the gains.
func compare(changes []*Change, old, now *side) []*Change {
	for _, c := range []comparison{{open: old, shut: now}, {open: now, shut: old, gains: true}} {
		c.changes = changes
		c.open.eachExtra(c.shut, true, c.extraAllow)
		c.shut.eachExtra(c.open, false, c.extraDeny)
		changes = c.changes
	}
	return changes
}

func (c *comparison) extraAllow(caller subject, allow *rule, by *casbin.Link) {
	matters := func(s subject) bool { return !c.shut.allowsAll(s, allow.region) && !c.open.deniesAll(s, allow.region) }
	if !matters(caller) {
		return
	}
	change := c.newChange(caller, allow, by)
	change.Access = []Access{allow.access(c.open.isPath)}
	change.Except = c.accesses(c.open.within(caller, false, allow.region), c.shut.within(caller, true, allow.region))
	change.Heirs = c.open.heirsWhere(caller, matters)
	change.Example = c.example(allow.region, caller)
	c.changes = append(c.changes, change)
}

func (c *comparison) extraDeny(caller subject, deny *rule, by *casbin.Link) {
	if c.open.deniesAll(caller, deny.region) {
		return
	}
	var alone []*rule
	var partners []subject
	var shown region
	if c.open.allowsAll(caller, deny.region) {
		alone = []*rule{deny}
	} else {
		alone = slices.DeleteFunc(c.open.within(caller, true, deny.region), func(r *rule) bool { return c.open.deniesAll(caller, r.region) })
		partners, shown = c.partners(caller, deny.region)
	}
	if len(alone)+len(partners) == 0 {
		return
	}
	change := c.newChange(caller, deny, by)
	change.Access, change.With = append([]Access{}, c.accesses(alone)...), c.open.namesOf(partners)
	change.Except = c.accesses(c.open.within(caller, false, deny.region))
	change.Heirs = c.shut.heirsWhere(caller, func(heir subject) (matters bool) {
		c.open.eachWithin(heir, true, deny.region, func(r *rule) bool {
			matters = !c.open.deniesAll(heir, r.region)
			return !matters
		})
		return matters
	})
	if len(partners) > 0 {
		change.Denied = new(deny.access(c.open.isPath))
	}
	if len(alone) > 0 {
		change.Example = c.example(slices.MinFunc(alone, byOrder).region, caller)
	} else {
		change.Example = c.example(shown, caller, partners[0])
	}
	c.changes = append(c.changes, change)
}

// partners returns the subjects that would allow a caller more of a region than
// it may do alone, and what the first of them adds.
func (c *comparison) partners(caller subject, denied region) (_ []subject, first region) {
	var found closure
	c.open.allows.all.overlapping(denied, func(allow *rule) bool {
		if !found.has(allow.holder) && c.canBeBoth(caller, allow.holder) {
			both := allow.meet(denied)
			if !c.open.deniesAll(caller, both) && !c.open.deniesAll(allow.holder, both) && !c.open.allowsAll(caller, both) {
				if found.add(allow.holder); first == nil {
					first = both
				}
			}
		}
		return c.open.steps.spend(1)
	})
	return found.subjects, first
}

// canBeBoth is false of two users, and of two clients, unless a link makes one of them serve as a role.
func (c *comparison) canBeBoth(a, b subject) bool {
	isRole := func(s subject) bool {
		return strings.HasPrefix(c.open.names[s], "role:") || len(c.open.members.get(s))+len(c.shut.members.get(s)) > 0
	}
	isClient := func(s subject) bool { return strings.HasPrefix(c.open.names[s], "client:") }
	return isRole(a) || isRole(b) || isClient(a) != isClient(b)
}

func (c *comparison) newChange(caller subject, r *rule, by *casbin.Link) *Change {
	change := &Change{Subject: c.open.names[caller], Gains: c.gains, Rule: lineOfRule(r.source), Added: c.gains == r.source.Allow}
	if by != nil {
		change.Link = new(lineOfLink(by))
	}
	if o := c.open.operation; o != nil {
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
		all = append(all, r.access(c.open.isPath))
	}
	return all
}

// example returns a request in a region whose plainest request differs.
func (c *comparison) example(r region, callers ...subject) Example {
	if o := c.open.operation; o != nil {
		r = r.meet(o.need)
	}
	request := r
	if slices.ContainsFunc(r, func(part string) bool { return strings.HasSuffix(part, star) }) {
		// No rule can name the last word.
		for _, word := range []string{"other", "(other)", "\x00"} {
			if request = r.filled(word); c.open.permits(callers, request) && !c.shut.permits(callers, request) {
				break
			}
		}
	}
	example := Example{Type: request.resource(), Action: request.action()}
	for _, caller := range callers {
		example.Subjects = append(example.Subjects, c.open.names[caller])
	}
	if c.open.isPath {
		example.Path, example.Type = example.Type, ""
	}
	if len(request) > firstKey {
		example.Dimensions = maps.Collect(request.conditions)
	}
	return example
}
