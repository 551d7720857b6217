package guard_test

import (
	"cmp"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/test/issuertest"
	"github.com/postern-authz/postern/internal/test/probe/gen/probev1"
	"github.com/postern-authz/postern/internal/test/probe/gen/probev1/probev1connect"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/resolver"
)

type (
	request = probev1.Request
	reply   = probev1.Reply
)

const rules = `
p, role:admin, *, *, *, allow
p, role:hr, probe.*, *, namespace=hr, allow
p, role:finance, probe.*, *, namespace=finance, allow
p, role:outsider, probe.*, *, namespace=hr, deny
`

const messageLimit = 4 << 10

var probeService = probev1.File_probe_v1_probe_proto.Services().Get(0)

// fixture is the probe service behind a guard, on a real port, with a real issuer.
type fixture struct {
	on       transport
	issuer   *issuertest.Issuer
	registry *resolver.Registry
	policy   *switchable
	trail    *testkit.Trail
	probe    *probe
	guard    *interceptor.Guard
	mux      *http.ServeMux
	server   *httptest.Server
	// proxied leaves the methods to an unknown-service handler.
	proxied bool
	// grpcURL is set if the probe has a port of its own, beside the mux.
	grpcURL string
}

func newFixture(tb testing.TB, csv string) *fixture {
	tb.Helper()
	return connectV1.newFixture(tb, csv)
}

func (on transport) newFixture(tb testing.TB, csv string) *fixture {
	tb.Helper()
	f := &fixture{
		on: on, issuer: issuertest.Start(tb), registry: resolver.NewRegistry(probev1connect.ProbeName),
		policy: new(switchable), trail: new(testkit.Trail), probe: new(probe), mux: http.NewServeMux(),
	}
	f.policy.set(tb, csv)
	return f
}

func (f *fixture) options(more ...interceptor.Option) []interceptor.Option {
	return append([]interceptor.Option{interceptor.WithAudit(f.trail), interceptor.WithLogger(slog.New(slog.DiscardHandler))}, more...)
}

func (f *fixture) start(tb testing.TB, opts ...interceptor.Option) *fixture {
	tb.Helper()
	guard, err := interceptor.New(f.issuer.Verifier(tb), f.policy, f.registry, f.options(opts...)...)
	if err != nil {
		tb.Fatal(err)
	}
	return f.serve(tb, guard)
}

func (f *fixture) serve(tb testing.TB, guards ...*interceptor.Guard) *fixture {
	tb.Helper()
	f.guard = guards[0]
	f.server = testkit.Serve(tb, f.on.mount(tb, f, guards))
	return f
}

// url returns where the probe is served.
func (f *fixture) url() string { return cmp.Or(f.grpcURL, f.server.URL) }

// as returns a client for alice with the given roles.
func (f *fixture) as(tb testing.TB, roles ...string) probev1connect.ProbeClient {
	tb.Helper()
	return f.with(f.issuer.Token(tb, "alice", roles...))
}

func (f *fixture) with(token string, opts ...connect.ClientOption) probev1connect.ProbeClient {
	return probev1connect.NewProbeClient(testkit.WithToken(f.server.Client(), token), f.url(), append(opts, f.on.clientOptions...)...)
}

func wantCode(t *testing.T, err error, want connect.Code) {
	t.Helper()
	if (want == 0) != (err == nil) || (err != nil && connect.CodeOf(err) != want) {
		t.Errorf("got %v, want %v", err, want)
	}
}

// metadataOf returns the headers and trailers that came with an error.
func metadataOf(err error) http.Header {
	if refusal, ok := errors.AsType[*connect.Error](err); ok {
		return refusal.Meta()
	}
	return nil
}

func decisionID(err error) string {
	return strings.Join(metadataOf(err).Values(interceptor.DecisionIDHeader), " ")
}

// wantDecisionID requires that an error names the latest record, once.
func (f *fixture) wantDecisionID(t *testing.T, err error) {
	t.Helper()
	if got, want := decisionID(err), f.trail.Last().ID; got != want || want == "" {
		t.Errorf("%v has the decision id %q, want %q", err, got, want)
	}
}

// switchable is a policy source that a test replaces at will.
type switchable struct{ casbin.Holder }

func (s *switchable) set(tb testing.TB, csv string) {
	tb.Helper()
	policy, err := casbin.Parse([]casbin.File{{Name: "rules.csv", Data: []byte(csv)}})
	if err != nil {
		tb.Fatal(err)
	}
	s.Set(policy)
}
