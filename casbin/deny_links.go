package casbin

import "slices"

// Some names can be read in two ways. A bare name may be a role or a user, and "acme:trainees"
// may be a subject of the kind acme or a role with a colon. Allows take the first reading, and
// denies both. A deny's own bare name stays bare; any other second reading is a link that only denies follow.

// noteForeignName keeps the second reading of a subject whose kind no token yields.
func (p *parser) noteForeignName(subject, written string) {
	alias := Link{Member: p.intern(rolePrefix + written), Role: subject, File: p.file, Line: p.lineNumber}
	if !slices.ContainsFunc(p.foreignNames[subject], func(known Link) bool { return known.Member == alias.Member }) {
		p.foreignNames[subject] = append(p.foreignNames[subject], alias)
	}
}

// secondReadings returns the links that a link's names add for denies. Its member may still be bare.
func (p *parser) secondReadings(mode Mode, link Link) []Link {
	var links []Link
	if subjectName(link.Member).isBare() && mode != ModePath {
		links = append(links, Link{Member: p.intern(userPrefix + link.Member), Role: p.asRole(link.Role), File: link.File, Line: link.Line})
	}
	for _, alias := range p.foreignNames[link.Role] {
		links = append(links, Link{Member: link.Role, Role: alias.Member, File: link.File, Line: link.Line})
	}
	return append(links, p.foreignNames[link.Member]...)
}

// findDenyLinks returns the second readings that lead to a deny, and checks the links that do.
func (p *parser) findDenyLinks(mode Mode) []Link {
	links, denySubjects := p.links, []string(nil)
	if p.custom != nil {
		links, denySubjects = p.prefixedLinksAndDenies()
	}
	for i := range p.rules {
		if !p.rules[i].Allow {
			denySubjects = append(denySubjects, p.rules[i].Subject)
		}
	}
	var readings []Link
	for _, subject := range denySubjects {
		readings = append(readings, p.foreignNames[subject]...)
	}
	for _, link := range links {
		readings = append(readings, p.secondReadings(mode, link)...)
	}
	if len(readings)+len(p.suspectLinks) == 0 {
		return nil
	}
	denied := p.heirsOf(denySubjects, slices.Concat(links, readings))
	p.checkSuspectLinks(denied)
	seen := map[[2]string]bool{}
	return slices.DeleteFunc(readings, func(link Link) bool {
		repeated := seen[[2]string{link.Member, link.Role}]
		seen[[2]string{link.Member, link.Role}] = true
		return repeated || !denied[link.Role]
	})
}

// heirsOf returns the subjects that some names stand for, and all that inherit one of them.
func (p *parser) heirsOf(names []string, links []Link) map[string]bool {
	members := roleGraph{}
	for _, link := range links {
		role := p.asRole(link.Role)
		members[role] = slices.AppendSeq(members[role], subjectName(link.Member).subjects)
	}
	var subjects []string
	for _, name := range names {
		subjects = slices.AppendSeq(subjects, subjectName(name).subjects)
	}
	return setOf(members.expand(subjects))
}
