package follow_test

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/client/internal/follow"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/ruleset"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestAStateIsInForceOnlyOnceItIsWhole(t *testing.T) {
	t.Parallel()
	server := newScript(t, state(t, 1, only("a")))
	f := start(t, nil, server)
	f.wantAllowed(t, "a")
	first := f.Current()

	// The first parts hold an allow, and only the last its deny.
	next := state(t, 2, only("b")+only("c")+"p, role:c, *, *, *, deny\n")
	for part := range slices.Chunk(next.GetLivePart(), 7) {
		server.send(&posternv1.FollowResponse{LivePart: part}, new(posternv1.FollowResponse))
	}
	server.send(&posternv1.FollowResponse{State: next.GetState()})
	<-first.Replaced
	f.wantAllowed(t, "b")

	server.send(&posternv1.FollowResponse{LivePart: state(t, 3, only("c")).GetLivePart()}, nil)
	server.await(t, "it connects again", func() bool { return len(server.requests) == 2 })
	f.wantAllowed(t, "b")
	server.send(state(t, 4, only("a")))
	f.awaitRevision(t, 4)
	f.wantAllowed(t, "a")
}

func TestFilesThatAreHeldAreNotNeededAgain(t *testing.T) {
	t.Parallel()
	first := state(t, 7, only("a"), only("b"))
	server := newScript(t, first)
	f := start(t, nil, server)
	promoted := state(t, 8, only("b"))
	server.send(nil, &posternv1.FollowResponse{State: promoted.GetState()})
	f.awaitRevision(t, 8)
	f.wantAllowed(t, "b")
	server.locked(func() {
		request := server.requests[1]
		if request.GetRevision() != 7 || request.GetFollowerId() != server.requests[0].GetFollowerId() ||
			!request.GetLiveTime().AsTime().Equal(first.GetState().GetLive().GetTime().AsTime()) ||
			request.GetLiveChecksum() != first.GetState().GetLive().GetChecksum() || request.GetShadowChecksum() != first.GetState().GetShadow().GetChecksum() {
			t.Errorf("it asked again with %v", request)
		}
	})
}

func TestADamagedStateEndsTheStream(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		damage func(*posternv1.FollowResponse)
		want   string
	}{
		"other files":    {func(m *posternv1.FollowResponse) { m.LivePart = state(t, 2, only("c")).GetLivePart() }, "do not have its checksum"},
		"half the files": {func(m *posternv1.FollowResponse) { m.LivePart = m.GetLivePart()[:20] }, "do not have its checksum"},
		"no files":       {func(m *posternv1.FollowResponse) { m.LivePart = nil }, "do not have its checksum"},
		"no shadow":      {func(m *posternv1.FollowResponse) { m.ShadowPart = nil }, "do not have its checksum"},
		"no version":     {func(m *posternv1.FollowResponse) { m.State.Live = nil }, "no live version"},
		"too large":      {func(m *posternv1.FollowResponse) { m.LivePart = make([]byte, ruleset.MaxEncodedBytes+1) }, "is larger than"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			damaged := state(t, 2, only("b"), only("c"))
			test.damage(damaged)
			f := start(t, nil, newScript(t, state(t, 1, only("a")), damaged))
			f.awaitLog(t, test.want)
			f.wantAllowed(t, "a")
		})
	}
}

func TestRefusedRulesLeaveTheLastGoodOnesAndAreReported(t *testing.T) {
	t.Parallel()
	otherDigest := state(t, 2, only("b"))
	otherDigest.State.Live.GuardDigest = "0123"
	for want, refused := range map[string]*posternv1.FollowResponse{
		"and 0123 on the server": otherDigest,
		"rules.csv:2":            state(t, 2, only("b")+strings.Repeat("p, é\n", 200)),
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			server := newScript(t, state(t, 1, only("a")), refused, new(posternv1.FollowResponse))
			f := start(t, func(c *follow.Config) { c.MaxStaleness = time.Nanosecond }, server)
			report := server.awaitReport(t, "it refused", func(r *posternv1.FollowerReport) bool { return r.GetError() != "" })
			if !strings.Contains(report.GetError(), want) || len(report.GetError()) > 1000 || report.GetLive().GetNumber() != 1 {
				t.Errorf("it reported %v", report)
			}
			f.wantAllowed(t, "a")
			wantError(t, f.Err(), want)

			server.send(state(t, 3, only("c")))
			server.awaitReport(t, "all is well", func(r *posternv1.FollowerReport) bool { return r.GetError() == "" && r.GetLive().GetNumber() == 3 })
			f.wantAllowed(t, "c")
			if err := f.Err(); err != nil {
				t.Error(err)
			}
		})
	}
}

func TestARefusedShadowDoesNotHoldBackTheLiveRules(t *testing.T) {
	t.Parallel()
	server := newScript(t, state(t, 1, only("a"), "p, broken\n"))
	f := start(t, nil, server)
	f.wantAllowed(t, "a")
	report := server.awaitReport(t, "it refused", func(r *posternv1.FollowerReport) bool { return r.GetError() != "" })
	if !strings.HasPrefix(report.GetError(), "the shadow: version 2 is refused") || report.GetShadow() != nil || f.Staleness() != 0 {
		t.Errorf("it reported %v, and is stale by %s", report, f.Staleness())
	}
}

func TestASilentServerIsLeftForTheNext(t *testing.T) {
	t.Parallel()
	mute, stalled, good := newScript(t), newScript(t, state(t, 1, only("a"))), newScript(t, state(t, 2, only("b")))
	f := start(t, func(c *follow.Config) { c.Timing.FirstMessage, c.Timing.Silence = time.Second, time.Second }, mute, stalled, good)
	f.awaitRevision(t, 2)
	if got := f.logged("gone silent"); got < 2 {
		t.Errorf("it logged %d silences", got)
	}
}

func TestTheBackOffGrowsByRoundsAndAnOutageIsLoggedOnce(t *testing.T) {
	t.Parallel()
	var mu sync.Mutex
	var rounds []int
	first, second := failing(t, errDown), failing(t, errDown)
	f := start(t, func(c *follow.Config) {
		c.Backoff = func(round int) time.Duration {
			mu.Lock()
			defer mu.Unlock()
			rounds = append(rounds, round)
			return time.Millisecond
		}
	}, first, second)
	first.await(t, "it has tried four times", func() bool { return len(first.requests) >= 4 })
	f.wantAllowed(t)
	wantError(t, f.Err(), `there are no rules of set "notes"`)
	wantError(t, f.Err(), "down for the test")

	second.send(state(t, 1, only("a")))
	second.locked(func() { second.failure = nil })
	f.awaitRevision(t, 1)
	f.Close()
	if want := []int{0, 0, 1, 1, 2, 2}; !slices.Equal(rounds[:6], want) || f.logged("cannot be followed") != 2 {
		t.Errorf("it waited for the rounds %v, and logged:\n%s", rounds, &f.log)
	}
}

func TestStalenessStartsWhenTheStreamEnds(t *testing.T) {
	t.Parallel()
	server := newScript(t, state(t, 1, only("a")))
	f := start(t, func(c *follow.Config) { c.MaxStaleness = time.Nanosecond }, server)
	if f.Staleness() != 0 || f.Err() != nil {
		t.Errorf("it is stale by %s: %v", f.Staleness(), f.Err())
	}
	server.locked(func() { server.failure = connect.NewError(connect.CodeNotFound, errors.New("no such set")) })
	server.send(nil)
	f.awaitLog(t, "no such set")
	wantError(t, f.Err(), "were last known to be current")
	wantError(t, f.Err(), "no such set")
	f.wantAllowed(t, "a")

	server.send(state(t, 1, only("a")))
	server.locked(func() { server.failure = nil })
	testkit.Eventually(t, "it is ready again", func() bool { return f.Err() == nil })
	f.Close()
	wantError(t, f.Err(), "the follower is closed")
}

func TestAStartWithoutRulesFailsIfWaitingWouldNotHelp(t *testing.T) {
	t.Parallel()
	for _, code := range []connect.Code{connect.CodeNotFound, connect.CodePermissionDenied, connect.CodeUnauthenticated, connect.CodeUnimplemented} {
		if _, err := tryStart(t.Context(), t, nil, failing(t, connect.NewError(code, errors.New("no")))); connect.CodeOf(err) != code {
			t.Errorf("got %v, want %s", err, code)
		}
	}
	_, err := tryStart(t.Context(), t, nil, newScript(t, state(t, 1, "p, broken\n")))
	wantError(t, err, "version 1 is refused")

	ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
	defer cancel()
	if _, err := tryStart(ctx, t, nil, newScript(t)); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
}

func TestTheContextBoundsOnlyTheStart(t *testing.T) {
	t.Parallel()
	server := newScript(t, state(t, 1, only("a")))
	ctx, cancel := context.WithCancel(t.Context())
	f, err := tryStart(ctx, t, nil, server)
	cancel()
	if err != nil {
		t.Fatal(err)
	}
	server.send(nil, state(t, 2, only("b")))
	f.awaitRevision(t, 2)
}

// hangingLog blocks on the lines that hold a text, until it is released.
type hangingLog struct {
	text     string
	released <-chan struct{}
}

func (l hangingLog) Write(line []byte) (int, error) {
	if strings.Contains(string(line), l.text) {
		<-l.released
	}
	return len(line), nil
}

func TestAFollowerThatHangsDoesNotPassForCurrent(t *testing.T) {
	t.Parallel()
	f := start(t, func(c *follow.Config) {
		c.Logger = slog.New(slog.NewTextHandler(hangingLog{"version=2", t.Context().Done()}, nil))
		c.Timing.Silence, c.MaxStaleness = time.Second, time.Nanosecond
	}, newScript(t, state(t, 1, only("a")), state(t, 2, only("b")), state(t, 3, only("c"))))
	f.awaitRevision(t, 2)
	testkit.Eventually(t, "it is stale", func() bool { return f.Staleness() >= time.Second })
	wantError(t, f.Err(), "stopped reading its stream")
}

func TestAnOutageIsNotBlamedOnARefusedShadow(t *testing.T) {
	t.Parallel()
	server := newScript(t, state(t, 1, only("a"), "p, broken\n"), nil)
	f := start(t, func(c *follow.Config) { c.MaxStaleness = time.Nanosecond }, server)
	f.awaitLog(t, "the stream of rules ended")
	wantError(t, f.Err(), "down for the test")
}
