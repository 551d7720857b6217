package client_test

import (
	"net/http"
	"net/http/httptest"
	"os"
	"sync/atomic"
	"testing"

	"golang.org/x/oauth2"

	"github.com/postern-authz/postern/client"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/service"
)

const (
	alice, bob = client.User("alice"), client.User("bob")
	webProject = client.Object("project:web")

	internalLevel = "https://example.com/attr/level/value/internal"
	publicLevel   = "https://example.com/attr/level/value/public"
	watermark     = "https://example.com/obl/drm/value/watermark"
)

// serveTestdata serves testdata/policy over loopback, without a store.
func serveTestdata(t *testing.T, options ...func(*service.Config)) *servertest.Server {
	t.Helper()
	return servertest.Start(t, nil, append(options, func(config *service.Config) { config.Policy = os.DirFS("testdata/policy") })...)
}

func fixedToken(token string) oauth2.TokenSource {
	return oauth2.StaticTokenSource(&oauth2.Token{AccessToken: token})
}

func mustNew(t *testing.T, url string, tokens oauth2.TokenSource, options ...client.Option) *client.Client {
	t.Helper()
	central, err := client.New(url, tokens, options...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(central.Close)
	return central
}

// callerOf returns a client that calls as user:caller, with a role.
func callerOf(t *testing.T, server *servertest.Server, role string) *client.Client {
	t.Helper()
	return mustNew(t, server.URL, fixedToken(server.Issuer.Token(t, "caller", role)))
}

// countedServer counts the requests that reach it.
type countedServer struct {
	*httptest.Server

	requests atomic.Int64
}

// serveCounted gives handler the number of each request, from 1.
func serveCounted(t *testing.T, handler func(number int64, w http.ResponseWriter, r *http.Request)) *countedServer {
	t.Helper()
	server := new(countedServer)
	server.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { handler(server.requests.Add(1), w, r) }))
	t.Cleanup(server.Close)
	return server
}
