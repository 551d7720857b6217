package client_test

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/client"
	"github.com/postern-authz/postern/internal/test/servertest"
)

// outages are the ways in which a server can fail a request that has reached it.
var outages = map[string]http.HandlerFunc{
	"bad gateway": func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) },
	"no reply":    func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
	"half a reply": func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/proto")
		w.Header().Set("Content-Length", "100")
		fmt.Fprint(w, "\n")
	},
}

func hangUntilLeft(_ int64, _ http.ResponseWriter, r *http.Request) {
	_, _ = io.Copy(io.Discard, r.Body) // Only then is a closed connection noticed.
	<-r.Context().Done()
}

// withRefused returns an option under which a server refuses connections. A closed port could be taken by another test.
func withRefused(t *testing.T, server *countedServer) client.Option {
	t.Helper()
	transport := &http.Transport{DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
		if address == server.Listener.Addr().String() {
			return nil, &net.OpError{Op: "dial", Net: network, Err: net.ErrClosed}
		}
		return new(net.Dialer).DialContext(ctx, network, address)
	}}
	t.Cleanup(transport.CloseIdleConnections)
	return client.WithHTTPClient(&http.Client{Transport: transport})
}

func TestQuestionsAreTriedAgainAndWritesAreNot(t *testing.T) {
	t.Parallel()
	server := serveTestdata(t)
	tokens := fixedToken(server.Issuer.Token(t, "caller", "admin"))
	for name, fail := range outages {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			flaky := serveCounted(t, func(number int64, w http.ResponseWriter, r *http.Request) {
				if number == 3 {
					server.ServeHTTP(w, r)
				} else {
					fail(w, r)
				}
			})
			if allowed, err := mustNew(t, flaky.URL, tokens).Check(t.Context(), alice, "reader", webProject); !allowed {
				t.Errorf("the third attempt would be answered, but got %v", err)
			}
			if allowed, err := mustNew(t, flaky.URL, tokens).Check(t.Context(), alice, "reader", webProject); allowed || err == nil || flaky.requests.Load() != 6 {
				t.Errorf("got %t, %v after %d requests in all, want an error after 6", allowed, err, flaky.requests.Load())
			}
			_, err := mustNew(t, flaky.URL, tokens, client.WithReplicas(flaky.URL)).AddTuples(t.Context(), "project:web#reader@user:bob")
			if sent := flaky.requests.Load() - 6; err == nil || sent != 1 {
				t.Errorf("a write was sent %d times, and got %v", sent, err)
			}
		})
	}
}

func TestRefusalsAreNotTriedAgain(t *testing.T) {
	t.Parallel()
	server := serveTestdata(t)
	front := serveCounted(t, func(_ int64, w http.ResponseWriter, r *http.Request) { server.ServeHTTP(w, r) })
	_, err := mustNew(t, front.URL, fixedToken("nonsense"), client.WithReplicas(front.URL)).Check(t.Context(), alice, "reader", webProject)
	if connect.CodeOf(err) != connect.CodeUnauthenticated || front.requests.Load() != 1 {
		t.Errorf("got %v after %d requests", err, front.requests.Load())
	}
}

func TestFailOverLeavesAServerThatHangs(t *testing.T) {
	t.Parallel()
	server, hung := serveTestdata(t), serveCounted(t, hangUntilLeft)
	central := mustNew(t, hung.URL, fixedToken(server.Issuer.Token(t, "caller", "asker")), client.WithReplicas(server.URL), client.WithTimeout(6*time.Second))
	for range 3 {
		if allowed, err := central.Check(t.Context(), alice, "reader", webProject); !allowed {
			t.Fatal(err)
		}
	}
	if got := hung.requests.Load(); got != 1 {
		t.Errorf("the server that hangs was asked %d times", got)
	}
}

func TestAWriteThatWasNotSentGoesToTheNextServer(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, nil, servertest.WithStore(servertest.NewSQLite(t)))
	down, untrusted := serveCounted(t, hangUntilLeft), httptest.NewTLSServer(http.NotFoundHandler())
	defer untrusted.Close()
	central := mustNew(t, down.URL, fixedToken(server.Issuer.Token(t, "caller", "admin")), client.WithReplicas(untrusted.URL, server.URL), withRefused(t, down))
	if revision, err := central.AddTuples(t.Context(), "project:web#reader@user:bob"); err != nil || revision != 1 {
		t.Errorf("got revision %d, %v", revision, err)
	}
}

func TestEveryCallEnds(t *testing.T) {
	t.Parallel()
	hung := serveCounted(t, hangUntilLeft)
	_, err := mustNew(t, hung.URL, fixedToken("t"), client.WithTimeout(50*time.Millisecond)).Check(t.Context(), alice, "reader", webProject)
	servertest.WantError(t, err, connect.CodeDeadlineExceeded, "")

	ctx, cancel := context.WithCancel(t.Context())
	told := serveCounted(t, func(number int64, w http.ResponseWriter, r *http.Request) {
		if timeout := r.Header.Get("Connect-Timeout-Ms"); timeout == "" || (len(timeout) > 4 && !strings.HasPrefix(timeout, "10000")) {
			t.Errorf("the default timeout is %q ms", timeout)
		}
		cancel()
		hangUntilLeft(number, w, r)
	})
	_, err = mustNew(t, told.URL, fixedToken("t")).Check(ctx, alice, "reader", webProject)
	servertest.WantError(t, err, connect.CodeCanceled, "")
}
