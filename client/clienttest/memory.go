package clienttest

import (
	"context"
	"net"
	"net/http"
	"net/http/httptest"
	"sync"
)

// pipeListener accepts the connections that its own dial makes, in memory.
type pipeListener struct {
	pending chan net.Conn
	closed  chan struct{}
	closing sync.Once
}

func newPipeListener() *pipeListener {
	return &pipeListener{pending: make(chan net.Conn), closed: make(chan struct{})}
}

func (l *pipeListener) dial(ctx context.Context, _, _ string) (net.Conn, error) {
	near, far := net.Pipe()
	select {
	case l.pending <- far:
		return near, nil
	case <-l.closed:
		return nil, &net.OpError{Op: "dial", Net: "pipe", Err: net.ErrClosed}
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (l *pipeListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.pending:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *pipeListener) Close() error {
	l.closing.Do(func() { close(l.closed) })
	return nil
}

func (*pipeListener) Addr() net.Addr { return &net.UnixAddr{Net: "pipe", Name: "clienttest"} }

// handlerTransport calls a handler directly, as if from loopback.
type handlerTransport struct{ handler http.Handler }

func (t handlerTransport) RoundTrip(request *http.Request) (*http.Response, error) {
	received, reply := request.Clone(request.Context()), httptest.NewRecorder()
	received.RemoteAddr = "127.0.0.1:0"
	t.handler.ServeHTTP(reply, received)
	return reply.Result(), nil
}
