package e2e_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/postern-authz/postern/internal/test/clitest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

const batchSize = 10

// load writes batches from several goroutines, and records those that are acknowledged.
type load struct {
	mu           sync.Mutex
	acknowledged []string
}

// killDuringWrites kills a server while writes are in flight.
func (l *load) killDuringWrites(t *testing.T, target *server, round int) {
	t.Helper()
	enough := l.count() + 15
	var writers sync.WaitGroup
	for writer := range 4 {
		writers.Go(func() { l.run(t, target, fmt.Sprintf("%d-%d", round, writer)) })
	}
	testkit.Eventually(t, "the load is under way", func() bool { return l.count() >= enough })
	target.Kill(t)
	writers.Wait()
}

// run writes until the server fails. The keys of a batch share what is before their dot.
func (l *load) run(t *testing.T, target *server, name string) {
	t.Helper()
	for i := range 10_000 {
		batch, principals := fmt.Sprintf("user:%s-%d", name, i), make([]string, batchSize)
		for j := range principals {
			principals[j] = fmt.Sprintf("%s.%d", batch, j)
		}
		if _, err := target.policy.Apply(t.Context(), joinTeam("platform", principals...)); err != nil {
			return
		}
		l.mu.Lock()
		l.acknowledged = append(l.acknowledged, batch)
		l.mu.Unlock()
	}
	t.Error("the load ended before the server did")
}

func (l *load) count() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.acknowledged)
}

func TestNoAcknowledgedWriteIsLostToSIGKILL(t *testing.T) {
	t.Parallel()
	for name, newStore := range databases {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			store := newStore(t)
			var load load
			for round := range 3 {
				load.killDuringWrites(t, start(t, store), round)
			}

			restarted, sizes := start(t, store), map[string]int{}
			// A write waits for any commit that was still in flight.
			revision := restarted.apply(t, teams)
			for key := range strings.FieldsSeq(clitest.Run(t, "get entity"+restarted.flags).Want(t, 0, "")) {
				batch, _, _ := strings.Cut(key, ".")
				sizes[batch]++
			}
			for _, batch := range load.acknowledged {
				if sizes[batch] == 0 {
					t.Errorf("the batch %s was acknowledged, and is lost", batch)
				}
			}
			for batch, size := range sizes {
				if size != batchSize {
					t.Errorf("the batch %s has %d of its %d objects", batch, size, batchSize)
				}
			}
			if want := uint64(len(sizes)) + 1; revision != want {
				t.Errorf("%d writes made revision %d", want, revision)
			}
		})
	}
}

func TestDevKeepsItsDataAcrossARestart(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	serve := func() (*clitest.Process, string) {
		process := clitest.ServeIn(t, dir, "--dev")
		return process, " --server " + process.URL + " --token " + process.Mint(t, "--role admin")
	}
	first, flags := serve()
	clitest.Pipe(t, "entities: [{id: 'user:carol'}]", "apply -"+flags).Want(t, 0, "1 created")
	clitest.Run(t, "delete entity user:alice"+flags).Want(t, 0, "1 deleted")
	before := clitest.Run(t, "export"+flags)
	before.Want(t, 0, "user:carol")
	first.Stop(t)

	// The example's alice must not come back.
	_, flags = serve()
	if after := clitest.Run(t, "export"+flags); after != before {
		t.Errorf("got %+v, want %+v", after, before)
	}
}
