package guard_test

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/test/testkit"
)

// underLoad runs change while calls and a stream use what every policy of the test allows.
func underLoad(t *testing.T, f *fixture, change func()) {
	t.Helper()
	client := f.as(t, "hr")
	stream := openChat(t, client)
	unary := func() error {
		_, err := client.GetThing(t.Context(), &request{Namespace: "hr"})
		return err
	}
	var done atomic.Bool
	var group sync.WaitGroup
	for _, call := range []func() error{unary, unary, func() error { return say(stream, "hr") }} {
		group.Go(func() {
			for calls := 0; !done.Load() && calls < 100_000; calls++ {
				if err := call(); err != nil {
					t.Errorf("denied what both policies allow: %v", err)
					return
				}
			}
		})
	}
	defer group.Wait()
	defer done.Store(true)
	change()
}

func TestSwapsNeverDenyWhatBothPoliciesAllow(t *testing.T) {
	t.Parallel()
	conform(t, func(t *testing.T, on transport) {
		f := on.newFixture(t, rules).start(t)
		underLoad(t, f, func() {
			for i := range 50 {
				f.policy.set(t, fmt.Sprintf("g, role:hr, role:v%d\np, role:v%[1]d, probe.*, *, namespace=hr, allow", i))
				testkit.Eventually(t, "a call sees the new policy", func() bool { return f.trail.Last().Revision == f.policy.Current().Revision })
			}
		})
	})
}

func TestWatchedFolderReloadsUnderLoad(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	testkit.WriteFile(t, filepath.Join(dir, "rules.csv"), rules)
	watcher, err := casbin.Watch(os.DirFS(dir), casbin.WithLogger(slog.New(slog.DiscardHandler)))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(watcher.Close)
	f := newFixture(t, rules)
	guard, err := interceptor.New(f.issuer.Verifier(t), watcher, f.registry, f.options()...)
	if err != nil {
		t.Fatal(err)
	}
	finance := f.serve(t, guard).as(t, "finance")
	underLoad(t, f, func() {
		testkit.WriteFile(t, filepath.Join(dir, "rules.csv"), rules+"p, role:finance, *, *, *, deny")
		testkit.Eventually(t, "the new deny is in force", func() bool {
			_, err := finance.GetThing(t.Context(), &request{Namespace: "finance"})
			return connect.CodeOf(err) == denied
		})
	})
}
