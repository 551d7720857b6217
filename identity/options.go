package identity

import (
	"cmp"
	"log/slog"
	"net/http"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/metric"
)

// An Option configures a [Verifier]. One that is given a zero value leaves the
// default in place.
type Option interface{ apply(config *config) }

type optionFunc func(*config)

func (f optionFunc) apply(config *config) { f(config) }

type config struct {
	issuers    []Issuer
	publicURLs []string
	client     *http.Client
	logger     *slog.Logger
	now        func() time.Time
	limits     limits

	meters       metric.MeterProvider
	refreshEvery time.Duration // between fetches of an issuer's keys
	fetchWait    time.Duration // for which a call waits for a fetch
	cacheBytes   uint64
	proofIDs     int // remembered at once
}

type limits struct{ tokenBytes, roles, depth int }

var defaultLimits = limits{tokenBytes: 64 << 10, roles: 1000, depth: 64}

func newConfig(first Issuer, opts []Option) *config {
	config := &config{
		issuers: []Issuer{first},
		// Fetches are minutes apart, so an idle connection would only outlive Close.
		client:       &http.Client{Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, DisableKeepAlives: true}},
		logger:       slog.Default(),
		meters:       otel.GetMeterProvider(),
		now:          time.Now,
		limits:       defaultLimits,
		refreshEvery: 5 * time.Minute,
		fetchWait:    3 * time.Second,
		cacheBytes:   32 << 20,
		proofIDs:     1 << 20,
	}
	for _, opt := range opts {
		opt.apply(config)
	}
	return config
}

// WithIssuer trusts a further issuer, which needs a [ClaimNames.Prefix] of its own.
func WithIssuer(issuer Issuer) Option {
	return optionFunc(func(c *config) { c.issuers = append(c.issuers, issuer) })
}

// WithMeterProvider replaces OpenTelemetry's global meter provider, which gets
// the age of each issuer's keys.
func WithMeterProvider(provider metric.MeterProvider) Option {
	return optionFunc(func(c *config) { c.meters = cmp.Or(provider, c.meters) })
}

// WithHTTPClient sets the client that fetches discovery documents and keys, for
// example to trust a private certificate authority. The rules on https, time
// and size apply to any client.
func WithHTTPClient(client *http.Client) Option {
	return optionFunc(func(c *config) { c.client = cmp.Or(client, c.client) })
}

// WithLogger sets where an issuer's errors are logged. The default is [slog.Default].
func WithLogger(logger *slog.Logger) Option {
	return optionFunc(func(c *config) { c.logger = cmp.Or(logger, c.logger) })
}

// WithClock sets the clock that tokens and proofs are checked against. The
// default is [time.Now].
func WithClock(now func() time.Time) Option {
	return optionFunc(func(c *config) {
		if now != nil {
			c.now = now
		}
	})
}

// WithMaxTokenBytes limits the size of a token. The default is 64 KiB.
func WithMaxTokenBytes(limit int) Option {
	return optionFunc(func(c *config) { c.limits.tokenBytes = cmp.Or(limit, c.limits.tokenBytes) })
}

// WithMaxRoles limits the distinct roles of a principal. The default is 1,000.
func WithMaxRoles(limit int) Option {
	return optionFunc(func(c *config) { c.limits.roles = cmp.Or(limit, c.limits.roles) })
}

// WithMaxClaimDepth limits the nesting of claims, the outermost object being
// level 1. The default is 64.
func WithMaxClaimDepth(limit int) Option {
	return optionFunc(func(c *config) { c.limits.depth = cmp.Or(limit, c.limits.depth) })
}

// WithPublicURL says where clients reach the service when that is not what a
// [Request] shows: behind a proxy, or mounted under a path, as in
// "https://api.example.com/authz". DPoP proofs are then checked against these
// URLs, and the request's host is ignored.
func WithPublicURL(urls ...string) Option {
	return optionFunc(func(c *config) {
		for _, url := range urls {
			if url != "" {
				c.publicURLs = append(c.publicURLs, url)
			}
		}
	})
}
