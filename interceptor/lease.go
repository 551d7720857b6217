package interceptor

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/resolver"
)

// These bound what a stream remembers for the next reload.
const (
	maxLeasedGrants = 10_000
	maxLeasedBytes  = 4 << 20
)

var errRowsHidden = errors.New("the new policy hides rows that the handler's filter shows")

// lease is the permission of a long call. It ends when a message is refused,
// the token expires, or a new policy no longer allows all that was granted.
type lease struct {
	call   *call
	cancel context.CancelCauseFunc

	mu sync.Mutex
	// backend is the policy that allows all the grants.
	backend backend
	// grants holds each distinct request so far: a subscription made by the
	// first message is still being served after the second.
	grants     map[string]*grant
	grantBytes int
	overflowed bool
	// filters holds the latest of each kind that the handler has asked for.
	filters map[rowKind]*casbin.Filter
	// ended is final, whatever the handler makes of it.
	ended    error
	releases []func()
}

// lease runs serve under a context that is cancelled when the lease ends.
func (c *call) lease(ctx context.Context, serve func(context.Context, *lease) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	held := &lease{call: c, cancel: cancel, backend: c.guard.current(), grants: map[string]*grant{}}
	c.held = held
	var supervisor sync.WaitGroup
	supervisor.Go(func() { held.supervise(ctx) })
	defer supervisor.Wait()
	defer cancel(nil)

	err := serve(ctx, held)
	held.mu.Lock()
	defer held.mu.Unlock()
	if held.ended != nil {
		return held.ended
	}
	return err
}

// supervise ends the lease even while nothing is sent or received.
func (l *lease) supervise(ctx context.Context) {
	expiry := time.NewTimer(0)
	defer expiry.Stop()
	for {
		expiry.Reset(time.Until(l.call.caller.Expires))
		l.mu.Lock()
		replaced := l.backend.Replaced
		l.mu.Unlock()
		select {
		case <-ctx.Done():
			return
		case <-expiry.C:
		case <-replaced:
		}
		if l.check(ctx) != nil {
			return
		}
	}
}

// extend enforces the policy on one more request, and adds it to the lease.
func (l *lease) extend(ctx context.Context, target target, authz *resolver.AuthzContext) (*grant, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.refresh(ctx); err != nil {
		return nil, err
	}
	granted, err := l.call.enforce(ctx, l.backend, target, authz)
	if err == nil {
		l.remember(granted)
	}
	return granted, err
}

// filterFor returns a filter, and adds it to the lease.
func (l *lease) filterFor(ctx context.Context, kind rowKind) *casbin.Filter {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.refresh(ctx) != nil {
		return new(casbin.Filter)
	}
	if l.filters == nil {
		l.filters = map[rowKind]*casbin.Filter{}
	}
	l.filters[kind] = l.call.filterFor(ctx, l.backend, kind)
	return l.filters[kind]
}

// check returns why the lease has ended, or nil.
func (l *lease) check(ctx context.Context) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.refresh(ctx)
}

// checkReply returns why nothing more may be sent, or nil.
func (l *lease) checkReply(ctx context.Context) error {
	if err := l.check(ctx); err != nil {
		return err
	}
	return l.endOn(l.call.checkFilterTaken(ctx))
}

// onEnd has release run if the lease ends before the call does.
func (l *lease) onEnd(release func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.ended != nil {
		release()
	}
	l.releases = append(l.releases, release)
}

func (l *lease) endOn(err error) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.end(err)
}

// The methods below need mu.

func (l *lease) end(err error) error {
	if l.ended == nil && err != nil {
		l.ended = err
		l.cancel(err)
		for _, release := range l.releases {
			release()
		}
	}
	return l.ended
}

func (l *lease) remember(granted *grant) {
	resources := granted.authz.All()
	key := fmt.Sprintf("%t%t%q", granted.target.declared, granted.authz.List, resources)
	if _, known := l.grants[key]; !known {
		l.grantBytes += len(key)
		l.overflowed = l.overflowed || len(l.grants) >= maxLeasedGrants || l.grantBytes > maxLeasedBytes
		if l.overflowed {
			return
		}
	}
	// What the resolver loaded may be large, and is not needed again.
	authz := &resolver.AuthzContext{List: granted.authz.List}
	authz.SetResources(resources...)
	l.grants[key] = &grant{target: granted.target, authz: authz, filter: granted.filter}
}

func (l *lease) refresh(ctx context.Context) error {
	if l.ended != nil {
		return l.ended
	}
	if !time.Now().Before(l.call.caller.Expires) {
		cause := errors.New("the token expired during the call")
		return l.end(l.call.refuse(ctx, decision.InvalidSubject, cause, tokenRefused(cause)))
	}
	before := l.backend.Policy
	l.backend = l.call.guard.current()
	if l.backend.Policy == before {
		return nil
	}
	return l.end(l.decideAgain(ctx))
}

func (l *lease) decideAgain(ctx context.Context) error {
	if l.overflowed {
		cause := fmt.Errorf("the policy changed, and a stream is checked again only up to %d distinct requests or %d bytes of them", maxLeasedGrants, maxLeasedBytes)
		return l.call.refuse(ctx, decision.Error, cause, refusal(connect.CodeAborted, cause.Error()))
	}
	for _, before := range l.grants {
		now, err := l.call.enforce(ctx, l.backend, before.target, before.authz)
		if err != nil {
			return err
		}
		// The handler goes on with the filter that it has.
		if before.filter != nil && !now.filter.Covers(before.filter) {
			return l.call.refuse(ctx, decision.NoMatch, errRowsHidden, permissionDenied)
		}
	}
	for kind, before := range l.filters {
		if !l.call.filterFor(ctx, l.backend, kind).Covers(before) {
			return l.call.refuse(ctx, decision.NoMatch, errRowsHidden, permissionDenied)
		}
	}
	return nil
}
