package bench_test

import (
	"fmt"
	"runtime"
	"testing"

	stock "github.com/casbin/casbin/v2"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/test/testkit"
)

var engines = []engine{posternFilter, postern, slicedCedar, keyedOPA, opa, wholeCedar, plainCasbin}

// checked loads an engine, and fails unless it answers some callers' questions rightly.
func (e engine) checked(tb testing.TB, p *policy, callers int) prepare {
	tb.Helper()
	prepared, allowed := e.load(tb, p), map[bool]int{}
	for _, caller := range p.callers[:callers] {
		for _, q := range caller.mixed() {
			allowed[q.allows()]++
			if prepared(q)() != q.allows() {
				tb.Fatalf("%s: %v on %v is not %t", e.name, q.roles, q.access, q.allows())
			}
		}
	}
	if allowed[true] == 0 || allowed[false] == 0 {
		tb.Fatalf("the answers are all alike: %v", allowed)
	}
	return prepared
}

func TestEnginesAgree(t *testing.T) {
	t.Parallel()
	for _, engine := range engines {
		engine.checked(t, generate(20), 2)
		engine.checked(t, generate(1000), 10)
	}
}

// roundRobin returns a function that decides the next question, which must be allowed.
func roundRobin(b *testing.B, prepared prepare, questions []question) func() {
	b.Helper()
	decide := make([]func() bool, len(questions))
	for i, q := range questions {
		decide[i] = prepared(q)
	}
	next := 0
	return func() {
		next = (next + 1) % len(decide)
		if !decide[next]() {
			b.Fatalf("denied: %v", questions[next].access)
		}
	}
}

func BenchmarkGuard(b *testing.B) {
	// seconds has, for each engine, the time of a decision at each size.
	seconds := map[string][]float64{}
	for _, size := range sizes {
		b.Run(fmt.Sprint(size, "-rules"), func(b *testing.B) {
			p, decide := generate(size), map[string]func(){}
			for _, engine := range engines {
				decide[engine.name] = roundRobin(b, engine.checked(b, p, 2), p.matched())
			}
			for _, engine := range engines {
				seconds[engine.name] = append(seconds[engine.name], testkit.Seconds(decide[engine.name]))
				b.Logf("%-18s %12.0f ns", engine.name, 1e9*seconds[engine.name][len(seconds[engine.name])-1])
			}
			testkit.AtLeast(b, "opa/enforce", testkit.Ratio(decide[opa.name], decide[postern.name]), 5)
			b.Logf("fully keyed OPA against Enforce: %.3g", testkit.Ratio(decide[keyedOPA.name], decide[postern.name]))
			testkit.AtLeast(b, "sliced-cedar/filter", testkit.Ratio(decide[slicedCedar.name], decide[posternFilter.name]), 10)
		})
	}
	if *plotPath != "" {
		drawCosts(b, seconds)
	}
}

func BenchmarkLoad(b *testing.B) {
	csv := generate(sizes[len(sizes)-1]).csv()
	ours := func() *casbin.Policy {
		return must(casbin.Parse([]casbin.File{{Name: "rules.csv", Data: []byte(csv)}}))(b)
	}
	theirs := func() *stock.Enforcer { return loadCasbin(b, csv) }
	testkit.AtMost(b, "time/casbin", testkit.Ratio(func() { ours() }, func() { theirs() }), 1)
	testkit.AtMost(b, "heap/casbin", testkit.RetainedBytes(ours)/testkit.RetainedBytes(theirs), 1)
	runtime.KeepAlive(csv)
}
