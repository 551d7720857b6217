package interceptor

import (
	"context"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/guard"
)

// Authorizer is a back end other than Casbin. It must be safe for concurrent use.
type Authorizer interface {
	// Authorize decides on one resource. An error or a panic denies.
	Authorize(ctx context.Context, request Request) (decision.Decision, error)
}

// AuthorizerFunc makes a function an [Authorizer].
type AuthorizerFunc func(ctx context.Context, request Request) (decision.Decision, error)

// Authorize calls f.
func (f AuthorizerFunc) Authorize(ctx context.Context, request Request) (decision.Decision, error) {
	return f(ctx, request)
}

// Request is a question to an [Authorizer]. See [guard.Request].
type Request guard.Request

func guardAuthorizer(authorizer Authorizer) guard.Authorizer {
	if authorizer == nil {
		return nil
	}
	return guard.AuthorizerFunc(func(ctx context.Context, request guard.Request) (decision.Decision, error) {
		return authorizer.Authorize(ctx, Request(request))
	})
}
