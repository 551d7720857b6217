// Package decision defines the answer that every policy model gives.
package decision

import (
	"slices"
	"strconv"
)

// Code says why a decision came out as it did. Later releases may add codes,
// so act on [Decision.Allowed] and treat the code as an explanation.
type Code string

// The codes that any model may give.
const (
	// Allowed means that a rule allows the request and none forbids it.
	Allowed Code = "ALLOWED"
	// ExplicitDeny means that a rule forbids the request.
	ExplicitDeny Code = "EXPLICIT_DENY"
	// NoMatch means that no rule allows the request.
	NoMatch Code = "NO_MATCH"
	// InvalidResource means that the resource or the action is malformed.
	InvalidResource Code = "INVALID_RESOURCE"
	// InvalidSubject means that the subject is malformed, or its token was refused.
	InvalidSubject Code = "INVALID_SUBJECT"
	// Error means that something went wrong on the way to an answer.
	Error Code = "ERROR"
)

// The codes of the abac model.
const (
	// NotEntitled means that the subject lacks an attribute value of the resource.
	NotEntitled Code = "NOT_ENTITLED"
	// UnknownResource means that the resource names something unknown or inactive.
	UnknownResource Code = "UNKNOWN_RESOURCE"
	// ObligationUnmet means that the caller cannot fulfil an obligation.
	ObligationUnmet Code = "OBLIGATION_UNMET"
)

// The codes of the iam model.
const (
	// ResourcePolicyAllow and ResourcePolicyDeny come from the resource's own policy.
	ResourcePolicyAllow Code = "RESOURCE_POLICY_ALLOW"
	ResourcePolicyDeny  Code = "RESOURCE_POLICY_DENY"
	// RootUserBypass means that a root user acts in its own account.
	RootUserBypass Code = "ROOT_USER_BYPASS" //nolint:gosec // It is no password.
	// DelegatedAdmin means that the action's namespace is delegated to the root user's account.
	DelegatedAdmin Code = "DELEGATED_ADMIN"
	// SCPDeny means that a service control policy denies the action, or does not allow it.
	SCPDeny Code = "SCP_DENY"
	// BoundaryDeny means the same of the principal's permission boundary.
	BoundaryDeny Code = "BOUNDARY_DENY"
)

// UnknownSubject means, in the apps model, that the tenant has no such live subject.
const UnknownSubject Code = "UNKNOWN_SUBJECT"

// Object names an object of a policy bundle.
type Object struct {
	Kind string
	Key  string
}

// Miss is a rule that came close to allowing a request.
type Miss struct {
	// Rule, Object, File and Line are as in a [Decision].
	Rule   string
	Object Object
	File   string
	Line   int
	// Missed says what the request lacked.
	Missed string
}

// Source returns the place of the rule as "file:line", or "" if there is none.
func (m Miss) Source() string { return source(m.File, m.Line) }

// Decision is an answer with its reason. The zero value denies.
type Decision struct {
	Allowed bool
	Code    Code
	// Rule is the text or name of the rule that decided, if one did.
	Rule string
	// Object holds Rule, unless that is a guard rule.
	Object Object
	// File and Line locate Rule, if it came from a file.
	File string
	Line int
	// Detail tells a person what was wrong or missing. It can reveal policy.
	Detail string
	// Obligations are the duties that come with the resource.
	Obligations []string
	// Access is, in the apps model, how the subject came by Rule: direct, role, group or everyone.
	Access string

	// Path and Nearest are filled in only when an explanation is asked for.

	// Path is the steps that lead to the answer: inherited roles, bindings or tuples.
	Path []string
	// Nearest is, for a denial that no rule made, the few rules that came closest.
	Nearest []Miss
}

// Deny returns a denial that no single rule caused.
func Deny(code Code, detail string) Decision {
	return Decision{Code: code, Detail: detail}
}

// Effect returns "allow" or "deny".
func (d Decision) Effect() string {
	if d.Allowed {
		return "allow"
	}
	return "deny"
}

// Source returns the place of the deciding rule as "file:line", or "" if there is none.
func (d Decision) Source() string { return source(d.File, d.Line) }

func source(file string, line int) string {
	if line == 0 {
		return file
	}
	return file + ":" + strconv.Itoa(line)
}

// SameOutcome reports whether a caller gets the same from both decisions:
// a denial, or an allow with the same obligations.
func (d Decision) SameOutcome(other Decision) bool {
	if !d.Allowed || !other.Allowed || len(d.Obligations)+len(other.Obligations) == 0 {
		return d.Allowed == other.Allowed
	}
	return slices.Equal(slices.Sorted(slices.Values(d.Obligations)), slices.Sorted(slices.Values(other.Obligations)))
}
