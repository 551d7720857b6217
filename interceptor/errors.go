package interceptor

import (
	"errors"
	"fmt"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/identity"
)

// DecisionIDHeader is the header, or gRPC trailer, in which a refused caller
// gets the id of the audit record that says why.
const DecisionIDHeader = "Postern-Decision-Id"

func refusal(code connect.Code, cause, decisionID string) *connect.Error {
	err := connect.NewError(code, fmt.Errorf("%s (decision %s)", cause, decisionID))
	err.Meta().Set(DecisionIDHeader, decisionID)
	return err
}

// permissionDenied reads the same whether a rule or a resolver refused, so that
// it does not tell what exists.
func permissionDenied(decisionID string) error {
	return refusal(connect.CodePermissionDenied, "permission denied", decisionID)
}

func tokenRefused(cause error, decisionID string) error {
	challenge := `Bearer error="invalid_token"`
	switch {
	case errors.Is(cause, identity.ErrUnavailable):
		return refusal(connect.CodeUnavailable, "the token issuer's keys are not available yet", decisionID)
	case errors.Is(cause, identity.ErrTooLarge):
		return refusal(connect.CodeResourceExhausted, cause.Error(), decisionID)
	case errors.Is(cause, identity.ErrTooMany):
		return refusal(connect.CodeInvalidArgument, cause.Error(), decisionID)
	case errors.Is(cause, identity.ErrNoToken):
		challenge = "Bearer" // RFC 6750, section 3.1: no error code without credentials.
	case errors.Is(cause, identity.ErrInvalidProof):
		challenge = `DPoP error="invalid_dpop_proof"`
	}
	err := refusal(connect.CodeUnauthenticated, cause.Error(), decisionID)
	err.Meta().Set("WWW-Authenticate", challenge)
	return err
}

func auditUnavailable() error {
	return connect.NewError(connect.CodeUnavailable, errors.New("the audit log cannot be written"))
}

func notGuarded() error {
	return connect.NewError(connect.CodeInternal, errors.New("the call has not passed through the guard"))
}
