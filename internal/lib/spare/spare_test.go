package spare_test

import (
	"context"
	"io"
	"reflect"
	"testing"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/internal/lib/spare"
)

func TestASinkOfTheUsersMayKeepItsRecords(t *testing.T) {
	t.Parallel()
	records := spare.For(audit.SinkFunc(func(context.Context, []audit.Record) error { return nil }))
	kept := records.Take(1)
	kept[0].ID = "kept"
	records.Return(kept)
	records.Take(1)[0].ID = "next"
	if kept[0].ID != "kept" {
		t.Errorf("the record became %q", kept[0].ID)
	}
}

func TestReusedRecordsAreBlank(t *testing.T) {
	t.Parallel()
	records, seen, reused := spare.For(audit.NewWriter(io.Discard)), map[*audit.Record]bool{}, false
	for i := range 100 {
		taken := records.Take(1 + i%2)
		if !reflect.DeepEqual(taken, make([]audit.Record, 1+i%2)) {
			t.Fatalf("got %+v", taken)
		}
		reused, seen[&taken[0]] = reused || seen[&taken[0]], true
		taken[0].Decision.Allowed = true
		records.Return(taken)
	}
	if !reused {
		t.Error("no record was reused")
	}
}
