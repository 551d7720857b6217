package casbin

import "slices"

// roleGraph maps a subject to the roles that it is linked to directly. Casbin's
// own role manager stops after ten links, and so would lose an inherited deny.
type roleGraph map[string][]string

func graphOf(links []Link) roleGraph {
	g := roleGraph{}
	for _, link := range links {
		for member := range subjectName(link.Member).subjects {
			g[member] = append(g[member], link.Role)
		}
	}
	return g
}

// subjectsOf returns the subjects whose allows apply to a caller, and those whose denies do.
func (p *Policy) subjectsOf(caller []string) (forAllows, forDenies []string) {
	forAllows = p.roles.expand(caller)
	if p.denyRoles == nil {
		return forAllows, forAllows
	}
	return forAllows, p.denyRoles.expand(caller)
}

// expand returns the subjects, and every role that they inherit. The result must not be modified.
func (g roleGraph) expand(subjects []string) []string {
	all := slices.Clip(subjects)
	var seen map[string]bool
	for i := 0; i < len(all); i++ {
		for _, role := range g[all[i]] {
			if seen == nil {
				seen = setOf(subjects)
			}
			if !seen[role] {
				seen[role] = true
				all = append(all, role)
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
