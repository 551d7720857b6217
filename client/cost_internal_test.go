package client

import (
	"slices"
	"strconv"
	"testing"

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
			if items, _, err := itemsOf(questions); err != nil || len(items) != 1 {
				t.Errorf("got %d items: %v", len(items), err)
			}
		})
	}
	if none, many := allocations(0), allocations(100); many > 2*none {
		t.Errorf("it allocates %.0f times with claims, and %.0f without", many, none)
	}
}
