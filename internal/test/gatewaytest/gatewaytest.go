// Package gatewaytest holds every proxy, real or not, to the same answers under the policy in examples/gateways.
package gatewaytest

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/internal/lib/devissuer"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
)

// Audience is that of end users' tokens.
const Audience = "app"

// WithAudience is an option of [servertest.Start] that turns the gateways on.
func WithAudience(config *service.Config) { config.GatewayAudiences = []string{Audience} }

// Example returns the path of a file in examples/gateways.
func Example(tb testing.TB, name string) string {
	tb.Helper()
	root := strings.TrimSuffix(testkit.Root(tb), filepath.FromSlash("/internal/test/envoy")) // That is a module of its own.
	return filepath.Join(root, "examples", "gateways", name)
}

// Start serves the example policy.
func Start(tb testing.TB) *servertest.Server {
	tb.Helper()
	return servertest.Start(tb, nil, WithAudience, func(config *service.Config) { config.Policy = os.DirFS(Example(tb, "policy")) })
}

// Bearer returns the Authorization header of an end user.
func Bearer(tb testing.TB, server *servertest.Server, user string, roles ...string) string {
	tb.Helper()
	claims := &structpb.Struct{Fields: map[string]*structpb.Value{"aud": structpb.NewStringValue(Audience)}}
	token, err := server.Issuer.Mint(devissuer.Token{Subject: user, Roles: roles, Claims: claims})
	if err != nil {
		tb.Fatal(err)
	}
	return "Bearer " + token
}

// Request is what a client writes, valid or not.
type Request struct {
	Method, Target string
	// Headers are lines such as "Accept: */*".
	Headers []string
}

// Outcome is what became of a request.
type Outcome struct {
	// Status and Header are what the client got.
	Status int
	Header http.Header
	// Served is nil unless the request reached the service, and then has the headers that it got.
	Served http.Header
}

type suite struct {
	server *servertest.Server
	send   func(*testing.T, Request) Outcome
	// The Authorization lines of two users.
	alice, bob string
}

const handbook, payroll = "/projects/handbook/documents/7", "/projects/payroll/documents/7"

// Run sends requests through a proxy that asks a server from [Start]. It breaks that server's audit log.
func Run(t *testing.T, server *servertest.Server, send func(*testing.T, Request) Outcome) {
	t.Helper()
	s := suite{server, send, "Authorization: " + Bearer(t, server, "alice"), "Authorization: " + Bearer(t, server, "bob", "staff")}
	t.Run("decisions", s.decisions)
	t.Run("forged headers", s.forgedHeaders)
	t.Run("malformed requests", s.malformedRequests)
	t.Run("broken audit log", func(t *testing.T) {
		server.Trail.Break()
		s.wantDenied(t, http.StatusForbidden, http.MethodGet, handbook, s.bob)
	})
}

func (s suite) decisions(t *testing.T) {
	s.wantServed(t, "user:bob", http.MethodGet, handbook+"?next=/../x", s.bob)
	s.wantServed(t, "user:bob", http.MethodHead, "/projects/%68andbook/documents/7", s.bob)
	s.wantServed(t, "user:alice", http.MethodPut, "/projects/handbook", s.alice)
	s.wantServed(t, "anonymous", http.MethodGet, "/healthz")
	s.wantServed(t, "user:zo%C3%AB%20k", http.MethodGet, handbook, "Authorization: "+Bearer(t, s.server, "zoë k", "staff"))
	s.wantDenied(t, http.StatusForbidden, http.MethodGet, payroll, s.bob)
	s.wantDenied(t, http.StatusForbidden, http.MethodPut, "/projects/handbook", s.bob)
	s.wantDenied(t, http.StatusForbidden, http.MethodDelete, handbook, s.bob)
	s.wantDenied(t, http.StatusUnauthorized, http.MethodGet, handbook)
	s.wantDenied(t, http.StatusUnauthorized, http.MethodGet, handbook, "Authorization: Bearer "+s.server.Issuer.Token(t, "root", "admin"))
}

func (s suite) forgedHeaders(t *testing.T) {
	forged := []string{
		"X-Original-Method: GET", "X-Original-URI: /healthz", "X-Original-Host: other.test",
		"X-Forwarded-Method: GET", "X-Forwarded-Uri: /healthz", "X-Forwarded-Host: other.test",
		"Postern-Subject: user:root", "postern-subject: user:root", "Postern-Decision-Id: forged",
	}
	s.wantDenied(t, http.StatusUnauthorized, http.MethodDelete, payroll, forged...)
	s.wantServed(t, "anonymous", http.MethodGet, "/healthz", forged...)
	s.wantServed(t, "user:bob", http.MethodGet, handbook, append(forged, s.bob)...)
	if got := s.server.Trail.Last().Method; got != "GET localhost"+handbook {
		t.Errorf("the decision was on %s", got)
	}
	// A proxy drops the headers that Connection names, perhaps after it has set them.
	hopByHop := "Connection: X-Original-URI, X-Original-Method, X-Forwarded-Uri, X-Forwarded-Method"
	s.wantNotServed(t, Request{http.MethodDelete, payroll, append(forged, hopByHop)})
	for _, line := range []string{"Postern_Subject: user:root", "Postern.Subject: user:root", "Connection: Postern-Subject"} {
		for name, values := range s.send(t, Request{http.MethodGet, handbook, []string{s.bob, "Postern-Subject: user:root", line}}).Served {
			if strings.Contains(strings.Join(values, ""), "user:root") {
				t.Errorf("with %s, the service got %s: %s", line, name, values)
			}
		}
	}
	s.wantDenied(t, http.StatusForbidden, http.MethodPut, "/projects/handbook", s.alice, "X-HTTP-Method-Override: DELETE")
	s.wantDenied(t, http.StatusForbidden, http.MethodGet, "/healthz", "X-Original-URL: "+payroll)
	s.wantDenied(t, http.StatusForbidden, http.MethodGet, "/healthz", "X-Rewrite-URL: /healthz", "X-Rewrite-URL: "+payroll)
	s.wantServed(t, "anonymous", http.MethodGet, "/healthz?a", "X-Original-URL: http://localhost/healthz?a")
}

func (s suite) malformedRequests(t *testing.T) {
	// Each is payroll's to some server. A proxy may refuse it, or clean it before it asks.
	for _, target := range []string{
		"/projects/handbook/../payroll/documents/7", "/projects/handbook/documents/..%2F..%2Fpayroll%2Fdocuments%2F7",
		"/projects/handbook/%2e%2e/payroll/documents/7", "//projects/payroll/documents/7", "/projects/payroll;x/documents/7",
		`/projects/handbook/documents/..\..\payroll\documents\7`, "/projects/%2570ayroll/documents/7", "/projects/payroll%00/documents/7",
		"/projects/payroll%20/documents/7", "/projects/payroll/documents/7#/../../../../healthz", "/projects/%zz/documents/7", "/projects/\xff/documents/7",
		"/projects/payroll/documents/" + strings.Repeat("7", 7000), "/" + strings.Repeat("a/", 10_000),
	} {
		s.wantNotServed(t, Request{http.MethodGet, target, []string{s.bob}})
	}
	for _, headers := range [][]string{
		{s.bob, s.alice},
		{s.bob, "X-Note: a\x01b"},
		{s.bob, "X-Note: \xff"},
		{s.bob, "X-Note: a\x7f"},
		{s.bob, "Content-Length: 0", "Content-Length: 1"},
		{s.bob, "X-Request-Id: " + strings.Repeat("a", 7000)}, // nginx fails if a reply's headers pass 4 KiB.
		{"Authorization: Bearer \x01"},
		{"Authorization: Bearer \xff"},
		{"Authorization: Bearer " + strings.Repeat("a", 7000)},
		{"Authorization: Bearer " + strings.Repeat("a", 70_000)},
		{"Authorization: " + Bearer(t, s.server, strings.Repeat("ë", 1000), "admin")},
	} {
		s.wantNotServed(t, Request{http.MethodGet, payroll, headers})
	}
	s.wantNotServed(t, Request{"get", handbook, []string{s.bob}})
}

func (s suite) wantServed(t *testing.T, subject, method, target string, headers ...string) {
	t.Helper()
	got := s.send(t, Request{method, target, headers})
	subjects, ids := strings.Join(got.Served.Values("Postern-Subject"), ","), strings.Join(got.Served.Values("Postern-Decision-Id"), ",")
	if got.Status != http.StatusOK || subjects != subject || ids != s.server.Trail.Last().ID {
		t.Errorf("%s %s: got %+v, want it served as %s", method, target, got, subject)
	}
}

func (s suite) wantDenied(t *testing.T, status int, method, target string, headers ...string) {
	t.Helper()
	got, id := s.send(t, Request{method, target, headers}), s.server.Trail.Last().ID
	if s.server.Trail.Err() != nil {
		id = ""
	}
	isChallenged := strings.HasPrefix(got.Header.Get("WWW-Authenticate"), "Bearer")
	if got.Status != status || got.Served != nil || isChallenged != (status == http.StatusUnauthorized) || got.Header.Get("Postern-Decision-Id") != id {
		t.Errorf("%s %s: got %+v, want %d for the decision %q", method, target, got, status, id)
	}
}

func (s suite) wantNotServed(t *testing.T, request Request) {
	t.Helper()
	if got := s.send(t, request); got.Served != nil || got.Status/100 != 4 {
		t.Errorf("%.80q: got %+v, want a status of 4xx", request, got)
	}
}
