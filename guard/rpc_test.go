package guard_test

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"connectrpc.com/connect"
	"go.opentelemetry.io/otel/metric"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/guardhook"
	"github.com/postern-authz/postern/internal/lib/devissuer"
	"github.com/postern-authz/postern/internal/test/probe/gen/probev1/probev1connect"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/resolver"
)

func TestTokenIsVerifiedBeforeTheMessageIsDecoded(t *testing.T) {
	t.Parallel()
	conform(t, func(t *testing.T, on transport) {
		f := on.newFixture(t, rules).start(t)
		expired, err := f.issuer.Mint(devissuer.Token{Subject: "alice", Roles: []string{"admin"}, Lifetime: -time.Hour})
		if err != nil {
			t.Fatal(err)
		}
		// As a Request, this has a string that is not UTF-8.
		undecodable := wrapperspb.Bytes([]byte{0xff})
		for token, challenge := range map[string]string{"": "Bearer", expired: `Bearer error="invalid_token"`, f.issuer.Token(t, "alice", "admin"): ""} {
			client := func(procedure string) *connect.Client[wrapperspb.BytesValue, reply] {
				return connect.NewClient[wrapperspb.BytesValue, reply](testkit.WithToken(f.server.Client(), token), f.url()+procedure, on.clientOptions...)
			}
			wantRefusal := func(err error, challenge string) {
				t.Helper()
				if err == nil || (connect.CodeOf(err) == connect.CodeUnauthenticated) != (challenge != "") || metadataOf(err).Get("WWW-Authenticate") != challenge {
					t.Errorf("got %v and %v, want the challenge %q", err, metadataOf(err), challenge)
				}
				if challenge != "" {
					f.wantDecisionID(t, err)
				}
			}
			stream, err := client(probev1connect.ProbeWatchProcedure).CallServerStream(t.Context(), connect.NewRequest(undecodable))
			first(t, stream, err)
			wantRefusal(stream.Err(), challenge)

			if on.decodesFirst {
				challenge = ""
			}
			_, err = client(probev1connect.ProbeGetThingProcedure).CallUnary(t.Context(), connect.NewRequest(undecodable))
			wantRefusal(err, challenge)
		}
		_, err = f.with(expired).GetThing(t.Context(), &request{})
		wantCode(t, err, connect.CodeUnauthenticated)
		f.wantDecisionID(t, err)
		if runs := f.probe.runs.Load(); runs != 0 {
			t.Errorf("the handler ran %d times", runs)
		}
	})
}

func TestUnknownServiceHandler(t *testing.T) {
	t.Parallel()
	runOn(t, func(t *testing.T, on transport) {
		f := on.newFixture(t, rules+"p, role:proxy, probe.v1.Probe, *, *, allow")
		f.proxied, f.registry = true, resolver.NewRegistry()
		f.start(t)

		// The proxy does not know the messages' type, and the guard still reads each.
		stream := openChat(t, f.as(t, "admin", "outsider"))
		wantCode(t, errors.Join(say(stream, "legal"), say(stream, "finance")), 0)
		wantCode(t, say(stream, "hr"), denied)
		_, err := f.as(t, "proxy").GetThing(t.Context(), &request{Namespace: "hr"})
		wantCode(t, err, denied)
		if got, err := f.as(t, "hr").GetThing(t.Context(), &request{Namespace: "hr"}); !slices.Equal(got.GetValues(), []string{"hr"}) {
			t.Errorf("got %v, %v", got, err)
		}

		known := len(f.registry.Methods())
		for _, test := range []struct {
			method, token string
			want          connect.Code
		}{
			{"Other", "", connect.CodeUnauthenticated},
			{"Other", f.issuer.Token(t, "alice", "hr"), denied},
			{"Other", f.issuer.Token(t, "alice", "proxy"), 0},
			{"GetThing;a", f.issuer.Token(t, "alice", "admin"), denied},
			{"Get%2554hing", f.issuer.Token(t, "alice", "admin"), denied},
		} {
			client := connect.NewClient[request, reply](testkit.WithToken(f.server.Client(), test.token), f.url()+"/probe.v1.Probe/"+test.method, on.clientOptions...)
			_, err := client.CallUnary(t.Context(), connect.NewRequest(&request{Namespace: "legal"}))
			wantCode(t, err, test.want)
		}
		if now := len(f.registry.Methods()); now != known {
			t.Errorf("names that a client chose added %d methods to the registry", now-known)
		}
	}, connectV2, grpcGo, grpcOptions)
}

func TestAnnotationsHoldForAHandlerWithoutASchema(t *testing.T) {
	t.Parallel()
	f := newFixture(t, rules)
	f.registry = nil
	g, err := interceptor.New(f.issuer.Verifier(t), f.policy, nil, f.options()...)
	if err != nil {
		t.Fatal(err)
	}
	f.server = testkit.Serve(t, connect.NewUnaryHandlerSimple(probev1connect.ProbeGetThingProcedure, f.probe.GetThing, g.HandlerOption()))
	_, err = f.as(t, "admin", "outsider").GetThing(t.Context(), &request{Namespace: "hr"})
	wantCode(t, err, denied)
}

// lines collects text from several goroutines.
type lines struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *lines) Write(data []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(data)
}

func (l *lines) count(text string) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return strings.Count(l.text.String(), text)
}

func TestAFaultOutsideTheRegistryIsLoggedWhenItIsKnown(t *testing.T) {
	t.Parallel()
	conform(t, func(t *testing.T, on transport) {
		f, log := on.newFixture(t, rules), new(lines)
		f.registry = resolver.NewRegistry()
		f.registry.Method(probev1connect.ProbePingProcedure, probeService.Methods().ByName("Ping"))
		f.start(t, interceptor.WithStrict(), interceptor.WithLogger(slog.New(slog.NewTextHandler(log, nil))))
		const fault = "DeleteUndeclared has neither"
		if atStart := log.count(fault) > 0; atStart == on.decodesFirst {
			t.Errorf("logged at the start: %t", atStart)
		}
		for range 2 {
			_, err := f.as(t, "admin").DeleteUndeclared(t.Context(), &request{})
			wantCode(t, err, denied)
		}
		if count := log.count(fault); count != 1 {
			t.Errorf("logged %d times", count)
		}
	})
}

// fakeFollower notes what a guard tells it. Package following tests real ones.
type fakeFollower struct {
	guardhook.Ref
	casbin.Source

	registry *resolver.Registry
	told     lines
	trail    testkit.Trail
}

func (*fakeFollower) RuleSet() string                          { return "probe" }
func (*fakeFollower) NoteOtherRequests()                       {}
func (*fakeFollower) ShadowOf(*casbin.Policy) guardhook.Shadow { return nil }
func (f *fakeFollower) Enqueue(records []audit.Record) {
	_ = f.trail.Write(context.Background(), records)
}

func (f *fakeFollower) Attach(registry *resolver.Registry, _ metric.MeterProvider) error {
	f.registry = registry
	return nil
}

func (f *fakeFollower) MethodsChanged() {
	for _, method := range f.registry.Methods() {
		_, _ = f.told.Write([]byte(method.Procedure()))
	}
}

func TestAFollowerGetsTheMethodsAndRecords(t *testing.T) {
	t.Parallel()
	conform(t, func(t *testing.T, on transport) {
		f := on.newFixture(t, rules)
		follower := &fakeFollower{Source: f.policy}
		follower.Ref = guardhook.NewRef(follower)
		g, err := interceptor.New(f.issuer.Verifier(t), follower, nil, f.options()...)
		if err != nil {
			t.Fatal(err)
		}
		_, err = f.serve(t, g).as(t, "hr").GetThing(t.Context(), &request{Namespace: "hr"})
		wantCode(t, err, 0)
		record := follower.trail.Last()
		if record.RuleSet != "probe" || record.Decision.Code != decision.Allowed || follower.told.count(probev1connect.ProbeGetThingProcedure) == 0 {
			t.Errorf("got the record %+v, or not the method", record)
		}
	})
}
