package guard_test

import (
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/lib/devissuer"
	"github.com/postern-authz/postern/internal/test/probe/gen/probev1/probev1connect"
	"github.com/postern-authz/postern/internal/test/testkit"
)

type chat = connect.BidiStreamForClientSimple[request, reply]

func openChat(t *testing.T, client probev1connect.ProbeClient) *chat {
	t.Helper()
	stream, err := client.Chat(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = errors.Join(stream.CloseRequest(), stream.CloseResponse()) })
	return stream
}

func say(stream *chat, namespace string) error {
	if err := stream.Send(&request{Namespace: namespace}); err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	_, err := stream.Receive()
	return err
}

// first returns a server stream and its first message.
func first(t *testing.T, stream *connect.ServerStreamForClient[reply], err error) []string {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = stream.Close() })
	if !stream.Receive() {
		return nil
	}
	return stream.Msg().GetValues()
}

func wantEnd(t *testing.T, stream *connect.ServerStreamForClient[reply], want connect.Code) {
	t.Helper()
	if stream.Receive() {
		t.Errorf("got the message %v", stream.Msg())
	}
	wantCode(t, stream.Err(), want)
}

func TestServerStreamIsAuthorizedBeforeItsHandler(t *testing.T) {
	t.Parallel()
	conform(t, func(t *testing.T, on transport) {
		f := on.newFixture(t, rules).start(t)
		for want, client := range map[connect.Code]probev1connect.ProbeClient{denied: f.as(t, "finance"), connect.CodeUnauthenticated: f.with("")} {
			stream, err := client.Watch(t.Context(), &request{Namespace: "hr"})
			first(t, stream, err)
			wantEnd(t, stream, want)
		}
		if runs := f.probe.runs.Load(); runs != 0 {
			t.Errorf("the handler ran %d times", runs)
		}
	})
}

func TestClientStream(t *testing.T) {
	t.Parallel()
	conform(t, func(t *testing.T, on transport) {
		for name, test := range map[string]struct {
			roles, messages string
			want            connect.Code
			runs, seen      int64
		}{
			"each message is allowed":             {"hr finance", "hr finance hr", 0, 1, 3},
			"a refusal ends it, even if ignored":  {"hr", "hr finance hr", denied, 1, 1},
			"the handler waits for the first":     {"hr", "finance", denied, 0, 0},
			"no message needs every namespace":    {"hr", "", denied, 0, 0},
			"which an unscoped allow does supply": {"admin", "", 0, 1, 0},
		} {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				f := on.newFixture(t, rules).start(t)
				stream, err := f.as(t, strings.Fields(test.roles)...).Upload(t.Context())
				if err != nil {
					t.Fatal(err)
				}
				for namespace := range strings.FieldsSeq(test.messages) {
					_ = stream.Send(&request{Namespace: namespace}) // A failure shows in the reply.
				}
				_, err = stream.CloseAndReceive()
				wantCode(t, err, test.want)
				if runs, seen := f.probe.runs.Load(), f.probe.seen.Load(); runs != test.runs || seen != test.seen {
					t.Errorf("the handler ran %d times and saw %d messages, want %d and %d", runs, seen, test.runs, test.seen)
				}
			})
		}
	})
}

func TestBidiStreamResolvesEachMessage(t *testing.T) {
	t.Parallel()
	conform(t, func(t *testing.T, on transport) {
		f := on.newFixture(t, rules).start(t)
		stream := openChat(t, f.as(t, "hr"))
		wantCode(t, say(stream, "hr"), 0)
		wantCode(t, say(stream, "hr"), 0)
		wantCode(t, say(stream, "finance"), denied)
		if seen, records := f.probe.seen.Load(), len(f.trail.All()); seen != 2 || records != 3 {
			t.Errorf("the handler saw %d messages and there are %d records, want 2 and 3", seen, records)
		}
	})
}

func TestServerSpeaksFirstWhenNoMessageIsNeeded(t *testing.T) {
	t.Parallel()
	conform(t, func(t *testing.T, on transport) {
		f := on.newFixture(t, rules).start(t)
		for role, want := range map[string]connect.Code{"admin": 0, "hr": denied} {
			stream, err := f.as(t, role).Greet(t.Context())
			if err != nil {
				t.Fatal(err)
			}
			_, err = stream.Receive()
			wantCode(t, err, want)
			_ = errors.Join(stream.CloseRequest(), stream.CloseResponse())
		}
	})
}

func TestReloadEndsOnlyStreamsThatItForbids(t *testing.T) {
	t.Parallel()
	conform(t, func(t *testing.T, on transport) {
		f := on.newFixture(t, rules).start(t)
		watch, err := f.as(t, "hr").Watch(t.Context(), &request{Namespace: "hr"})
		first(t, watch, err)
		both, finance := openChat(t, f.as(t, "hr", "finance")), openChat(t, f.as(t, "hr", "finance"))
		wantCode(t, errors.Join(say(both, "hr"), say(both, "finance"), say(finance, "finance")), 0)

		f.policy.set(t, rules+"p, user:alice, *, *, namespace=hr, deny")
		wantEnd(t, watch, denied)
		if decisionID(watch.Err()) == "" {
			t.Errorf("%v has no decision id", watch.Err())
		}
		_, err = both.Receive() // It is silent, and its last message is still allowed.
		wantCode(t, err, denied)
		wantCode(t, say(finance, "finance"), 0)
	})
}

func TestReloadEndsAListStreamOnlyIfItHidesRows(t *testing.T) {
	t.Parallel()
	conform(t, func(t *testing.T, on transport) {
		f := on.newFixture(t, rules).start(t)
		stream, err := f.as(t, "hr", "finance").WatchList(t.Context(), &request{})
		if got := first(t, stream, err); !slices.Equal(got, []string{"finance", "hr"}) {
			t.Fatalf("got %v", got)
		}
		f.policy.set(t, "p, role:hr, probe.thing, read, namespace=legal, allow"+rules)
		testkit.Eventually(t, "the stream is checked again", func() bool { return f.trail.Last().Revision == 2 })

		f.policy.set(t, rules+"p, role:hr, *, *, namespace=finance, deny")
		wantEnd(t, stream, denied)
		if revision := f.trail.Last().Revision; revision != 3 {
			t.Errorf("the stream ended at revision %d", revision)
		}
	})
}

func TestListStreamWithoutItsFilterSendsNothing(t *testing.T) {
	t.Parallel()
	conform(t, func(t *testing.T, on transport) {
		f := on.newFixture(t, rules).start(t)
		stream, err := f.as(t, "hr").WatchList(t.Context(), &request{Id: "careless"})
		if got := first(t, stream, err); got != nil {
			t.Errorf("got %v", got)
		}
		wantEnd(t, stream, connect.CodeInternal)
	})
}

func TestStreamsEndWithTheirToken(t *testing.T) {
	t.Parallel()
	conform(t, func(t *testing.T, on transport) {
		f := on.newFixture(t, rules).start(t)
		// Within the minute of skew, this token has a few seconds left.
		token, err := f.issuer.Mint(devissuer.Token{Subject: "alice", Roles: []string{"hr"}, Lifetime: 3*time.Second - time.Minute})
		if err != nil {
			t.Fatal(err)
		}
		watch, err := f.with(token).Watch(t.Context(), &request{Namespace: "hr"})
		first(t, watch, err)
		silent := openChat(t, f.with(token))

		wantEnd(t, watch, connect.CodeUnauthenticated)
		_, err = silent.Receive()
		wantCode(t, err, connect.CodeUnauthenticated)
	})
}

func TestAStreamMayBeLongerThanTheLimitOfAMessage(t *testing.T) {
	t.Parallel()
	conform(t, func(t *testing.T, on transport) {
		f := on.newFixture(t, rules).start(t, interceptor.WithMaxMessageBytes(messageLimit))
		stream, err := f.as(t, "admin").Upload(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		for range 10 {
			wantCode(t, stream.Send(&request{Namespace: strings.Repeat("a", messageLimit/2)}), 0)
		}
		got, err := stream.CloseAndReceive()
		if len(got.GetValues()) != 10 {
			t.Errorf("got %d messages through: %v", len(got.GetValues()), err)
		}
	})
}
