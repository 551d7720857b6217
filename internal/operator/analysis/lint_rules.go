package analysis

import (
	"slices"
	"strconv"

	"github.com/postern-authz/postern/casbin"
)

const narrowDeny = "a deny always wins, so narrow the deny, or remove this rule"

// checkCoveredRules finds the allows that a deny covers, and the rules that another of
// their effect does. All of them can be removed at once without changing an answer.
func (l *linter) checkCoveredRules(allowComponents []int) {
	universal := l.closureOf(everyone)
	components := map[bool][]int{true: allowComponents, false: allowComponents}
	if l.denyGraph != l.graph {
		components[false] = l.denyGraph.components()
	}
	bare := bareCovers{}
	for _, index := range l.indexes() {
		for _, effect := range []*effectIndex{&index.allows, &index.denies} {
			for _, subject := range effect.subjects {
				closure := l.closureOf(subject)
				for _, r := range effect.of(subject) {
					cover := index.coverOf(r, closure, func(other *rule) bool {
						component := components[r.source.Allow]
						mutual := universal.withEffect(r.source.Allow).has(subject) || component[subject] == component[other.subject]
						return !mutual || r.isSupersededBy(other)
					})
					cover = bare.join(r.source, cover)
					if cover != nil {
						l.reportCovered(r, cover)
					}
				}
			}
		}
	}
}

// bareCovers is for lines with a bare name, each of which is two rules: for the role and for
// the user. It holds the rule that covers the first of the two.
type bareCovers map[*casbin.Rule]*rule

// join returns the rule to report as covering a line, or nil until all the rules of the line are covered.
func (b bareCovers) join(line *casbin.Rule, cover *rule) *rule {
	if cover == nil || !isBare(line.Subject) {
		return cover
	}
	switch first := b[line]; {
	case first == nil:
		b[line] = cover
		return nil
	case first.source != line && (cover.source == line || first.source.Allow == line.Allow):
		return first
	default:
		return cover
	}
}

// coverOf returns a deny that covers an allow, or else a rule of the same effect that covers it and is accepted.
func (x *ruleIndex) coverOf(r *rule, closure closure, accept func(*rule) bool) *rule {
	if r.source.Allow {
		if deny := x.denies.all.covering(r.region, closure.denies, nil); deny != nil {
			return deny
		}
	}
	return x.withEffect(r.source.Allow).all.covering(r.region, closure.withEffect(r.source.Allow), accept)
}

func (l *linter) reportCovered(r, cover *rule) {
	finding := Finding{Check: RedundantRule, Severity: Note, Position: positionOf(r.source), Fix: "remove it, or narrow the other"}
	other := cover.source.File + ":" + strconv.Itoa(cover.source.Line) + " (" + cover.source.String() + ")"
	if cover.source.Allow == r.source.Allow {
		finding.Message = "this rule adds nothing to " + other
	} else {
		finding.Check, finding.Severity, finding.Fix = DeadAllow, Warning, narrowDeny
		finding.Message = "this rule never allows anything, because of " + other
	}
	l.findings = append(l.findings, finding)
}

// checkCycles reports each set of subjects that inherit from one another, at the last of its links.
func (l *linter) checkCycles(g *graph, components []int) {
	members := map[int][]subjectID{}
	var last []link
	for _, link := range slices.Backward(g.links) {
		component := components[link.member]
		// In a path policy, "g, ops, ops" gives the user ops the role ops.
		if component != components[link.role] || (link.member == link.role && link.source.Member != "" && isBare(link.source.Member)) {
			continue
		}
		if members[component] == nil {
			last = append(last, link)
		}
		members[component] = append(members[component], link.member)
	}
	for _, link := range last {
		at := lineOfLink(link.source).Position
		if names := slices.Compact(g.namesOf(members[components[link.member]])); len(names) == 1 {
			l.addf(RoleCycle, Warning, at, "remove the link, or correct one of its names", "%s is linked to itself", names[0])
		} else {
			l.addf(RoleCycle, Warning, at, "remove a link, or turn it round",
				"this link closes a cycle, so %s all have one another's rules", joinFirst(names))
		}
	}
}
