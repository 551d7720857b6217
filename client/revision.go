package client

import (
	"context"
	"sync/atomic"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
)

// writtenRevision is the revision that holds the client's writes, which its reads then demand.
//
// The revisions of answers do not raise it: a server without a store counts from 1 at each
// start, so that another replica, or the same one later, might never reach them.
type writtenRevision struct {
	atomic.Uint64

	// rechecking is set while the store is being asked whether it still has the revision.
	rechecking atomic.Bool
}

// update takes the revision that the store gave to a write, which began when before was in force.
// Only a store that has been restored gives a lower one, and then the writes are lost.
func (w *writtenRevision) update(before, stored uint64) {
	if stored < before {
		w.CompareAndSwap(before, stored)
	}
	for known := w.Load(); known < stored && !w.CompareAndSwap(known, stored); {
		known = w.Load()
	}
}

// read is [Client.call] for a request that must see the client's writes, and atLeast too.
func (c *Client) read(ctx context.Context, atLeast uint64, attempt func(ctx context.Context, to *server, minRevision uint64) error) error {
	return c.call(ctx, func(ctx context.Context, to *server) error {
		written := c.written.Load()
		err := attempt(ctx, to, max(atLeast, written))
		if written > 0 && err != nil && isOutage(err) && c.written.rechecking.CompareAndSwap(false, true) {
			go c.recheckWritten(context.WithoutCancel(ctx))
		}
		return err
	})
}

// recheckWritten asks the store for its revision, through a write that changes nothing.
// No replica's own revision would tell a restored store from a replica that lags.
// It outlives the read that failed, whose deadline may always be too short.
func (c *Client) recheckWritten(ctx context.Context) {
	defer c.written.rechecking.Store(false)
	_ = c.call(ctx, func(ctx context.Context, to *server) error { // The next read that fails asks again.
		before := c.written.Load()
		response, err := to.policy.Apply(ctx, &posternv1.ApplyRequest{DryRun: true})
		if err == nil {
			c.written.update(before, response.GetRevision())
		}
		return err
	})
}
