package resolvertest

import (
	"context"
	"log"
	"net"
	"net/http"
	"sync"
	"testing"
)

// serveInMemory serves handler until the test ends, and returns the only
// transport that reaches it. They speak HTTP/2, which a bidirectional stream needs.
func serveInMemory(tb testing.TB, handler http.Handler) *http.Transport {
	tb.Helper()
	protocols := new(http.Protocols)
	protocols.SetUnencryptedHTTP2(true)
	listener := &pipeListener{conns: make(chan net.Conn), closed: make(chan struct{})}
	tracked := &trackedHandler{next: handler}
	server := &http.Server{Handler: tracked, Protocols: protocols, ErrorLog: log.New(tb.Output(), "", 0)} //nolint:gosec // Its only client is the test.
	transport := &http.Transport{DialContext: listener.dial, Protocols: protocols}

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

type pipeListener struct {
	conns   chan net.Conn
	closed  chan struct{}
	closing sync.Once
}

func (l *pipeListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *pipeListener) Close() error {
	l.closing.Do(func() { close(l.closed) })
	return nil
}

func (*pipeListener) Addr() net.Addr { return loopback }

func (l *pipeListener) dial(ctx context.Context, _, _ string) (net.Conn, error) {
	server, client := net.Pipe()
	select {
	case l.conns <- pipeConn{server}:
		return client, nil
	case <-l.closed:
		return nil, net.ErrClosed
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

type pipeConn struct{ net.Conn }

func (pipeConn) RemoteAddr() net.Addr { return loopback }
