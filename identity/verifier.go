// Package identity turns an access token into a [Principal].
//
// A [Verifier] finds each issuer's keys through OpenID Connect discovery and
// keeps them current. It checks a token's signature, issuer, audience and
// times, and the DPoP proof of a token that is bound to a key. [ClaimNames]
// says which claims give the principal's id, client and roles.
package identity

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"go.opentelemetry.io/otel/metric"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/internal/lib/partial"
)

// A Verifier checks the tokens of one or more issuers. It caches valid tokens
// until they expire or their key is withdrawn. It is safe for concurrent use.
type Verifier struct {
	metrics metric.Registration
	config  *config
	issuers []*trustedIssuer
	cache   tokenCache
	proofs  *proofChecker
	stop    context.CancelFunc
}

type trustedIssuer struct {
	Issuer

	keys         *keySet
	slashWarning sync.Once
}

// NewVerifier checks the configuration and starts to fetch keys in the
// background. An issuer that is down neither fails nor delays it: see
// [Verifier.Ready]. Call [Verifier.Close] when done.
func NewVerifier(issuer Issuer, opts ...Option) (*Verifier, error) {
	config := newConfig(issuer, opts)
	if err := validateIssuers(config.issuers); err != nil {
		return nil, err
	}
	for _, issuer := range config.issuers {
		if err := newFetcher(issuer, config.client).checkFiles(); err != nil {
			return nil, fmt.Errorf("issuer %q: %w", issuer.URL, err)
		}
	}
	if l := config.limits; min(l.tokenBytes, l.roles, l.depth) < 0 {
		return nil, fmt.Errorf("a limit is negative: %d bytes in a token, %d roles, %d levels of claims", l.tokenBytes, l.roles, l.depth)
	}
	proofs, err := newProofChecker(config)
	if err != nil {
		return nil, err
	}
	cache, err := newTokenCache(config)
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	verifier := &Verifier{config: config, cache: cache, proofs: proofs, stop: stop}
	for _, issuer := range config.issuers {
		issuer.Client, issuer.Roles = slices.Clone(issuer.Client), slices.Clone(issuer.Roles)
		issuer.Audiences = slices.Clone(issuer.Audiences)
		keys := newKeySet(issuer, config)
		verifier.issuers = append(verifier.issuers, &trustedIssuer{Issuer: issuer, keys: keys})
		go keys.run(ctx)
	}
	if err := verifier.registerMetrics(); err != nil {
		verifier.Close()
		return nil, err
	}
	return verifier, nil
}

// Request is what authentication needs to know of an HTTP request.
type Request struct {
	Header http.Header
	// Method, Host and Path (decoded, without a query) are what a DPoP proof must name.
	Method, Host, Path string
}

// Authenticate returns the caller of a request. That needs exactly one
// Authorization header, with the scheme Bearer or DPoP in any case, and a DPoP
// proof if the token is bound to a key. A proof is good for one call.
func (v *Verifier) Authenticate(ctx context.Context, request Request) (*Principal, error) {
	scheme, token, err := presentedToken(request.Header)
	if err != nil {
		return nil, err
	}
	verified, err := v.verify(ctx, token)
	if err != nil {
		return nil, err
	}
	if verified.scheme != "" && !strings.EqualFold(scheme, verified.scheme) {
		return nil, fmt.Errorf("this token needs the scheme %s: DPoP is for tokens that are bound to a key, and Bearer for the others", verified.scheme)
	}
	if verified.boundKey != "" {
		if err := v.proofs.check(request, token, verified); err != nil {
			// The cause is flattened, so that a proof's error matches no other error.
			return nil, fmt.Errorf("%w: %s", ErrInvalidProof, err.Error())
		}
	}
	return verified.principal, nil
}

func presentedToken(header http.Header) (scheme, token string, err error) {
	values := header["Authorization"]
	if len(values) > 1 {
		return "", "", fmt.Errorf("the request has %d Authorization headers; it must have one", len(values))
	}
	if len(values) == 0 || values[0] == "" {
		return "", "", fmt.Errorf("%w: the request has no Authorization header", ErrNoToken)
	}
	scheme, token, _ = strings.Cut(values[0], " ")
	if !strings.EqualFold(scheme, "Bearer") && !strings.EqualFold(scheme, "DPoP") {
		// The scheme is not quoted: when it was forgotten, this is the token.
		return "", "", errors.New(`the Authorization header must start with "Bearer " or "DPoP "`)
	}
	return scheme, strings.TrimSpace(token), nil
}

// Verify returns the principal of a token that a request asks about. It checks
// everything but the DPoP proof, which only the token's owner could make, so
// use [Verifier.Authenticate] for the caller's own token.
func (v *Verifier) Verify(ctx context.Context, token string) (*Principal, error) {
	verified, err := v.verify(ctx, token)
	if err != nil {
		return nil, err
	}
	return verified.principal, nil
}

func (v *Verifier) verify(ctx context.Context, token string) (*verifiedToken, error) {
	if token == "" {
		return nil, ErrNoToken
	}
	if limit := v.config.limits.tokenBytes; len(token) > limit {
		return nil, fmt.Errorf("%w: %d bytes; the limit is %d", ErrTooLarge, len(token), limit)
	}
	hash := hashToken(token)
	if verified := v.cache.get(hash, v.config.now()); verified != nil {
		return verified, nil
	}
	verified, err := v.verifyUncached(ctx, token)
	if err != nil {
		return nil, err
	}
	v.cache.add(hash, verified)
	return verified, nil
}

func (v *Verifier) verifyUncached(ctx context.Context, compact string) (*verifiedToken, error) {
	token, err := parseJWT(compact, v.config.limits.depth)
	if err != nil {
		return nil, fmt.Errorf("unusable token: %w", err)
	}
	// An issuer signs other things with the same keys, such as logout tokens.
	if kind := token.mediaType(); strings.HasSuffix(kind, "+jwt") && kind != "at+jwt" {
		return nil, fmt.Errorf("the token's type is %s, not an access token's", quote(kind))
	}
	issuer := v.issuerOf(token.claims)
	if issuer == nil {
		return nil, v.untrustedIssuerError(ctx, text(token.claims, "iss"))
	}
	signer, err := issuer.keys.signer(ctx, token)
	if err != nil {
		return nil, err
	}
	expires, err := token.checkTimes(v.config.now())
	if err != nil {
		return nil, err
	}
	if err := token.checkAudience(cmp.Or(issuer.AudienceClaim, "aud"), issuer.audiences()); err != nil {
		return nil, err
	}
	if err := token.checkUse(&issuer.Issuer); err != nil {
		return nil, err
	}
	boundKey, err := token.boundKey()
	if err != nil {
		return nil, err
	}
	// This check is the last, as a [partial.Error] promises.
	principal, err := v.principal(issuer, token.claims)
	if read, ok := errors.AsType[*partial.Error](err); ok && read.Principal == "" {
		return nil, read.Unwrap() // A token that names nobody is good for nothing.
	}
	if err != nil {
		return nil, err
	}
	if principal.ID == "" {
		if claim := userOnlyClaim(token.claims); claim != "" {
			return nil, fmt.Errorf("the user claim %q is missing, though claim %q shows the token to be a user's", issuer.userClaim(), claim)
		}
		return nil, fmt.Errorf("the token names nobody: it has neither the user claim %q nor a client id in %q", issuer.userClaim(), issuer.clientClaims())
	}
	principal.Expires = expires
	return &verifiedToken{principal: principal, signer: signer, boundKey: boundKey, scheme: issuer.requiredScheme(boundKey)}, nil
}

func (v *Verifier) issuerOf(claims *structpb.Struct) *trustedIssuer {
	for _, issuer := range v.issuers {
		if issuer.URL == text(claims, "iss") {
			return issuer
		}
	}
	return nil
}

func (v *Verifier) untrustedIssuerError(ctx context.Context, name string) error {
	for _, issuer := range v.issuers {
		if differByFinalSlash(name, issuer.URL) {
			err := fmt.Errorf("the token's issuer %s differs from %q only by a trailing slash", quote(name), issuer.URL)
			// Once is enough, and anybody can send such a token.
			issuer.slashWarning.Do(func() { v.config.logger.WarnContext(ctx, "refused a token", "error", err) })
			return err
		}
	}
	if name == "" {
		return errors.New(`the token names no issuer in claim "iss"`)
	}
	return fmt.Errorf("the token's issuer %s is not trusted", quote(name))
}

// Claims is [ClaimNames.Principal] under the verifier's limits, and the
// settings of the issuer that the claim iss names, or else of the first one.
func (v *Verifier) Claims(claims *structpb.Struct) (*Principal, error) {
	return v.principal(cmp.Or(v.issuerOf(claims), v.issuers[0]), claims)
}

func (v *Verifier) principal(issuer *trustedIssuer, claims *structpb.Struct) (*Principal, error) {
	principal, err := issuer.principal(claims, v.config.limits)
	if principal == nil {
		return nil, err
	}
	for _, other := range v.issuers {
		if other == issuer || other.Prefix == "" {
			continue
		}
		for _, subject := range principal.Subjects() {
			if _, name, _ := strings.Cut(subject, ":"); subject != everyone && strings.HasPrefix(name, other.Prefix) {
				return nil, fmt.Errorf("%s from issuer %q has the prefix %q, which belongs to issuer %q", quote(subject), issuer.URL, other.Prefix, other.URL)
			}
		}
	}
	if err != nil {
		return nil, err
	}
	principal.Issuer = issuer.URL
	return principal, nil
}

// Ready returns nil once the keys of every issuer have been fetched, and
// [ErrUnavailable] with the cause until then. A later outage does not undo it.
func (v *Verifier) Ready() error {
	var errs []error
	for _, issuer := range v.issuers {
		if issuer.keys.current.Load() == nil {
			errs = append(errs, issuer.keys.unavailable())
		}
	}
	return errors.Join(errs...)
}

// IssuerStatus is what a [Verifier] knows of an issuer.
type IssuerStatus struct {
	URL string
	// Fetched is when its keys were last fetched. Until the first time, this and
	// Discovery are zero.
	Fetched time.Time
	// Discovery is shared: the caller must not change its lists. If the key set
	// is configured, it holds only the issuer.
	Discovery Discovery
	// Err is why the latest fetch failed, or nil.
	Err error
}

// Status describes the issuers, in the order in which they were configured.
func (v *Verifier) Status() []IssuerStatus {
	statuses := make([]IssuerStatus, len(v.issuers))
	for i, issuer := range v.issuers {
		statuses[i] = IssuerStatus{URL: issuer.URL, Err: issuer.keys.lastError()}
		if current := issuer.keys.current.Load(); current != nil {
			statuses[i].Fetched, statuses[i].Discovery = current.fetched, current.discovery
		}
	}
	return statuses
}

// Close stops the verifier's goroutines and waits for them. Calls that are
// still under way go on with the keys last fetched. Closing twice is harmless.
func (v *Verifier) Close() {
	v.stop()
	if v.metrics != nil {
		_ = v.metrics.Unregister() // Close has no way to report a failure.
	}
	for _, issuer := range v.issuers {
		<-issuer.keys.stopped
	}
	v.cache.close()
}
