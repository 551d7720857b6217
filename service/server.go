// Package service is the Postern server, for embedding in another program.
//
// It serves every API on one port, over Connect, gRPC and gRPC-Web, behind the
// same guard that service teams use.
package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"sync"
	"sync/atomic"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/gen/entityresolution/v2/entityresolutionv2connect"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/lib/watch"
	"github.com/postern-authz/postern/internal/policy/replica"
	"github.com/postern-authz/postern/internal/policy/store"
	"github.com/postern-authz/postern/service/internal/api"
	"github.com/postern-authz/postern/service/internal/gateways"
)

// Server answers requests from the policy in force. It is an [http.Handler].
type Server struct {
	config   Config
	verifier *identity.Verifier
	live     *snapshot.Live
	// watcher is nil if there is no policy folder.
	watcher *watch.Watcher
	// ruleSetWatchers has one for each mounted rule set.
	ruleSetWatchers map[string]*watch.Watcher
	// hasRuleFiles is whether the policy in force came with any. Only loads use it, and they are serialized.
	hasRuleFiles bool
	// shadow is nil if there is no candidate policy.
	shadow *shadow
	// store and replica are nil if there is no store.
	store   store.Store
	replica *replica.Replica
	mux     router
	// gateways and gatewayVerifier are nil without a gateway audience.
	gateways        *gateways.Doors
	gatewayVerifier *identity.Verifier

	// draining is set from the start of the shutdown delay.
	draining atomic.Bool
	// stopping is cancelled when shutdown begins.
	stopping  context.Context //nolint:containedctx // a signal, not a request's context
	beginStop context.CancelFunc
	closers   []func()
}

// New loads the policy and prepares the APIs. It does not wait for the issuers:
// until their keys arrive, the server is not ready. The context bounds the start
// alone; close the server when done.
func New(ctx context.Context, config Config) (*Server, error) {
	config, err := config.withDefaults()
	if err != nil {
		return nil, err
	}
	server := &Server{config: config, live: snapshot.NewLive()}
	server.stopping, server.beginStop = context.WithCancel(context.Background())
	if err := server.start(ctx); err != nil {
		server.Close()
		return nil, err
	}
	return server, nil
}

//nolint:contextcheck // The watchers and the verifier run until Close, not until ctx ends.
func (s *Server) start(ctx context.Context) (err error) {
	s.mux.cors, err = newCORS(s.config.CORSOrigins)
	if err != nil {
		return err
	}
	if err := s.loadShadow(); err != nil {
		return err
	}
	if err := s.mountRuleSets(); err != nil {
		return err
	}
	if err := s.loadPolicy(); err != nil {
		return err
	}
	s.verifier, err = s.config.newVerifier()
	if err != nil {
		return err
	}
	s.onClose(s.verifier.Close)
	if err := s.openStore(ctx); err != nil {
		return err
	}
	s.warnOfRuleSets()
	remote, err := s.remoteResolver()
	if err != nil {
		return err
	}
	if err := s.registerGauges(); err != nil {
		return err
	}
	engineConfig := engine.Config{Live: s.live, Limits: s.config.Limits, Verifier: s.verifier, Remote: remote, RecordInputs: s.config.AuditInputs}
	if s.shadow != nil {
		engineConfig.Shadow = s.shadow.candidateFor
	}
	return s.mount(&api.Backend{
		Live:          s.live,
		Engine:        engine.New(engineConfig),
		Verifier:      s.verifier,
		Replica:       s.replica,
		Limits:        s.config.Limits,
		DefaultTenant: s.config.DefaultTenant, RefuseCrossTenantGrants: s.config.RefuseCrossTenantGrants,
		Logger: s.config.Logger,
	})
}

// ServeHTTP serves every API. gRPC needs the request to come over HTTP/2.
func (s *Server) ServeHTTP(writer http.ResponseWriter, request *http.Request) {
	// A gateway's reply repeats nothing of the client's, who could make it too large for the proxy.
	if s.gateways != nil && s.gateways.Serve(writer, request) {
		return
	}
	// AuthZEN wants this of every reply, including refusals by the guard and the mux.
	if id := request.Header["X-Request-Id"]; len(id) > 0 {
		writer.Header()["X-Request-Id"] = id[:1:1]
	}
	s.mux.routes.ServeHTTP(writer, request)
}

// Handle adds a route of the embedding program's own, as [http.ServeMux.Handle]
// does. The route is not guarded, and its replies have no deadline.
func (s *Server) Handle(pattern string, handler http.Handler) {
	s.mux.routes.Handle(pattern, withoutWriteTimeout(handler))
}

// Ready returns why the server should get no traffic, or nil.
func (s *Server) Ready() error {
	if s.draining.Load() || s.stopping.Err() != nil {
		return errShuttingDown
	}
	if sink, ok := s.config.Audit.(interface{ Err() error }); ok && !s.config.BestEffortAudit {
		if err := sink.Err(); err != nil {
			return err
		}
	}
	if s.replica != nil && s.replica.Err() != nil {
		return s.replica.Err()
	}
	if s.gatewayVerifier != nil {
		return cmp.Or(s.verifier.Ready(), s.gatewayVerifier.Ready())
	}
	return s.verifier.Ready()
}

// Close stops the server's background work. It leaves the audit sink open.
func (s *Server) Close() {
	s.beginStop()
	for _, release := range slices.Backward(s.closers) {
		release()
	}
}

func (s *Server) onClose(release func()) { s.closers = append(s.closers, sync.OnceFunc(release)) }

func (s *Server) remoteResolver() (remote entityresolutionv2connect.EntityResolutionServiceClient, err error) {
	address := s.config.EntityResolverURL
	if address == "" {
		return remote, nil
	}
	if parsed, err := url.Parse(address); err != nil || parsed.Host == "" || (parsed.Scheme != "http" && parsed.Scheme != "https") {
		return nil, fmt.Errorf("the entity resolver's address %q is not an http or https URL", address)
	}
	// Properties can outgrow the names that they were asked for.
	return entityresolutionv2connect.NewEntityResolutionServiceClient(s.config.EntityResolverClient, address,
		connect.WithReadMaxBytes(4*s.config.Limits.MessageBytes)), nil
}

var errShuttingDown = errors.New("the server is shutting down")
