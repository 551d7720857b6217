package store

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// parsePostgres parses a URL such that no error, now or on connecting, shows
// its password.
func parsePostgres(address string) (*pgx.ConnConfig, error) {
	malformed := errors.New("the URL is malformed: expected postgres://USER:PASSWORD@HOST:PORT/DATABASE, " +
		"with any @ / ? # % or space within a part percent-encoded")
	// Part of such a password would be parsed as a host or database, which errors name.
	_, rest, _ := strings.Cut(address, "://")
	if at := strings.LastIndex(rest, "@"); at >= 0 && strings.ContainsAny(rest[:at], "@/?#") {
		return nil, malformed
	}
	config, err := pgx.ParseConfig(address)
	if err == nil {
		return config, applyLibpqParameters(&config.Config)
	}
	// pgx quotes the URL and may miss a password in it, so the error returned
	// is the one that it gives for the URL without its passwords.
	public, err := url.Parse(address)
	if err != nil {
		return nil, malformed
	}
	query := public.Query()
	for name := range query {
		if strings.Contains(strings.ToLower(name), "password") {
			query.Del(name)
		}
	}
	public.User, public.RawQuery, public.Fragment = nil, query.Encode(), ""
	_, err = pgx.ParseConfig(public.String())
	return nil, cmp.Or(err, malformed)
}

// applyLibpqParameters handles those of libpq's parameters that pgx lacks, and
// would send to the server as settings. No error quotes a value, as some are secret.
func applyLibpqParameters(config *pgconn.Config) error {
	// These tune what Postern does not use, or what its own deadlines cover.
	for _, name := range []string{"gsslib", "gssdelegation", "load_balance_hosts", "sslcompression", "sslkeylogfile", "tcp_user_timeout"} {
		take(config, name)
	}
	fallback := take(config, "fallback_application_name")
	if fallback != "" && config.RuntimeParams["application_name"] == "" {
		config.RuntimeParams["application_name"] = fallback
	}
	if config.RuntimeParams["client_encoding"] == "auto" {
		take(config, "client_encoding")
	}
	return errors.Join(refuseUnsupported(config), applyKeepalives(config), applyTLSVersions(config), applyHostAddresses(config))
}

// take removes a parameter from those for the server, and returns its value.
func take(config *pgconn.Config, name string) string {
	value := config.RuntimeParams[name]
	delete(config.RuntimeParams, name)
	return value
}

// targets lists each way to connect: a host appears twice if it is tried with and without TLS.
func targets(config *pgconn.Config) []*pgconn.FallbackConfig {
	return append([]*pgconn.FallbackConfig{{Host: config.Host, Port: config.Port, TLSConfig: config.TLSConfig}}, config.Fallbacks...)
}

// refuseUnsupported refuses what asks for a protection that the connection would not have.
func refuseUnsupported(config *pgconn.Config) error {
	if !slices.Contains([]string{"", "disable", "prefer"}, take(config, "gssencmode")) {
		return errors.New("gssencmode must be disable or prefer, as GSSAPI encryption is not supported; use sslmode")
	}
	if !slices.Contains([]string{"", "0"}, take(config, "requiressl")) {
		return errors.New("requiressl is not supported; use sslmode=require")
	}
	for _, name := range []string{
		"sslcrl", "sslcrldir", "requirepeer", "scram_client_key", "scram_server_key",
		"oauth_issuer", "oauth_client_id", "oauth_client_secret", "oauth_scope",
	} {
		if take(config, name) != "" {
			return fmt.Errorf("the parameter %s is not supported", name)
		}
	}
	return nil
}

func applyKeepalives(config *pgconn.Config) error {
	numbers := map[string]int{"keepalives": 1}
	for _, name := range []string{"keepalives", "keepalives_idle", "keepalives_interval", "keepalives_count"} {
		text := take(config, name)
		if text == "" {
			continue
		}
		number, err := strconv.ParseInt(text, 10, 32)
		if err != nil {
			return fmt.Errorf("%s must be a whole number", name)
		}
		numbers[name] = int(number)
	}
	dialer := &net.Dialer{Timeout: config.ConnectTimeout, KeepAlive: -1, KeepAliveConfig: net.KeepAliveConfig{
		Enable:   numbers["keepalives"] != 0,
		Idle:     time.Duration(numbers["keepalives_idle"]) * time.Second,
		Interval: time.Duration(numbers["keepalives_interval"]) * time.Second,
		Count:    numbers["keepalives_count"],
	}}
	config.DialFunc = dialer.DialContext
	return nil
}

func applyTLSVersions(config *pgconn.Config) error {
	versions := map[string]uint16{"": 0, "tlsv1": tls.VersionTLS10, "tlsv1.1": tls.VersionTLS11, "tlsv1.2": tls.VersionTLS12, "tlsv1.3": tls.VersionTLS13}
	lowest, lowestKnown := versions[strings.ToLower(take(config, "ssl_min_protocol_version"))]
	highest, highestKnown := versions[strings.ToLower(take(config, "ssl_max_protocol_version"))]
	if !lowestKnown || !highestKnown {
		return errors.New("ssl_min_protocol_version and ssl_max_protocol_version must be TLSv1, TLSv1.1, TLSv1.2 or TLSv1.3")
	}
	for _, target := range targets(config) {
		if target.TLSConfig != nil {
			target.TLSConfig.MinVersion, target.TLSConfig.MaxVersion = max(lowest, tls.VersionTLS12), highest
		}
	}
	return nil
}

// applyHostAddresses connects to each host at its hostaddr. Its name is still what a certificate must show.
func applyHostAddresses(config *pgconn.Config) error {
	list := take(config, "hostaddr")
	if list == "" {
		return nil
	}
	invalid := errors.New("hostaddr must give one IP address for each host that the URL names")
	hosts := slices.CompactFunc(targets(config), func(a, b *pgconn.FallbackConfig) bool { return a.Host == b.Host && a.Port == b.Port })
	given := strings.Split(list, ",")
	if len(given) != len(hosts) {
		return invalid
	}
	addresses := map[string][]string{}
	for i, host := range hosts {
		if given[i] == "" {
			continue
		}
		network, _ := pgconn.NetworkAddress(host.Host, host.Port)
		if _, err := netip.ParseAddr(given[i]); err != nil || network == "unix" {
			return invalid
		}
		addresses[host.Host] = append(addresses[host.Host], given[i])
	}
	lookUp := config.LookupFunc
	config.LookupFunc = func(ctx context.Context, host string) ([]string, error) {
		if found := addresses[host]; found != nil {
			return found, nil
		}
		return lookUp(ctx, host)
	}
	return nil
}
