package soak_test

import (
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/postern-authz/postern/internal/test/testkit"
)

const (
	// gcPercent is low, so that reading the metrics makes enough garbage to cause collections.
	gcPercent = 25
	// goroutineSlack is the noise in a count.
	goroutineSlack = 2
	// The heap may grow by what fills up to a bound: buffers, the recent decisions, and the changes kept for watchers.
	heapSlack, revisionBytes, revisionsKept = 3 << 19, 3 << 10, 1024
)

// usage is that of the first replica, when idle.
type usage struct{ goroutines, heap float64 }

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

// goroutines returns the median of some counts, as serving the metrics takes a varying few.
func (r *replica) goroutines(t *testing.T) float64 {
	t.Helper()
	r.client.CloseIdleConnections()
	counts := make([]float64, 15)
	for i := range counts {
		counts[i] = r.gauges(t)("go_goroutines")
	}
	slices.Sort(counts)
	return counts[len(counts)/2]
}

// heap returns the bytes that are live.
func (r *replica) heap(t *testing.T) float64 {
	t.Helper()
	const collections = "go_gc_duration_seconds_count"
	// It takes two collections to empty the pools, and one may be under way.
	enough := r.gauges(t)(collections) + 3
	testkit.Eventually(t, "garbage is collected", func() bool { return r.gauges(t)(collections) >= enough })
	// The next collection's goal follows from what the last one left.
	return r.gauges(t)("go_memstats_next_gc_bytes") / (1 + gcPercent/100.0)
}

func (s *soak) usage(t *testing.T) usage {
	t.Helper()
	r := s.slots[0].Load()
	return usage{r.goroutines(t), r.heap(t)}
}

func (s *soak) checkLeaks(t *testing.T, before usage) {
	t.Helper()
	deadline := time.Now().Add(20 * time.Second)
	for i := range s.slots {
		r := s.slots[i].Load()
		count := r.goroutines(t)
		for count > before.goroutines+goroutineSlack && time.Now().Before(deadline) {
			count = r.goroutines(t)
		}
		if count > before.goroutines+goroutineSlack {
			t.Errorf("%s has %.0f goroutines at rest, where there were %.0f", r.name, count, before.goroutines)
		}
	}
	after := s.usage(t)
	t.Logf("goroutines went from %.0f to %.0f, and the heap from %.1f to %.1f MiB", before.goroutines, after.goroutines, before.heap/(1<<20), after.heap/(1<<20))
	if allowed := float64(heapSlack + revisionBytes*min(s.counters.of(acknowledged), revisionsKept)); after.heap > before.heap+allowed {
		t.Errorf("the heap grew by %.1f MiB, and %.1f are allowed", (after.heap-before.heap)/(1<<20), allowed/(1<<20))
	}
}
