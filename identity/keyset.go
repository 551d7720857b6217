package identity

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"
)

const (
	fetchTimeout = 10 * time.Second
	firstRetry   = 100 * time.Millisecond
	// coolDown is the least time between fetches that tokens cause, and the most
	// between retries of one that failed.
	coolDown = 10 * time.Second
)

// A keySet keeps one issuer's keys current. Only its own goroutine fetches, and
// a token signed by a known key never waits for it.
type keySet struct {
	fetcher fetcher
	config  *config
	current atomic.Pointer[publishedKeys] // nil until the first good fetch
	wake    chan struct{}
	stopped chan struct{}

	mu            sync.Mutex
	pending       chan struct{} // closed when the fetch under way ends; nil between fetches
	lastRequested time.Time
	lastErr       error
}

type publishedKeys struct {
	discovery Discovery
	keys      map[keyName]*key
	fetched   time.Time
}

func newKeySet(issuer Issuer, config *config) *keySet {
	return &keySet{
		fetcher: newFetcher(issuer, config.client),
		config:  config,
		wake:    make(chan struct{}, 1),
		stopped: make(chan struct{}),
		pending: make(chan struct{}),
	}
}

// signer returns the key that signed the token, fetching the set again if
// needed. A bad signature counts too: some issuers rotate under one key id.
func (s *keySet) signer(ctx context.Context, token *jwt) (*key, error) {
	before := s.current.Load()
	key, err := before.signer(token)
	if err == nil {
		return key, nil
	}
	s.awaitFetch(ctx, before)
	switch after := s.current.Load(); after {
	case nil:
		return nil, s.unavailable()
	case before:
		return nil, err
	default:
		return after.signer(token)
	}
}

func (p *publishedKeys) signer(token *jwt) (*key, error) {
	if p == nil {
		return nil, ErrUnavailable
	}
	id := text(token.header, "kid")
	known := false
	for _, key := range p.keys {
		if key.id == id || key.id == "" || id == "" {
			if key.verifies(token) {
				return key, nil
			}
			known = true
		}
	}
	if known {
		return nil, fmt.Errorf("the %s signature does not match the issuer's key %s", token.algorithm, quote(id))
	}
	return nil, fmt.Errorf("the issuer publishes no usable key with the id %s", quote(id))
}

// awaitFetch waits briefly for keys newer than stale. It joins a fetch under
// way, or starts one if the cool-down allows.
func (s *keySet) awaitFetch(ctx context.Context, stale *publishedKeys) {
	s.mu.Lock()
	now := s.config.now()
	if s.pending == nil && s.current.Load() == stale && now.Sub(s.lastRequested).Abs() >= coolDown {
		s.pending = make(chan struct{})
		s.lastRequested = now
		s.wake <- struct{}{} // There is room: beginFetch empties it before pending can be nil again.
	}
	pending := s.pending
	s.mu.Unlock()
	if pending == nil {
		return
	}
	select {
	case <-pending:
	case <-s.stopped:
	case <-ctx.Done():
	case <-time.After(s.config.fetchWait):
	}
}

func (s *keySet) run(ctx context.Context) {
	defer close(s.stopped)
	retry := firstRetry
	rediscover := true
	for {
		s.beginFetch()
		err := s.fetch(ctx, rediscover)
		if ctx.Err() != nil {
			return
		}
		s.finishFetch(ctx, err)
		pause := s.config.refreshEvery
		if err == nil {
			retry = firstRetry
		} else {
			pause, retry = retry, min(2*retry, coolDown)
		}
		select {
		case <-ctx.Done():
			return
		case <-s.wake:
			rediscover = err != nil
		case <-time.After(pause):
			rediscover = true
		}
	}
}

func (s *keySet) beginFetch() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.pending == nil {
		s.pending = make(chan struct{})
	}
	select {
	case <-s.wake:
	default:
	}
}

func (s *keySet) finishFetch(ctx context.Context, err error) {
	logger := s.config.logger.With("issuer", s.fetcher.issuer.URL)
	if err != nil {
		logger.WarnContext(ctx, "cannot fetch the issuer's keys", "error", err)
	} else if s.lastError() != nil {
		logger.InfoContext(ctx, "fetched the issuer's keys")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	close(s.pending)
	s.pending = nil
	s.lastErr = err
}

func (s *keySet) fetch(ctx context.Context, rediscover bool) error {
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	previous := s.current.Load()
	var discovery Discovery
	if rediscover {
		var err error
		discovery, err = s.fetcher.discover(ctx)
		if err != nil {
			return err
		}
	} else {
		discovery = previous.discovery
	}
	keys, unusable, err := s.fetcher.keys(ctx, discovery)
	if err != nil {
		return err
	}
	// An empty set withdraws the earlier keys. If there were none, the issuer
	// stays unavailable.
	if len(keys) > 0 || previous != nil {
		s.publish(discovery, keys)
	}
	if len(keys) == 0 {
		return errors.Join(errors.New("the key set has no usable key"), errors.Join(unusable[:min(len(unusable), 5)]...))
	}
	return nil
}

// publish replaces the keys. A key that stays is reused, so the cached tokens
// that it signed stay valid.
func (s *keySet) publish(discovery Discovery, keys []*key) {
	next := &publishedKeys{discovery: discovery, keys: map[keyName]*key{}, fetched: s.config.now()}
	for _, key := range keys {
		next.keys[key.keyName] = key
	}
	if previous := s.current.Load(); previous != nil {
		for name, key := range previous.keys {
			if next.keys[name] == nil {
				key.withdrawn.Store(true)
			} else {
				next.keys[name] = key
			}
		}
	}
	s.current.Store(next)
}

func (s *keySet) lastError() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.lastErr
}

func (s *keySet) unavailable() error {
	if err := s.lastError(); err != nil {
		return fmt.Errorf("%w: no keys from %q: %w", ErrUnavailable, s.fetcher.issuer.URL, err)
	}
	return fmt.Errorf("%w: still waiting for keys from %q", ErrUnavailable, s.fetcher.issuer.URL)
}
