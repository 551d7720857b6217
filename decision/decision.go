// Package decision defines the answer that every policy model gives.
package decision

import "strconv"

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

// Decision is an answer with its reason. The zero value denies.
type Decision struct {
	Allowed bool
	Code    Code
	// Rule is the text or name of the rule that decided, if one did.
	Rule string
	// File and Line locate Rule, if it came from a file.
	File string
	Line int
	// Detail tells a person what was wrong or missing. It can reveal policy.
	Detail string
	// Obligations are the duties that come with the resource.
	Obligations []string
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
func (d Decision) Source() string {
	if d.Line == 0 {
		return d.File
	}
	return d.File + ":" + strconv.Itoa(d.Line)
}
