package casbin

import (
	"regexp"
	"strings"
)

// The kinds of subject that a token yields.
const (
	rolePrefix   = "role:"
	userPrefix   = "user:"
	clientPrefix = "client:"
)

// subjectName is a subject as a loaded policy has it.
type subjectName string

func (s subjectName) isBare() bool { return !strings.Contains(string(s), ":") }

// subjects yields what the name stands for. A name is left bare only in a deny
// and in ModePath, whose policies name roles and users alike that way.
func (s subjectName) subjects(yield func(string) bool) {
	if !s.isBare() {
		yield(string(s))
	} else if yield(rolePrefix + string(s)) {
		yield(userPrefix + string(s))
	}
}

type bareName struct {
	name string
	at   Position
}

var secondSubject = regexp.MustCompile(`;$|[;|&, ](role|user|client):`)

func isKnownKind(prefix string) bool {
	return prefix == rolePrefix || prefix == userPrefix || prefix == clientPrefix
}

// ruleSubject is subject for the cell of a rule.
func (p *parser) ruleSubject(c cell) string {
	subject := p.subject(c)
	if subject != "" {
		p.checkLiteral(c, "subject", whyNotOneSubject(c.text))
	}
	return subject
}

// subject returns a cell as "kind:name", or as a bare name.
func (p *parser) subject(c cell) string {
	if !p.checkText(c, "subject") {
		return ""
	}
	if strings.Contains(c.text, wildcard) {
		p.fail(c, "the subject %q has a star, but subjects match exactly; role:unknown is every authenticated caller", c.text)
		return ""
	}
	if strings.ContainsAny(c.text, ";|&, ") && secondSubject.MatchString(c.text) {
		p.warn(c, "%q is read as one name; write a line for each subject", c.text)
	}
	if subjectName(c.text).isBare() {
		p.bareNames = append(p.bareNames, bareName{name: c.text, at: p.position(c)})
		return p.intern(c.text)
	}

	kind, name, _ := strings.Cut(c.text, ":")
	kind, name = strings.TrimSpace(kind), strings.TrimSpace(name)
	if kind == "" || name == "" {
		p.fail(c, "the subject %q is incomplete; write role:NAME, user:ID or client:ID", c.text)
		return ""
	}
	p.checkUnquoted(c, name)
	prefix := strings.ToLower(kind) + ":"
	if !isKnownKind(prefix) {
		p.warn(c, "no token yields a subject of kind %q, only role, user and client; if this is a role, write %q", kind, rolePrefix+c.text)
		prefix = kind + ":"
		p.noteForeignName(p.intern(prefix+name), c.text)
	}
	subject := p.intern(prefix + name)
	switch {
	case len(kind)+len(":")+len(name) < len(c.text):
		p.warn(c, "%q is read as %q; remove the space", c.text, subject)
	case prefix == rolePrefix && strings.HasPrefix(name, rolePrefix):
		p.warn(c, "a token's role is never prefixed twice; write %q", name)
	case prefix == userPrefix:
		p.warnOfEmail(p.position(c), name)
	}
	return subject
}

func (p *parser) warnOfEmail(at Position, user string) {
	if p.userClaim == subjectClaim && strings.Contains(user, "@") {
		p.warnAt(at, `%q looks like an e-mail address, but user ids come from the "sub" claim; write the user's id, or set the user claim to "email"`, user)
	}
}

// resolveBareNames makes roles of the bare names, except in denies and where ModePath lets them be users too.
func (p *parser) resolveBareNames(mode Mode) {
	for _, bare := range p.bareNames {
		if mode == ModePath {
			p.warnOfEmail(bare.at, bare.name)
		} else {
			p.warnAt(bare.at, "%q is read as a role; write %q, or %q if it is a user (denies reach both)", bare.name, rolePrefix+bare.name, userPrefix+bare.name)
		}
	}
	for i := range p.links {
		link := &p.links[i]
		link.Role = p.asRole(link.Role)
		if mode != ModePath {
			link.Member = p.asRole(link.Member)
		}
	}
	if mode != ModePath {
		for i := range p.rules {
			if rule := &p.rules[i]; rule.Allow {
				rule.Subject = p.asRole(rule.Subject)
			}
		}
	}
}

func (p *parser) asRole(subject string) string {
	if subjectName(subject).isBare() {
		return p.intern(rolePrefix + subject)
	}
	return subject
}
