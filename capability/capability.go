// Package capability lets a service refuse an account that is not qualified for
// an operation. Ask once authorization has passed: a capability grants nothing,
// and no decision looks at one.
package capability

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"connectrpc.com/connect"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
)

// ErrNotQualified is the cause of the error for an account that lacks a capability.
var ErrNotQualified = errors.New("account not qualified contact platform support")

// Checker asks a Postern server on every check, so a revocation holds as soon
// as that server has it. It is safe for concurrent use.
type Checker struct {
	client posternv1connect.CapabilityServiceClient
}

// NewChecker returns a checker that asks the server at baseURL. The client must
// send the service's own token, with the right to read `iam.capability`.
func NewChecker(client connect.HTTPClient, baseURL string, options ...connect.ClientOption) *Checker {
	return &Checker{posternv1connect.NewCapabilityServiceClient(client, baseURL, options...)}
}

// Require returns nil if the account holds the capability. Otherwise its error is
// ready for a Connect handler to return: permission_denied (403), wrapping
// [ErrNotQualified], if the account lacks it or is unknown; unavailable (503) if
// the server gave no answer. The latter wraps the cause, but its text hides it.
func (c *Checker) Require(ctx context.Context, account, capability string) error {
	if account != "" {
		response, err := c.client.GetCapabilities(ctx, &posternv1.GetCapabilitiesRequest{Account: account})
		if err != nil && connect.CodeOf(err) != connect.CodeNotFound {
			return connect.NewError(connect.CodeUnavailable, unavailableError{err})
		}
		if slices.Contains(response.GetCapabilities(), capability) {
			return nil
		}
	}
	return connect.NewError(connect.CodePermissionDenied, ErrNotQualified)
}

// Handler passes a request to next if the account that it is for holds the
// capability. Otherwise it answers with the error of [Checker.Require], as JSON.
func (c *Checker) Handler(capability string, account func(*http.Request) string, next http.Handler) http.Handler {
	errorWriter := connect.NewErrorWriter()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := c.Require(r.Context(), account(r), capability); err != nil {
			_ = errorWriter.Write(w, r, err) // It fails only if the caller has gone.
			return
		}
		next.ServeHTTP(w, r)
	})
}

// unavailableError hides its cause from the service's callers, since that can give the server's address or refusal.
type unavailableError struct{ cause error }

func (unavailableError) Error() string   { return "the account's capabilities could not be checked" }
func (e unavailableError) Unwrap() error { return e.cause }
