package resolver_test

import (
	"context"
	"errors"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/postern-authz/postern/resolver"
)

// Most tests here run in a synctest bubble, where time is exact and a goroutine
// that is left behind fails the test.

type numberCache = resolver.Cache[string, int64]

// numbered returns a cache whose n-th load gives n, after the n-th delay if there is one.
func numbered(delays []time.Duration, opts ...resolver.CacheOption) *numberCache {
	var loads atomic.Int64
	return resolver.NewCache(func(ctx context.Context, _ string) (int64, error) {
		n := loads.Add(1)
		if n > int64(len(delays)) {
			return n, nil
		}
		select {
		case <-time.After(delays[n-1]):
			return n, nil
		case <-ctx.Done():
			return 0, ctx.Err()
		}
	}, opts...)
}

func wantLoad(t *testing.T, cache *numberCache, key string, want int64) {
	t.Helper()
	if got, err := cache.Get(t.Context(), key); got != want || err != nil {
		t.Errorf("%s: got load %d, %v; want load %d", key, got, err, want)
	}
}

func TestCacheExpiresFromTheStartOfTheLoad(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		cache := numbered([]time.Duration{time.Second})
		wantLoad(t, cache, "a", 1)
		time.Sleep(resolver.DefaultCacheTTL - time.Second - time.Nanosecond)
		wantLoad(t, cache, "a", 1)
		time.Sleep(time.Nanosecond)
		wantLoad(t, cache, "a", 2)
	})
}

func TestCacheTurnedOff(t *testing.T) {
	t.Parallel()
	for _, off := range []resolver.CacheOption{resolver.WithCacheTTL(0), resolver.WithCacheSize(0), resolver.WithCacheSize(-1)} {
		cache := numbered(nil, off)
		wantLoad(t, cache, "a", 1)
		wantLoad(t, cache, "a", 2)
	}
}

func TestCacheIsBounded(t *testing.T) {
	t.Parallel()
	const size, keys = 50, 1000
	cache := resolver.NewCache(func(_ context.Context, key int) (int, error) { return key, nil },
		resolver.WithCacheSize(size), resolver.WithCacheTTL(time.Hour))
	for key := range keys {
		if got, err := cache.Get(t.Context(), key); got != key || err != nil {
			t.Fatalf("%d: got %d, %v", key, got, err)
		}
	}
	// Under a context that has ended, only hits succeed.
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	cached := 0
	for key := range keys {
		if _, err := cache.Get(ended, key); err == nil {
			cached++
		}
	}
	if cached != size {
		t.Errorf("the cache holds %d entries, want %d", cached, size)
	}
}

func TestCacheSharesOneLoad(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		cache := numbered([]time.Duration{time.Second})
		var callers sync.WaitGroup
		for range 20 {
			callers.Go(func() { wantLoad(t, cache, "a", 1) })
		}
		synctest.Wait()
		wantLoad(t, cache, "b", 2)
		callers.Wait()
	})
}

func TestCacheRemembersNoFailure(t *testing.T) {
	t.Parallel()
	for want, fail := range map[string]func() error{
		"no such row":    func() error { return errors.New("no such row") },
		"panicked: oops": func() error { panic("oops") },
		"did not return": func() error { runtime.Goexit(); return nil },
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			synctest.Test(t, func(t *testing.T) {
				var loads atomic.Int64
				cache := resolver.NewCache(func(context.Context, string) (int64, error) {
					time.Sleep(time.Second)
					if n := loads.Add(1); n > 1 {
						return n, nil
					}
					return 0, fail()
				})
				var callers sync.WaitGroup
				for range 3 {
					callers.Go(func() {
						if _, err := cache.Get(t.Context(), "a"); err == nil || !strings.Contains(err.Error(), want) {
							t.Errorf("got %v", err)
						}
					})
				}
				callers.Wait()
				wantLoad(t, cache, "a", 2)
			})
		})
	}
}

func TestCacheForgets(t *testing.T) {
	t.Parallel()
	cache := numbered(nil)
	wantLoad(t, cache, "a", 1)
	wantLoad(t, cache, "b", 2)
	wantLoad(t, cache, "c", 3)
	cache.Invalidate("a", "b", "unknown")
	wantLoad(t, cache, "a", 4)
	wantLoad(t, cache, "b", 5)
	wantLoad(t, cache, "c", 3)
	cache.Clear()
	wantLoad(t, cache, "c", 6)
}

func TestCacheDropsALoadThatWasInvalidated(t *testing.T) {
	t.Parallel()
	for name, forget := range map[string]func(*numberCache){
		"Invalidate": func(cache *numberCache) { cache.Invalidate("a") },
		"Clear":      (*numberCache).Clear,
	} {
		for order, second := range map[string]time.Duration{"old load ends last": time.Second, "old load ends first": 3 * time.Second, "no caller meanwhile": 0} {
			t.Run(name+"/"+order, func(t *testing.T) {
				t.Parallel()
				synctest.Test(t, func(t *testing.T) {
					cache := numbered([]time.Duration{2 * time.Second, second})
					var early sync.WaitGroup
					early.Go(func() { wantLoad(t, cache, "a", 1) })
					synctest.Wait()
					forget(cache)
					if second > 0 {
						wantLoad(t, cache, "a", 2)
					}
					early.Wait()
					wantLoad(t, cache, "a", 2)
				})
			})
		}
	}
}

func TestCacheCallerGivesUp(t *testing.T) {
	t.Parallel()
	giveUp := func(t *testing.T, cache *numberCache) {
		t.Helper()
		start := time.Now()
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if _, err := cache.Get(ctx, "a"); !errors.Is(err, context.DeadlineExceeded) || time.Since(start) != time.Second {
			t.Errorf("got %v after %v", err, time.Since(start))
		}
	}
	t.Run("the others go on", func(t *testing.T) {
		t.Parallel()
		synctest.Test(t, func(t *testing.T) {
			cache := numbered([]time.Duration{5 * time.Second})
			go giveUp(t, cache) // This one starts the load.
			synctest.Wait()
			go giveUp(t, cache)
			wantLoad(t, cache, "a", 1)
		})
	})
	t.Run("the last one cancels the load", func(t *testing.T) {
		t.Parallel()
		synctest.Test(t, func(t *testing.T) {
			cache := numbered([]time.Duration{time.Hour})
			giveUp(t, cache)
			wantLoad(t, cache, "a", 2)
		})
	})
}

func TestCacheIgnoresAStuckLoad(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		cache := numbered([]time.Duration{time.Hour})
		var patient sync.WaitGroup
		patient.Go(func() { wantLoad(t, cache, "a", 1) })
		time.Sleep(resolver.DefaultCacheTTL)
		wantLoad(t, cache, "a", 2)
		patient.Wait()
	})
}

func TestCacheNeverGivesWhatWasInvalidated(t *testing.T) {
	t.Parallel()
	var stored, invalidated atomic.Int64
	cache := resolver.NewCache(func(context.Context, string) (int64, error) {
		defer runtime.Gosched()
		return stored.Load(), nil
	})
	var readers sync.WaitGroup
	for range 4 {
		readers.Go(func() {
			for floor := int64(0); floor < 2000; runtime.Gosched() {
				floor = invalidated.Load()
				if got, err := cache.Get(t.Context(), "a"); got < floor || err != nil {
					t.Errorf("got version %d, %v after the change to %d", got, err, floor)
					return
				}
			}
		})
	}
	for version := int64(1); version <= 2000; version++ {
		stored.Store(version)
		if version%2 == 0 {
			cache.Invalidate("a")
		} else {
			cache.Clear()
		}
		invalidated.Store(version)
		runtime.Gosched()
	}
	readers.Wait()
}
