package casbin

import (
	"slices"
	"strings"

	"github.com/postern-authz/postern/internal/lib/custom"
	"github.com/postern-authz/postern/internal/lib/custom/pattern"
)

// Under [WithModel], rules for one of the built-in requests name subjects and paths as the built-in rules do.

func (p *parser) prefixedField(c cell, field custom.Field) string {
	switch {
	case p.isSubjectField(field):
		return p.ruleSubject(c)
	case !p.checkText(c, field.Name), !p.checkPlaceholder(c, field.Name), field.IsPassedTo(pattern.RegexMatch):
	case field.IsPassedTo(pattern.KeyMatch) && !p.checkStar(c, field.Name):
	case p.custom.Dialect == custom.PrefixedPaths && c.text[0] != '/' && c.text[0] != '*' && slices.ContainsFunc(field.Uses, startsPath):
		return p.intern("/" + c.text)
	}
	return p.intern(c.text)
}

func (p *parser) isSubjectField(field custom.Field) bool {
	return slices.ContainsFunc(field.Uses, func(use custom.Use) bool {
		return use.With.Kind == custom.Caller && (use.Function == custom.Equals || p.custom.Roles[use.Function] != nil)
	})
}

// startsPath reports whether a field is matched against the path from its start.
func startsPath(use custom.Use) bool {
	fromStart := []string{custom.Equals, custom.StartsEqual, pattern.GlobMatch, pattern.GlobOrRegexMatch}
	return use.With.Kind == custom.ResourceType && (slices.Contains(fromStart, use.Function) || strings.HasPrefix(use.Function, pattern.KeyMatch))
}

// hasPrefixedNames reports whether the links of a role definition are between such subjects.
func (p *parser) hasPrefixedNames(definition string) bool {
	role := p.custom.Roles[definition]
	return p.custom.Dialect != custom.Stock && (role.OfCaller || (definition == "g" && !role.OfValues))
}

// subjectFields returns the places of a rule's subjects.
func (p *parser) subjectFields() (places []int) {
	for i, field := range p.custom.Fields {
		if p.isSubjectField(field) {
			places = append(places, i)
		}
	}
	return places
}

// prefixedLinksAndDenies returns the links between subjects, whatever their domain, and the subjects of the denies.
func (p *parser) prefixedLinksAndDenies() (links []Link, denySubjects []string) {
	for _, link := range p.rows.Links {
		if p.hasPrefixedNames(link.Type) {
			links = append(links, Link{Member: link.Member(), Role: link.Role()})
		}
	}
	for _, field := range p.subjectFields() {
		for _, rule := range p.rows.Rules {
			if rule.Effect == custom.Deny {
				denySubjects = append(denySubjects, rule.Fields[field])
			}
		}
	}
	return links, denySubjects
}

// resolvePrefixedNames is resolveBareNames for the rows of a model. It adds the second readings too.
func (p *parser) resolvePrefixedNames() {
	p.resolveBareNames(p.mode)
	p.rows.BareDenies = map[string]bool{}
	for _, field := range p.subjectFields() {
		for _, rule := range p.rows.Rules {
			if name := rule.Fields[field]; p.mode != ModePath && subjectName(name).isBare() {
				rule.Fields[field] = p.asRole(name)
				if rule.Effect == custom.Deny {
					p.rows.BareDenies[name] = true
				}
			}
		}
	}
	hasDeny := slices.ContainsFunc(p.rows.Rules, func(rule *custom.Row) bool { return rule.Effect == custom.Deny })
	for _, link := range p.rows.Links {
		if !p.hasPrefixedNames(link.Type) {
			continue
		}
		if hasDeny {
			for _, reading := range p.secondReadings(p.mode, Link{Member: link.Member(), Role: link.Role()}) {
				p.rows.DenyLinks = append(p.rows.DenyLinks, relinked(link, reading.Member, reading.Role))
			}
		}
		member, role := link.Member(), p.asRole(link.Role())
		if p.mode == ModePath && subjectName(member).isBare() {
			p.rows.Links = append(p.rows.Links, relinked(link, userPrefix+member, role))
		}
		link.Fields[0], link.Fields[1] = p.asRole(member), role
	}
}

// relinked returns a link between other subjects, in the same domain and from the same line.
func relinked(link *custom.Row, member, role string) *custom.Row {
	other := *link
	other.Fields = append([]string{member, role}, link.Fields[2:]...)
	return &other
}
