package soak_test

import (
	"net/http"
	"regexp"
	"strconv"
	"testing"
	"time"

	"github.com/postern-authz/postern/internal/testkit"
)

const (
	// gcPercent is low, so that reading the metrics makes enough garbage to cause collections.
	gcPercent = 25
	// The heap may grow by what fills up to a bound: buffers, the recent decisions, and the changes kept for watchers.
	heapSlack, revisionBytes, revisionsKept = 3 << 19, 3 << 10, 1024
)

// levels are those of the first replica, at rest.
type levels struct{ goroutines, heap float64 }

// gauges returns a way to look up a replica's metrics, as they are now.
func (r *replica) gauges(t *testing.T) func(name string) float64 {
	t.Helper()
	text := testkit.Fetch(t, http.DefaultClient, http.MethodGet, r.metrics, "").Body
	return func(name string) float64 {
		match := regexp.MustCompile(`\n` + name + ` (\S+)`).FindStringSubmatch(text)
		if match == nil {
			t.Fatalf("there is no metric %s", name)
		}
		value, err := strconv.ParseFloat(match[1], 64)
		must(t, err)
		return value
	}
}

func (s *soak) levels(t *testing.T) levels {
	t.Helper()
	const collections = "go_gc_duration_seconds_count"
	r := s.slots[0].Load()
	r.client.CloseIdleConnections()
	gauge := r.gauges(t)
	// It takes two collections to empty the pools, and one may be under way.
	enough, goroutines := gauge(collections)+3, gauge("go_goroutines")
	testkit.Eventually(t, "garbage is collected", func() bool {
		gauge = r.gauges(t)
		goroutines = min(goroutines, gauge("go_goroutines"))
		return gauge(collections) >= enough
	})
	// The next collection's goal follows from what the last one left.
	return levels{goroutines, gauge("go_memstats_next_gc_bytes") / (1 + gcPercent/100.0)}
}

func (s *soak) checkLevels(t *testing.T, before levels) {
	t.Helper()
	deadline := time.Now().Add(30 * time.Second)
	for i := range s.slots {
		for r := s.slots[i].Load(); ; time.Sleep(20 * time.Millisecond) {
			r.client.CloseIdleConnections()
			goroutines := r.gauges(t)("go_goroutines")
			if goroutines <= before.goroutines {
				break
			}
			if time.Now().After(deadline) {
				t.Errorf("%s has %.0f goroutines at rest, where there were %.0f", r.name, goroutines, before.goroutines)
				break
			}
		}
	}
	after := s.levels(t)
	t.Logf("goroutines went from %.0f to %.0f, and the heap from %.1f to %.1f MiB", before.goroutines, after.goroutines, before.heap/(1<<20), after.heap/(1<<20))
	if allowed := float64(heapSlack + revisionBytes*min(s.tally.of(acknowledged), revisionsKept)); after.heap > before.heap+allowed {
		t.Errorf("the heap grew by %.1f MiB, and %.1f are allowed", (after.heap-before.heap)/(1<<20), allowed/(1<<20))
	}
}
