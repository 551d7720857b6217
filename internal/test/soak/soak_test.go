package soak_test

import (
	"flag"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/postern-authz/postern/internal/test/clitest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

var (
	duration = flag.Duration("soak", 0, "repeat the faults for this long, up to 5m")
	seed     = flag.Uint64("soak.seed", 1, "the seed of the choice of calls and faults")
)

// longest keeps all writes within the store's log, which the oracle reads.
const longest = 5 * time.Minute

func TestMain(m *testing.M) { clitest.Main(m) }

// random returns one of several independent sequences.
func random(stream int) *rand.Rand { return rand.New(rand.NewPCG(*seed, uint64(stream))) } //nolint:gosec // meant to repeat

func TestSoak(t *testing.T) {
	t.Parallel()
	if *duration > longest {
		t.Fatalf("-soak may be at most %s", longest)
	}
	s := start(t)
	s.underLoad(t, func() { s.awaitProgress(t) })
	before := s.usage(t)

	s.underLoad(t, func() {
		choice := random(0)
		for end, done := time.Now().Add(*duration), 0; done == 0 || time.Now().Before(end); done++ {
			for _, i := range choice.Perm(len(faults)) {
				faults[i](s, t, 1+choice.IntN(replicas-1))
				s.awaitProgress(t)
			}
		}
		testkit.Eventually(t, "answers follow two reloads", func() bool { return s.counters.of(reloaded) >= 2 })
	})

	s.checkLeaks(t, before)
	history := s.readHistory(t)
	s.askEverything(t, history)
	for i := range s.slots {
		s.slots[i].Load().stop(t)
	}
	s.checkWrites(t, history)
	s.checkAnswers(t, history)
	s.checkAudit(t)
	s.counters.check(t)
}

// An event is something that must happen for the soak to prove anything.
type event string

const (
	askedSingle        event = "single calls answered"
	askedBulk          event = "bulk calls answered"
	askedAfterWrite    event = "calls answered with the min_revision of another replica's write"
	askedWithoutDB     event = "calls answered while the database was down"
	askedWithoutKeys   event = "calls answered while the issuer hung"
	askedInRestore     event = "calls answered in the middle of a restore"
	switched           event = "switch-overs of the database"
	acknowledged       event = "writes acknowledged"
	refused            event = "writes refused"
	uncertainCommitted event = "writes of unknown outcome that were committed"
	reloaded           event = "reloads"
	killed             event = "replicas killed"
	terminated         event = "replicas stopped under load"
	restarted          event = "restarts of the database"
	crashed            event = "crashes of the database"
	hung               event = "hangs of the issuer"
	matched            event = "answers matched to their audit records"

	// These may or may not happen.
	uncertainDropped event = "writes of unknown outcome that were not committed"
	unanswered       event = "calls that got no answer"
)

func decided(m model, allowed bool) event {
	return event("answers of " + modelNames[m] + map[bool]string{true: " that allow", false: " that deny"}[allowed])
}

// counters counts events.
type counters struct {
	mu     sync.Mutex
	counts map[event]int
}

func (c *counters) add(e event, n int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.counts[e] += n
}

func (c *counters) of(e event) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.counts[e]
}

func (c *counters) check(t *testing.T) {
	t.Helper()
	required := []event{
		askedSingle, askedBulk, askedAfterWrite, askedWithoutDB, askedWithoutKeys, askedInRestore, acknowledged, refused,
		uncertainCommitted, reloaded, killed, terminated, restarted, crashed, switched, hung, matched,
	}
	for m := range models {
		required = append(required, decided(m, true), decided(m, false))
	}
	for _, e := range required {
		if c.of(e) == 0 {
			t.Errorf("there were no %s", e)
		}
	}
	for _, e := range slices.Sorted(maps.Keys(c.counts)) {
		t.Logf("%7d %s", c.of(e), e)
	}
}
