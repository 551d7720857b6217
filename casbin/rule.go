package casbin

import (
	"strings"

	"github.com/casbin/casbin/v2/util"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/lib/source"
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
	// Subject is "kind:name". Only in a deny and in [ModePath] can it be a bare name,
	// which stands for both the role and the user of that name.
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
func (r Rule) String() string {
	effect := effectDeny
	if r.Allow {
		effect = effectAllow
	}
	if r.IsPath() {
		return source.JoinCells("p", r.Subject, r.Resource, r.Action, effect)
	}
	return source.JoinCells("p", r.Subject, r.Resource, r.Action, r.Dimensions, effect)
}

// Link is a g line in canonical form: every rule of Role applies to Member too.
type Link struct {
	// Member is "kind:name", or in [ModePath] a bare name as in [Rule.Subject].
	Member string
	// Role is always "kind:name".
	Role string

	File string
	Line int
}

// String returns the link as a line of CSV, the same however its file was saved.
func (l Link) String() string { return source.JoinCells("g", l.Member, l.Role) }

// entry is a rule with its place in the whole policy. Among several rules that
// match, the one of lowest order decides.
type entry struct {
	Rule

	order int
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
	return util.KeyMatch(action, e.Action) && util.KeyMatch(resource, e.pattern())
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
	return decision.Decision{Allowed: e.Allow, Code: code, Rule: e.String(), File: e.File, Line: e.Line}
}
