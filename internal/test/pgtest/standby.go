package pgtest

import (
	"database/sql"
	"fmt"
	"strings"
	"testing"

	"github.com/postern-authz/postern/internal/test/testkit"
)

// Standby returns a running copy of the cluster, which follows it and takes no writes.
func (c *Cluster) Standby(tb testing.TB) *Cluster {
	tb.Helper()
	supervisor, err := startSupervisor()
	check(tb, err)
	tb.Cleanup(func() { check(tb, supervisor.close()) })
	standby := &Cluster{supervisor: supervisor, password: c.password, fsync: c.fsync}
	check(tb, supervisor.run("clone "+c.url("postgres")))
	c.keepWAL(tb)
	check(tb, supervisor.run("follow "+c.url("postgres")))
	check(tb, standby.startOnFreePort())
	return standby
}

// keepWAL keeps checkpoints from removing what a standby has yet to fetch.
func (c *Cluster) keepWAL(tb testing.TB) {
	tb.Helper()
	c.set(tb, "wal_keep_size", "1GB")
}

// Pause makes a standby fall behind, until [Cluster.SwitchOver].
func (c *Cluster) Pause(tb testing.TB) {
	tb.Helper()
	check(tb, c.exec("SELECT pg_wal_replay_pause()"))
	c.await(tb, "pg_get_wal_replay_pause_state() = 'paused'")
}

// Fence makes a primary read-only, and leaves its connections open.
func (c *Cluster) Fence(tb testing.TB) {
	tb.Helper()
	c.set(tb, "default_transaction_read_only", "on")
}

// Promote makes a standby a primary, with all that its present primary has committed.
func (c *Cluster) Promote(tb testing.TB, primary *Cluster) {
	tb.Helper()
	c.catchUp(tb, primary)
	check(tb, c.supervisor.run("promote"))
}

// SwitchOver makes a primary and its standby change roles, and loses no commit.
func (c *Cluster) SwitchOver(tb testing.TB, standby *Cluster) {
	tb.Helper()
	standby.catchUp(tb, c)
	c.Stop(tb) // It sends the rest of its log first.
	check(tb, standby.supervisor.run("promote"))
	standby.keepWAL(tb)
	check(tb, c.supervisor.run("follow "+standby.url("postgres")))
	c.Start(tb)
}

// URL returns the URL of a database as the given clusters hold it, with their hosts in that order.
func URL(database string, clusters ...*Cluster) string {
	hosts := make([]string, len(clusters))
	for i, cluster := range clusters {
		hosts[i] = fmt.Sprint("127.0.0.1:", cluster.port)
	}
	return withHost(database, strings.Join(hosts, ","))
}

func withHost(url, host string) string {
	user, rest, _ := strings.Cut(url, "@")
	_, path, _ := strings.Cut(rest, "/")
	return user + "@" + host + "/" + path
}

func (c *Cluster) catchUp(tb testing.TB, primary *Cluster) {
	tb.Helper()
	check(tb, c.exec("SELECT pg_wal_replay_resume()"))
	position := primary.query(tb, "pg_current_wal_flush_lsn()")
	c.await(tb, "pg_last_wal_replay_lsn() >= '"+position+"'")
	primary.await(tb, "EXISTS (SELECT FROM pg_stat_replication WHERE state = 'streaming')")
}

func (c *Cluster) set(tb testing.TB, name, value string) {
	tb.Helper()
	check(tb, c.exec("ALTER SYSTEM SET "+name+" = '"+value+"'"))
	check(tb, c.exec("SELECT pg_reload_conf()"))
	c.await(tb, "current_setting('"+name+"') = '"+value+"'")
}

func (c *Cluster) await(tb testing.TB, condition string) {
	tb.Helper()
	testkit.Eventually(tb, condition, func() bool { return c.query(tb, condition) == "true" })
}

func (c *Cluster) query(tb testing.TB, expression string) string {
	tb.Helper()
	db, err := sql.Open("pgx", c.url("postgres"))
	check(tb, err)
	defer db.Close()
	var value string
	check(tb, db.QueryRowContext(tb.Context(), "SELECT ("+expression+")::text").Scan(&value))
	return value
}
