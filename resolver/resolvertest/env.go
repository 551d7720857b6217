// Package resolvertest tests a guarded service in memory.
//
// An [Env] has a real guard, real signed tokens and an HTTP/2 server, and opens
// no port. It also works within a [testing/synctest] bubble.
//
//	env := resolvertest.New(t, "p, role:hr, notes.*, *, namespace=hr, allow", registry)
//	env.Handle(notesv1connect.NewNoteServiceHandler(notes, env.Guard().HandlerOption()))
//	alice := notesv1connect.NewNoteServiceClient(env.Client(resolvertest.User("alice", "hr")), env.URL())
//
//	_, err := alice.CreateNote(t.Context(), &notesv1.CreateNoteRequest{Namespace: "finance"})
//	env.Denied(t, err)
//
// [Resolve] tests one method's declaration and resolver alone.
package resolvertest

import (
	"context"
	"log/slog"
	"net/http"
	"slices"
	"sync"
	"testing"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/lib/devissuer"
	"github.com/postern-authz/postern/resolver"
)

// Env is a guard, a token issuer and a server. It is safe for concurrent use,
// and stops when its test ends.
type Env struct {
	tb        testing.TB
	issuer    *devissuer.Issuer
	guard     *interceptor.Guard
	mux       *http.ServeMux
	transport http.RoundTripper
	policy    casbin.Holder
	recorder  recorder
}

// New returns an environment that enforces rules, the text of a CSV policy. It
// fails the test if the rules or the registry have an error.
//
// The guard logs to the test's output. Its records go to [Env.Records], even if
// an option names another sink.
func New(tb testing.TB, rules string, registry *resolver.Registry, opts ...interceptor.Option) *Env {
	tb.Helper()
	env := &Env{tb: tb, mux: http.NewServeMux()}
	env.SetRules(rules)
	issuer, verifier := startIssuer(tb)
	guard, err := interceptor.New(verifier, &env.policy, registry, slices.Concat(
		[]interceptor.Option{interceptor.WithLogger(slog.New(slog.NewTextHandler(tb.Output(), nil)))},
		opts,
		[]interceptor.Option{interceptor.WithAudit(&env.recorder)},
	)...)
	if err != nil {
		tb.Fatalf("the guard does not start: %v", err)
	}
	env.issuer, env.guard = issuer, guard
	env.transport = serveInMemory(tb, env.mux)
	return env
}

// Guard returns the guard, for its handler option and its middleware. Its field Guard is for grpc-go and connect-go v2.
func (e *Env) Guard() *interceptor.Guard { return e.guard }

// Handle mounts a handler, as [http.ServeMux.Handle] does.
func (e *Env) Handle(pattern string, handler http.Handler) { e.mux.Handle(pattern, handler) }

// URL returns the server's base URL. Only an [Env.Client] can reach it.
func (*Env) URL() string { return "http://resolvertest.invalid" }

// SetRules replaces the policy with the text of a CSV file, as a reload would.
func (e *Env) SetRules(rules string) {
	e.tb.Helper()
	policy, err := casbin.Parse([]casbin.File{{Name: "rules.csv", Data: []byte(rules)}})
	if err != nil {
		e.tb.Fatalf("the rules do not load: %v", err)
	}
	e.SetPolicy(policy)
}

// SetPolicy is [Env.SetRules] for any policy, such as a folder from [casbin.Load].
func (e *Env) SetPolicy(policy *casbin.Policy) { e.policy.Set(policy) }

// Records returns every decision so far, oldest first.
func (e *Env) Records() []audit.Record { return e.recorder.all() }

type recorder struct {
	mu      sync.Mutex
	records []audit.Record
}

func (r *recorder) Write(_ context.Context, records []audit.Record) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.records = append(r.records, records...)
	return nil
}

func (r *recorder) all() []audit.Record {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.records)
}
