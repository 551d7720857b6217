package guard_test

import (
	"net/http"
	"strings"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/grpc"

	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/test/probe/gen/probev1"
	"github.com/postern-authz/postern/internal/test/probe/gen/probev1/probev1connect"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/resolver"
)

var writeToHR = &request{Items: []*probev1.Request_Item{{Namespace: "hr"}}}

func TestARouteDoesNotAdmitADeclaredRPCByItsPath(t *testing.T) {
	t.Parallel()
	unguardedGRPC := func(f *fixture) http.Handler {
		server := grpc.NewServer()
		server.RegisterService(f.probe.grpcService(), nil)
		return server
	}
	unguardedConnect := func(f *fixture) http.Handler {
		_, handler := probev1connect.NewProbeHandler(f.probe)
		return handler
	}
	anyRoute := func(*http.Request, *resolver.AuthzContext) error { return nil }
	for name, test := range map[string]struct {
		server   func(*fixture) http.Handler
		prefix   string
		resolve  interceptor.RouteResolver
		unlisted bool
		// alsoGuarded has another handler of the same methods, with the guard's option.
		alsoGuarded bool
	}{
		"grpc-go":                    {server: unguardedGRPC},
		"connect":                    {server: unguardedConnect},
		"under a prefix":             {server: unguardedConnect, prefix: "/api/v1"},
		"with a resolver":            {server: unguardedGRPC, resolve: anyRoute},
		"outside the registry":       {server: unguardedGRPC, unlisted: true},
		"grpc-go, guarded elsewhere": {server: unguardedGRPC, alsoGuarded: true},
		"connect, guarded elsewhere": {server: unguardedConnect, alsoGuarded: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newFixture(t, rules)
			if test.unlisted {
				f.registry = nil
			}
			g, err := interceptor.New(f.issuer.Verifier(t), f.policy, f.registry, f.options()...)
			if err != nil {
				t.Fatal(err)
			}
			if test.alsoGuarded {
				probev1connect.NewProbeHandler(f.probe, g.HandlerOption())
			}
			server := testkit.Serve(t, g.Route(test.resolve, http.StripPrefix(test.prefix, test.server(f))))
			client := probev1connect.NewProbeClient(
				testkit.WithToken(server.Client(), f.issuer.Token(t, "alice", "admin", "outsider")), server.URL+test.prefix, connect.WithGRPC())

			_, err = client.UpdateThings(t.Context(), writeToHR)
			wantCode(t, err, denied)
			if runs, cause := f.probe.runs.Load(), f.trail.Last().Decision.Detail; runs != 0 || !strings.Contains(cause, "grpcguard") {
				t.Errorf("the handler ran %d times, and the recorded cause is %q", runs, cause)
			}
			wantCode(t, say(openChat(t, client), "hr"), denied)
			if seen := f.probe.seen.Load(); seen != 0 {
				t.Errorf("the handler saw %d messages", seen)
			}

			// These have nothing that the path leaves out.
			_, err = client.Ping(t.Context(), &request{})
			wantCode(t, err, 0)
			_, err = client.DeleteUndeclared(t.Context(), &request{})
			wantCode(t, err, 0)
		})
	}
}

func TestARouteAroundAGuardedHandlerNeedsBothDecisions(t *testing.T) {
	t.Parallel()
	f := newFixture(t, rules).start(t)
	f.server = testkit.Serve(t, f.guard.Middleware(f.mux))
	for roles, want := range map[string]connect.Code{"admin": 0, "admin outsider": denied, "hr": denied} {
		client := f.as(t, strings.Fields(roles)...)
		_, err := client.UpdateThings(t.Context(), writeToHR)
		wantCode(t, err, want)
		wantCode(t, say(openChat(t, client), "hr"), want)
	}
}
