package client_test

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/client"
	"github.com/postern-authz/postern/decision"
	guardv1 "github.com/postern-authz/postern/gen/postern/guard/v1"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/test/probe/gen/probev1"
	"github.com/postern-authz/postern/internal/test/probe/gen/probev1/probev1connect"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/resolver"
	"github.com/postern-authz/postern/resolver/resolvertest"
)

const guardedPolicy = `
relations:
  tuples: ["project:web#writer@user:alice", "project:docs#reader@user:alice", "project:docs#reader@user:bob"]
iam:
  accounts: [{id: acme}]
  principals: [{id: "user:alice", account: acme}]
  resource_policies:
    - resource: frn:acme:fleet:truck/7
      document: {Statement: [{Effect: Allow, Principal: "account:acme", Action: "fleet:Drive"}]}
apps:
  tenants:
    - name: clinic
      resource_types: [{name: page, actions: [view]}]
      applications: [{name: site, open_types: [page]}]
      resources: [{name: home, type: page, application: site}, {name: admin, type: page, application: site}]
      policies: [{name: home, effect: ALLOW, actions: [view], resources: [home], everyone: true}]
      subjects: [{id: "user:alice"}]
abac:
  namespaces: [{name: example.com}]
  attributes: [{namespace: example.com, name: level, rule: HIERARCHY, values: [secret, internal, public]}]
  subject_mappings:
    - {name: seniors, value: "https://example.com/attr/level/value/internal", actions: [read], when: [{all: [{selector: .grade, in: [senior]}]}]}
  obligations:
    - {namespace: example.com, name: drm, values: [{value: watermark, triggers: [{action: read, value: "https://example.com/attr/level/value/internal"}]}]}
`

// guardedService has one method, under a guard that asks a real server. The two trust different issuers.
type guardedService struct {
	*resolvertest.Env

	server *servertest.Server
	// asked counts the requests to the server.
	asked atomic.Int64
}

func startGuarded(t *testing.T, policy string, option *guardv1.Method, options ...interceptor.Option) *guardedService {
	t.Helper()
	s := &guardedService{server: servertest.Start(t, servertest.Files{
		"policy.yaml": policy, "rules.csv": "p, role:asker, authorization.*, read, *, allow",
	})}
	central := mustNew(t, s.server.URL, fixedToken(s.server.Issuer.Token(t, "service", "asker")), client.WithHTTPClient(&http.Client{Transport: s}))
	registry := resolver.NewRegistry()
	_ = registry.Declare(probev1connect.ProbeDeleteUndeclaredProcedure, option)
	s.Env = resolvertest.New(t, "p, role:staff, probe.thing, *, *, allow", registry, append(options, central.GuardOption())...)
	s.Handle("/", connect.NewUnaryHandlerSimple(probev1connect.ProbeDeleteUndeclaredProcedure, func(ctx context.Context, request *probev1.Request) (*probev1.Reply, error) {
		if request.GetFlag() { // A careless handler.
			return &probev1.Reply{}, nil
		}
		return &probev1.Reply{Values: append(interceptor.IDs(ctx), interceptor.Obligations(ctx)...)}, nil
	}, s.Guard().HandlerOption()))
	return s
}

func (s *guardedService) RoundTrip(request *http.Request) (*http.Response, error) {
	s.asked.Add(1)
	return s.server.Client.Transport.RoundTrip(request)
}

func (s *guardedService) call(t *testing.T, request *probev1.Request, roles ...string) ([]string, error) {
	t.Helper()
	caller := resolvertest.Caller{User: "alice", Roles: roles, Claims: map[string]any{"grade": "senior"}}
	traced := testkit.WithHeader(s.Client(caller), "Traceparent", "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01")
	reply, err := probev1connect.NewProbeClient(traced, s.URL()).DeleteUndeclared(t.Context(), request)
	return reply.GetValues(), err
}

func (s *guardedService) wantAsked(t *testing.T, want int64) {
	t.Helper()
	if got := s.asked.Swap(0); got != want {
		t.Errorf("the server got %d requests, want %d", got, want)
	}
}

func wantGuardCode(t *testing.T, err error, want connect.Code) {
	t.Helper()
	if connect.CodeOf(err) != want {
		t.Errorf("got %v, want %v", err, want)
	}
}

func TestAGuardAsksEachModel(t *testing.T) {
	t.Parallel()
	for model, test := range map[string]struct {
		option                   *guardv1.Method
		allowed, denied, hostile string
	}{
		"relations": {&guardv1.Method{Object: "project:{id}", Action: "writer"}, "web", "docs", "web#writer"},
		"iam":       {&guardv1.Method{Frn: "frn:acme:fleet:truck/{id}", Action: "fleet:Drive"}, "7", "8", "8/../7"},
		"apps":      {&guardv1.Method{App: &guardv1.App{Tenant: "clinic", Name: "{id}"}, Action: "view"}, "home", "admin", "*"},
		"abac":      {&guardv1.Method{Attributes: []string{"https://example.com/attr/level/value/{id}"}, Action: "read"}, "public", "secret", "public/"},
	} {
		t.Run(model, func(t *testing.T) {
			t.Parallel()
			s := startGuarded(t, guardedPolicy, test.option)
			_, err := s.call(t, &probev1.Request{Id: test.allowed})
			s.Allowed(t, err)
			_, err = s.call(t, &probev1.Request{Id: test.denied})
			got, want := s.Denied(t, err), s.server.Trail.Last()
			describe := func(r audit.Record) string {
				return fmt.Sprint(r.Subject.Principal, r.Model, r.Tenant, r.ResourceType, r.Resource, r.Action, r.Decision.Code, r.Revision, r.TraceID)
			}
			if got.Model != model || got.TraceID == "" || describe(got) != describe(want) || want.Caller != "user:service" {
				t.Errorf("the guard recorded %+v\nand the server %+v", got, want)
			}
			s.wantAsked(t, 2)
			for _, id := range []string{test.hostile, ""} {
				_, err = s.call(t, &probev1.Request{Id: id})
				s.Unresolved(t, err, "the value of id")
			}
			s.wantAsked(t, 0)
		})
	}
}

func TestAGuardAsksOnceForARepeatedField(t *testing.T) {
	t.Parallel()
	s := startGuarded(t, guardedPolicy, &guardv1.Method{Object: "project:{tags}", Action: "reader"})
	most := slices.Repeat([]string{"web", "docs"}, interceptor.DefaultMaxResources/2)
	_, err := s.call(t, &probev1.Request{Tags: most})
	s.Allowed(t, err)
	s.wantAsked(t, 1)
	_, err = s.call(t, &probev1.Request{Tags: []string{"web", "secret", "docs"}})
	if record := s.Denied(t, err); record.Resource[0] != "project:secret" {
		t.Errorf("got %+v", record)
	}
	s.wantAsked(t, 1)
	_, err = s.call(t, &probev1.Request{Tags: append(most, "web")})
	wantGuardCode(t, err, connect.CodeInvalidArgument)
	s.wantAsked(t, 0)
}

func TestAGuardNeedsAllThatIsDeclared(t *testing.T) {
	t.Parallel()
	s := startGuarded(t, guardedPolicy, &guardv1.Method{ResourceType: "probe.thing", Object: "project:{id}", RemoteAction: "writer"})
	_, err := s.call(t, &probev1.Request{Id: "web"})
	s.Denied(t, err)
	s.wantAsked(t, 0)
	_, err = s.call(t, &probev1.Request{Id: "docs"}, "staff")
	s.Denied(t, err)
	_, err = s.call(t, &probev1.Request{Id: "web"}, "staff")
	s.Allowed(t, err)

	if err := s.server.Stop(); err != nil {
		t.Fatal(err)
	}
	_, err = s.call(t, &probev1.Request{Id: "web"}, "staff")
	wantGuardCode(t, err, connect.CodeUnavailable)
	if strings.Contains(err.Error(), s.server.Address) {
		t.Errorf("the caller is told where the server is: %v", err)
	}
}

func TestAGuardThatMayNotAskIsUnavailable(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, servertest.Files{"policy.yaml": guardedPolicy})
	registry := resolver.NewRegistry()
	env := resolvertest.New(t, "", registry, callerOf(t, server, "nobody").GuardOption())
	env.Handle("/{id}", env.Guard().Route(func(request *http.Request, authz *resolver.AuthzContext) error {
		authz.Remote, authz.RemoteOnly = []resolver.Remote{resolver.Object("reader", "project", request.PathValue("id"))}, true
		return nil
	}, http.NotFoundHandler()))
	reply := testkit.Fetch(t, env.Client(resolvertest.User("alice")), http.MethodGet, env.URL()+"/web", "")
	if detail := env.Records()[1].Decision.Detail; reply.Status != http.StatusServiceUnavailable || !strings.Contains(detail, "permission_denied") {
		t.Errorf("got %+v, because %s", reply, detail)
	}
}

func TestAGuardGivesAListItsIDs(t *testing.T) {
	t.Parallel()
	projects := &guardv1.Method{Object: "project:*", Action: "reader", List: true}
	for want, option := range map[string]*guardv1.Method{
		"[docs web]": projects,
		"[]":         {Object: "device:*", Action: "reader", List: true},
		"[home]":     {App: &guardv1.App{Tenant: "{namespace}", Name: "*", Type: "page"}, Action: "view", List: true},
	} {
		s := startGuarded(t, guardedPolicy, option)
		ids, err := s.call(t, &probev1.Request{Namespace: "clinic"})
		if s.Allowed(t, err); fmt.Sprint(ids) != want {
			t.Errorf("got %v, want %s", ids, want)
		}
		s.wantAsked(t, 1)
		_, err = s.call(t, &probev1.Request{Namespace: "clinic", Flag: true})
		wantGuardCode(t, err, connect.CodeInternal)
	}

	var many strings.Builder
	many.WriteString("relations:\n  tuples:\n")
	for i := range 1500 {
		fmt.Fprintf(&many, "    - project:p%d#reader@user:alice\n", i)
	}
	_, err := startGuarded(t, many.String(), projects, interceptor.WithMaxResources(1499)).call(t, &probev1.Request{})
	wantGuardCode(t, err, connect.CodeResourceExhausted)
	if ids, err := startGuarded(t, many.String(), projects, interceptor.WithMaxResources(1500)).call(t, &probev1.Request{}); len(ids) != 1500 {
		t.Errorf("got %d ids: %v", len(ids), err)
	}
}

func TestAGuardPassesObligationsOn(t *testing.T) {
	t.Parallel()
	option := &guardv1.Method{Attributes: []string{internalLevel}, Action: "read"}
	s := startGuarded(t, guardedPolicy, option)
	_, err := s.call(t, &probev1.Request{})
	if verdict := s.Denied(t, err).Decision; verdict.Code != decision.ObligationUnmet || !strings.Contains(verdict.Detail, watermark) {
		t.Errorf("got %+v", verdict)
	}

	s = startGuarded(t, guardedPolicy, option, interceptor.WithObligations("https://example.com/obl/DRM/value/Watermark"))
	due, err := s.call(t, &probev1.Request{})
	if s.Allowed(t, err); !slices.Equal(due, []string{watermark}) {
		t.Errorf("got the obligations %q", due)
	}
	_, err = s.call(t, &probev1.Request{Flag: true})
	wantGuardCode(t, err, connect.CodeInternal)
}
