//go:build unix

package e2e_test

import (
	"math"
	"regexp"
	"runtime"
	"runtime/debug"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/postern-authz/postern/internal/test/testkit"
)

// The most that ten times the input may cost. Sorting and the processor's caches add to the time.
const (
	timeGoal  = 15
	bytesGoal = 12
)

var repeated = regexp.MustCompile(`(?s)«(.*?)»`)

// grow returns a template at size n. What stands between « and » is repeated n
// times, with commas unless it ends a line. In it $i counts from 0, and $j is
// one more. Anywhere, $n is n.
func grow(template string, n int) string {
	return repeated.ReplaceAllStringFunc(strings.ReplaceAll(template, "$n", strconv.Itoa(n)), func(item string) string {
		item = strings.Trim(item, "«»")
		var all strings.Builder
		for i := range n {
			if i > 0 && !strings.HasSuffix(item, "\n") {
				all.WriteByte(',')
			}
			all.WriteString(strings.ReplaceAll(strings.ReplaceAll(item, "$i", strconv.Itoa(i)), "$j", strconv.Itoa(i+1)))
		}
		return all.String()
	})
}

// cost is what one run takes: processor time, which a busy machine changes little, and allocated bytes.
type cost struct{ seconds, bytes float64 }

// costOf turns garbage collection off, since the allocated bytes account for it. Otherwise
// a heap that stays below the collector's threshold would seem cheaper than it is.
func costOf(runs int, run func()) cost {
	runtime.GC()
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(2 << 30))
	before := totalCost()
	for range runs {
		run()
	}
	after := totalCost()
	return cost{(after.seconds - before.seconds) / float64(runs), (after.bytes - before.bytes) / float64(runs)}
}

func totalCost() cost {
	var (
		usage  syscall.Rusage
		memory runtime.MemStats
	)
	runtime.ReadMemStats(&memory)
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // It fails only for a bad argument.
	return cost{time.Duration(usage.Utime.Nano() + usage.Stime.Nano()).Seconds(), float64(memory.TotalAlloc)}
}

// growth returns how many times as much the job costs at size 10n as at n, each at the best of three rounds.
func growth(n int, prepare func(n int) (run func())) cost {
	const shortestRound = 0.03 // Seconds.
	small, large := prepare(n), prepare(10*n)
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1)) // Idle threads spin, and each has its own pools.
	small()                                         // It fills caches and opens connections.
	runs := int(shortestRound/costOf(1, large).seconds) + 1
	least := [2]cost{{math.Inf(1), math.Inf(1)}, {math.Inf(1), math.Inf(1)}}
	for range 3 {
		for i, round := range [...]cost{costOf(10*runs, small), costOf(runs, large)} {
			least[i] = cost{min(least[i].seconds, round.seconds), min(least[i].bytes, round.bytes)}
		}
	}
	return cost{least[1].seconds / least[0].seconds, least[1].bytes / least[0].bytes}
}

func wantLinear(b *testing.B, n int, prepare func(n int) (run func())) {
	b.Helper()
	got := growth(n, prepare)
	testkit.AtMost(b, "x-time", got.seconds, timeGoal)
	testkit.AtMost(b, "x-bytes", got.bytes, bytesGoal)
}
