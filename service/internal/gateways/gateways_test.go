package gateways_test

import (
	"cmp"
	"io/fs"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/test/gatewaytest"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
)

func TestMain(m *testing.M) { testkit.Main(m) }

const (
	rules  = "p, role:admin, *, *, *, allow\np, role:staff, page, read, name=open, allow"
	routes = `
gateway:
  routes:
    - {name: page, match: "GET /pages/{name}", resource_type: page, action: read, dimensions: {name: "{name}"}}
    - {name: health, match: /healthz, public: true}
`
)

var files = servertest.Files{"rules.csv": rules, "routes.yaml": routes}

// forward asks as Caddy does. Further headers come in pairs of name and value.
func forward(server http.Handler, authorization, method, target string, headers ...string) *httptest.ResponseRecorder {
	request := httptest.NewRequest(http.MethodGet, "/gateway/forward", nil) //nolint:noctx // It is served in place.
	request.Header = http.Header{"Authorization": {authorization}, "X-Forwarded-Method": {method}, "X-Forwarded-Host": {"app.test"}, "X-Forwarded-Uri": {target}}
	for i := 0; i+1 < len(headers); i += 2 {
		request.Header.Add(headers[i], headers[i+1])
	}
	reply := httptest.NewRecorder()
	server.ServeHTTP(reply, request)
	return reply
}

func want[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func TestAudiencesAreKeptApart(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, files, gatewaytest.WithAudience)
	user := gatewaytest.Bearer(t, server, "root", "admin")
	want(t, "a user at the gateway", forward(server, user, "GET", "/pages/a").Code, 200)
	want(t, "an operator at the gateway", forward(server, "Bearer "+server.Issuer.Token(t, "root", "admin"), "GET", "/pages/a").Code, 401)
	for _, path := range []string{"/postern.v1.PolicyService/List", "/postern.v1.DecisionService/Decide", "/guard/access/v1/evaluation"} {
		want(t, "a user at "+path, testkit.Fetch(t, testkit.WithHeader(server.Client, "Authorization", user), "POST", server.URL+path, "{}").Status, 401)
	}
	want(t, "without the audience", forward(servertest.Start(t, files), "", "GET", "/healthz").Code, 404)

	issuer := server.Issuer.Config()
	for audience, cause := range map[string]string{issuer.Audience: "is also the server's own", "": "is empty"} {
		_, err := service.New(t.Context(), service.Config{Issuers: []identity.Issuer{issuer}, GatewayAudiences: []string{audience}, Logger: slog.New(slog.DiscardHandler)})
		if err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("with the audience %q, got %v", audience, err)
		}
	}
}

func TestEachDoorReadsOnlyItsOwnHeaders(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, files, gatewaytest.WithAudience)
	for door, prefixes := range map[string][2]string{"/gateway/nginx": {"X-Original-", "X-Forwarded-"}, "/gateway/forward": {"X-Forwarded-", "X-Original-"}} {
		lines := func(prefix string) []string {
			return []string{prefix + "Method: GET", prefix + "Host: app.test", prefix + "Uri: /healthz"}
		}
		status := func(headers ...string) int {
			return gatewaytest.Send(t, server.Address, "app.test", gatewaytest.Request{Method: "GET", Target: door + "?uri=/healthz", Headers: headers}).Status
		}
		own := lines(prefixes[0])
		want(t, door, status(own...), 200)
		for i, line := range own {
			want(t, "twice "+line, status(append(lines(prefixes[0]), line)...), 403)
			want(t, "without "+line, status(append(lines(prefixes[1]), own[(i+1)%3], own[(i+2)%3])...), 403)
		}
		want(t, "the cause", server.Trail.Last().Decision.Detail, "the proxy must send one "+prefixes[0]+"Uri header, and sent 0")
	}
}

func TestRecords(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, files, gatewaytest.WithAudience)
	const trace = "4bf92f3577b34da6a3ce929d0e0e4736"
	reply := forward(server, gatewaytest.Bearer(t, server, "bob", "staff"), "GET", "/pages/open?key=secret", "Traceparent", "00-"+trace+"-00f067aa0ba902b7-01")
	record := server.Trail.Last()
	want(t, "records", len(server.Trail.All()), 1)
	want(t, "the route", record.Route, "page")
	want(t, "the record", strings.Join([]string{record.ID, record.TraceID, record.Method, record.Caller, record.Subject.Principal, record.Dimensions["name"], record.Decision.Source()}, " "),
		reply.Header().Get("Postern-Decision-Id")+" "+trace+" GET app.test/pages/open user:bob user:bob open rules.csv:2")

	forward(server, gatewaytest.Bearer(t, server, "bob"), "GET", "/other")
	want(t, "no route", server.Trail.Last().Subject.Principal+" "+server.Trail.Last().Decision.Detail, "user:bob no route matches the request")
	forward(server, "", "GET", "/a/../b?key=secret")
	want(t, "an unreadable request", server.Trail.Last().Method, "GET app.test/a/../b")
	forward(server, "", "GET", "/healthz")
	want(t, "a public route", server.Trail.Last().Route+" "+server.Trail.Last().Decision.Source(), "health routes.yaml:5")
}

func TestAnonymousRecordsAreBounded(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, files, gatewaytest.WithAudience)
	for range 300 {
		for target, status := range map[string]int{"/healthz": 200, "/pages/a": 401, "//": 403} {
			reply := forward(server, "", "GET", target)
			if reply.Code != status || reply.Header().Get("Postern-Decision-Id") == "" {
				t.Fatalf("%s: got %+v", target, reply)
			}
		}
	}
	server.Close()
	counts := map[bool]uint64{}
	for _, record := range server.Trail.All() {
		counts[record.Decision.Allowed] += max(record.Count, 1)
	}
	want(t, "records", len(server.Trail.All()), 202)
	want(t, "allows and denials", [2]uint64{counts[true], counts[false]}, [2]uint64{300, 600})
}

func TestNothingPassesABrokenAuditLog(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, files, gatewaytest.WithAudience)
	server.Trail.Break()
	for range 150 {
		want(t, "a public route", forward(server, "", "GET", "/healthz").Code, 403)
	}
	lenient := servertest.Start(t, files, gatewaytest.WithAudience, func(config *service.Config) { config.BestEffortAudit = true })
	lenient.Trail.Break()
	want(t, "at best effort", forward(lenient, gatewaytest.Bearer(t, lenient, "bob", "staff"), "GET", "/pages/open").Code, 200)
}

func TestRoutesReload(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, files, gatewaytest.WithAudience)
	want(t, "before", forward(server, "", "GET", "/ready").Code, 401)
	testkit.WriteFile(t, filepath.Join(server.Dir, "routes.yaml"), strings.Replace(routes, "/healthz", "/ready", 1))
	for start := time.Now(); forward(server, "", "GET", "/ready").Code != http.StatusOK; time.Sleep(20 * time.Millisecond) {
		if time.Since(start) > time.Minute {
			t.Fatal("the routes were not reloaded")
		}
	}
	want(t, "the old route", forward(server, "", "GET", "/healthz").Code, 401)
}

func TestStoredRoutes(t *testing.T) {
	t.Parallel()
	confined := rules + "\np, role:team, *, *, name=docs, allow\np, role:team, *, *, tenant=acme, allow"
	server := servertest.Start(t, servertest.Files{"rules.csv": confined}, gatewaytest.WithAudience, servertest.WithStore(servertest.NewSQLite(t)))
	_, err := server.Policy(t, "team").Apply(t.Context(), &posternv1.ApplyRequest{Bundle: servertest.Bundle(t,
		"gateway: {routes: [{name: docs, match: /pages/secret, resource_type: page, action: read, rule_set: docs}]}")})
	servertest.WantError(t, err, connect.CodePermissionDenied, "permission denied")

	server.Apply(t, routes+"    - {name: site, match: /, public: true}")
	want(t, "a stored route", forward(server, "", "GET", "/pages/open").Code, 401)
	_, err = server.Policy(t, "admin").Apply(t.Context(), &posternv1.ApplyRequest{Prune: true, Bundle: servertest.Bundle(t, "gateway: {routes: [{name: site, match: /, public: true}]}")})
	servertest.WantError(t, err, connect.CodeFailedPrecondition, `GET /pages/{v1} would fall to the route "site"`)

	restarted := servertest.Start(t, nil, gatewaytest.WithAudience, servertest.WithStore(server.Store))
	want(t, "on another replica", [2]int{forward(restarted, "", "GET", "/pages/open").Code, forward(restarted, "", "GET", "/about").Code}, [2]int{401, 200})
}

func TestRouteNamesItsApplication(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, servertest.Files{"rules.csv": rules, "policy.yaml": `
apps:
  tenants:
    - name: acme
      resource_types: [{name: page}]
      applications: [{name: wiki}, {name: ledger}]
      resources: [{name: april, type: page, application: wiki}]
      policies: [{name: open, effect: ALLOW, actions: [read], resources: [april], everyone: true}]
      subjects: [{id: "user:bob"}]
gateway:
  routes:
    - {name: page, match: "/{app}/{page}", app: {tenant: acme, application: "{app}", name: "{page}"}, action: read}
`}, gatewaytest.WithAudience)
	bob := gatewaytest.Bearer(t, server, "bob")
	want(t, "in its application", forward(server, bob, "GET", "/wiki/april").Code, 200)
	want(t, "in another", forward(server, bob, "GET", "/ledger/april").Code, 403)
	want(t, "the cause", server.Trail.Last().Decision.Code, decision.UnknownResource)
}

func folder(files servertest.Files) fstest.MapFS {
	mapped := fstest.MapFS{}
	for name, text := range files {
		mapped[name] = &fstest.MapFile{Data: []byte(text)}
	}
	return mapped
}

func TestRuleSetWithItsOwnModel(t *testing.T) {
	t.Parallel()
	const model = `
[request_definition]
r = sub, dom, obj, act
[policy_definition]
p = sub, dom, obj, act
[policy_effect]
e = some(where (p.eft == allow))
[matchers]
m = r.sub == p.sub && r.dom == p.dom && keyMatch2(r.obj, p.obj) && regexMatch(r.act, p.act)`
	server := servertest.Start(t, servertest.Files{"routes.yaml": `
gateway:
  routes:
    - {name: api, match: /api/, resource_type: "{request.path}", action: "{request.method}", dimensions: {dom: "{request.host}"}, rule_set: api}
    - {name: lost, match: /lost, resource_type: page, action: read, rule_set: lost}
`}, gatewaytest.WithAudience, func(config *service.Config) {
		config.RuleSets = map[string]fs.FS{"api": folder(servertest.Files{"model.conf": model, "rules.csv": "p, bob, app.test, /api/books/:id, ^(GET|PUT)$"})}
	})
	bob := gatewaytest.Bearer(t, server, "bob", "admin")
	for request, status := range map[string]int{"PUT /api/books/7": 200, "DELETE /api/books/7": 403, "GET /api/books/7/pages": 403, "GET /lost": 403} {
		method, target, _ := strings.Cut(request, " ")
		want(t, request, forward(server, bob, method, target).Code, status)
	}
}

func TestShadows(t *testing.T) {
	t.Parallel()
	const agrees = decision.Code("")
	for name, test := range map[string]struct {
		candidate servertest.Files
		want      map[string]decision.Code
	}{
		"rules": {
			servertest.Files{"rules.csv": rules + "\np, role:staff, page, read, name=new, allow"},
			map[string]decision.Code{"/pages/open": agrees, "/pages/new": decision.Allowed, "/healthz": agrees},
		},
		"routes": {
			servertest.Files{"rules.csv": rules, "routes.yaml": strings.Replace(routes, "/pages/", "/docs/", 1)},
			map[string]decision.Code{"/pages/open": decision.NoMatch, "/docs/open": decision.Allowed, "/healthz": agrees, "//": agrees},
		},
	} {
		server := servertest.Start(t, files, gatewaytest.WithAudience, func(config *service.Config) { config.Shadow = folder(test.candidate) })
		for target, code := range test.want {
			forward(server, gatewaytest.Bearer(t, server, "bob", "staff"), "GET", target)
			want(t, name+" "+target, cmp.Or(server.Trail.Last().Shadow, new(audit.Shadow)).Decision.Code, code)
		}
	}
}
