package replica_test

import (
	"context"
	"errors"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/model/directory"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/internal/policy/replica"
	"github.com/postern-authz/postern/internal/policy/store"
	"github.com/postern-authz/postern/internal/test/pgtest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, url string, options ...store.Option) store.Store {
	t.Helper()
	opened, err := store.Open(t.Context(), url, options...)
	must(t, err)
	t.Cleanup(func() { must(t, opened.Close()) })
	return opened
}

func newSQLite(t *testing.T, options ...store.Option) store.Store {
	t.Helper()
	return open(t, "sqlite:"+filepath.Join(t.TempDir(), "postern.db"), options...)
}

// follower is a replica with the snapshots that it puts in force.
type follower struct {
	*replica.Replica

	live *snapshot.Live
}

// configOf has a short MaxStaleness, so that the replica polls often.
func configOf(followed store.Store) replica.Config {
	return replica.Config{Store: followed, Live: snapshot.NewLive(), MaxStaleness: 200 * time.Millisecond, Logger: slog.New(slog.DiscardHandler)}
}

func follow(t *testing.T, followed store.Store) follower {
	t.Helper()
	config := configOf(followed)
	started, err := replica.Start(t.Context(), config)
	must(t, err)
	t.Cleanup(started.Close)
	return follower{started, config.Live}
}

// creating plans the creation of an entity.
func creating(id string) func(*snapshot.Snapshot) (catalog.Result, error) {
	return func(snapshot *snapshot.Snapshot) (catalog.Result, error) {
		return snapshot.Catalog.Apply([]catalog.Draft{{Kind: directory.Kind, Message: &posternv1.Entity{Id: id}}}, nil)
	}
}

func (f follower) want(t *testing.T, revision uint64, ids ...string) {
	t.Helper()
	snapshot := f.live.Snapshot()
	var got []string
	for id := range snapshot.Catalog.All(directory.Kind.Name) {
		got = append(got, id)
	}
	slices.Sort(got)
	if snapshot.Revision != revision || !slices.Equal(got, ids) {
		t.Errorf("revision %d holds %v, want revision %d with %v", snapshot.Revision, got, revision, ids)
	}
}

func TestWhatThisReleaseCannotReadWholeIsRefused(t *testing.T) {
	t.Parallel()
	encode := func(message proto.Message) []byte {
		data, err := proto.Marshal(message)
		must(t, err)
		return data
	}
	bob := encode(&posternv1.Entity{Id: "user:bob"})
	newField := protowire.AppendString(protowire.AppendTag(nil, 999, protowire.BytesType), "a deny")
	for name, test := range map[string]struct {
		object store.Object
		want   string
	}{
		"an unknown kind":  {store.Object{Kind: "future.deny", Key: "all", Value: bob}, `newer release of Postern: the store holds future.deny "all"`},
		"an unknown field": {store.Object{Kind: "entity", Key: "user:bob", Value: slices.Concat(bob, newField)}, `newer release of Postern: in the stored entity "user:bob"`},
		"an unknown field within": {
			store.Object{Kind: "abac.namespace", Key: "a.io", Value: protowire.AppendBytes(protowire.AppendTag(encode(&posternv1.Namespace{Name: "a.io"}), 15, protowire.BytesType), newField)},
			"postern.v1.Metadata has a field that this release does not know",
		},
		"damaged bytes":     {store.Object{Kind: "entity", Key: "user:bob", Value: bob[:3]}, "is damaged"},
		"an invalid object": {store.Object{Kind: "entity", Key: "bob", Value: encode(&posternv1.Entity{Id: "bob"})}, "revision 1 is not valid policy"},
		// A later deletion of the key would leave the object in force.
		"another's key": {store.Object{Kind: "entity", Key: "user:eve", Value: bob}, `entity "user:eve" is not stored under its own key`},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			shared := newSQLite(t)
			running := follow(t, shared)
			alice := store.Object{Kind: "entity", Key: "user:alice", Value: encode(&posternv1.Entity{Id: "user:alice"})}
			_, err := shared.Write(t.Context(), store.Cursor{}, func([]store.Entry) ([]store.Object, error) { return []store.Object{alice, test.object}, nil })
			must(t, err)

			_, startErr := replica.Start(t.Context(), configOf(shared))
			for what, err := range map[string]error{"Start": startErr, "Sync": running.Sync(t.Context()), "Write": running.Write(t.Context(), creating("user:carol"))} {
				if err == nil || !strings.Contains(err.Error(), test.want) {
					t.Errorf("%s returned %v, want %q", what, err, test.want)
				}
			}
			testkit.Eventually(t, "the replica counts as stale", func() bool { return running.Err() != nil })
			running.want(t, 0)
		})
	}
}

// withoutListen is a store whose notifications are lost.
type withoutListen struct{ store.Store }

func (withoutListen) Listen(ctx context.Context, _ func()) { <-ctx.Done() }

func TestPollingAloneSuffices(t *testing.T) {
	t.Parallel()
	url := pgtest.Database(t)
	writer, reader := follow(t, open(t, url)), follow(t, withoutListen{open(t, url)})
	for _, id := range []string{"user:alice", "user:bob"} {
		must(t, writer.Write(t.Context(), creating(id)))
		testkit.Eventually(t, "the write is seen", func() bool { return reader.live.Snapshot().Revision == writer.live.Snapshot().Revision })
	}
	reader.want(t, 2, "user:alice", "user:bob")
}

// withoutSince is a store whose log only a write can read.
type withoutSince struct{ store.Store }

func (withoutSince) Since(context.Context, store.Cursor) ([]store.Entry, error) {
	return nil, errors.New("no answer")
}

func TestAWriteIsPlannedOnTheHeadHoweverFarBehindItsReplicaIs(t *testing.T) {
	t.Parallel()
	for name, retained := range map[string]int{"within the log": 10, "past the log": 1} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			shared := newSQLite(t, store.WithRetainedRevisions(retained))
			ahead, behind := follow(t, shared), follow(t, withoutSince{shared})
			for _, id := range []string{"user:a", "user:b", "user:c"} {
				must(t, ahead.Write(t.Context(), creating(id)))
			}
			behind.want(t, 0)
			must(t, behind.Write(t.Context(), creating("user:c")))
			behind.want(t, 3, "user:a", "user:b", "user:c")
		})
	}
}

// failingCommit is a store that calls a hook between planning a write and committing it.
type failingCommit struct {
	store.Store

	beforeCommit func() error
	// afterCommit is returned by a write that has been committed.
	afterCommit error
}

func (f failingCommit) Write(ctx context.Context, after store.Cursor, plan func([]store.Entry) ([]store.Object, error)) (store.Cursor, error) {
	cursor, err := f.Store.Write(ctx, after, func(missed []store.Entry) ([]store.Object, error) {
		objects, err := plan(missed)
		return objects, errors.Join(err, f.beforeCommit())
	})
	return cursor, errors.Join(err, f.afterCommit)
}

func TestDecisionsDoNotWaitForABlockedWrite(t *testing.T) {
	t.Parallel()
	blocked, release, written := make(chan struct{}), make(chan struct{}), make(chan error)
	writer := follow(t, failingCommit{Store: newSQLite(t), beforeCommit: func() error {
		close(blocked)
		<-release
		return nil
	}})
	go func() { written <- writer.Write(t.Context(), creating("user:alice")) }()
	<-blocked

	// This is all that a decision does before it is a pure function.
	var done atomic.Bool
	go func() {
		_, err := writer.live.Await(t.Context(), 0)
		done.Store(err == nil && writer.Sync(t.Context()) == nil)
	}()
	testkit.Eventually(t, "the snapshot is read and found to be current", done.Load)
	writer.want(t, 0)

	brief, cancel := context.WithTimeout(t.Context(), time.Millisecond)
	defer cancel()
	if err := writer.Write(brief, creating("user:bob")); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("a write that gave up waiting returned %v", err)
	}
	close(release)
	must(t, <-written)
	writer.want(t, 1, "user:alice")
}

func TestAFailedWriteIsInForceExactlyIfItWasCommitted(t *testing.T) {
	t.Parallel()
	errFull := errors.New("the disk is full")
	refused := follow(t, failingCommit{Store: newSQLite(t), beforeCommit: func() error { return errFull }})
	uncertain := follow(t, failingCommit{Store: newSQLite(t), beforeCommit: func() error { return nil }, afterCommit: store.ErrUncertain})
	for want, writer := range map[error]follower{errFull: refused, store.ErrUncertain: uncertain} {
		if err := writer.Write(t.Context(), creating("user:alice")); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
		must(t, writer.Sync(t.Context()))
	}
	refused.want(t, 0)
	uncertain.want(t, 1, "user:alice")
}
