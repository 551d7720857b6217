package follow_test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"connectrpc.com/connect"
	"go.uber.org/goleak"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/client/internal/follow"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/lib/ruleset"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// script is a server that sends what a test tells it to, right or wrong.
// The tests of followers with the real server are in internal/test/following.
type script struct {
	posternv1connect.UnimplementedFollowerServiceHandler

	server follow.Server
	// messages go to the open stream. Nil ends it.
	messages chan *posternv1.FollowResponse

	mu       sync.Mutex
	failure  error
	requests []*posternv1.FollowRequest
	reports  []*posternv1.ReportRequest
	// intake answers SendRecords, if it is set. Otherwise the lines are kept.
	intake  func(context.Context) (*posternv1.SendRecordsResponse, error)
	batches [][]byte
}

var errDown = connect.NewError(connect.CodeUnavailable, errors.New("down for the test"))

func newScript(t *testing.T, first ...*posternv1.FollowResponse) *script {
	t.Helper()
	s := &script{messages: make(chan *posternv1.FollowResponse, 1000)}
	mux := http.NewServeMux()
	mux.Handle(posternv1connect.NewFollowerServiceHandler(s))
	server := testkit.Serve(t, mux)
	s.server = follow.Server{Address: server.URL, Client: posternv1connect.NewFollowerServiceClient(server.Client(), server.URL)}
	s.send(first...)
	return s
}

func failing(t *testing.T, err error) *script {
	t.Helper()
	s := newScript(t)
	s.locked(func() { s.failure = err })
	return s
}

func (s *script) send(messages ...*posternv1.FollowResponse) {
	for _, message := range messages {
		s.messages <- message
	}
}

func (s *script) locked(do func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	do()
}

// await waits for a condition on the script's fields.
func (s *script) await(t *testing.T, what string, done func() bool) {
	t.Helper()
	testkit.Eventually(t, what, func() (ok bool) {
		s.locked(func() { ok = done() })
		return ok
	})
}

func (s *script) awaitReport(t *testing.T, what string, wanted func(*posternv1.FollowerReport) bool) (report *posternv1.FollowerReport) {
	t.Helper()
	s.await(t, "the report says that "+what, func() bool {
		if len(s.reports) == 0 {
			return false
		}
		report = s.reports[len(s.reports)-1].GetReport()
		return wanted(report)
	})
	return report
}

func (s *script) Follow(ctx context.Context, request *posternv1.FollowRequest, stream *connect.ServerStream[posternv1.FollowResponse]) (err error) {
	s.locked(func() { s.requests, err = append(s.requests, request), s.failure })
	for err == nil {
		select {
		case <-ctx.Done():
			return nil
		case message := <-s.messages:
			if message == nil {
				return errDown
			}
			err = stream.Send(message)
		}
	}
	return err
}

func (s *script) Report(_ context.Context, request *posternv1.ReportRequest) (*posternv1.ReportResponse, error) {
	s.locked(func() { s.reports = append(s.reports, request) })
	return new(posternv1.ReportResponse), nil
}

func (s *script) SendRecords(ctx context.Context, request *posternv1.SendRecordsRequest) (*posternv1.SendRecordsResponse, error) {
	var intake func(context.Context) (*posternv1.SendRecordsResponse, error)
	s.locked(func() { intake = s.intake })
	if intake != nil {
		return intake(ctx)
	}
	s.locked(func() { s.batches = append(s.batches, request.GetLines()) })
	return new(posternv1.SendRecordsResponse), nil
}

// version returns rules as a server would send them.
func version(t *testing.T, number uint64, csv string) (*posternv1.RuleSetVersion, []byte) {
	t.Helper()
	files := ruleset.Encode([]casbin.File{{Name: "rules.csv", Data: []byte(csv)}}, "")
	policy, _ := ruleset.Parse(files) // Some tests send rules that do not load.
	encoded, err := proto.Marshal(files)
	if err != nil {
		t.Fatal(err)
	}
	return &posternv1.RuleSetVersion{Number: number, Checksum: ruleset.Checksum(files), GuardDigest: policy.Digest(), Time: timestamppb.Now()}, encoded
}

// state returns a whole state in one message. Its revision is also the number of its live version.
func state(t *testing.T, revision uint64, live string, shadow ...string) *posternv1.FollowResponse {
	t.Helper()
	message := &posternv1.FollowResponse{State: &posternv1.FollowResponse_State{Revision: revision}}
	message.State.Live, message.LivePart = version(t, revision, live)
	for _, csv := range shadow {
		message.State.Shadow, message.ShadowPart = version(t, revision+1, csv)
	}
	return message
}

// only returns rules that let one role do everything.
func only(role string) string { return "p, role:" + role + ", *, *, *, allow\n" }

// follower is a follower with what it has logged.
type follower struct {
	*follow.Follower

	mu  sync.Mutex
	log bytes.Buffer
}

func (f *follower) Write(data []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.log.Write(data)
}

func (f *follower) logged(text string) int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return strings.Count(f.log.String(), text)
}

func (f *follower) awaitLog(t *testing.T, text string) {
	t.Helper()
	testkit.Eventually(t, "the follower logs "+text, func() bool { return f.logged(text) > 0 })
}

func (f *follower) awaitRevision(t *testing.T, revision uint64) {
	t.Helper()
	testkit.Eventually(t, "the revision is in force", func() bool { return f.Current().Revision == revision })
}

// wantAllowed fails the test unless just these of the roles a, b and c are allowed.
func (f *follower) wantAllowed(t *testing.T, want ...string) {
	t.Helper()
	got := slices.DeleteFunc([]string{"a", "b", "c"}, func(role string) bool {
		return !f.Current().Policy.Enforce([]string{"role:" + role}, casbin.Request{ResourceType: "note", Action: "read"}).Allowed
	})
	if !slices.Equal(got, want) {
		t.Errorf("the roles %v are allowed, want %v", got, want)
	}
}

func tryStart(ctx context.Context, t *testing.T, change func(*follow.Config), scripts ...*script) (*follower, error) {
	t.Helper()
	f := new(follower)
	config := follow.Config{
		RuleSet: "notes", Name: "test", MaxStaleness: time.Hour, Logger: slog.New(slog.NewTextHandler(f, nil)),
		Backoff: func(int) time.Duration { return time.Millisecond },
		Timing: follow.Timing{
			FirstMessage: time.Hour, Silence: time.Hour, StartFromCache: time.Hour, Call: time.Hour, Close: time.Minute,
			Report: 5 * time.Millisecond, Batch: time.Millisecond,
		},
	}
	for _, script := range scripts {
		config.Servers = append(config.Servers, script.server)
	}
	if change != nil {
		change(&config)
	}
	var err error
	if f.Follower, err = follow.Start(ctx, config); err == nil {
		t.Cleanup(f.Close)
	}
	return f, err
}

func start(t *testing.T, change func(*follow.Config), scripts ...*script) *follower {
	t.Helper()
	f, err := tryStart(t.Context(), t, change, scripts...)
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want an error with %q", err, text)
	}
}
