package service

import (
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	connectcors "connectrpc.com/cors"
	"github.com/rs/cors"

	"github.com/postern-authz/postern/interceptor"
)

// preflightMaxAge is the longest that Chromium keeps the answer to a preflight.
const preflightMaxAge = 2 * time.Hour

// newCORS returns nil if there are no origins, since to the library none means all.
// It never allows credentials: a page must send a token of its own, and gains nothing from cookies.
func newCORS(origins []string) (*cors.Cors, error) {
	if len(origins) == 0 {
		return nil, nil //nolint:nilnil // CORS is off.
	}
	for _, origin := range origins {
		if err := checkOrigin(origin); err != nil {
			return nil, fmt.Errorf("the CORS origin %q %w", origin, err)
		}
	}
	return cors.New(cors.Options{
		AllowedOrigins: origins,
		AllowedMethods: connectcors.AllowedMethods(),
		AllowedHeaders: append(connectcors.AllowedHeaders(),
			"Authorization", "DPoP", "X-Request-Id", "Last-Event-Id", "Traceparent", "Tracestate", "Baggage",
			"Content-Encoding", "Connect-Content-Encoding", "Connect-Accept-Encoding", "Grpc-Encoding", "Grpc-Accept-Encoding"),
		// The server sends no DPoP-Nonce, but a proxy before it may.
		ExposedHeaders: append(connectcors.ExposedHeaders(),
			"WWW-Authenticate", "DPoP-Nonce", interceptor.DecisionIDHeader, "X-Request-Id", "Connect-Content-Encoding", "Grpc-Encoding"),
		MaxAge: int(preflightMaxAge.Seconds()),
	}), nil
}

var (
	defaultPorts = map[string]uint64{"http": 80, "https": 443}
	hostName     = regexp.MustCompile(`^([a-z0-9_-]+\.)*[a-z0-9_-]+\.?$`)
)

// checkOrigin refuses what no browser sends as its Origin header, and so would silently match nothing.
func checkOrigin(origin string) error {
	if strings.Contains(origin, "*") {
		return errors.New("has a wildcard; name each origin in full, as in https://app.example.com")
	}
	parsed, err := url.Parse(origin)
	if err != nil || parsed.Hostname() == "" || defaultPorts[parsed.Scheme] == 0 {
		return errors.New("is not http:// or https:// and a host, as in https://app.example.com")
	}
	host := strings.ToLower(parsed.Hostname())
	if address, err := netip.ParseAddr(host); err == nil && address.Is6() {
		host = "[" + address.WithZone("").String() + "]"
	} else if !hostName.MatchString(host) {
		return errors.New("has a malformed host; write an international name in Punycode")
	}
	if parsed.Port() != "" {
		port, err := strconv.ParseUint(parsed.Port(), 10, 16)
		if err != nil || port == 0 {
			return errors.New("has a port that is not from 1 to 65535")
		}
		if port != defaultPorts[parsed.Scheme] {
			host += ":" + strconv.FormatUint(port, 10)
		}
	}
	if sent := parsed.Scheme + "://" + host; !strings.EqualFold(origin, sent) {
		return fmt.Errorf("is not as a browser sends it; write %s", sent)
	}
	return nil
}

// handleAPI mounts a route that the pages of the CORS origins may call. It is not for a route
// whose status is a proxy's verdict, since a preflight gets 204 without a token.
func (r *router) handleAPI(pattern string, handler http.Handler) {
	if r.cors == nil {
		r.Handle(pattern, handler)
		return
	}
	r.Handle(pattern, r.cors.Handler(handler))
	// A pattern without a method gets its own preflights.
	if method, path, ok := strings.Cut(pattern, " "); ok && !slices.Contains(r.preflightPaths, path) {
		r.preflightPaths = append(r.preflightPaths, path)
		r.routes.Handle("OPTIONS "+path, r.cors.Handler(http.HandlerFunc(func(writer http.ResponseWriter, _ *http.Request) {
			writer.Header().Set("Allow", method)
			http.Error(writer, http.StatusText(http.StatusMethodNotAllowed), http.StatusMethodNotAllowed)
		})))
	}
}
