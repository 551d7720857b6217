package followers_test

import (
	"io"
	"net"
	"net/url"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/test/pgtest"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/service"
)

// link carries one replica's connections to the test's database.
type link struct {
	url string
	// sends counts what the replica has sent.
	sends atomic.Int64
	// stalled is locked while nothing gets through.
	stalled sync.RWMutex
}

func newLink(t *testing.T, database string) *link {
	t.Helper()
	address, err := url.Parse(database)
	must(t, err)
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	target := address.Host
	address.Host = listener.Addr().String()
	l := &link{url: address.String()}
	go func() {
		for {
			replica, err := listener.Accept()
			if err != nil {
				return
			}
			go l.carry(replica, target)
		}
	}()
	return l
}

func (l *link) carry(replica net.Conn, target string) {
	defer replica.Close()
	database, err := net.Dial("tcp", target) //nolint:noctx // The replica still connects as the test ends.
	if err != nil {
		return
	}
	defer database.Close()
	go func() {
		_, _ = io.Copy(replica, database)
		_ = replica.Close()
	}()
	for buffer := make([]byte, 64<<10); err == nil; {
		var size int
		size, err = replica.Read(buffer)
		l.stalled.RLock()
		l.sends.Add(1)
		_, _ = database.Write(buffer[:size]) // If this fails, so does the copy.
		l.stalled.RUnlock()
	}
}

// stall lets nothing through until resume is called.
func (l *link) stall(t *testing.T) (resume func()) {
	t.Helper()
	l.stalled.Lock()
	resume = sync.OnceFunc(l.stalled.Unlock)
	t.Cleanup(resume)
	return resume
}

func TestReplicasListTheSameFollowers(t *testing.T) {
	t.Parallel()
	database := pgtest.Database(t)
	first, second := start(t, database), start(t, database)
	wantEverywhere := func(want string) {
		t.Helper()
		first.awaitStatus(t, want)
		all, _ := list(t, first.as(t, "x", "team"), new(posternv1.ListFollowersRequest))
		got, err := second.as(t, "x", "team").ListFollowers(t.Context(), new(posternv1.ListFollowersRequest))
		servertest.WantMessage(t, got, err, &posternv1.ListFollowersResponse{Followers: all})
	}
	first.put(t, "notes", "a", "")
	one, two := (&follower{id: "one"}).follow(t, first).want(t, "a", ""), (&follower{id: "two"}).follow(t, second).want(t, "a", "")
	one.report(t, second) // A load balancer may send it anywhere.
	two.report(t, second)
	wantEverywhere("one, two")

	first.put(t, "notes", "a", "b")
	second.wantStatus(t, "one behind, two behind")
	two.want(t, "a", "b").report(t, first)
	wantEverywhere("one behind, two")

	must(t, second.Stop())
	second.Close()
	first.wantStatus(t, "one behind, two away")
	two.follow(t, first).want(t, "a", "b")
	first.awaitStatus(t, "one behind, two")
}

func TestAReplicaThatLagsTakesNoFollowerBack(t *testing.T) {
	t.Parallel()
	database := pgtest.Database(t)
	link := newLink(t, database)
	current := start(t, database)
	current.put(t, "notes", "old", "")
	lagging := start(t, link.url, func(config *service.Config) { config.MaxStaleness = time.Hour })
	resume := link.stall(t)
	current.put(t, "notes", "new", "")
	f := new(follower).follow(t, current).want(t, "new", "")

	servertest.WantError(t, f.follow(t, lagging).next(), connect.CodeUnavailable, "the store is unavailable")
	// The replica still decides by these, and they are better than none.
	starter := new(follower).follow(t, lagging).want(t, "old", "")
	resume()
	f.follow(t, lagging).want(t, "new", "")
	starter.want(t, "new", "")
}

func TestHeartbeatsComeOnlyFromAReplicaThatIsCurrent(t *testing.T) {
	t.Parallel()
	link := newLink(t, pgtest.Database(t))
	s := start(t, link.url, func(config *service.Config) { config.MaxStaleness = 12 * time.Second })
	s.put(t, "notes", "a", "")
	f := new(follower).follow(t, s).want(t, "a", "")
	if !f.stream.Receive() || proto.Size(f.stream.Msg()) > 0 {
		t.Fatalf("got %v, %v; want a heartbeat", f.stream.Msg(), f.stream.Err())
	}
	link.stall(t)
	// The next may come while the last read of the store is still recent. The one after must not.
	f.stream.Receive()
	if f.stream.Receive() {
		t.Fatal("heartbeats go on without the store")
	}
	servertest.WantError(t, f.stream.Err(), connect.CodeUnavailable, "the store was last read")
	servertest.WantError(t, new(follower).follow(t, s).next(), connect.CodeUnavailable, "the store is unavailable")
}

func TestFollowersConvergeOnARestoredDatabase(t *testing.T) {
	t.Parallel()
	database := pgtest.Database(t)
	s := start(t, database)
	s.put(t, "notes", "kept", "")
	backup := pgtest.Dump(t, database)
	s.put(t, "notes", "lost", "")
	f := new(follower).follow(t, s).want(t, "lost", "")
	backup.Restore(t, "--clean")
	servertest.WantError(t, f.next(), connect.CodeUnavailable, "loaded again")
	if revision := f.follow(t, s).want(t, "kept", "").state.GetRevision(); revision != 1 {
		t.Errorf("the restored set is at revision %d", revision)
	}
}

func TestIdleFollowersCostTheStoreNothing(t *testing.T) {
	t.Parallel()
	const many = 200
	database := pgtest.Database(t)
	start(t, database).put(t, "notes", "a", "")
	// Two replicas are watched over the same time, in which every follower gets a heartbeat.
	links, crowd := [2]*link{newLink(t, database), newLink(t, database)}, make([]*follower, many)
	quiet, crowded := start(t, links[0].url), start(t, links[1].url)
	new(follower).follow(t, quiet).want(t, "a", "")
	for i := range crowd {
		crowd[i] = (&follower{id: strconv.Itoa(i)}).follow(t, crowded).want(t, "a", "")
	}
	links[0].sends.Store(0)
	links[1].sends.Store(0)
	for _, f := range crowd {
		if !f.stream.Receive() {
			t.Fatal(f.stream.Err())
		}
	}
	withOne, withMany := links[0].sends.Load(), links[1].sends.Load()
	t.Logf("the store got %d messages from a replica with 1 follower, and %d from one with %d", withOne, withMany, many)
	// Polls and renewals of the lease do not fall at the same instants.
	if withOne == 0 || withMany > withOne+15 {
		t.Error("followers add to the queries of the store")
	}
}
