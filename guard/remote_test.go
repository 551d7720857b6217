package guard_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	guardv1 "github.com/postern-authz/postern/gen/postern/guard/v1"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/lib/remote"
	"github.com/postern-authz/postern/internal/test/probe/gen/probev1/probev1connect"
	"github.com/postern-authz/postern/resolver"
	"github.com/postern-authz/postern/resolver/resolvertest"
)

// fakeServer lets these tests run on a fake clock. Package client tests the guard with a real one.
type fakeServer struct {
	interceptor.Option

	mu          sync.Mutex
	projects    []string
	obligations []string
	err         error
	calls       int
}

func newFakeServer(projects ...string) *fakeServer {
	return &fakeServer{Option: interceptor.WithObligations("https://a.io/obl/o/value/known"), projects: projects}
}

func (s *fakeServer) change(change func(*fakeServer)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(s)
}

func (s *fakeServer) Decide(_ context.Context, _ *identity.Principal, resources []remote.Resource, _ []string) (verdicts []decision.Decision, _ uint64, _ error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.calls++
	for _, resource := range resources {
		verdict := decision.Deny(decision.NoMatch, "")
		if slices.Contains(s.projects, strings.TrimPrefix(resource.Names[0], "project:")) {
			verdict = decision.Decision{Allowed: true, Code: decision.Allowed, Obligations: s.obligations}
		}
		verdicts = append(verdicts, verdict)
	}
	return verdicts, 1, s.err
}

func (s *fakeServer) List(context.Context, *identity.Principal, remote.Resource, int) ([]string, uint64, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.calls++
	return s.projects, 1, s.err
}

// watchProjects starts a server stream under an option, and returns the error that it ends with.
func watchProjects(t *testing.T, option *guardv1.Method, server *fakeServer) (*resolvertest.Env, <-chan error) {
	t.Helper()
	const procedure = "/projects.v1.Projects/Watch"
	registry := resolver.NewRegistry()
	_ = registry.Declare(procedure, option)
	env := resolvertest.New(t, "", registry, server)
	env.Handle(procedure, connect.NewServerStreamHandlerSimple(procedure, func(ctx context.Context, _ *request, stream *connect.ServerStream[reply]) error {
		if stream.Send(&reply{Values: interceptor.IDs(ctx)}) == nil {
			<-ctx.Done()
		}
		return nil
	}, env.Guard().HandlerOption()))
	stream, err := connect.NewClient[request, reply](env.Client(resolvertest.User("alice")), env.URL()+procedure).CallServerStream(t.Context(), connect.NewRequest(&request{}))
	if err != nil || !stream.Receive() {
		t.Fatal(err, stream.Err())
	}
	ended := make(chan error, 1)
	go func() {
		defer stream.Close()
		stream.Receive()
		ended <- stream.Err()
	}()
	return env, ended
}

func TestAStreamIsAskedAboutAgain(t *testing.T) {
	t.Parallel()
	one, list := &guardv1.Method{Object: "project:web", Action: "reader"}, &guardv1.Method{Object: "project:*", Action: "reader", List: true}
	for name, test := range map[string]struct {
		option *guardv1.Method
		change func(*fakeServer)
		want   connect.Code
	}{
		"a right is revoked":     {one, func(s *fakeServer) { s.projects = nil }, connect.CodePermissionDenied},
		"the server goes":        {one, func(s *fakeServer) { s.err = errors.New("gone") }, connect.CodeUnavailable},
		"an obligation is added": {one, func(s *fakeServer) { s.obligations = []string{"https://a.io/obl/o/value/known"} }, connect.CodePermissionDenied},
		"a row is hidden":        {list, func(s *fakeServer) { s.projects = []string{"api", "new"} }, connect.CodePermissionDenied},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			synctest.Test(t, func(t *testing.T) {
				server := newFakeServer("api", "web")
				env, ended := watchProjects(t, test.option, server)
				server.change(func(s *fakeServer) { s.projects = []string{"api", "new", "web"} })
				time.Sleep(100 * time.Second)
				if len(ended) > 0 || len(env.Records()) != 2 {
					t.Fatalf("a stream that is still allowed has ended, or has %d records", len(env.Records()))
				}
				server.change(test.change)
				changed := time.Now()
				wantCode(t, <-ended, test.want)
				if waited := time.Since(changed); waited > 30*time.Second {
					t.Errorf("it ended after %s", waited)
				}
			})
		})
	}
}

func TestADenyEndsAStreamThatTheServerAllows(t *testing.T) {
	t.Parallel()
	env, ended := watchProjects(t, &guardv1.Method{Object: "project:web", Action: "reader"}, newFakeServer("web"))
	env.SetRules("p, user:bob, *, *, *, deny")
	for len(env.Records()) < 3 {
		time.Sleep(time.Millisecond)
	}
	env.SetRules("p, user:alice, *, *, *, deny")
	if record := env.Denied(t, <-ended); record.Decision.Code != decision.ExplicitDeny {
		t.Errorf("got %+v", record)
	}
}

func TestEachMessageOfAStreamIsAskedAbout(t *testing.T) {
	t.Parallel()
	conform(t, func(t *testing.T, on transport) {
		f := on.newFixture(t, rules)
		_ = resolver.Func(f.registry.Service(probeService), "Chat", func(_ context.Context, in *request, authz *resolver.AuthzContext) error {
			authz.Remote = append(authz.Remote, resolver.Object("writer", "project", in.GetId()))
			return nil
		})
		stream, err := f.start(t, newFakeServer("web")).as(t, "hr").Chat(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		for i, id := range []string{"web", "api"} {
			_ = stream.Send(&request{Namespace: "hr", Id: id})
			_, err := stream.Receive()
			wantCode(t, err, []connect.Code{0, connect.CodePermissionDenied}[i])
		}
		if seen := f.probe.seen.Load(); seen != 1 {
			t.Errorf("the handler saw %d messages", seen)
		}
	})
}

func TestDeniesReachAMethodThatTheServerAllows(t *testing.T) {
	t.Parallel()
	conform(t, func(t *testing.T, on transport) {
		for csv, want := range map[string]connect.Code{
			"":                                       0,
			"p, role:hr, *, read, *, deny":           0,
			"p, role:hr, /other/*, *, allow":         0,
			"p, role:hr, *, *, *, deny":              connect.CodePermissionDenied,
			"p, role:hr, probe.*, admin, *, deny":    connect.CodePermissionDenied,
			"p, role:hr, *, delete, *, deny":         connect.CodePermissionDenied,
			"p, role:hr, /probe.v1.Probe/*, *, deny": connect.CodePermissionDenied,
		} {
			f, server := on.newFixture(t, csv), newFakeServer("web")
			_ = f.registry.Declare(probev1connect.ProbeDeleteUndeclaredProcedure, &guardv1.Method{Object: "project:{id}", Action: "admin"})
			_, err := f.start(t, server).as(t, "hr").DeleteUndeclared(t.Context(), &request{Id: "web"})
			wantCode(t, err, want)
			if asked := server.calls > 0; asked != (want == 0) {
				t.Errorf("%q: the server was asked %d times", csv, server.calls)
			}
		}
	})
}

func TestRulesThatAreMissingDenyARemoteMethod(t *testing.T) {
	t.Parallel()
	conform(t, func(t *testing.T, on transport) {
		f := on.newFixture(t, "")
		f.policy.Set(nil)
		_ = f.registry.Declare(probev1connect.ProbeDeleteUndeclaredProcedure, &guardv1.Method{Object: "project:{id}"})
		_, err := f.start(t, newFakeServer("web")).as(t).DeleteUndeclared(t.Context(), &request{Id: "web"})
		wantCode(t, err, connect.CodePermissionDenied)
	})
}

func TestReplayOfARemoteMethod(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "")
	_ = f.registry.Declare(probev1connect.ProbeDeleteUndeclaredProcedure, &guardv1.Method{Object: "project:{id}"})
	_, err := f.start(t, newFakeServer("web")).as(t, "hr").DeleteUndeclared(t.Context(), &request{Id: "web"})
	wantCode(t, err, 0)
	for csv, want := range map[string][]bool{"p, role:x, *, *, *, deny": {true, true}, "p, role:hr, *, *, *, deny": {false, true}} {
		policy, err := casbin.Parse([]casbin.File{{Name: "rules.csv", Data: []byte(csv)}})
		if err != nil {
			t.Fatal(err)
		}
		var got []bool
		log := audit.NewReader(strings.NewReader(string(audit.AppendJSON(nil, f.trail.All()))))
		for record, err := log.Read(); err == nil; record, err = log.Read() {
			got = append(got, interceptor.Replay(t.Context(), policy, &record).Allowed)
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", csv, got, want)
		}
	}
}

func TestAGuardWithoutAServer(t *testing.T) {
	t.Parallel()
	conform(t, func(t *testing.T, on transport) {
		f := on.newFixture(t, rules)
		_ = resolver.Func(f.registry.Service(probeService), "GetThing", func(_ context.Context, _ *request, authz *resolver.AuthzContext) error {
			authz.Remote = append(authz.Remote, resolver.Object("reader", "project", "web"))
			return nil
		})
		_, err := f.start(t).as(t, "admin").GetThing(t.Context(), &request{})
		wantCode(t, err, connect.CodeUnavailable)
		if detail := f.trail.Last().Decision.Detail; !strings.Contains(detail, "GuardOption") {
			t.Errorf("got the cause %q", detail)
		}

		_ = f.registry.Declare(probev1connect.ProbeDeleteUndeclaredProcedure, &guardv1.Method{Object: "project:{id}"})
		if _, err := interceptor.New(f.issuer.Verifier(t), f.policy, f.registry); err == nil || !strings.Contains(err.Error(), "DeleteUndeclared declares a remote resource") {
			t.Errorf("got %v", err)
		}
	})
}

func TestOtherMethodsDoNotNeedTheServer(t *testing.T) {
	t.Parallel()
	f, server := newFixture(t, rules), newFakeServer()
	_, err := f.start(t, server).as(t, "hr").GetThing(t.Context(), &request{Namespace: "hr"})
	wantCode(t, err, 0)
	if server.calls != 0 || len(f.trail.All()) != 1 {
		t.Errorf("got %d questions and %d records", server.calls, len(f.trail.All()))
	}
}

func TestAGuardRefusesAnObligationThatIsNoFQN(t *testing.T) {
	t.Parallel()
	f := newFixture(t, rules)
	for _, fqn := range []string{"", "watermark", "https://example.com/obl/drm", "https://example.com/attr/drm/value/watermark"} {
		_, err := interceptor.New(f.issuer.Verifier(t), f.policy, f.registry, interceptor.WithObligations(fqn))
		if err == nil || !strings.Contains(err.Error(), "is not an obligation value") {
			t.Errorf("%q: got %v", fqn, err)
		}
	}
}

func TestAReplyIsWithheldUntilItsIDsAndObligationsAreTaken(t *testing.T) {
	t.Parallel()
	conform(t, func(t *testing.T, on transport) {
		const obligation = "https://a.io/obl/o/value/known"
		for want, option := range map[string]*guardv1.Method{
			"web":      {Object: "project:*", Action: "reader", List: true},
			obligation: {Object: "project:web", Action: "reader"},
		} {
			f, server := on.newFixture(t, ""), newFakeServer("web")
			server.obligations = []string{obligation}
			_ = f.registry.Declare(probev1connect.ProbeDeleteUndeclaredProcedure, option)
			client := f.start(t, server).as(t)
			if got, err := client.DeleteUndeclared(t.Context(), &request{}); !slices.Equal(got.GetValues(), []string{want}) {
				t.Errorf("got %v, %v; want %s", got, err, want)
			}
			_, err := client.DeleteUndeclared(t.Context(), &request{Id: "careless"})
			wantCode(t, err, connect.CodeInternal)
		}
	})
}
