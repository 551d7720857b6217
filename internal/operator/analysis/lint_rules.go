package analysis

import (
	"slices"
	"strconv"

	"github.com/postern-authz/postern/casbin"
)

// coveredRules finds the allows that a deny covers, and the rules that another of
// their effect does. All of them can be removed at once without changing an answer.
func (l *linter) coveredRules(components []int) {
	universal := l.heldBy(everyone)
	halves := halves{}
	for _, book := range l.books() {
		for _, shelf := range []*shelf{&book.allows, &book.denies} {
			for _, holder := range shelf.holders {
				held := l.heldBy(holder)
				for _, r := range shelf.of(holder) {
					cover := book.coverOf(r, held, func(other *rule) bool {
						mutual := universal.has(holder) || components[holder] == components[other.holder]
						return !mutual || r.yieldsTo(other)
					})
					if cover = halves.join(r.source, cover); cover != nil {
						l.reportCovered(r, cover)
					}
				}
			}
		}
	}
}

// halves holds what covers one of the two rules that a line with a bare name is.
type halves map[*casbin.Rule]*rule

// join returns what to blame for covering a line, once all of its rules are covered.
func (h halves) join(line *casbin.Rule, cover *rule) *rule {
	if cover == nil || !isBare(line.Subject) {
		return cover
	}
	switch first := h[line]; {
	case first == nil:
		h[line] = cover
		return nil
	case first.source != line && (cover.source == line || first.source.Allow == line.Allow):
		return first
	default:
		return cover
	}
}

// coverOf returns a deny that covers an allow, or else a rule of the same effect that covers it and is accepted.
func (b *rulebook) coverOf(r *rule, held *closure, accept func(*rule) bool) *rule {
	if r.source.Allow {
		if deny := b.denies.all.covering(r.region, held, nil); deny != nil {
			return deny
		}
	}
	return b.shelf(r.source.Allow).all.covering(r.region, held, accept)
}

func (l *linter) reportCovered(r, cover *rule) {
	finding := Finding{Check: RedundantRule, Severity: Note, Position: positionOf(r.source), Fix: "remove it, or narrow the other"}
	other := cover.source.File + ":" + strconv.Itoa(cover.source.Line) + " (" + cover.source.String() + ")"
	if cover.source.Allow == r.source.Allow {
		finding.Message = "this rule adds nothing to " + other
	} else {
		finding.Check, finding.Severity, finding.Fix = DeadAllow, Warning, "a deny always wins, so narrow the deny, or remove this rule"
		finding.Message = "this rule never allows anything, because of " + other
	}
	l.findings = append(l.findings, finding)
}

// cycles reports each set of subjects that inherit from one another, at the last of its links.
func (l *linter) cycles(components []int) {
	members := map[int][]subject{}
	var last []link
	for _, link := range slices.Backward(l.links) {
		component := components[link.member]
		// In a path policy, "g, ops, ops" gives the user ops the role ops.
		if component != components[link.role] || (link.member == link.role && isBare(link.source.Member)) {
			continue
		}
		if members[component] == nil {
			last = append(last, link)
		}
		members[component] = append(members[component], link.member)
	}
	for _, link := range last {
		at := lineOfLink(link.source).Position
		if names := slices.Compact(l.namesOf(members[components[link.member]])); len(names) == 1 {
			l.addf(RoleCycle, Warning, at, "remove the link, or correct one of its names", "%s is linked to itself", names[0])
		} else {
			l.addf(RoleCycle, Warning, at, "remove a link, or turn it round",
				"this link closes a cycle, so %s all have one another's rules", listed(names))
		}
	}
}
