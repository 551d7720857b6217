package testkit

import (
	"fmt"
	"runtime"
	"slices"
	"sync"
	"testing"
	"time"
)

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

// Seconds returns the median time of one call, for a table. Goals are ratios.
func Seconds(run func()) float64 {
	times := make([]float64, 5)
	for i := range times {
		times[i] = secondsPerCall(run)
	}
	slices.Sort(times)
	return times[len(times)/2]
}

// RetainedBytes returns how much heap the result of build holds on to.
func RetainedBytes[T any](build func() T) float64 {
	before := LiveBytes()
	built := build()
	defer runtime.KeepAlive(built)
	return LiveBytes() - before
}

// LiveBytes returns the size of the heap without its garbage.
func LiveBytes() float64 {
	runtime.GC()
	runtime.GC() // A sync.Pool is emptied only by the second collection.
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// TotalRatio is [Ratio] for loads that take a tenth of a second or so, and leave
// garbage. It compares total times over many alternating rounds and forces no collection, so
// each side pays for its own garbage, and a slow spell of the machine affects both.
func TotalRatio(numerator, denominator func()) float64 {
	var totals [2]time.Duration
	for round := range 2 * 81 {
		start := time.Now()
		[...]func(){numerator, denominator}[round%2]()
		if round >= 2 { // The first rounds open connections and fill caches.
			totals[round%2] += time.Since(start)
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
	report(b, unit, got, got <= goal, fmt.Sprint("at most ", goal))
}

// AtLeast reports a measured figure, and fails the benchmark if it is below its goal.
func AtLeast(b *testing.B, unit string, got, goal float64) {
	b.Helper()
	report(b, unit, got, got >= goal, fmt.Sprint("at least ", goal))
}

// report logs the line that `make bench` collects for its summary.
func report(b *testing.B, unit string, got float64, met bool, goal string) {
	b.Helper()
	b.ReportMetric(0, "ns/op") // Hides a figure that means nothing here.
	b.ReportMetric(got, unit)
	result := fmt.Sprintf("%s: %s is %.3g, and should be %s", b.Name(), unit, got, goal)
	if met {
		b.Log("goal met:", result)
	} else {
		b.Error("goal MISSED:", result)
	}
}
