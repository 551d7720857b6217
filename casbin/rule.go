package casbin

import (
	"strings"

	"github.com/postern-authz/postern/decision"
)

// wildcard stands for every value, or at the end of a pattern for any remainder.
const wildcard = "*"

// The effects, as a rule spells them.
const (
	effectAllow = "allow"
	effectDeny  = "deny"
)

// Rule is a p line in canonical form.
type Rule struct {
	// Subject is "kind:name". Only in [ModePath] can it be a bare name, which
	// stands for both the role and the user of that name.
	Subject string
	// Resource is a resource type, or a path in a path rule. Like Action, it may end in "*".
	Resource string
	Action   string
	// Dimensions is "*", or conditions such as "namespace=hr&attribute=*" with
	// their values escaped. It is empty in a path rule.
	Dimensions string
	// Allow is the effect: true for allow, false for deny.
	Allow bool

	File string
	Line int
}

// IsPath reports whether this is a path rule, which has no dimensions.
func (r Rule) IsPath() bool { return r.Dimensions == "" }

// String returns the rule as a line of CSV, the same however its file was saved.
func (r Rule) String() string { return joinCells(r.cells(new([6]string))...) }

func (r Rule) cells(room *[6]string) []string {
	*room = [...]string{"p", r.Subject, r.Resource, r.Action, r.Dimensions, effectDeny}
	if r.Allow {
		room[5] = effectAllow
	}
	if r.IsPath() {
		return append(room[:4], room[5])
	}
	return room[:]
}

// Link is a g line in canonical form: every rule of Role applies to Member too.
type Link struct {
	// Member is spelled like [Rule.Subject].
	Member string
	// Role is always "kind:name".
	Role string

	File string
	Line int
}

// String returns the link as a line of CSV, the same however its file was saved.
func (l Link) String() string { return joinCells("g", l.Member, l.Role) }

// entry is a rule with its place in the whole policy. Among several rules that
// match, the one of lowest order decides.
type entry struct {
	Rule

	order int
	// plain is set once it is known that no cell needs quotes.
	plain bool
}

// text is String, for every decision that the rule makes.
func (e *entry) text() string {
	if e.plain {
		return strings.Join(e.cells(new([6]string)), cellSeparator)
	}
	return e.String()
}

// pattern returns Resource as it is matched, which for a path is without the leading slash.
func (e *entry) pattern() string {
	if e.Dimensions == "" {
		return strings.TrimPrefix(e.Resource, "/")
	}
	return e.Resource
}

// kind returns ModePath or ModeResource.
func (e *entry) kind() Mode {
	if e.IsPath() {
		return ModePath
	}
	return ModeResource
}

func (e *entry) scope() scope { return scope(e.Dimensions) }

func (e *entry) appliesTo(resource, action string) bool {
	return matches(action, e.Action) && matches(resource, e.pattern())
}

// matches is Casbin's keyMatch for a pattern whose star, if any, is at its end, as the parser demands.
func matches(name, pattern string) bool {
	if last := len(pattern) - 1; last >= 0 && pattern[last] == wildcard[0] {
		return strings.HasPrefix(name, pattern[:last])
	}
	return name == pattern
}

// decision returns the answer of a deciding rule. No rule, a nil entry, denies.
func (e *entry) decision() decision.Decision {
	if e == nil {
		return decision.Decision{Code: decision.NoMatch}
	}
	code := decision.ExplicitDeny
	if e.Allow {
		code = decision.Allowed
	}
	return decision.Decision{Allowed: e.Allow, Code: code, Rule: e.text(), File: e.File, Line: e.Line}
}
