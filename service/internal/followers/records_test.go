package followers_test

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"connectrpc.com/connect"
	"github.com/google/go-cmp/cmp"
	"go.opentelemetry.io/otel/attribute"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
)

func newRecords(count int) []audit.Record {
	records := make([]audit.Record, count)
	for i := range records {
		now := time.Now().UTC()
		records[i] = audit.Record{
			ID: audit.NewID(now), Time: now, Method: "/notes.v1.NoteService/GetNote", Model: "guard", ResourceType: "notes.note", Action: "read",
			Subject: audit.Subject{Principal: "user:alice", Roles: []string{"a"}}, Dimensions: map[string]string{"id": strconv.Itoa(i)},
			Decision: decision.Decision{Allowed: true, Code: decision.Allowed}, Revision: 7, GuardDigest: "abc",
		}
	}
	return records
}

func (s server) sendLines(tb testing.TB, user string, lines []byte) (uint64, error) {
	tb.Helper()
	response, err := s.as(tb, user, "service").SendRecords(tb.Context(), &posternv1.SendRecordsRequest{RuleSet: "notes", Follower: "pod\n1", Lines: lines})
	return response.GetRefused(), err
}

func (s server) sent() []audit.Record {
	return slices.DeleteFunc(s.Trail.All(), func(record audit.Record) bool { return record.Sender == "" })
}

func TestRecordsReachTheLogAndTheConsoleUnderTheirTrueSender(t *testing.T) {
	t.Parallel()
	s := startWithNotes(t)
	records := newRecords(450)
	for i := range records {
		records[i].Subject.Roles = []string{strings.Repeat("r", 300), strconv.Itoa(i % 2)} // These are spelled out once.
	}
	records[449].Sender, records[449].RuleSet, records[449].Follower = "user:root", "mail", "another"
	if refused, err := s.sendLines(t, "notes", audit.AppendJSON(nil, records)); refused > 0 || err != nil {
		t.Fatalf("%d were refused: %v", refused, err)
	}
	for i := range records {
		records[i].Sender, records[i].RuleSet, records[i].Follower = "user:notes", "notes", "pod\n1"
	}
	if diff := cmp.Diff(records, s.sent()); diff != "" {
		t.Errorf("the log differs (-want +got):\n%.2000s", diff)
	}

	inspection := posternv1connect.NewInspectionServiceClient(s.As(t, "admin"), s.URL)
	stream, err := inspection.WatchDecisions(t.Context(), &posternv1.WatchDecisionsRequest{Search: "user:notes id=449"})
	if err != nil || !stream.Receive() || len(stream.Msg().GetDecisions()) != 1 {
		t.Fatalf("got %v, %v, %v", stream.Msg(), err, stream.Err())
	}
	if got := stream.Msg().GetDecisions()[0]; got.GetSender() != "user:notes" || got.GetRuleSet() != "notes" || got.GetFollower() != "pod\n1" {
		t.Errorf("the console gets %v", got)
	}
}

func TestLinesThatNoGuardWritesAreCountedAndLeftOut(t *testing.T) {
	t.Parallel()
	s := startWithNotes(t)
	good := newRecords(2)
	good[1].Dimensions["id"] = strings.Repeat("x", 5000)
	lines := audit.AppendJSON(nil, good)
	changes := []func(*audit.Record){
		func(r *audit.Record) { r.ID = good[0].ID },
		func(r *audit.Record) { r.ID = "" },
		func(r *audit.Record) { r.ID = "urn:uuid:" + r.ID },
		func(r *audit.Record) { r.Time = time.Time{} },
		func(r *audit.Record) { r.Chain = []audit.Subject{{}} },
		func(r *audit.Record) { r.Subject.StoredRoles = []string{"a"} },
	}
	for _, change := range changes {
		bad := newRecords(1)
		change(&bad[0])
		lines = audit.AppendJSON(lines, bad)
	}
	ownID := s.Trail.Last().ID
	others := []string{
		"starting", `{"level":"error","msg":"policy loaded"}`, string(lines[:100]), "\xff\x00",
		strings.Replace(string(audit.AppendJSON(nil, newRecords(1))), "}\n", `,"same_as":"`+ownID+`"}`, 1),
	}
	refused, err := s.sendLines(t, "notes", append(lines, strings.Join(others, "\n")...))
	if want := len(changes) + len(others); err != nil || refused != uint64(want) {
		t.Errorf("%d were refused, want %d: %v", refused, want, err)
	}
	if sent := s.sent(); len(sent) != 2 || sent[0].Truncated || !sent[1].Truncated {
		t.Errorf("the log has %.1000v", sent)
	}
}

func TestABatchPastALimitIsRefusedWhole(t *testing.T) {
	t.Parallel()
	s := startWithNotes(t)
	_, err := s.sendLines(t, "notes", bytes.Repeat([]byte("\n"), 20_001))
	servertest.WantError(t, err, connect.CodeInvalidArgument, "20000 lines")

	// Each short line stands for a long subject.
	first := newRecords(1)
	first[0].Subject.Principal = strings.Repeat("\x01", 2000)
	lines := audit.AppendJSON(nil, first)
	for _, record := range newRecords(2000) {
		lines = fmt.Appendf(lines, `{"msg":"authorization decision","timestamp":"2026-01-01T00:00:00Z","decision":"deny","decision_id":%q,"same_as":%q}`+"\n", record.ID, first[0].ID)
	}
	_, err = s.sendLines(t, "notes", lines)
	servertest.WantError(t, err, connect.CodeInvalidArgument, "as the server writes it")
	if len(s.sent()) > 0 {
		t.Error("a part of a refused batch is in the log")
	}
}

func TestTheFollowersOfOneSetLeaveRoomForOthers(t *testing.T) {
	t.Parallel()
	lines := audit.AppendJSON(nil, newRecords(3))
	// Two batches are more than a set may run ahead, and less than all may.
	s := startWithNotes(t, func(config *service.Config) { config.Limits.FollowerAuditBytes = len(lines) / 16 })
	var err error
	for i := 0; i < 20 && err == nil; i++ {
		_, err = s.sendLines(t, strconv.Itoa(i), lines)
	}
	servertest.WantError(t, err, connect.CodeResourceExhausted, `the followers of "notes" are past the limit`)
	_, err = s.as(t, "mail", "admin").SendRecords(t.Context(), &posternv1.SendRecordsRequest{RuleSet: "mail", Lines: lines})
	must(t, err)
}

func TestRatesAreBoundedForEachSenderAndForAllAndCounted(t *testing.T) {
	t.Parallel()
	reader := sdkmetric.NewManualReader()
	s := startWithNotes(t, func(config *service.Config) {
		config.Limits.FollowerAuditBytes, config.MeterProvider = 1, sdkmetric.NewMeterProvider(sdkmetric.WithReader(reader))
	})
	lines := append(audit.AppendJSON(nil, newRecords(3)), "junk\n"...)
	_, err := s.sendLines(t, "notes", lines)
	must(t, err)
	_, err = s.sendLines(t, "notes", lines)
	servertest.WantError(t, err, connect.CodeResourceExhausted, "the caller is past the limit of 1 bytes")
	_, err = s.as(t, "other", "admin").SendRecords(t.Context(), &posternv1.SendRecordsRequest{RuleSet: "mail", Lines: lines})
	servertest.WantError(t, err, connect.CodeResourceExhausted, "together are past the limit of 4 bytes")
	(&follower{id: "one"}).follow(t, s).want(t, "a", "").report(t, s)

	var collected metricdata.ResourceMetrics
	must(t, reader.Collect(t.Context(), &collected))
	got := map[string]int64{}
	for _, scope := range collected.ScopeMetrics {
		for _, metric := range scope.Metrics {
			if name, ok := strings.CutPrefix(metric.Name, "postern.followers."); ok {
				sum, _ := metric.Data.(metricdata.Sum[int64])
				for _, point := range sum.DataPoints {
					got[name+" "+point.Attributes.Encoded(attribute.DefaultEncoder())] = point.Value
				}
			}
		}
	}
	want := map[string]int64{
		"batches code=ok": 1, "batches code=resource_exhausted": 2, "records result=written": 3, "records result=refused": 1,
		"connected rule_set=notes": 1, "reports code=ok": 1,
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("the metrics differ (-want +got):\n%s", diff)
	}
}

// gatedOutput takes no followers' records until it is opened.
type gatedOutput struct {
	open    chan struct{}
	waiting atomic.Int64
}

func (g *gatedOutput) Write(lines []byte) (int, error) {
	if count := int64(bytes.Count(lines, []byte(`"sender"`))); count > 0 {
		g.waiting.Add(count)
		<-g.open
	}
	return len(lines), nil
}

func TestFollowersLeaveTheLogsBufferToTheServersOwnCalls(t *testing.T) {
	t.Parallel()
	output := &gatedOutput{open: make(chan struct{})}
	log := audit.NewWriter(output)
	s := startWithNotes(t, func(config *service.Config) { config.Audit = log })
	records := newRecords(1500)
	for i := range records {
		records[i].Dimensions["id"] = strings.Repeat("x", 1000)
	}
	lines := audit.AppendJSON(nil, records) // Three of these are more than the log buffers.
	var senders sync.WaitGroup
	var accepted atomic.Int64
	for i := range 3 {
		senders.Go(func() {
			if _, err := s.sendLines(t, strconv.Itoa(i), lines); err == nil {
				accepted.Add(1500)
			}
		})
	}
	defer senders.Wait()
	defer close(output.open)
	testkit.Eventually(t, "the output hangs", func() bool { return output.waiting.Load() > 0 })
	for range 100 {
		s.wantStatus(t, "")
	}
	if accepted.Load() > 0 || s.Ready() != nil {
		t.Errorf("%d records were acknowledged but not written, and readiness is %v", accepted.Load(), s.Ready())
	}
}

func TestABatchIsNotAcknowledgedIfTheLogFails(t *testing.T) {
	t.Parallel()
	s := startWithNotes(t, func(config *service.Config) { config.BestEffortAudit = true })
	s.Trail.Break()
	_, err := s.sendLines(t, "notes", audit.AppendJSON(nil, newRecords(1)))
	servertest.WantError(t, err, connect.CodeUnavailable, "audit log")
}

func TestRoutineCallsLeaveOneRecordAMinuteButDenialsOneEach(t *testing.T) {
	t.Parallel()
	s := startWithNotes(t)
	before := len(s.Trail.All())
	for range 5 {
		for _, user := range []string{"notes", "other"} {
			_, err := s.sendLines(t, user, nil)
			must(t, err)
		}
		must(t, s.send(t, "notes", named("notes", "1", "")))
		_, err := s.as(t, "notes", "service").Report(t.Context(), named("mail", "1", ""))
		servertest.WantError(t, err, connect.CodePermissionDenied, "")
	}
	got := map[string]int{}
	for _, record := range s.Trail.All()[before:] {
		got[fmt.Sprintln(record.Decision.Effect(), record.Subject.Principal, strings.TrimPrefix(record.Method, "/postern.v1.FollowerService/"))]++
	}
	want := map[string]int{"allow user:notes SendRecords\n": 1, "allow user:other SendRecords\n": 1, "allow user:notes Report\n": 1, "deny user:notes Report\n": 5}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("the records differ (-want +got):\n%s", diff)
	}
}
