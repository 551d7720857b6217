package pgtest

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/postern-authz/postern/internal/test/testkit"
)

const poolerConfig = `[databases]
* = host=127.0.0.1 port=%d user=postgres password=%s

[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %d
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 2
`

// Pool starts the cluster's one PgBouncer, in transaction mode, and returns the URL of a database through it.
func (c *Cluster) Pool(tb testing.TB, database string) string {
	tb.Helper()
	program, err := exec.LookPath("pgbouncer")
	if err != nil {
		program, err = exec.LookPath("/usr/sbin/pgbouncer")
	}
	if err != nil {
		testkit.Missing(tb, "PgBouncer")
	}
	port, err := freePort()
	check(tb, err)
	config := fmt.Appendf(nil, poolerConfig, c.port, c.password, port)
	check(tb, os.WriteFile(filepath.Join(c.supervisor.folder, "pgbouncer.ini"), config, 0o644)) //nolint:gosec // Another user may run it; the folder is private.
	check(tb, c.supervisor.run("pool "+program))
	host := fmt.Sprint("127.0.0.1:", port)
	testkit.Eventually(tb, "PgBouncer listens", func() bool {
		conn, err := new(net.Dialer).DialContext(tb.Context(), "tcp", host)
		return err == nil && conn.Close() == nil
	})
	return withHost(database, host)
}
