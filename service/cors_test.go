package service_test

import (
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/test/gatewaytest"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
)

const (
	appOrigin   = "https://app.example.com"
	allowOrigin = "Access-Control-Allow-Origin"
)

func withCORS(config *service.Config) {
	config.CORSOrigins = []string{"http://localhost:5173", appOrigin}
}

var pathVariable = regexp.MustCompile(`\{[\w.]+}`)

// requestFor returns a method and a path that a pattern matches.
func requestFor(pattern string) (method, path string) {
	method, path, plain := strings.Cut(pattern, " ")
	if !plain {
		method, path = http.MethodPost, pattern
	}
	return method, pathVariable.ReplaceAllString(path, "acme")
}

func preflight(t *testing.T, server *servertest.Server, origin, method, path, headers string) testkit.Reply {
	t.Helper()
	client := testkit.WithHeader(server.Client, "Origin", origin)
	client = testkit.WithHeader(client, "Access-Control-Request-Method", method)
	client = testkit.WithHeader(client, "Access-Control-Request-Headers", headers)
	return testkit.Fetch(t, client, http.MethodOptions, server.URL+path, "")
}

func TestCORSOpensTheAPIsAndNothingElse(t *testing.T) {
	t.Parallel()
	const headers = "authorization,connect-protocol-version,content-type,dpop,grpc-timeout,x-grpc-web,x-request-id,x-user-agent"
	server, closed := servertest.Start(t, nil, withCORS, gatewaytest.WithAudience), servertest.Start(t, nil)
	server.Handle("/own", http.NotFoundHandler())
	// Most proxies would take the 204 of a preflight for an allow.
	sameOrigin := regexp.MustCompile(`^/(console|own|gateway/)`)
	for _, pattern := range append(server.Patterns(), "/own", "/gateway/nginx", "/gateway/forward", "/gateway/envoy/healthz") {
		method, path := requestFor(pattern)
		want := appOrigin
		if sameOrigin.MatchString(path) {
			want = ""
		}
		asked := preflight(t, server, appOrigin, method, path, headers)
		if asked.Header.Get(allowOrigin) != want || (asked.Status == http.StatusNoContent) != (want != "") {
			t.Errorf("%s: a preflight got %d, %v", pattern, asked.Status, asked.Header)
		}
		called := testkit.Fetch(t, testkit.WithHeader(server.Client, "Origin", appOrigin), method, server.URL+path, "")
		if called.Header.Get(allowOrigin) != want || slices.Contains(called.Header["Vary"], "Origin") != (want != "") {
			t.Errorf("%s: a call got %d, %v", pattern, called.Status, called.Header)
		}
		if got := asked.Header.Get("Access-Control-Allow-Credentials") + called.Header.Get("Access-Control-Allow-Credentials"); got != "" {
			t.Errorf("%s allows credentials", pattern)
		}
		if got := preflight(t, closed, appOrigin, method, path, headers); got.Header.Get(allowOrigin) != "" || got.Status == http.StatusNoContent {
			t.Errorf("%s: by default a preflight got %d, %v", pattern, got.Status, got.Header)
		}
	}
}

func TestCORSIsForTheNamedOriginsOnly(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, nil, withCORS)
	for _, origin := range []string{"null", "http://app.example.com", appOrigin + ":8443", appOrigin + ".example.org", "https://example.com"} {
		asked := preflight(t, server, origin, http.MethodPost, "/v1/authorize", "authorization")
		called := testkit.Fetch(t, testkit.WithHeader(server.Client, "Origin", origin), http.MethodGet, server.URL+"/healthz", "")
		if asked.Header.Get(allowOrigin)+called.Header.Get(allowOrigin) != "" {
			t.Errorf("%s is allowed", origin)
		}
	}
	if got := testkit.Fetch(t, server.Client, http.MethodOptions, server.URL+"/v1/authorize", ""); got.Status != http.StatusMethodNotAllowed {
		t.Errorf("an OPTIONS that is no preflight got %d", got.Status)
	}
}

func TestCORSLetsPagesReadRefusals(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, nil, withCORS)
	for _, path := range []string{"/postern.v1.DecisionService/Decide", "/guard/access/v1/evaluation", "/v1/authorize"} {
		for status, client := range map[int]*http.Client{
			http.StatusUnauthorized: server.Client, http.StatusForbidden: server.As(t), http.StatusBadRequest: server.As(t, "admin"),
		} {
			reply := testkit.Fetch(t, testkit.WithHeader(client, "Origin", appOrigin), http.MethodPost, server.URL+path, "{}")
			if reply.Status != status || reply.Header.Get(allowOrigin) != appOrigin {
				t.Errorf("%s: got %d, %v, want %d", path, reply.Status, reply.Header, status)
			}
			exposed := strings.Split(reply.Header.Get("Access-Control-Expose-Headers"), ", ")
			for _, name := range []string{"Www-Authenticate", "Postern-Decision-Id", "X-Request-Id", "Grpc-Status", "Grpc-Message"} {
				if !slices.Contains(exposed, name) {
					t.Errorf("%s: a %d hides %s", path, status, name)
				}
			}
		}
	}
}

func TestAMalformedOriginStopsTheStart(t *testing.T) {
	t.Parallel()
	for origin, want := range map[string]string{
		"*":                            "has a wildcard",
		"https://*.example.com":        "has a wildcard",
		"":                             "is not http:// or https:// and a host",
		"null":                         "is not http:// or https:// and a host",
		"localhost:5173":               "is not http:// or https:// and a host",
		"https://a.example b.example":  "is not http:// or https:// and a host",
		"https://a.example,b.example":  "has a malformed host",
		"https://bücher.example":       "Punycode",
		"https://app.example.com:0":    "has a port",
		"http://localhost:70000":       "has a port",
		"https://app.example.com/":     "write https://app.example.com",
		"https://app.example.com/page": "write https://app.example.com",
		"https://app.example.com:443":  "write https://app.example.com",
		"https://me@app.example.com":   "write https://app.example.com",
		"http://[0:0:0:0:0:0:0:1]:81":  "write http://[::1]:81",
	} {
		config := service.Config{Issuers: []identity.Issuer{{}}, CORSOrigins: []string{"http://[::1]:8080", "https://App.example.com", origin}}
		if _, err := service.New(t.Context(), config); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), `"`+origin+`"`) {
			t.Errorf("%q: got %v, want %q", origin, err, want)
		}
	}
}
