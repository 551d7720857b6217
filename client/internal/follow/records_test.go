package follow_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/client/internal/follow"
	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
)

// records returns those of one call, whose roles are so many that its lines refer to each other.
func records(first, count int) []audit.Record {
	roles := slices.Repeat([]string{strings.Repeat("r", 50)}, 100)
	made := make([]audit.Record, count)
	for i := range made {
		made[i] = audit.Record{
			ID: strconv.Itoa(first + i), Time: time.Now(), Model: "guard", Subject: audit.Subject{Principal: "user:alice", Roles: roles},
			Decision: decision.Deny(decision.NoMatch, ""),
		}
	}
	return made
}

// received reads each batch by itself, as a server does, and returns the ids.
func (s *script) received(t *testing.T) (ids []string) {
	t.Helper()
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, batch := range s.batches {
		if len(batch) > 1<<20 {
			t.Errorf("a batch has %d bytes", len(batch))
		}
		for reader := audit.NewReader(bytes.NewReader(batch)); ; {
			record, err := reader.Read()
			if errors.Is(err, io.EOF) {
				break
			}
			must(t, err)
			ids = append(ids, record.ID)
		}
	}
	return ids
}

func (s *script) lastReport() (last *posternv1.ReportRequest) {
	s.locked(func() { last = s.reports[len(s.reports)-1] })
	return last
}

func TestClosingSendsEveryRecordOnceAndInOrder(t *testing.T) {
	t.Parallel()
	server := newScript(t, state(t, 1, only("a")))
	f := start(t, func(c *follow.Config) { c.Timing.Batch = time.Hour }, server)
	var want []string
	for call := range 10 {
		made := records(call*1000, 1000)
		f.Enqueue(made)
		for _, record := range made {
			want = append(want, record.ID)
		}
	}
	f.Close()
	if got := server.received(t); !slices.Equal(got, want) || len(server.batches) < 3 || len(server.batches) > 10 {
		t.Errorf("got %d of %d records, in %d batches", len(got), len(want), len(server.batches))
	}
	if last := server.lastReport(); !last.GetClosing() || last.GetReport().GetLostRecords() != 0 {
		t.Errorf("the last report is %v", last)
	}
}

func TestWhileTheServerHangsRecordsAreKeptUpToABoundAndTheRestCounted(t *testing.T) {
	t.Parallel()
	const total = 4000 // Each takes 5 kB.
	server, resume := newScript(t, state(t, 1, only("a"))), make(chan struct{})
	server.intake = func(context.Context) (*posternv1.SendRecordsResponse, error) {
		<-resume
		return nil, errDown
	}
	f := start(t, nil, server)
	for i := range total {
		f.Enqueue(records(i, 1))
	}
	server.awaitReport(t, "records were lost", func(r *posternv1.FollowerReport) bool { return r.GetLostRecords() > 0 })
	f.awaitLog(t, "did not reach the server")
	server.locked(func() { server.intake = nil })
	close(resume)
	f.Close()
	kept, lost := len(server.received(t)), int(server.lastReport().GetReport().GetLostRecords()) //nolint:gosec // It is small.
	if size := len(bytes.Join(server.batches, nil)); kept+lost != total || size > 8<<20 || size < 7<<20 {
		t.Errorf("%d records of %d bytes arrived, and %d were counted as lost", kept, size, lost)
	}
}

func TestRecordsThatTheServerRefusesCountAsLost(t *testing.T) {
	t.Parallel()
	server := newScript(t, state(t, 1, only("a")))
	f := start(t, nil, server)
	answer := func(response *posternv1.SendRecordsResponse, err error, wantLost uint64) {
		server.locked(func() {
			server.intake = func(context.Context) (*posternv1.SendRecordsResponse, error) { return response, err }
		})
		f.Enqueue(records(0, 10))
		server.awaitReport(t, "they were lost", func(r *posternv1.FollowerReport) bool { return r.GetLostRecords() == wantLost })
	}
	answer(&posternv1.SendRecordsResponse{Refused: 3}, nil, 3)
	answer(nil, connect.NewError(connect.CodeInvalidArgument, errors.New("no")), 13)
}

func TestRecordsGoToAReplicaThatTakesThem(t *testing.T) {
	t.Parallel()
	full, other := newScript(t, state(t, 1, only("a"))), newScript(t)
	full.intake = func(context.Context) (*posternv1.SendRecordsResponse, error) { return nil, errDown }
	start(t, nil, full, other).Enqueue(records(0, 1))
	other.await(t, "the record arrives", func() bool { return len(other.batches) == 1 })
}

func TestClosingGivesUpOnAServerThatHangs(t *testing.T) {
	t.Parallel()
	server := newScript(t, state(t, 1, only("a")))
	server.intake = func(ctx context.Context) (*posternv1.SendRecordsResponse, error) {
		<-ctx.Done()
		return nil, ctx.Err()
	}
	f := start(t, func(c *follow.Config) { c.Timing.Close = time.Millisecond }, server)
	f.Enqueue(records(0, 7))
	f.Close()
	if f.logged("records=7") != 1 {
		t.Errorf("it logged:\n%s", &f.log)
	}
}
