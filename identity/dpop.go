package identity

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"
)

const (
	maxProofBytes = 8 << 10
	maxProofAge   = 3 * time.Minute
)

// A proofChecker checks DPoP proofs, as RFC 9449, section 4.3, sets out.
type proofChecker struct {
	now        func() time.Time
	publicURLs []*url.URL
	used       *replayLog
}

func newProofChecker(config *config) (*proofChecker, error) {
	checker := &proofChecker{now: config.now, used: newReplayLog(config.proofIDs)}
	for _, text := range config.publicURLs {
		public, err := parseBaseURL(strings.TrimSuffix(text, "/"))
		if err != nil {
			return nil, fmt.Errorf("public URL: %w", err)
		}
		checker.publicURLs = append(checker.publicURLs, public)
	}
	return checker, nil
}

// requiredScheme returns the scheme of RFC 9449, section 7, or "" if either will do.
func (i Issuer) requiredScheme(boundKey string) string {
	switch {
	case !i.StrictDPoP:
		return ""
	case boundKey != "":
		return "DPoP"
	default:
		return "Bearer"
	}
}

func (c *proofChecker) check(request Request, token string, verified *verifiedToken) error {
	proof, err := signedProof(request.Header["Dpop"], verified.boundKey)
	if err != nil {
		return err
	}
	if method := text(proof.claims, "htm"); method == "" || method != request.Method {
		return fmt.Errorf("htm is %s, but the request's method is %s", quote(method), quote(request.Method))
	}
	if err := c.checkTarget(text(proof.claims, "htu"), request); err != nil {
		return err
	}
	if hash := hashToken(token); text(proof.claims, "ath") != base64.RawURLEncoding.EncodeToString(hash[:]) {
		return errors.New("ath is not the hash of the token")
	}
	now := c.now()
	issued, err := proof.date("iat")
	switch {
	case err != nil:
		return err
	case issued.IsZero():
		return errors.New("it has no iat")
	case now.Sub(issued) > maxProofAge || issued.Sub(now) > skew:
		return fmt.Errorf("iat is %s and it is now %s; the limit is %v behind or %v ahead", formatTime(issued), formatTime(now), maxProofAge, skew)
	}
	id := text(proof.claims, "jti")
	if id == "" {
		return errors.New("it has no jti")
	}
	return c.used.add(proofUse{id: id, key: verified.boundKey, principal: verified.principal.Name(), issued: issued}, now)
}

// signedProof returns the request's one proof, if the key with that thumbprint signed it.
func signedProof(headers []string, thumbprint string) (*jwt, error) {
	if len(headers) != 1 {
		return nil, fmt.Errorf("the token is bound to a key, so the request needs one DPoP header; it has %d", len(headers))
	}
	if len(headers[0]) > maxProofBytes {
		return nil, fmt.Errorf("it has %d bytes; the limit is %d", len(headers[0]), maxProofBytes)
	}
	proof, err := parseJWT(headers[0], defaultLimits.depth)
	if err != nil {
		return nil, err
	}
	if kind := proof.mediaType(); kind != "dpop+jwt" {
		return nil, fmt.Errorf(`typ is %s, not "dpop+jwt"`, quote(kind))
	}
	embedded, err := proof.header.GetFields()["jwk"].MarshalJSON()
	if err != nil {
		return nil, errors.New("its header has no jwk")
	}
	key, err := parseKey(embedded)
	switch {
	case err != nil:
		return nil, err
	case key.thumbprint != thumbprint:
		return nil, errors.New("its key is not the one that the token is bound to")
	case !key.verifies(proof):
		return nil, errors.New("its signature does not match its key")
	}
	return proof, nil
}

func (c *proofChecker) checkTarget(htu string, request Request) error {
	if end := strings.IndexAny(htu, "?#"); end >= 0 {
		htu = htu[:end]
	}
	target, err := url.Parse(htu)
	if err == nil && htu != "" && target.Opaque == "" && target.User == nil && c.matchesTarget(target, request) {
		return nil
	}
	if len(c.publicURLs) > 0 {
		return fmt.Errorf("htu is %s, but the request is for %s under %q", quote(htu), quote(request.Path), c.publicURLs)
	}
	return fmt.Errorf("htu is %s, but the request is for %s (behind a proxy or under a path, configure the public URL)", quote(htu), quote(request.Host+request.Path))
}

// matchesTarget reports whether a proof's target is the request's.
func (c *proofChecker) matchesTarget(target *url.URL, request Request) bool {
	path := cmp.Or(target.Path, "/")
	// OpenTDF's SDK sends just the procedure's path.
	pathOnly := target.Scheme == "" && target.Host == ""
	if pathOnly && path == request.Path {
		return true
	}
	if len(c.publicURLs) == 0 {
		// TLS may have ended at a proxy, so the request's scheme is unknown.
		return sameHost(target, request.Host) && path == request.Path
	}
	for _, public := range c.publicURLs {
		// A Connect handler is shown its path without the mount point; an HTTP
		// handler may be shown all of it.
		samePath := path == public.Path+request.Path || (path == request.Path && strings.HasPrefix(path, public.Path+"/"))
		if samePath && (pathOnly || (target.Scheme == public.Scheme && sameHost(target, public.Host))) {
			return true
		}
	}
	return false
}

var defaultPorts = map[string]string{"http": ":80", "https": ":443"}

func sameHost(target *url.URL, host string) bool {
	port, known := defaultPorts[target.Scheme]
	return known && host != "" && strings.EqualFold(strings.TrimSuffix(target.Host, port), strings.TrimSuffix(host, port))
}
