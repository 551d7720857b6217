package following_test

import (
	"context"
	"io"
	"net"
	"net/url"
	"sync"
	"sync/atomic"
	"testing"
)

// relay is a loopback address that outlasts the process behind it, and can be cut off from it.
type relay struct {
	address string
	// requests counts the pieces of data that were sent to the target.
	requests atomic.Int64

	mu     sync.Mutex
	target string
	open   []net.Conn
}

func newRelay(tb testing.TB) *relay {
	tb.Helper()
	listener, err := new(net.ListenConfig).Listen(tb.Context(), "tcp", "127.0.0.1:0")
	must(tb, err)
	r := &relay{address: listener.Addr().String()}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			r.connect(conn)
		}
	}()
	tb.Cleanup(func() {
		hangUp(listener)
		r.pointAt("")
	})
	return r
}

// relayed returns a database's URL through a new relay.
func relayed(tb testing.TB, database string) (string, *relay) {
	tb.Helper()
	address, err := url.Parse(database)
	must(tb, err)
	r := newRelay(tb)
	r.pointAt(address.Host)
	address.Host = r.address
	return address.String(), r
}

// pointAt closes every connection, and returns the target before. Without a target, new ones are closed at once.
func (r *relay) pointAt(target string) (before string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, conn := range r.open {
		hangUp(conn)
	}
	before, r.target, r.open = r.target, target, nil
	return before
}

func (r *relay) connect(near net.Conn) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.target == "" {
		hangUp(near)
		return
	}
	far, err := new(net.Dialer).DialContext(context.Background(), "tcp", r.target)
	if err != nil {
		hangUp(near)
		return
	}
	r.open = append(r.open, near, far)
	pass := func(to net.Conn, from io.Reader) {
		_, _ = io.Copy(to, from) // Either end closes it.
		hangUp(to)
	}
	go pass(far, io.TeeReader(near, r))
	go pass(near, far)
}

func (r *relay) Write(data []byte) (int, error) {
	r.requests.Add(1)
	return len(data), nil
}

func hangUp(end io.Closer) {
	_ = end.Close() // It may be closed already.
}
