package casbin

import (
	"slices"
	"strings"

	"github.com/postern-authz/postern/internal/lib/custom"
	"github.com/postern-authz/postern/internal/lib/custom/pattern"
	"github.com/postern-authz/postern/internal/lib/source"
)

// Rules for stock Casbin are taken as they are written. What is sure to match
// nothing is an error in a deny, or in a link that a deny hangs on, and otherwise a warning.

func (p *parser) stockField(c cell, field custom.Field) string {
	switch {
	case len(field.Uses) == 0 || field.IsComparedWith(c.text):
	case c.text == "" && field.IsOnlyCompared():
		p.checkLiteral(c, field.Name, "is empty")
	case c.text == "":
		p.warn(c, "the %s is empty", field.Name)
	case !p.checkText(c, field.Name), !p.checkPlaceholder(c, field.Name):
	case isStarInVain(c.text, field) && p.matchesRolesExactly(field):
		p.checkLiteral(c, field.Name, "has a star, which the matcher gives no meaning")
	case p.isDeny:
		if slices.ContainsFunc(field.Uses, func(use custom.Use) bool { return use.With.Kind == custom.Caller }) {
			p.checkPrefixCase(c)
		}
		why := field.Misleads(c.text)
		if cause, _ := source.NotLiteral(c.text); why == "" && cause != "" && field.IsOnlyCompared() {
			why = "it " + cause + ", and is matched letter for letter"
		}
		if why != "" {
			p.warn(c, "this deny may not match what it seems to: %s", why)
		}
	}
	return p.intern(c.text)
}

// checkPrefixCase warns of a name such as "Role:temp", which Postern's own rules would read as "role:temp".
func (p *parser) checkPrefixCase(c cell) {
	kind, name, hasKind := strings.Cut(c.text, ":")
	if lower := strings.ToLower(kind); hasKind && lower != kind && slices.Contains([]string{"role", "user", "client"}, lower) {
		p.warn(c, "under this model %q is matched letter for letter; for the %s %q, write %q", c.text, lower, name, lower+":"+name)
	}
}

// isStarInVain reports whether a field is tested only for equality, with values that cannot be this text.
func isStarInVain(text string, field custom.Field) bool {
	return field.IsOnlyCompared() && strings.Contains(text, wildcard) && (text == wildcard || !slices.ContainsFunc(field.Uses, func(use custom.Use) bool {
		return !slices.Contains([]custom.OperandKind{custom.Caller, custom.Action, custom.ResourceType, custom.Literal}, use.With.Kind)
	}))
}

// matchesRolesExactly is false if a link or a role matcher could lead to a role whose name has a star.
func (p *parser) matchesRolesExactly(field custom.Field) bool {
	return !slices.ContainsFunc(field.Uses, func(use custom.Use) bool {
		role := p.custom.Roles[use.Function]
		return role != nil && (role.MatchRole != nil || use.With.Kind != custom.Caller)
	})
}

// checkPlaceholder reports whether a cell has none. The matcher may give any other syntax a meaning.
func (p *parser) checkPlaceholder(c cell, what string) bool {
	return source.Placeholder(c.text) == "" || p.checkLiteral(c, what, unfilled)
}

// oddLink is a link with a name that matches less than it seems to.
type oddLink struct {
	*custom.Row

	at                Position
	what, name, cause string
}

// linkName returns a name in a link, as it is written.
func (p *parser) linkName(c cell, what string, link *custom.Row) string {
	role := p.custom.Roles[link.Type]
	match := role.MatchRole
	if what == "domain" {
		match = role.MatchDomain
	} else if role.OfCaller {
		p.checkPrefixCase(c)
	}
	switch {
	case source.Placeholder(c.text) != "":
		p.oddLinks = append(p.oddLinks, oddLink{link, p.position(c), what, c.text, unfilled})
	case !p.checkText(c, what), match != nil, role.TakesAnyText, what == "role", p.custom.Dialect != custom.Stock:
	case strings.Contains(c.text, wildcard), pattern.HasParameter(c.text) && what == "member":
		p.oddLinks = append(p.oddLinks, oddLink{link, p.position(c), what, c.text, "looks like a pattern, for which a program must add a matcher"})
	}
	return p.intern(c.text)
}

// checkOddLinks refuses those that lead to a name in a deny, and warns of the rest.
func (p *parser) checkOddLinks() {
	if len(p.oddLinks) == 0 {
		return
	}
	var named []string
	for _, rule := range p.rows.Rules {
		if rule.Effect == custom.Deny {
			named = append(named, rule.Fields...)
		}
	}
	members := roleGraph{}
	for _, link := range p.rows.Links {
		members[link.Role()] = append(members[link.Role()], link.Member())
	}
	denied := setOf(members.expand(named))
	for _, link := range p.oddLinks {
		// A role that was never filled in could be any, and prefixed names are not resolved yet.
		leadsAnywhere := link.what == "role" || p.custom.Dialect != custom.Stock
		if denied[link.Role()] || (leadsAnywhere && len(denied) > 0) {
			p.errorAt(link.at, "a deny can lapse through this link: the %s %q %s, and is matched letter for letter", link.what, link.name, link.cause)
		} else {
			p.warnAt(link.at, "the %s %q %s, and is matched letter for letter", link.what, link.name, link.cause)
		}
	}
}
