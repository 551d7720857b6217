package store_test

import (
	"strconv"
	"testing"
	"time"

	"github.com/postern-authz/postern/internal/policy/store"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func BenchmarkWriteByStoreSize(b *testing.B) {
	for name, newURL := range backends {
		b.Run(name, func(b *testing.B) {
			writer := func(size int) func() {
				s := open(b, newURL(b))
				head := write(b, s, empty, tuples(size)...)
				return func() { head = write(b, s, head, put("document:5", strconv.FormatUint(head.Revision, 10))) }
			}
			testkit.AtMost(b, "100k/1k", testkit.Ratio(writer(100_000), writer(1000)), 1.5)
		})
	}
}

func BenchmarkMillionObjects(b *testing.B) {
	batch := tuples(1_000_000)
	for name, newURL := range backends {
		b.Run(name, func(b *testing.B) {
			s, loaded := open(b, newURL(b)), 0
			measure := func(unit string, run func()) {
				start := time.Now()
				run()
				b.ReportMetric(time.Since(start).Seconds(), unit)
			}
			measure("s/write", func() { write(b, s, empty, batch...) })
			measure("s/since", func() { equal(b, "objects logged", len(since(b, s, empty)[0].Objects), len(batch)) })
			measure("s/load", func() {
				_, err := s.Load(b.Context(), func(store.Object) error { loaded++; return nil })
				must(b, err)
			})
			equal(b, "objects loaded", loaded, len(batch))
			b.ReportMetric(0, "ns/op")
		})
	}
}
