package guard

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/transport"
	"github.com/postern-authz/postern/resolver"
)

// These bound what a stream remembers for the next reload.
const (
	maxRememberedGrants = 10_000
	maxRememberedBytes  = 4 << 20
)

var errRowsHidden = errors.New("the new policy hides rows that the handler's filter shows")

// monitor keeps a stream or an HTTP request authorized. It ends the call when a message
// is refused, the token expires, or a new policy no longer allows all that was granted.
type monitor struct {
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
	remote     remoteGrants
	// filters holds the latest of each kind that the handler has asked for.
	filters map[rowKind]*casbin.Filter
	// ended is the error that the call ends with, whatever the handler returns.
	ended    error
	endHooks []func()
}

// runMonitored runs serve under a context that is cancelled when the monitor ends the call.
func (c *call) runMonitored(ctx context.Context, serve func(context.Context, *monitor) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	m := &monitor{call: c, cancel: cancel, backend: c.guard.current(), grants: map[string]*grant{}}
	c.monitor = m
	var watcher sync.WaitGroup
	watcher.Go(func() { m.watch(ctx) })
	defer watcher.Wait()
	defer cancel(nil)

	err := serve(ctx, m)
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.ended != nil {
		return m.ended
	}
	return err
}

// watch ends the call even while nothing is sent or received.
func (m *monitor) watch(ctx context.Context) {
	expiry := time.NewTimer(0)
	defer expiry.Stop()
	for {
		expiry.Reset(time.Until(m.call.caller.Expires))
		m.mu.Lock()
		replaced := m.backend.Replaced
		m.mu.Unlock()
		select {
		case <-ctx.Done():
			return
		case <-expiry.C:
		case <-replaced:
		}
		if err := m.check(ctx); err != nil {
			return
		}
	}
}

// enforce enforces the policy on one more request, and remembers it for the next reload.
func (m *monitor) enforce(ctx context.Context, target target, authz *resolver.AuthzContext) (*grant, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := m.refresh(ctx); err != nil {
		return nil, err
	}
	granted, err := m.call.enforce(ctx, m.backend, target, authz)
	if err == nil {
		m.remember(granted)
	}
	return granted, err
}

// filterFor returns a filter, and remembers it for the next reload.
func (m *monitor) filterFor(ctx context.Context, kind rowKind) *casbin.Filter {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := m.refresh(ctx); err != nil {
		return new(casbin.Filter)
	}
	if m.filters == nil {
		m.filters = map[rowKind]*casbin.Filter{}
	}
	m.filters[kind] = m.call.filterFor(ctx, m.backend, kind)
	return m.filters[kind]
}

// check returns why the call was ended, or nil.
func (m *monitor) check(ctx context.Context) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.refresh(ctx)
}

// CheckReply returns why nothing more may be sent, or nil.
func (m *monitor) CheckReply(ctx context.Context) error {
	if err := m.check(ctx); err != nil {
		return err
	}
	return m.endIfError(m.call.checkTaken(ctx))
}

// OnEnd registers a hook that runs if the monitor ends the call.
func (m *monitor) OnEnd(hook func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.ended != nil {
		hook()
	}
	m.endHooks = append(m.endHooks, hook)
}

// Deny ends the call as a denial by the policy would.
func (m *monitor) Deny(ctx context.Context, cause error) error {
	return m.endIfError(m.call.refuse(ctx, decision.Error, cause, permissionDenied))
}

func (m *monitor) endIfError(err error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.end(err)
}

// The methods below need mu.

func (m *monitor) end(err error) error {
	if m.ended == nil && err != nil {
		m.ended = err
		m.cancel(err)
		for _, hook := range m.endHooks {
			hook()
		}
	}
	return m.ended
}

func (m *monitor) remember(granted *grant) {
	resources := granted.authz.All()
	key := fmt.Sprintf("%t%t%t%q", granted.target.declared, granted.authz.List, granted.authz.RemoteOnly, resources)
	if _, known := m.grants[key]; !known {
		m.grantBytes += len(key)
		m.overflowed = m.overflowed || len(m.grants) >= maxRememberedGrants || m.grantBytes > maxRememberedBytes
		if m.overflowed {
			return
		}
	}
	// What the resolver loaded may be large, and is not needed again.
	authz := &resolver.AuthzContext{List: granted.authz.List, RemoteOnly: granted.authz.RemoteOnly}
	authz.SetResources(resources...)
	m.grants[key] = &grant{target: granted.target, authz: authz, filter: granted.filter}
}

func (m *monitor) refresh(ctx context.Context) error {
	if m.ended != nil {
		return m.ended
	}
	if !time.Now().Before(m.call.caller.Expires) {
		cause := errors.New("the token expired during the call")
		return m.end(m.call.refuse(ctx, decision.InvalidSubject, cause, tokenRefused(cause)))
	}
	before := m.backend.Policy
	m.backend = m.call.guard.current()
	if m.backend.Policy == before {
		return nil
	}
	return m.end(m.reauthorize(ctx, m.backend.Policy.Digest() == before.Digest()))
}

// reauthorize compares filters only if the rules differ, since under a custom model no filter is known to cover another.
func (m *monitor) reauthorize(ctx context.Context, sameRules bool) error {
	if m.overflowed {
		cause := fmt.Errorf("the policy changed, and a stream is checked again only up to %d distinct requests or %d bytes of them", maxRememberedGrants, maxRememberedBytes)
		return m.call.refuse(ctx, decision.Error, cause, refusal(transport.Aborted, cause.Error()))
	}
	for _, before := range m.grants {
		now, err := m.call.enforce(ctx, m.backend, before.target, before.authz)
		if err != nil {
			return err
		}
		// The handler goes on with the filter that it has.
		if before.filter != nil && !sameRules && !now.filter.Covers(before.filter) {
			return m.call.refuse(ctx, decision.NoMatch, errRowsHidden, permissionDenied)
		}
	}
	for kind, before := range m.filters {
		if !sameRules && !m.call.filterFor(ctx, m.backend, kind).Covers(before) {
			return m.call.refuse(ctx, decision.NoMatch, errRowsHidden, permissionDenied)
		}
	}
	return nil
}
