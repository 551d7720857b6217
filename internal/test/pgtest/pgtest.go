// Package pgtest runs throwaway PostgreSQL clusters from the installed binaries.
// Importing it registers the database/sql driver "pgx".
package pgtest

import (
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"fmt"
	"net"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	_ "github.com/jackc/pgx/v5/stdlib" // The driver.

	"github.com/postern-authz/postern/internal/test/testkit"
)

// Cluster is a PostgreSQL server on a loopback port. It is safe for concurrent use.
type Cluster struct {
	supervisor *supervisor
	port       int
	password   string
	fsync      bool
	walMiB     int
	databases  atomic.Int64
}

// Option configures [Start].
type Option func(*Cluster)

// WithFsync makes commits wait for the disk, as they do in production.
func WithFsync() Option { return func(c *Cluster) { c.fsync = true } }

// WithSmallWAL keeps the write-ahead log in files of 1 MiB, to fit under [Cluster.RestartWithFileLimit].
func WithSmallWAL() Option { return func(c *Cluster) { c.walMiB = 1 } }

// Start returns a running cluster, which is removed when the test ends or its process dies.
func Start(tb testing.TB, options ...Option) *Cluster {
	tb.Helper()
	cluster, err := create(options...)
	check(tb, err)
	tb.Cleanup(func() { check(tb, cluster.supervisor.close()) })
	return cluster
}

var shared = sync.OnceValues(func() (*Cluster, error) { return create() })

// Database returns the URL of an empty database, in a cluster that all tests of
// the process share and that is removed when the process ends.
func Database(tb testing.TB) string {
	tb.Helper()
	cluster, err := shared()
	check(tb, err)
	name := cluster.createDatabase(tb)
	tb.Cleanup(func() { check(tb, cluster.exec("DROP DATABASE "+name+" WITH (FORCE)")) })
	return cluster.url(name)
}

// NewDatabase returns the URL of an empty database.
func (c *Cluster) NewDatabase(tb testing.TB) string {
	tb.Helper()
	return c.url(c.createDatabase(tb))
}

// Stop shuts the server down, breaking its connections and keeping its data.
func (c *Cluster) Stop(tb testing.TB) {
	tb.Helper()
	check(tb, c.supervisor.run("stop fast"))
}

// Crash is [Cluster.Stop] without a checkpoint, so that the next start has to recover.
func (c *Cluster) Crash(tb testing.TB) {
	tb.Helper()
	check(tb, c.supervisor.run("stop immediate"))
}

// Start brings a stopped server back, under the same URLs.
func (c *Cluster) Start(tb testing.TB) {
	tb.Helper()
	check(tb, c.start())
}

// Restart is [Cluster.Stop] and then [Cluster.Start].
func (c *Cluster) Restart(tb testing.TB) {
	tb.Helper()
	c.Stop(tb)
	c.Start(tb)
}

// RestartWithFileLimit restarts the server such that the system refuses to let
// any of its files grow past a size, as on a full disk.
func (c *Cluster) RestartWithFileLimit(tb testing.TB, bytes int) {
	tb.Helper()
	check(tb, c.supervisor.run(fmt.Sprint("limit ", bytes/512)))
	c.Restart(tb)
	check(tb, c.supervisor.run("limit")) // The next start has none.
}

func create(options ...Option) (*Cluster, error) {
	cluster := &Cluster{password: rand.Text(), walMiB: 16}
	for _, option := range options {
		option(cluster)
	}
	var err error
	cluster.supervisor, err = startSupervisor()
	if err != nil {
		return nil, err
	}
	err = cluster.supervisor.run(fmt.Sprintf("init %s %d", cluster.password, cluster.walMiB))
	if err == nil {
		err = cluster.startOnFreePort()
	}
	if err != nil {
		return nil, errors.Join(err, cluster.supervisor.close())
	}
	return cluster, nil
}

// startOnFreePort tries more than once, as another process can take the port first.
func (c *Cluster) startOnFreePort() (err error) {
	for range 3 {
		c.port, err = freePort()
		if err != nil {
			return err
		}
		err = c.start()
		if err == nil {
			break
		}
	}
	return err
}

func freePort() (int, error) {
	listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", "127.0.0.1:0")
	if err != nil {
		return 0, err
	}
	defer listener.Close()
	_, port, _ := net.SplitHostPort(listener.Addr().String())
	return strconv.Atoi(port)
}

func (c *Cluster) start() error {
	return c.supervisor.run(fmt.Sprintf("start -p %d -c listen_addresses=127.0.0.1 -c unix_socket_directories= -c fsync=%t"+
		" -c wal_retrieve_retry_interval=100ms", c.port, c.fsync))
}

func (c *Cluster) createDatabase(tb testing.TB) string {
	tb.Helper()
	name := fmt.Sprint("test", c.databases.Add(1))
	check(tb, c.exec("CREATE DATABASE "+name))
	return name
}

func (c *Cluster) exec(statement string) error {
	db, err := sql.Open("pgx", c.url("postgres"))
	if err != nil {
		return err
	}
	defer db.Close()
	_, err = db.ExecContext(context.Background(), statement)
	return err
}

func (c *Cluster) url(database string) string {
	return fmt.Sprintf("postgres://postgres:%s@127.0.0.1:%d/%s?sslmode=disable", c.password, c.port, database)
}

func check(tb testing.TB, err error) {
	tb.Helper()
	if errors.Is(err, errNotInstalled) {
		testkit.Missing(tb, "PostgreSQL's initdb and pg_ctl, and a Unix shell")
	}
	if err != nil {
		tb.Fatalf("PostgreSQL: %v", err)
	}
}
