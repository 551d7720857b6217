package casbin

import (
	"slices"
	"strings"

	"github.com/casbin/casbin/v2/util"

	"github.com/postern-authz/postern/internal/lib/urlpath"
)

// pathActions are the actions that the name of an RPC, or an HTTP method, can give.
var pathActions = []string{"read", "write", "delete", "unsafe", "other"}

// pattern returns a resource type or an action: a name, or a prefix and a star.
func (p *parser) pattern(c cell, what string) string {
	switch {
	case !p.checkText(c, what), !p.checkStar(c, what):
	case strings.Contains(c.text, "="):
		p.fail(c, "the %s %q looks like dimensions; a rule is %s", what, c.text, resourceRuleForm)
	case strings.ContainsAny(c.text, ` ,;|&#!?^$\()[]{}`):
		p.fail(c, `the %s %q is not one name; write a line for each, or a prefix and "*"`, what, c.text)
	case !p.checkLiteral(c, what, whyNotLiteral(c.text)) && p.isDeny:
	default:
		return p.intern(c.text)
	}
	return ""
}

func (p *parser) action(c cell) string {
	action := p.pattern(c, "action")
	if lower := strings.ToLower(action); lower != action && slices.Contains(pathActions, lower) {
		p.warn(c, "actions are case-sensitive, so %q does not match %q", action, lower)
	}
	return action
}

func (p *parser) path(c cell) string {
	switch {
	case !p.checkText(c, "path"), !p.checkStar(c, "path"):
		return ""
	case !p.checkLiteral(c, "path", whyNotOnePath(c.text)):
	case p.isDeny && !urlpath.CanMatch(c.text):
		p.fail(c, "this deny can never match: %s", urlpath.NotPlainMessage)
	case strings.Contains(c.text, "/:") || strings.ContainsAny(c.text, ` ,;|&#?^$\()[]{}`):
		p.warn(c, `the path %q is matched letter for letter; only a final "*" is special`, c.text)
	case !strings.ContainsAny(c.text, "/*"):
		p.warn(c, "%q is read as a path, but has no slash; if it is a resource type, the line must be %s", c.text, resourceRuleForm)
	}
	return p.intern(c.text)
}

func (p *parser) pathAction(c cell) string {
	action := p.pattern(c, "action")
	if action != "" && !slices.ContainsFunc(pathActions, func(known string) bool { return util.KeyMatch(known, action) }) {
		report := p.warn
		if p.isDeny {
			report = p.fail
		}
		report(c, "no RPC or HTTP request has the action %q; path rules match %s", action, strings.Join(pathActions, ", "))
	}
	return action
}

// checkStar refuses the stars that do not do what they seem to.
func (p *parser) checkStar(c cell, what string) bool {
	switch prefix, rest, _ := strings.Cut(c.text, wildcard); {
	case rest != "":
		p.fail(c, "a star can only end the %s: Casbin would read %q as %q", what, c.text, prefix+wildcard)
	case c.text == ".*":
		p.fail(c, `the %s is not a regular expression; write "*" to match everything`, what)
	default:
		return true
	}
	return false
}
