// Package interceptor guards connect-go v1 handlers and plain HTTP routes.
//
// For each call, a [Guard] verifies the token before the body is decoded, asks
// the method's resolver what the request is about, has the policy decide, and
// writes an audit record. Only then does the handler run.
//
//	guard, err := interceptor.New(verifier, policy, registry)
//	...
//	mux.Handle(notesv1connect.NewNoteServiceHandler(notes, guard.HandlerOption()))
//	server := &http.Server{Handler: guard.LimitBody(mux)}
//
// Package [guard] does the deciding. Its options and its functions for handlers are
// repeated here, so that one import is enough. Either package's may be used.
package interceptor

import (
	"sync"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/guard"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/transport"
	"github.com/postern-authz/postern/resolver"
)

// Guard authenticates, authorizes and audits calls. It is safe for concurrent
// use, and one Guard can serve any number of services.
type Guard struct {
	// Guard is this guard, for a grpc-go or connect-go v2 server in the same program.
	*guard.Guard

	core transport.Guard
	// mounted has, as keys, the procedures of the handlers that were given HandlerOption.
	mounted *sync.Map
}

// New returns a guard that enforces Casbin rules: a fixed [casbin.Policy], or
// those of a [casbin.Watcher] or of a rule set's follower. It fails if the
// registry has an error. A nil registry is an empty one.
func New(verifier *identity.Verifier, policy casbin.Source, registry *resolver.Registry, opts ...Option) (*Guard, error) {
	return wrap(guard.New(verifier, policy, registry, guardOptions(opts)...))
}

// NewWithAuthorizer is [New] for a back end other than Casbin.
func NewWithAuthorizer(verifier *identity.Verifier, authorizer Authorizer, registry *resolver.Registry, opts ...Option) (*Guard, error) {
	return wrap(guard.NewWithAuthorizer(verifier, guardAuthorizer(authorizer), registry, guardOptions(opts)...))
}

func wrap(inner *guard.Guard, err error) (*Guard, error) {
	if err != nil {
		return nil, err
	}
	return &Guard{Guard: inner, core: transport.Of(inner), mounted: new(sync.Map)}, nil
}
