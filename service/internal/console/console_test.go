package console_test

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/test/clitest"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
	"github.com/postern-authz/postern/service/internal/console"
)

func TestFilesArePublicAndLockedDown(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, nil)
	const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; base-uri 'none'; form-action 'none'; " +
		"frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'; connect-src 'self'"
	for name, contentType := range map[string]string{
		"": "text/html", "js/main.js": "text/javascript", "css/base.css": "text/css", "icon.svg": "image/svg+xml", "config.json": "application/json",
	} {
		url := server.URL + "/console/" + name
		reply := testkit.Fetch(t, server.Client, http.MethodGet, url, "")
		if header := reply.Header; reply.Status != http.StatusOK || !strings.HasPrefix(header.Get("Content-Type"), contentType) ||
			header.Get("Content-Security-Policy") != policy || header.Get("X-Content-Type-Options") != "nosniff" || header.Get("Referrer-Policy") != "no-referrer" {
			t.Errorf("%s: got status %d with %v", url, reply.Status, header)
		}
		cached := testkit.WithHeader(server.Client, "If-None-Match", reply.Header.Get("ETag"))
		if status := testkit.Fetch(t, cached, http.MethodGet, url, "").Status; status != http.StatusNotModified {
			t.Errorf("%s with its ETag: got status %d", url, status)
		}
	}
	if status := testkit.Fetch(t, server.Client, http.MethodGet, server.URL+"/console/js/", "").Status; status != http.StatusNotFound {
		t.Errorf("a folder: got status %d", status)
	}
}

func TestItCanBeTurnedOff(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, nil, withConsole(service.ConsoleConfig{Disabled: true}))
	if status := testkit.Fetch(t, server.Client, http.MethodGet, server.URL+"/console/", "").Status; status != http.StatusNotFound {
		t.Errorf("got status %d", status)
	}
}

func TestOnlySafeEndpointsAreUsed(t *testing.T) {
	t.Parallel()
	const good = "https://idp.test/authorize"
	for name, test := range map[string]struct {
		authorization, exchange, wantOrigin string
		allowHTTP, unreached                bool
	}{
		"https":             {authorization: good, exchange: "https://tokens.idp.test:8443/token?a=b", wantOrigin: " https://tokens.idp.test:8443"},
		"http, allowed":     {authorization: good, exchange: "http://idp.test/token", allowHTTP: true, wantOrigin: " http://idp.test"},
		"http":              {authorization: good, exchange: "http://idp.test/token"},
		"a script":          {authorization: "javascript://idp.test/%0aalert(1)", exchange: good},
		"a second source":   {authorization: good, exchange: "https://idp.test;sandbox/token"},
		"a wildcard":        {authorization: good, exchange: "https://*/token"},
		"no endpoint":       {exchange: good},
		"no discovery, yet": {unreached: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			status := identity.IssuerStatus{Discovery: identity.Discovery{AuthorizationEndpoint: test.authorization, TokenEndpoint: test.exchange}}
			if !test.unreached {
				status.Fetched = time.Now()
			}
			pages, err := console.New(console.SignIn{Issuer: func() identity.IssuerStatus { return status }, ClientID: "console", AllowHTTP: test.allowHTTP})
			if err != nil {
				t.Fatal(err)
			}
			response := httptest.NewRecorder()
			pages.ServeHTTP(response, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/console/config.json", nil))
			var settings map[string]string
			if err := json.Unmarshal(response.Body.Bytes(), &settings); err != nil {
				t.Fatal(err)
			}
			if usable := test.wantOrigin != ""; (settings["authorizationEndpoint"] != "") != usable || (settings["problem"] == "") != usable {
				t.Errorf("got %v", settings)
			}
			if policy := response.Header().Get("Content-Security-Policy"); !strings.HasSuffix(policy, "connect-src 'self'"+test.wantOrigin) {
				t.Errorf("got %s", policy)
			}
		})
	}
}

func TestBadSettingsStopTheServer(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, servertest.Files{"rules.csv": rules})
	command := "serve --listen 127.0.0.1:0 --audience postern --issuer " + server.Issuer.URL() + " --policy " + server.Dir
	for flags, want := range map[string]string{
		" --console-parameter audience":                              "takes NAME=VALUE",
		" --console-parameter a=1 --console-parameter a=2":           `sets "a" twice`,
		" --console-scopes openid":                                   "no client id",
		" --console-client-id c --console-parameter state=1":         `"state" cannot be set`,
		" --console-client-id c --console-parameter client_secret=1": "register a public client",
	} {
		clitest.Run(t, command+flags).Want(t, 2, want)
	}
}
