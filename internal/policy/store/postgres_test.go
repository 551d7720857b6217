package store_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/postern-authz/postern/internal/policy/store"
	"github.com/postern-authz/postern/internal/test/pgtest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

// listen returns a function that waits for the next wake.
func listen(t *testing.T, s store.Store) (woken func(why string)) {
	t.Helper()
	var wakes atomic.Int64
	var listener sync.WaitGroup
	listener.Go(func() { s.Listen(t.Context(), func() { wakes.Add(1) }) })
	t.Cleanup(listener.Wait)
	var seen int64
	return func(why string) {
		t.Helper()
		testkit.Eventually(t, "a wake for "+why, func() bool { return wakes.Load() > seen })
		seen++
	}
}

func TestPostgresRestart(t *testing.T) {
	t.Parallel()
	cluster := pgtest.Start(t)
	address := cluster.NewDatabase(t)
	writer, follower, loader := open(t, address), open(t, address), open(t, address)
	woken := listen(t, follower)
	woken("connecting")
	head := write(t, writer, empty, put("a", "1"))
	woken("a write")
	interrupted := stall(t.Context(), open(t, address), put("interrupted", ""))

	cluster.Restart(t)
	wantFailure(t, interrupted(), "write to the store")
	woken("reconnecting")
	head = write(t, writer, head, put("b", "2"))
	woken("a write after the restart")
	equal(t, "entries", len(since(t, follower, empty)), 2)
	wantState(t, loader, head, put("a", "1"), put("b", "2"))

	cluster.Stop(t)
	_, err := writer.Write(t.Context(), head, always(put("c", "3")))
	wantFailure(t, err, "failed to connect")
}

// relay returns another URL for a database. After freeze, the connections made
// so far stay open and carry nothing, as if their other end had hung.
func relay(t *testing.T, address string) (relayed string, freeze func()) {
	t.Helper()
	target, err := url.Parse(address)
	must(t, err)
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { must(t, listener.Close()) })
	var freezes atomic.Int64
	pipe := func(from, to net.Conn, born int64) {
		defer to.Close()
		buffer := make([]byte, 1<<16)
		for {
			n, err := from.Read(buffer)
			if freezes.Load() > born {
				<-t.Context().Done()
				return
			}
			if _, writeErr := to.Write(buffer[:n]); err != nil || writeErr != nil {
				return
			}
		}
	}
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			server, err := new(net.Dialer).DialContext(t.Context(), "tcp", target.Host)
			if err != nil {
				_ = client.Close()
				return
			}
			go pipe(client, server, freezes.Load())
			go pipe(server, client, freezes.Load())
		}
	}()
	return strings.Replace(address, target.Host, listener.Addr().String(), 1), func() { freezes.Add(1) }
}

const peerTimeout = 1500 * time.Millisecond

func TestPostgresSlowPlanKeepsTheLock(t *testing.T) {
	t.Parallel()
	s := open(t, pgtest.Database(t), store.WithPeerTimeout(peerTimeout))
	finish := stall(t.Context(), s, put("slow", ""))
	time.Sleep(peerTimeout * 3 / 2)
	must(t, finish())
}

func TestPostgresFrozenWriterLosesTheLock(t *testing.T) {
	t.Parallel()
	address := pgtest.Database(t)
	relayed, freeze := relay(t, address)
	ctx, cancel := context.WithCancel(t.Context())
	finish := stall(ctx, open(t, relayed, store.WithPeerTimeout(peerTimeout)), put("frozen", ""))
	freeze()
	s := open(t, address)
	head := write(t, s, empty, put("a", "1"))
	cancel()
	wantFailure(t, finish(), "write to the store")
	wantState(t, s, head, put("a", "1"))
}

func TestPostgresDeadPeerIsNoticed(t *testing.T) {
	t.Parallel()
	address := pgtest.Database(t)
	relayed, freeze := relay(t, address)
	s := open(t, relayed, store.WithPeerTimeout(peerTimeout))
	woken := listen(t, s)
	woken("connecting")
	freeze()
	woken("reconnecting")
	write(t, open(t, address), empty, put("a", "1"))
	woken("a write")
	equal(t, "entries", len(since(t, s, empty)), 1)
}

// atCommit makes the server run a statement as each write commits.
func atCommit(t *testing.T, address, statement string) {
	t.Helper()
	execute(t, address, `
		CREATE FUNCTION fault() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN `+statement+`; RETURN NULL; END $$;
		CREATE CONSTRAINT TRIGGER fault AFTER INSERT ON postern_log INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION fault()`)
}

func TestPostgresFailedCommit(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		statement string
		uncertain bool
	}{
		"disk full":       {statement: "RAISE disk_full"},
		"connection lost": {statement: "PERFORM pg_terminate_backend(pg_backend_pid()), pg_sleep(10)", uncertain: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			address := pgtest.Database(t)
			s := open(t, address)
			head := write(t, s, empty, put("a", "1"))
			atCommit(t, address, test.statement)
			_, err := s.Write(t.Context(), head, always(put("a", "2")))
			if err == nil || errors.Is(err, store.ErrUncertain) != test.uncertain {
				t.Errorf("error is %v, want uncertain to be %t", err, test.uncertain)
			}
			wantState(t, s, head, put("a", "1"))
		})
	}
}

func TestPostgresCommitsSynchronously(t *testing.T) {
	t.Parallel()
	for configured, want := range map[string]string{"off": "on", "remote_apply": "remote_apply"} {
		address := pgtest.Database(t)
		s := open(t, address+"&synchronous_commit="+configured)
		atCommit(t, address, "RAISE 'synchronous_commit is %', current_setting('synchronous_commit')")
		_, err := s.Write(t.Context(), empty, always(put("a", "1")))
		wantFailure(t, err, "synchronous_commit is "+want)
	}
}

func TestPostgresSharedWithOtherPrograms(t *testing.T) {
	t.Parallel()
	address := pgtest.Database(t)
	execute(t, address, "CREATE TABLE objects (); CREATE SCHEMA other; CREATE TABLE other.postern_log ()")
	write(t, open(t, address), empty, put("a", "1"))
	_, err := store.Open(t.Context(), address+"&search_path=other")
	wantFailure(t, err, "no version in postern_migrations")
	equal(t, "tables", count(t, connect(t, address), "pg_tables WHERE schemaname = 'other'"), 1)
}

func TestPostgresErrorsHidePasswords(t *testing.T) {
	t.Parallel()
	address, err := url.Parse(pgtest.Database(t))
	must(t, err)
	address.User = url.UserPassword(address.User.Username(), "hunter2@/#")
	_, err = store.Open(t.Context(), address.String())
	wantFailure(t, err, "password authentication failed")
	equal(t, "shows the password", strings.Contains(err.Error(), "hunter2"), false)

	for rest, want := range map[string]string{ //nolint:gosec // made-up passwords
		"alice:a@hunter2@host/db":              "percent-encoded",
		"alice:12/hunter2@host/db":             "percent-encoded",
		"alice:12?hunter2@host/db":             "percent-encoded",
		"alice:12#hunter2@host/db":             "percent-encoded",
		"alice:%hunter2@host/db":               "percent-encoded",
		"alice:hunter2/db":                     "percent-encoded",
		"alice:hunter2@host:port/db":           "percent-encoded",
		"alice:hunter2@host/db?sslmode=maybe":  "sslmode is invalid",
		"host/db?password=hunter2&sslmode=no":  "sslmode is invalid",
		"host/db?sslpassword=hunter2&port=all": "invalid port",
	} {
		_, err := store.ParsePostgres("postgresql://" + rest)
		if text := fmt.Sprint(err); !strings.Contains(text, want) || strings.Contains(text, "hunter2") {
			t.Errorf("%s: error is %v, want %q and no password", rest, err, want)
		}
	}
}
