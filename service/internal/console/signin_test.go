package console_test

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/lib/devissuer"
	"github.com/postern-authz/postern/internal/operator/cli"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
)

// serveDev runs `postern serve --dev`, and returns the address of the console as it prints it.
func serveDev(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	for name, content := range policy(t) {
		testkit.WriteFile(t, filepath.Join(dir, name), content)
	}
	printed, out := io.Pipe()
	ctx, stop := context.WithCancel(t.Context())
	t.Cleanup(func() {
		stop()
		_, _ = io.Copy(io.Discard, printed) // It ends when the command has.
	})
	go func() {
		defer out.Close()
		arguments := []string{"serve", "--dev", "--listen", "127.0.0.1:0", "--policy", dir, "--audit", filepath.Join(dir, ".audit")}
		cli.Run(ctx, arguments, &cli.Terminal{Out: out, Err: io.Discard})
	}()
	for lines := bufio.NewScanner(printed); lines.Scan(); {
		if _, address, ok := strings.Cut(lines.Text(), "console: "); ok {
			testkit.Eventually(t, "the server is ready", func() bool {
				return testkit.Fetch(t, http.DefaultClient, http.MethodGet, strings.Replace(address, "console/", "healthz", 1), "").Status == http.StatusOK
			})
			return address
		}
	}
	t.Fatal("the server printed no address for the console")
	return ""
}

func TestOneClickUnderDev(t *testing.T) {
	t.Parallel()
	// The issuer's URL has an IP address, which must not matter.
	address := strings.Replace(serveDev(t), "127.0.0.1", "localhost", 1)
	page := newTab(t, strings.TrimSuffix(address, "/console/"))
	page.do(chromedp.Navigate(address + aliceWrites))
	page.click("#sign-in")
	page.wantText(".verdict h2", "Allowed")
	page.wantValue("location.href", address+aliceWrites)
	page.wantValue("localStorage.length + document.cookie", "0")
	if requested := page.requested(); strings.Contains(requested, "alice") || strings.Contains(requested, "eyJ") {
		t.Errorf("the question or the token is in an address:\n%s", requested)
	}

	page.do(chromedp.Reload())
	page.wantText(".verdict h2", "Allowed")
	page.click("#sign-out")
	page.wantText("#sign-in", "Sign in")
	page.wantValue("sessionStorage.length", "0")
}

func TestAProviderElsewhereAndAProxyWithAPrefix(t *testing.T) {
	t.Parallel()
	proxy, provider := httptest.NewUnstartedServer(nil), httptest.NewUnstartedServer(nil)
	t.Cleanup(proxy.Close)
	t.Cleanup(provider.Close)
	issuer, err := devissuer.New("http://" + provider.Listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	// It simulates a provider at which the console's origin is registered.
	registered := proxy.Listener.Addr().String()
	provider.Config.Handler = http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		writer.Header().Set("Access-Control-Allow-Origin", "http://"+registered)
		request.Host = registered
		request.Header.Del("Sec-Fetch-Site")
		issuer.ServeHTTP(writer, request)
	})
	provider.Start()
	server := servertest.Start(t, policy(t), func(config *service.Config) {
		config.Issuers = []identity.Issuer{{URL: issuer.URL(), Audience: devissuer.Audience}}
		config.Console = service.ConsoleConfig{ClientID: "web", Scopes: []string{"openid", "roles"}, Parameters: map[string]string{"audience": "postern"}}
	})
	proxy.Config.Handler = http.StripPrefix("/authz", server)
	proxy.Start()
	awaitReady(t, server)

	page := newTab(t, proxy.URL+"/authz", provider.URL)
	page.do(chromedp.Navigate(proxy.URL + "/authz/console" + aliceWrites))
	page.click("#sign-in")
	page.wantText(".verdict h2", "Allowed")
	for _, want := range []string{provider.URL + "/token", "audience=postern", "client_id=web", "scope=openid+roles", "code_challenge_method=S256"} {
		if !strings.Contains(page.requested(), want) {
			t.Errorf("no request has %s:\n%s", want, page.requested())
		}
	}

	// The page reconnects when the proxy cuts the stream, and shows no duplicates.
	page.show("#/decisions")
	page.wantText("#feed-status", "Live")
	proxy.CloseClientConnections()
	testkit.Eventually(t, "the page reconnects", func() bool { return strings.Count(page.requested(), "/WatchDecisions") > 1 })
	page.wantText("#feed-status", "Live")
	page.wantText(".decisions .who code", "user:alice")
	page.click("#sign-out") // The proxy would wait for the stream.
}

func TestInvalidCallbacksDoNotSignIn(t *testing.T) {
	t.Parallel()
	server := serve(t, nil)
	page := open(t, server, "")
	for answer, want := range map[string]string{
		"code=c&state=other":                    "not started in this tab",
		"code=c":                                "not started in this tab",
		"code=c&state=s&iss=https://other.test": "another issuer",
		"error=access_denied&state=s":           "The provider refused: access_denied",
		"code=c&state=s":                        "the code is unknown",
	} {
		page.wantText("#sign-in", "Sign in")
		page.wantValue(`sessionStorage.setItem("postern.attempt", '{"state": "s", "verifier": "v", "fragment": "#/matrix"}')`, "undefined")
		page.do(chromedp.Navigate(server.URL + "/console/?" + answer))
		page.wantAll("[role=alert]", want)
		page.wantValue("location.search + location.hash + sessionStorage.length", "#/matrix0")
	}
	if exchanged := strings.Count(page.requested(), "/token"); exchanged != 1 {
		t.Errorf("%d codes were exchanged, want only the one with the right state and issuer", exchanged)
	}
}

func TestPastedAndExpiredTokens(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, policy(t))
	awaitReady(t, server)
	expired, err := server.Issuer.Mint(devissuer.Token{Subject: "carol", Roles: []string{"admin"}, Lifetime: -time.Hour})
	if err != nil {
		t.Fatal(err)
	}
	page := open(t, server, aliceWrites)
	page.wantAll(".notice", "--console-client-id", server.URL+"/console/")
	for _, step := range []struct{ token, selector, want string }{
		{"“quoted”", "[role=alert]", "That is no token"},
		{expired, "[role=alert]", "the token expired"},
		{" Bearer " + server.Issuer.Token(t, "carol", "admin") + " ", ".verdict", "Allowed"},
	} {
		page.fill("#token", step.token)
		page.press(kb.Enter)
		page.wantAll(step.selector, step.want)
	}
}
