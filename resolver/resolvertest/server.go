package resolvertest

import (
	"log"
	"net"
	"net/http"
	"sync"
	"testing"

	"github.com/postern-authz/postern/internal/lib/pipe"
)

// serveInMemory serves handler until the test ends, and returns the only
// transport that reaches it. They speak HTTP/2, which a bidirectional stream needs.
func serveInMemory(tb testing.TB, handler http.Handler) *http.Transport {
	tb.Helper()
	protocols := new(http.Protocols)
	protocols.SetUnencryptedHTTP2(true)
	listener := pipe.Listen(loopback)
	tracked := &trackedHandler{next: handler}
	server := &http.Server{Handler: tracked, Protocols: protocols, ErrorLog: log.New(tb.Output(), "", 0)} //nolint:gosec // Its only client is the test.
	transport := &http.Transport{DialContext: listener.Dial, Protocols: protocols}

	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(listener) }) // It ends only by Close.
	tb.Cleanup(func() {
		_ = server.Close() // Closing a pipe cannot fail.
		serving.Wait()
		tracked.drain()
		transport.CloseIdleConnections()
	})
	return transport
}

// trackedHandler keeps handlers from outliving the test, whose clean-up may
// close what they use.
type trackedHandler struct {
	next http.Handler

	mu      sync.Mutex
	drained bool
	running sync.WaitGroup
}

func (h *trackedHandler) ServeHTTP(writer http.ResponseWriter, request *http.Request) {
	begun := h.begin()
	if begun {
		defer h.running.Done()
		h.next.ServeHTTP(writer, request)
	}
}

func (h *trackedHandler) begin() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.drained {
		h.running.Add(1)
	}
	return !h.drained
}

func (h *trackedHandler) drain() {
	h.mu.Lock()
	h.drained = true
	h.mu.Unlock()
	h.running.Wait()
}

// loopback is the address that handlers see, since the peer is this very process.
var loopback = &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}
