package resolver

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/maypok86/otter/v2"
)

// The defaults of a [Cache].
const (
	DefaultCacheSize = 10_000
	DefaultCacheTTL  = 30 * time.Second
)

// Cache remembers a resolver's look-ups, such as the namespace of an id. It is
// safe for concurrent use, and needs no closing.
//
// A stale entry authorizes a request by what used to be true. Cache what never
// changes, or call [Cache.Invalidate] after each change is committed. Other
// processes see a change only when their own entry expires.
type Cache[K comparable, V any] struct {
	load func(context.Context, K) (V, error)
	ttl  time.Duration
	// entries does only the bounding. Otter's expiry would keep a goroutine
	// running, and its own loads outlive InvalidateAll and pass panics on.
	entries boundedMap[K, cacheEntry[V]]

	// mu guards flights and every write to entries. A hit does not take it.
	mu      sync.Mutex
	flights map[K]*flight[V]
}

// boundedMap is an [otter.Cache]. As an interface, it keeps Go from compiling otter's
// generic code again in every package that can reach a [Cache].
type boundedMap[K comparable, V any] interface {
	GetIfPresent(key K) (V, bool)
	GetEntryQuietly(key K) (otter.Entry[K, V], bool)
	Set(key K, value V) (V, bool)
	Invalidate(key K) (V, bool)
	InvalidateAll()
}

type cacheEntry[V any] struct {
	value   V
	expires time.Time
}

func (e *cacheEntry[V]) fresh() bool { return time.Now().Before(e.expires) }

// flight is one run of load. Its value and err may be read once done is closed.
type flight[V any] struct {
	cacheEntry[V]

	err     error
	done    chan struct{}
	cancel  context.CancelFunc
	waiters int
}

// CacheOption configures a [Cache].
type CacheOption interface {
	apply(settings *cacheSettings)
}

type cacheSettings struct {
	size int
	ttl  time.Duration
}

type cacheOptionFunc func(*cacheSettings)

func (f cacheOptionFunc) apply(settings *cacheSettings) { f(settings) }

// WithCacheSize limits the number of entries. The default is
// [DefaultCacheSize]; zero or less turns caching off.
func WithCacheSize(entries int) CacheOption {
	return cacheOptionFunc(func(s *cacheSettings) { s.size = entries })
}

// WithCacheTTL sets how long a value is used, counted from the start of its
// load. The default is [DefaultCacheTTL]; zero or less turns caching off.
func WithCacheTTL(ttl time.Duration) CacheOption {
	return cacheOptionFunc(func(s *cacheSettings) { s.ttl = ttl })
}

// NewCache returns a cache of load's results. They are shared between callers,
// so they must depend on the key alone and must not be modified.
//
// The context given to load has the values of the caller that started it, and
// is cancelled once no caller is waiting.
func NewCache[K comparable, V any](load func(ctx context.Context, key K) (V, error), opts ...CacheOption) *Cache[K, V] {
	settings := cacheSettings{size: DefaultCacheSize, ttl: DefaultCacheTTL}
	for _, opt := range opts {
		opt.apply(&settings)
	}
	if settings.size <= 0 {
		settings = cacheSettings{size: 1} // Otter reads zero as unbounded.
	}
	return &Cache[K, V]{
		load:    load,
		ttl:     settings.ttl,
		flights: map[K]*flight[V]{},
		entries: otter.Must(&otter.Options[K, cacheEntry[V]]{
			MaximumSize: settings.size,
			Executor:    func(evict func()) { evict() },
		}),
	}
}

// Get returns the value of key. Callers that miss at the same time share one
// load, and each stops waiting when its own context ends. An error is not
// remembered, and a panic in load is an error.
func (c *Cache[K, V]) Get(ctx context.Context, key K) (V, error) {
	if entry, ok := c.entries.GetIfPresent(key); ok && entry.fresh() {
		return entry.value, nil
	}
	var none V
	if err := ctx.Err(); err != nil {
		return none, err
	}
	value, joined := c.join(ctx, key)
	if joined == nil {
		return value, nil
	}
	select {
	case <-joined.done:
		return joined.value, joined.err
	case <-ctx.Done():
		c.leave(key, joined)
		return none, ctx.Err()
	}
}

// Invalidate forgets keys. A load that is under way still answers the callers
// that were waiting for it, but is not stored, and later callers start anew.
func (c *Cache[K, V]) Invalidate(keys ...K) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, key := range keys {
		delete(c.flights, key)
		c.entries.Invalidate(key)
	}
}

// Clear is [Cache.Invalidate] for every key.
func (c *Cache[K, V]) Clear() {
	c.mu.Lock()
	defer c.mu.Unlock()
	clear(c.flights)
	c.entries.InvalidateAll()
}

// join returns the flight to wait for, or else the value of one that has just finished.
func (c *Cache[K, V]) join(ctx context.Context, key K) (value V, joined *flight[V]) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if entry, ok := c.entries.GetEntryQuietly(key); ok && entry.Value.fresh() {
		return entry.Value.value, nil
	}
	// Ignoring an expired flight also keeps a stuck load from blocking its key for good.
	joined = c.flights[key]
	if joined == nil || !joined.fresh() {
		ctx, cancel := context.WithCancel(context.WithoutCancel(ctx)) //nolint:gosec // finish cancels it
		joined = &flight[V]{done: make(chan struct{}), cancel: cancel}
		joined.expires = time.Now().Add(c.ttl)
		c.flights[key] = joined
		go c.runLoad(ctx, key, joined)
	}
	joined.waiters++
	return value, joined
}

func (c *Cache[K, V]) leave(key K, left *flight[V]) {
	c.mu.Lock()
	defer c.mu.Unlock()
	left.waiters--
	if left.waiters == 0 {
		c.finish(key, left)
	}
}

func (c *Cache[K, V]) runLoad(ctx context.Context, key K, run *flight[V]) {
	defer func() {
		if cause := recover(); cause != nil {
			run.err = fmt.Errorf("the cache's load panicked: %v", cause)
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		current := c.finish(key, run)
		if current && run.err == nil && run.fresh() {
			c.entries.Set(key, run.cacheEntry)
		}
		close(run.done)
	}()
	run.err = errors.New("the cache's load did not return") // It stays if load calls runtime.Goexit.
	run.value, run.err = c.load(ctx, key)
}

// finish ends a flight, and reports whether it was still the key's current one. It needs mu.
func (c *Cache[K, V]) finish(key K, ended *flight[V]) bool {
	ended.cancel()
	if c.flights[key] != ended {
		return false
	}
	delete(c.flights, key)
	return true
}
