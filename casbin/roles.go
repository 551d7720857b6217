package casbin

import (
	"slices"

	"github.com/postern-authz/postern/internal/lib/alias"
)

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
	own, all := alias.Split(caller)
	forAllows = p.roles.expand(own)
	switch {
	case p.denyRoles != nil:
		return forAllows, p.denyRoles.expand(all)
	case len(all) > len(own):
		return forAllows, p.roles.expand(all)
	default:
		return forAllows, forAllows
	}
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
