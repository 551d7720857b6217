package client_test

import (
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"testing/fstest"
	"time"

	"connectrpc.com/connect"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/postern-authz/postern/client"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
)

type tokenSourceFunc func() (*oauth2.Token, error)

func (f tokenSourceFunc) Token() (*oauth2.Token, error) { return f() }

// New connects to nothing, so none of these URLs is reached.
func TestNewChecksItsArguments(t *testing.T) {
	t.Parallel()
	for url, want := range map[string]string{
		"https://postern.example.com/prefix/": "",
		"http://localhost:8080":               "",
		"http://127.0.0.2":                    "",
		"http://[::1]:8080":                   "",
		"http://postern.example.com":          "clear text",
		"HTTP://postern.example.com":          "clear text",
		"http://localhost.example.com":        "clear text",
		"http://127.0.0.1.example.com":        "clear text",
		"http://192.0.2.1":                    "clear text",
		"https://me:secret@example.com":       "takes no user",
		"https://example.com?key=secret":      "takes no user",
		"postern.example.com:443":             "is not a URL",
		"https://:443":                        "is not a URL",
		"":                                    "is not a URL",
	} {
		_, first := client.New(url, fixedToken("t"))
		_, replica := client.New("https://postern.example.com", fixedToken("t"), client.WithReplicas(url))
		for _, err := range []error{first, replica} {
			if text := fmt.Sprint(err); (err == nil) != (want == "") || !strings.Contains(text, want) || strings.Contains(text, "secret") {
				t.Errorf("%q: got %v, want %q", url, err, want)
			}
		}
	}
	mustNew(t, "http://postern.example.com", fixedToken("t"), client.WithInsecureHTTP())
	if _, err := client.New("http://localhost", nil); err == nil {
		t.Error("a nil token source is accepted")
	}
	if _, err := client.New("http://localhost", fixedToken("t"), client.WithTimeout(0)); err == nil {
		t.Error("a timeout of zero is accepted")
	}
}

func TestNoRedirectIsFollowed(t *testing.T) {
	t.Parallel()
	target := serveCounted(t, func(int64, http.ResponseWriter, *http.Request) { t.Error("the redirect was followed") })
	for _, status := range []int{http.StatusFound, http.StatusPermanentRedirect} {
		moved := serveCounted(t, func(_ int64, w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, target.URL, status) })
		for _, options := range [][]client.Option{nil, {client.WithHTTPClient(moved.Client())}} {
			_, err := mustNew(t, moved.URL, fixedToken("t"), options...).Check(t.Context(), alice, "reader", webProject)
			servertest.WantError(t, err, connect.CodeFailedPrecondition, "follows no redirect")
		}
	}
}

func TestClientCredentialsOverTLS(t *testing.T) {
	t.Parallel()
	server := serveTestdata(t)
	secured := httptest.NewTLSServer(server)
	defer secured.Close()
	credentials := clientcredentials.Config{TokenURL: server.Issuer.URL() + "/token", ClientID: "asker"}
	central := mustNew(t, secured.URL, credentials.TokenSource(t.Context()), client.WithHTTPClient(secured.Client()))
	if allowed, err := central.Check(t.Context(), alice, "reader", webProject); !allowed {
		t.Error(err)
	}
}

func TestTokenSourceFailures(t *testing.T) {
	t.Parallel()
	server := serveCounted(t, func(int64, http.ResponseWriter, *http.Request) { t.Error("a request went without a token") })
	refusal := &oauth2.RetrieveError{Response: &http.Response{StatusCode: http.StatusUnauthorized}, ErrorCode: "invalid_client"}
	for name, test := range map[string]struct {
		err   error
		hangs bool
		want  connect.Code
		asked int64
	}{
		"refused": {err: refusal, want: connect.CodeUnauthenticated, asked: 1},
		"empty":   {want: connect.CodeUnauthenticated, asked: 1},
		"down":    {err: errors.New("the issuer is down"), want: connect.CodeUnavailable, asked: 3},
		"hangs":   {hangs: true, want: connect.CodeDeadlineExceeded, asked: 1},
	} {
		var asked atomic.Int64
		tokens, timeout := tokenSourceFunc(func() (*oauth2.Token, error) {
			asked.Add(1)
			if test.hangs {
				<-t.Context().Done()
			}
			return nil, test.err
		}), time.Minute
		if test.hangs {
			timeout = time.Second
		}
		_, err := mustNew(t, server.URL, tokens, client.WithTimeout(timeout)).Check(t.Context(), alice, "reader", webProject)
		if connect.CodeOf(err) != test.want || asked.Load() != test.asked || (test.err != nil && !errors.Is(err, test.err)) {
			t.Errorf("%s: got %v after asking %d times", name, err, asked.Load())
		}
	}
}

func TestTheTimeoutOfAnHTTPClientDoesNotCutAFollowersStream(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, nil, func(config *service.Config) {
		config.RuleSets = map[string]fs.FS{"notes": fstest.MapFS{"rules.csv": {Data: []byte("p, role:staff, *, *, *, allow")}}}
	})
	hasty := client.WithHTTPClient(&http.Client{Transport: server.Client.Transport, Timeout: time.Nanosecond})
	rules, err := mustNew(t, server.URL, fixedToken(server.Issuer.Token(t, "caller", "admin")), hasty).Follow(t.Context(), "notes")
	if err != nil {
		t.Fatal(err)
	}
	defer rules.Close()
	testkit.Eventually(t, "the follower is current", func() bool { return rules.Staleness() == 0 })
}
