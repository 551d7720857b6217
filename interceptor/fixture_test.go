package interceptor_test

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync/atomic"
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

var probeService = probev1.File_probe_v1_probe_proto.Services().Get(0)

// fixture is the probe service behind a guard, on a real port, with a real issuer.
type fixture struct {
	issuer   *issuertest.Issuer
	registry *resolver.Registry
	policy   *switchable
	trail    *testkit.Trail
	probe    *probe
	guard    *interceptor.Guard
	mux      *http.ServeMux
	server   *httptest.Server
}

func newFixture(tb testing.TB, csv string) *fixture {
	tb.Helper()
	f := &fixture{
		issuer: issuertest.Start(tb), registry: resolver.NewRegistry(probev1connect.ProbeName),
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

func (f *fixture) serve(tb testing.TB, guard *interceptor.Guard) *fixture {
	tb.Helper()
	f.guard = guard
	f.mux.Handle(probev1connect.NewProbeHandler(f.probe, guard.HandlerOption()))
	f.server = testkit.Serve(tb, f.mux)
	return f
}

// as returns a client for alice with the given roles.
func (f *fixture) as(tb testing.TB, roles ...string) probev1connect.ProbeClient {
	tb.Helper()
	return f.with(f.issuer.Token(tb, "alice", roles...))
}

func (f *fixture) with(token string, opts ...connect.ClientOption) probev1connect.ProbeClient {
	return probev1connect.NewProbeClient(testkit.WithToken(f.server.Client(), token), f.server.URL, opts...)
}

func wantCode(t *testing.T, err error, want connect.Code) {
	t.Helper()
	if (want == 0) != (err == nil) || (err != nil && connect.CodeOf(err) != want) {
		t.Errorf("got %v, want %v", err, want)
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

// probe answers with what it was shown, and counts how often it ran. A request
// with the id "careless" makes a list handler forget its filter.
type probe struct {
	runs atomic.Int64
	// seen counts the stream messages that reached a handler.
	seen atomic.Int64
}

func (p *probe) GetThing(ctx context.Context, _ *request) (*reply, error) {
	p.runs.Add(1)
	loaded, _ := interceptor.Loaded[[]string](ctx)
	return &reply{Values: loaded}, nil
}

func (p *probe) UpdateThings(ctx context.Context, in *request) (*reply, error) {
	if in.GetId() != "" {
		also := resolver.Resource{ResourceType: "probe.thing", Action: "write", Dimensions: map[string]string{}}
		if in.GetId() != "unsaid" {
			also.Dimensions["namespace"] = in.GetId()
		}
		if err := interceptor.Authorize(ctx, also); err != nil {
			return nil, err
		}
	}
	return p.GetThing(ctx, in)
}

func (p *probe) Ping(ctx context.Context, in *request) (*reply, error) { return p.GetThing(ctx, in) }

func (p *probe) DeleteUndeclared(ctx context.Context, in *request) (*reply, error) {
	return p.GetThing(ctx, in)
}

func (p *probe) ListThings(ctx context.Context, in *request) (*reply, error) {
	p.runs.Add(1)
	rows := []string{"finance", "hr", "legal"}
	if in.GetId() != "careless" {
		filter := interceptor.Filter(ctx)
		rows = slices.DeleteFunc(rows, func(row string) bool { return !filter.Allows(map[string]string{"namespace": row}) })
	}
	return &reply{Values: rows}, nil
}

func (p *probe) Watch(ctx context.Context, in *request, stream *connect.ServerStream[reply]) error {
	p.runs.Add(1)
	_ = stream.Send(&reply{Values: []string{in.GetNamespace()}})
	<-ctx.Done()
	return stream.Send(&reply{Values: []string{"too late"}})
}

func (p *probe) WatchList(ctx context.Context, in *request, stream *connect.ServerStream[reply]) error {
	rows, _ := p.ListThings(ctx, in)
	if stream.Send(rows) == nil {
		<-ctx.Done()
	}
	return nil
}

// Upload ignores a failed Receive, as a careless handler might.
func (p *probe) Upload(_ context.Context, stream *connect.ClientStream[request]) (*reply, error) {
	p.runs.Add(1)
	var got []string
	for stream.Receive() {
		p.seen.Add(1)
		got = append(got, stream.Msg().GetNamespace())
	}
	if stream.Msg().GetNamespace() != "" {
		p.seen.Add(1)
	}
	return &reply{Values: got}, nil
}

func (p *probe) Chat(_ context.Context, stream *connect.BidiStream[request, reply]) error {
	p.runs.Add(1)
	for {
		in, err := stream.Receive()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		p.seen.Add(1)
		if err := stream.Send(&reply{Values: []string{in.GetNamespace()}}); err != nil {
			return err
		}
	}
}

func (p *probe) Greet(ctx context.Context, stream *connect.BidiStream[request, reply]) error {
	if err := stream.Send(&reply{Values: []string{"hello"}}); err != nil {
		return err
	}
	return p.Chat(ctx, stream)
}
