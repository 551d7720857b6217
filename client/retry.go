package client

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"time"

	"connectrpc.com/connect"
)

const (
	// rounds is how often a call tries each server.
	rounds = 3

	firstBackoff = 100 * time.Millisecond
	maxBackoff   = 10 * time.Second
)

// attemptFunc sends one request to one server.
type attemptFunc func(ctx context.Context, to *server) error

// call makes a call that does no harm if the server gets it twice.
func (c *Client) call(ctx context.Context, attempt attemptFunc) error {
	return c.retry(ctx, true, attempt)
}

// callOnce makes a call that must not arrive twice. It tries again only if nothing was sent.
func (c *Client) callOnce(ctx context.Context, attempt attemptFunc) error {
	return c.retry(ctx, false, attempt)
}

func (c *Client) retry(ctx context.Context, repeatable bool, attempt attemptFunc) error {
	ctx, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	first, count := int(c.preferred.Load()), len(c.servers)
	for tried := 0; ; tried++ {
		to := c.servers[(first+tried)%count]
		// A server that hangs must leave time for one that has not been tried.
		err := try(ctx, to, attempt, repeatable && tried+1 < count)
		if err == nil || !isOutage(err) {
			return err
		}
		c.failOver(to)
		if ctx.Err() != nil || tried+1 == rounds*count || (!repeatable && !wasNotSent(err)) {
			return err
		}
		if (tried+1)%count == 0 && !sleep(ctx, backoff(tried/count)) {
			return err
		}
	}
}

func try(ctx context.Context, to *server, attempt attemptFunc, inHalfTheTime bool) error {
	if deadline, _ := ctx.Deadline(); inHalfTheTime {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, time.Until(deadline)/2)
		defer cancel()
	}
	return attempt(ctx, to)
}

// failOver moves later calls on from a server, unless another call has done so.
func (c *Client) failOver(from *server) {
	if index := c.preferred.Load(); c.servers[index] == from {
		c.preferred.CompareAndSwap(index, (index+1)%int64(len(c.servers)))
	}
}

// isOutage reports whether another server, or the same one later, might answer.
func isOutage(err error) bool {
	switch connect.CodeOf(err) {
	case connect.CodeUnavailable, connect.CodeDeadlineExceeded:
		return true
	case connect.CodeCanceled:
		return false
	default:
		// Connect has no one code for a connection that breaks in the middle of a reply.
		_, broken := errors.AsType[*net.OpError](err)
		return broken || errors.Is(err, io.ErrUnexpectedEOF)
	}
}

// wasNotSent reports whether a request is sure not to have reached a server.
func wasNotSent(err error) bool {
	failed, isNetwork := errors.AsType[*net.OpError](err)
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	return (isNetwork && failed.Op == "dial") || untrusted || errors.Is(err, errNoToken)
}

// backoff returns how long to wait after some earlier waits. It is random, so that clients do not return together.
func backoff(earlier int) time.Duration {
	limit := min(firstBackoff<<min(earlier, 16), maxBackoff)
	return limit/2 + rand.N(limit/2) //nolint:gosec // It need not be secret.
}

// sleep reports whether the time passed before ctx ended.
func sleep(ctx context.Context, duration time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(duration):
		return true
	}
}
