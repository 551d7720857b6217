package snapshot_test

import (
	"testing"

	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

func TestHistoryIsBoundedAndHasNoGap(t *testing.T) {
	t.Parallel()
	live := snapshot.NewLive()
	for range 2000 {
		live.Commit(catalog.Result{Catalog: catalog.Empty}, "")
	}
	early := live.State().History
	if events, ok := early.Since(1000); !ok || len(events) != 1000 || events[0].Revision != 1001 {
		t.Errorf("since 1000: %d events, %t", len(events), ok)
	}
	for _, revision := range []uint64{900, 2001} {
		if _, ok := early.Since(revision); ok {
			t.Errorf("the history claims to have the events since %d", revision)
		}
	}

	live.Commit(catalog.Result{Catalog: catalog.Empty, Changes: make([]catalog.Change, 100_001)}, "")
	if _, ok := live.State().History.Since(2000); ok {
		t.Error("a huge event is kept")
	}
	if events, ok := early.Since(1999); !ok || len(events) != 1 {
		t.Error("a history changed after it was handed out")
	}
}
