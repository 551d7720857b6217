package rulesets_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/postern-authz/postern/internal/lib/ruleset"
	"github.com/postern-authz/postern/internal/test/pgtest"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

// secondsOnce does not repeat the call, since a second push of the same files changes nothing.
func secondsOnce(run func()) float64 {
	start := time.Now()
	run()
	return time.Since(start).Seconds()
}

// A push compiles its rules once, and a write to anything else does not compile them at all.
func BenchmarkPushOfAHundredThousandRules(b *testing.B) {
	for name, newStore := range map[string]func(testing.TB) string{"sqlite": servertest.NewSQLite, "postgres": pgtest.Database} {
		b.Run(name, func(b *testing.B) {
			f := start(b, newStore(b))
			must(b, f.stream("admin", fragmentsOf(b, "notes", manyRules(100_000, 0))...))
			var compile, push, other float64
			seed := 0
			for b.Loop() {
				seed++
				files := manyRules(100_000, seed)
				messages := fragmentsOf(b, "notes", files)
				compile += secondsOnce(func() { must(b, errOf(ruleset.Parse(files))) })
				push += secondsOnce(func() { must(b, f.stream("admin", messages...)) })
				other += secondsOnce(func() { f.push("mail", allowing(fmt.Sprint("u", seed))) })
			}
			b.ReportMetric(push/float64(seed), "s/push")
			b.ReportMetric(compile/float64(seed), "s/compile")
			testkit.AtMost(b, "push/compile", push/compile, 2.5)
			testkit.AtMost(b, "other-push/compile", other/compile, 0.2)
		})
	}
}
