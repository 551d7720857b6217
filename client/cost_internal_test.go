package client

import (
	"context"
	"runtime"
	"slices"
	"strconv"
	"testing"

	"golang.org/x/oauth2"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/identity"
)

//nolint:paralleltest // It counts the allocations of the whole process.
func TestABulkCallEncodesItsCallerOnce(t *testing.T) {
	allocations := func(claims int) float64 {
		caller := &identity.Principal{Type: "user", ID: "alice", Claims: &structpb.Struct{Fields: map[string]*structpb.Value{}}}
		for i := range claims {
			caller.Claims.Fields[strconv.Itoa(i)] = structpb.NewBoolValue(true)
		}
		questions := slices.Repeat([]Question{{Identity(caller), "reader", Object("project:web")}}, 1000)
		return testing.AllocsPerRun(1, func() {
			if items, _, err := itemsOf(questions, callConfig{}); err != nil || len(items) != 1 {
				t.Errorf("got %d items: %v", len(items), err)
			}
		})
	}
	if none, many := allocations(0), allocations(100); many > 2*none {
		t.Errorf("it allocates %.0f times with claims, and %.0f without", many, none)
	}
}

type hangingSource <-chan struct{}

func (s hangingSource) Token() (*oauth2.Token, error) {
	<-s
	return nil, context.Canceled
}

//nolint:paralleltest // It measures the heap of the whole process.
func TestATokenSourceThatHangsHoldsNothingOfTheRequestsThatGaveUp(t *testing.T) {
	const requests = 50_000
	fetcher := &tokenFetcher{source: hangingSource(t.Context().Done())}
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	var before, after runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&before)
	for range requests {
		if _, err := fetcher.token(ended); err == nil {
			t.Fatal("it gave a token")
		}
	}
	runtime.GC()
	runtime.ReadMemStats(&after)
	if after.HeapObjects > before.HeapObjects+requests/2 {
		t.Errorf("the heap grew from %d objects to %d", before.HeapObjects, after.HeapObjects)
	}
}
