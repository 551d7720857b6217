package identity

import (
	"errors"
	"strconv"
)

// The refusals that a caller may want to tell apart, with [errors.Is]. The text
// of every refusal gives its cause and never holds the token.
var (
	// ErrNoToken means that no token was presented.
	ErrNoToken = errors.New("no token")
	// ErrInvalidProof means that the token is good but bound to a key, and its
	// DPoP proof is missing or was refused.
	ErrInvalidProof = errors.New("invalid DPoP proof")
	// ErrUnavailable means that the issuer's keys have never been fetched.
	ErrUnavailable = errors.New("issuer unavailable")
	// ErrTooLarge means that the token is over the size limit.
	ErrTooLarge = errors.New("token too large")
	// ErrTooMany means that there are too many roles or levels of nesting.
	ErrTooMany = errors.New("too many")
)

// quote makes untrusted text safe for an error or a log.
func quote(text string) string {
	const limit = 120
	if len(text) > limit {
		return strconv.Quote(text[:limit]) + "..."
	}
	return strconv.Quote(text)
}
