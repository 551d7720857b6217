package guard

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/transport"
)

// DecisionIDHeader is the header, or gRPC trailer, in which a refused caller
// gets the id of the audit record that says why.
const DecisionIDHeader = "Postern-Decision-Id"

// refusalFunc makes what the caller is told, once the id of its audit record is known.
type refusalFunc func(decisionID string) *transport.Refusal

func refusal(code transport.Code, cause string) refusalFunc { return challenge(code, cause) }

// challenge is a refusal that says how to authenticate.
func challenge(code transport.Code, cause string, challenges ...string) refusalFunc {
	return func(decisionID string) *transport.Refusal {
		header := http.Header{DecisionIDHeader: {decisionID}}
		for _, value := range challenges {
			header.Add("WWW-Authenticate", value)
		}
		return &transport.Refusal{Code: code, Message: fmt.Sprintf("%s (decision %s)", cause, decisionID), Header: header}
	}
}

// permissionDenied reads the same whether a rule or a resolver refused, so that
// it does not tell what exists.
var permissionDenied = refusal(transport.PermissionDenied, "permission denied")

// proofAlgorithms is the parameter of a DPoP challenge (RFC 9449, section 7.1).
const proofAlgorithms = `algs="ES256 ES384 ES512 EdDSA Ed25519 PS256 PS384 PS512 RS256 RS384 RS512"`

func tokenRefused(cause error) refusalFunc {
	switch {
	case errors.Is(cause, identity.ErrUnavailable):
		return refusal(transport.Unavailable, "the token issuer's keys are not available yet")
	case errors.Is(cause, identity.ErrTooLarge):
		return refusal(transport.ResourceExhausted, cause.Error())
	case errors.Is(cause, identity.ErrTooMany):
		return refusal(transport.InvalidArgument, cause.Error())
	case errors.Is(cause, identity.ErrNoToken):
		// RFC 6750, section 3.1: no error code without credentials.
		return challenge(transport.Unauthenticated, cause.Error(), "Bearer", "DPoP "+proofAlgorithms)
	case errors.Is(cause, identity.ErrInvalidProof):
		return challenge(transport.Unauthenticated, cause.Error(), `DPoP error="invalid_dpop_proof"`)
	default:
		return challenge(transport.Unauthenticated, cause.Error(), `Bearer error="invalid_token"`, `DPoP error="invalid_token", `+proofAlgorithms)
	}
}

var errAuditUnavailable = &transport.Refusal{Code: transport.Unavailable, Message: "the audit log cannot be written"}

// tooManyError is a request past the limit on resources.
type tooManyError struct{ count, limit int }

func (e tooManyError) Error() string {
	return fmt.Sprintf("the request touches %d resources; the limit is %d", e.count, e.limit)
}

func (g *Guard) checkCount(resources int) error {
	if resources > g.maxResources {
		return tooManyError{resources, g.maxResources}
	}
	return nil
}
