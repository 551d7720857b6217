package store_test

import (
	"crypto/tls"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/postern-authz/postern/internal/policy/store"
	"github.com/postern-authz/postern/internal/test/pgtest"
)

func TestPostgresBehindPgBouncer(t *testing.T) {
	t.Parallel()
	const writers, each = 4, 10
	cluster := pgtest.Start(t)
	url := cluster.Pool(t, cluster.NewDatabase(t))
	var group errgroup.Group
	for range writers {
		s := open(t, url)
		listen(t, s)("connecting")
		group.Go(func() error { return increment(t.Context(), s, each) })
	}
	must(t, group.Wait())
	s := open(t, url)
	entries := since(t, s, empty)
	equal(t, "entries", len(entries), writers*each)
	wantState(t, s, entries[len(entries)-1].Cursor, put("counter", strings.Repeat("I", writers*each)))
}

func TestPostgresTakesLibpqParameters(t *testing.T) {
	t.Parallel()
	url := strings.Replace(pgtest.Database(t), "127.0.0.1", "localhost", 1) + "&hostaddr=127.0.0.1" +
		"&keepalives=1&keepalives_idle=30&keepalives_interval=5&keepalives_count=3&tcp_user_timeout=9000" +
		"&gssencmode=prefer&gsslib=gssapi&gssdelegation=0&sslcompression=0&requiressl=0&sslcrl=&client_encoding=auto" +
		"&ssl_min_protocol_version=TLSv1.2&load_balance_hosts=random&fallback_application_name=fallback"
	s := open(t, url)
	wantState(t, s, write(t, s, empty, put("a", "1")), put("a", "1"))
	var name string
	must(t, store.DB(s).QueryRowContext(t.Context(), "SHOW application_name").Scan(&name))
	equal(t, "application name", name, "fallback")

	config, err := store.ParsePostgres("postgres://localhost:1,localhost:2/db?sslmode=require&ssl_min_protocol_version=TLSv1.3&hostaddr=127.0.0.2,127.0.0.3")
	must(t, err)
	equal(t, "lowest TLS versions", [2]uint16{config.TLSConfig.MinVersion, config.Fallbacks[0].TLSConfig.MinVersion}, [2]uint16{tls.VersionTLS13, tls.VersionTLS13})
	addresses, err := config.LookupFunc(t.Context(), "localhost")
	must(t, err)
	equal(t, "addresses", addresses, []string{"127.0.0.2", "127.0.0.3"})
}

func TestPostgresRefusesParametersThatItCannotHonour(t *testing.T) {
	t.Parallel()
	for parameter, want := range map[string]string{
		"gssencmode=require":               "GSSAPI encryption is not supported",
		"requiressl=1":                     "use sslmode=require",
		"sslcrl=revoked.pem":               "sslcrl is not supported",
		"requirepeer=postgres":             "requirepeer is not supported",
		"keepalives_idle=soon":             "keepalives_idle must be a whole number",
		"ssl_min_protocol_version=TLSv1.4": "must be TLSv1,",
		"hostaddr=name":                    "one IP address for each host",
		"hostaddr=127.0.0.1,127.0.0.2":     "one IP address for each host",
	} {
		_, err := store.ParsePostgres("postgres://localhost/db?" + parameter)
		wantFailure(t, err, want)
	}
}
