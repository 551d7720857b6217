// Package guard authenticates, authorizes and audits calls, whatever carries them.
//
// For each call, a [Guard] verifies the token, asks the method's resolver what the request
// is about, has the policy decide, and writes an audit record. Only then does the handler run.
//
// This package links no RPC library. One of these puts a Guard in front of a service:
//
//   - [github.com/postern-authz/postern/guard/grpcguard] for grpc-go.
//   - [github.com/postern-authz/postern/guard/connectguard] for connect-go v2.
//   - [github.com/postern-authz/postern/interceptor] for connect-go v1 and net/http.
//
// A handler uses [Filter], [Loaded] and [Authorize] in the same way under all of them.
package guard

import (
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"

	"go.opentelemetry.io/otel"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/guardhook"
	"github.com/postern-authz/postern/internal/lib/remote"
	"github.com/postern-authz/postern/internal/transport"
	"github.com/postern-authz/postern/resolver"
)

// Guard authenticates, authorizes and audits calls. It is safe for concurrent
// use, and one Guard can serve any number of services and transports.
type Guard struct {
	settings
	transportRef

	verifier  *identity.Verifier
	registry  *resolver.Registry
	current   func() backend
	telemetry *telemetry
	refusals  refusalLimiter
	// publicAllows bounds the records of a gateway's public routes, which anyone can call too.
	publicAllows refusalLimiter
	// follower is nil unless the rules come from a server.
	follower guardhook.Follower
	// lossLogged is the Unix second in which lost audit records were last logged.
	lossLogged atomic.Int64
	// outageLogged is the same for a server that gives no decisions.
	outageLogged atomic.Int64
}

// transportRef keeps what transports need out of the public API.
type transportRef = transport.Ref

// New returns a guard that enforces Casbin rules: a fixed [casbin.Policy], or
// those of a [casbin.Watcher] or of a rule set's follower. It fails if the
// registry has an error. A nil registry is an empty one.
func New(verifier *identity.Verifier, policy casbin.Source, registry *resolver.Registry, opts ...Option) (*Guard, error) {
	if policy == nil {
		return nil, errors.New("the guard needs a policy")
	}
	guard, err := newGuard(verifier, func() backend { return backend{Version: policy.Current()} }, registry, opts)
	if err != nil {
		return nil, err
	}
	if err := guard.attach(policy); err != nil {
		return nil, err
	}
	return guard, nil
}

// NewWithAuthorizer is [New] for a back end other than Casbin.
func NewWithAuthorizer(verifier *identity.Verifier, authorizer Authorizer, registry *resolver.Registry, opts ...Option) (*Guard, error) {
	if authorizer == nil {
		return nil, errors.New("the guard needs an authorizer")
	}
	return newGuard(verifier, func() backend { return backend{authorizer: authorizer} }, registry, opts)
}

func newGuard(verifier *identity.Verifier, current func() backend, registry *resolver.Registry, opts []Option) (*Guard, error) {
	if verifier == nil {
		return nil, errors.New("the guard needs a token verifier")
	}
	if registry == nil {
		registry = resolver.NewRegistry()
	}
	guard := &Guard{verifier: verifier, registry: registry, current: current, settings: settings{
		logger:          slog.Default(),
		tracers:         otel.GetTracerProvider(),
		meters:          otel.GetMeterProvider(),
		maxMessageBytes: DefaultMaxMessageBytes,
		maxResources:    DefaultMaxResources,
	}}
	guard.transportRef = transport.NewRef(core{guard})
	for _, opt := range opts {
		opt.apply(&guard.settings)
		if server, ok := opt.(guardhook.Server); ok {
			guard.server = server
		}
	}
	if guard.sink == nil {
		guard.sink = audit.NewLogger(guard.logger)
	}
	var err error
	guard.telemetry, err = newTelemetry(guard.tracers, guard.meters)
	if err := errors.Join(err, guard.checkSetUp()); err != nil {
		return nil, err
	}
	return guard, nil
}

func (g *Guard) checkSetUp() error {
	errs := []error{g.registry.Check()}
	if g.maxMessageBytes <= 0 || g.maxResources <= 0 {
		errs = append(errs, errors.New("the guard's limits must be positive"))
	}
	for _, fqn := range g.fulfillable {
		errs = append(errs, remote.CheckObligation(fqn)) // The server would refuse every question.
	}
	methods := g.registry.Methods()
	if g.strict && len(methods) == 0 {
		errs = append(errs, errors.New("a strict guard needs a registry that lists its services"))
	}
	for _, method := range methods {
		errs = append(errs, g.checkDeclared(method), g.checkServer(method))
	}
	return errors.Join(errs...)
}

func (g *Guard) checkDeclared(method *resolver.Method) error {
	if g.strict && !method.Declared() {
		return fmt.Errorf("%s has neither a (postern.guard.v1.method) option nor a resolver, and the guard is strict", method.Procedure())
	}
	return nil
}
