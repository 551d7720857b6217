package casbin

import "slices"

// fewSubjects is the most subjects for which searching a slice beats building a set.
const fewSubjects = 32

// roleGraph maps a subject to the roles that it is linked to directly. Casbin's
// own role manager stops after ten links, and so would lose an inherited deny.
type roleGraph map[string][]string

// expand appends the subjects, and every role that they inherit, to an empty slice.
func (g roleGraph) expand(all, subjects []string) []string {
	all = append(all, subjects...)
	var seen map[string]bool
	for i := 0; i < len(all); i++ {
		for _, role := range g[all[i]] {
			if seen == nil && len(all) > fewSubjects {
				seen = setOf(all)
			}
			if seen[role] || (seen == nil && slices.Contains(all, role)) {
				continue
			}
			all = append(all, role)
			if seen != nil {
				seen[role] = true
			}
		}
	}
	return all
}

func setOf(names []string) map[string]bool {
	set := make(map[string]bool, len(names))
	for _, name := range names {
		set[name] = true
	}
	return set
}
