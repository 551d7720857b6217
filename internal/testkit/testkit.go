// Package testkit holds what the tests of several packages share.
package testkit

import (
	"flag"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"testing"
	"time"
)

// Missing skips the test because the machine lacks something. With
// POSTERN_TEST_NO_SKIP set, as in CI, it fails the test instead.
func Missing(tb testing.TB, what string) {
	tb.Helper()
	if os.Getenv("POSTERN_TEST_NO_SKIP") != "" {
		tb.Fatalf("needs %s", what)
	}
	tb.Skipf("needs %s", what)
}

// Shared returns a path within the reference material beside the checkout.
func Shared(tb testing.TB, name string) string {
	tb.Helper()
	path := filepath.Join(Root(tb), "..", "shared", filepath.FromSlash(name))
	if _, err := os.Stat(path); err != nil {
		Missing(tb, "../shared/"+name)
	}
	return path
}

// Root returns the folder of the checkout.
func Root(tb testing.TB) string {
	tb.Helper()
	dir, err := os.Getwd()
	for ; err == nil && dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	tb.Fatal("no go.mod above the working directory")
	return ""
}

// Main runs a package's tests with a fixed seed for its property tests. The
// flag -rapid.seed picks another.
func Main(m *testing.M) {
	if seed := flag.Lookup("rapid.seed"); seed != nil {
		_ = seed.Value.Set("1") // Any number is accepted.
	}
	os.Exit(m.Run())
}

// Ratio returns the time of one call of numerator over that of denominator. It
// alternates between them and takes the median round, so that a busy machine
// slows both alike. Benchmarks use it; tests never time anything.
func Ratio(numerator, denominator func()) float64 {
	ratios := make([]float64, 9)
	for i := range ratios {
		ratios[i] = secondsPerCall(numerator) / secondsPerCall(denominator)
	}
	slices.Sort(ratios)
	return ratios[len(ratios)/2]
}

// TotalRatio is [Ratio] for loads that take a tenth of a second or so, and leave
// garbage. It compares total times over many turns and forces no collection, so
// each side pays for its own, and a slow second of the machine hits both.
func TotalRatio(numerator, denominator func()) float64 {
	var totals [2]time.Duration
	for turn := range 2 * 81 {
		start := time.Now()
		[...]func(){numerator, denominator}[turn%2]()
		if turn >= 2 { // The first turns open connections and fill caches.
			totals[turn%2] += time.Since(start)
		}
	}
	return totals[0].Seconds() / totals[1].Seconds()
}

// Together makes so many calls from several goroutines, enough to keep every core busy.
func Together(calls int, call func(number int)) {
	const callers = 8
	var group sync.WaitGroup
	for caller := range callers {
		group.Go(func() {
			for number := caller; number < calls; number += callers {
				call(number)
			}
		})
	}
	group.Wait()
}

func secondsPerCall(run func()) float64 {
	runtime.GC()
	start, calls := time.Now(), 0
	for batch := 1; time.Since(start) < 100*time.Millisecond; batch *= 2 {
		for range batch {
			run()
		}
		calls += batch
	}
	return time.Since(start).Seconds() / float64(calls)
}

// AtMost reports a measured figure, and fails the benchmark if it is above its goal.
func AtMost(b *testing.B, unit string, got, goal float64) {
	b.Helper()
	report(b, unit, got)
	if got > goal {
		b.Errorf("%s is %.3g; the goal is at most %g", unit, got, goal)
	}
}

// AtLeast reports a measured figure, and fails the benchmark if it is below its goal.
func AtLeast(b *testing.B, unit string, got, goal float64) {
	b.Helper()
	report(b, unit, got)
	if got < goal {
		b.Errorf("%s is %.3g; the goal is at least %g", unit, got, goal)
	}
}

func report(b *testing.B, unit string, got float64) {
	b.Helper()
	b.ReportMetric(0, "ns/op") // Hides a figure that means nothing here.
	b.ReportMetric(got, unit)
}
