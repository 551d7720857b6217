package custom

import (
	"cmp"
	"math"
	"slices"
	"strconv"

	"github.com/casbin/casbin/v2/constant"

	"github.com/postern-authz/postern/internal/lib/source"
)

// inOrder returns the rules in the order in which they are tried.
func (m *Model) inOrder(rules, links []*Row) ([]*Row, error) {
	rules = slices.Clone(rules)
	if m.Effect == SubjectPriority {
		depths, err := subjectDepths(links)
		if err != nil {
			return nil, err
		}
		domain := m.FieldIndex(constant.DomainIndex)
		depthOf := func(rule *Row) int {
			subject := linkEnd{name: rule.Fields[0]}
			if domain >= 0 {
				subject.domain = rule.Fields[domain]
			}
			// A name that is nobody's role comes first. Its roles may be in its token, where no link shows them.
			return cmp.Or(depths[subject], math.MaxInt)
		}
		slices.SortStableFunc(rules, func(a, b *Row) int { return cmp.Compare(depthOf(b), depthOf(a)) })
	}
	if field := m.FieldIndex(PriorityField); field >= 0 && m.Effect.ByOrder() {
		priorityOf := func(rule *Row) int {
			priority, _ := strconv.Atoi(rule.Fields[field]) // The parser has checked it.
			return priority
		}
		slices.SortStableFunc(rules, func(a, b *Row) int { return cmp.Compare(priorityOf(a), priorityOf(b)) })
	}
	return rules, nil
}

// subjectDepths returns, for each role of g, the length of its longest chain of roles, itself included.
func subjectDepths(links []*Row) (map[linkEnd]int, error) {
	links = slices.DeleteFunc(slices.Clone(links), func(link *Row) bool { return link.Type != "g" })
	members, waiting := map[linkEnd][]linkEnd{}, map[linkEnd]int{}
	for _, link := range links {
		member, role := linkEnd{link.Member(), link.Domain()}, linkEnd{link.Role(), link.Domain()}
		members[role] = append(members[role], member)
		waiting[member]++
	}
	depths := map[linkEnd]int{}
	var ready []linkEnd
	for role := range members {
		if waiting[role] == 0 {
			depths[role] = 1
			ready = append(ready, role)
		}
	}
	for ; len(ready) > 0; ready = ready[1:] {
		for _, member := range members[ready[0]] {
			waiting[member]--
			if members[member] != nil {
				depths[member] = max(depths[member], depths[ready[0]]+1)
			}
			if waiting[member] == 0 {
				ready = append(ready, member)
			}
		}
	}
	for _, link := range links {
		if waiting[linkEnd{link.Role(), link.Domain()}] > 0 {
			return nil, source.Errorf(link.Position(), "this link leads into a cycle, so subjectPriority cannot order the subjects")
		}
	}
	return depths, nil
}
