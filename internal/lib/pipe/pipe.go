// Package pipe connects a server and its clients in memory, for the public test helpers.
package pipe

import (
	"context"
	"net"
	"sync"
)

// Listener accepts the connections that its own [Listener.Dial] makes.
type Listener struct {
	address net.Addr
	pending chan net.Conn
	closed  chan struct{}
	closing sync.Once
}

// Listen returns a listener that has an address, and whose peers seem to come from it too.
func Listen(address net.Addr) *Listener {
	return &Listener{address: address, pending: make(chan net.Conn), closed: make(chan struct{})}
}

// Dial connects to the listener, whatever network and address it is given.
func (l *Listener) Dial(ctx context.Context, _, _ string) (net.Conn, error) {
	server, client := net.Pipe()
	select {
	case l.pending <- accepted{server, l.address}:
		return client, nil
	case <-l.closed:
		return nil, &net.OpError{Op: "dial", Net: "pipe", Err: net.ErrClosed}
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// Accept waits for the next [Listener.Dial].
func (l *Listener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.pending:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

// Close refuses further connections. It may be called more than once.
func (l *Listener) Close() error {
	l.closing.Do(func() { close(l.closed) })
	return nil
}

// Addr returns the address that [Listen] was given.
func (l *Listener) Addr() net.Addr { return l.address }

type accepted struct {
	net.Conn

	peer net.Addr
}

func (c accepted) RemoteAddr() net.Addr { return c.peer }
