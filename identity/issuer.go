package identity

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"unicode"
)

// An Issuer is an OpenID Connect provider whose tokens are accepted.
type Issuer struct {
	// URL must equal the iss of its tokens and the issuer of its discovery
	// document, to the letter. Required.
	URL string
	// Audience must be among a token's audiences. It is required unless Audiences is set.
	Audience string
	// Audiences lists further audiences. A token needs any one of them, or Audience.
	Audiences []string
	// AudienceClaim holds a token's audiences. The default is "aud".
	AudienceClaim string

	ClaimNames //nolint:embeddedstructfieldcheck // The required fields come first.

	// AllowHTTP lets discovery and keys travel unencrypted beyond loopback,
	// where anyone on the path can swap the keys.
	AllowHTTP bool

	// AcceptIDTokens accepts tokens that a claim marks as ID tokens. These often
	// lack the user's roles, and so escape the denies on those roles.
	AcceptIDTokens bool
	// RequireATJWT refuses a token unless its header's typ is "at+jwt" (RFC 9068).
	RequireATJWT bool
	// StrictDPoP requires the scheme DPoP for a token that is bound to a key, and
	// Bearer for any other (RFC 9449, section 7). By default either scheme will do.
	StrictDPoP bool

	// JWKSURL or JWKSFile gives the key set, and no discovery document is read.
	// Like the other files, JWKSFile is read again at each fetch.
	JWKSURL, JWKSFile string
	// CAFile holds the PEM certificates that fetches trust, in place of the system's.
	CAFile string
	// TokenFile holds a bearer token for fetches. It is sent only to the origin of
	// JWKSURL, or without one to the origin of URL.
	TokenFile string
}

func (i Issuer) audiences() []string {
	if i.Audience == "" {
		return i.Audiences
	}
	return append([]string{i.Audience}, i.Audiences...)
}

func validateIssuers(issuers []Issuer) error {
	var errs []error
	for n, issuer := range issuers {
		err := issuer.validate()
		if err == nil {
			err = issuer.checkDistinct(issuers[:n])
		}
		if err != nil {
			errs = append(errs, err)
		}
	}
	return errors.Join(errs...)
}

func (i Issuer) validate() error {
	if i.URL == "" {
		return errors.New("no issuer is configured: give the URL of an OpenID Connect provider")
	}
	parsed, err := parseBaseURL(i.URL)
	if err != nil {
		return fmt.Errorf("issuer: %w", err)
	}
	if err := i.checkTransport(parsed); err != nil {
		return fmt.Errorf("issuer: %w", err)
	}
	switch {
	case strings.HasSuffix(i.URL, discoveryPath):
		return fmt.Errorf("issuer %q: leave out %s", i.URL, discoveryPath)
	case len(i.audiences()) == 0:
		return fmt.Errorf("issuer %q has no audience: without one, tokens meant for any other service would pass", i.URL)
	case slices.Contains(i.Audiences, ""):
		return fmt.Errorf("issuer %q: an audience is empty", i.URL)
	case i.AcceptIDTokens && i.RequireATJWT:
		return fmt.Errorf("issuer %q cannot both accept ID tokens and require the type at+jwt", i.URL)
	case slices.Contains(i.Client, ""), slices.Contains(i.Roles, ""):
		return fmt.Errorf("issuer %q: a client or roles claim has an empty name", i.URL)
	case strings.ContainsFunc(i.Prefix, func(r rune) bool { return r == '*' || unicode.IsSpace(r) }):
		return fmt.Errorf("issuer %q: the prefix %q holds a star or a space", i.URL, i.Prefix)
	case overlap(i.Prefix, rolePrefix):
		return fmt.Errorf("issuer %q: the prefix %q could be read as %q", i.URL, i.Prefix, rolePrefix)
	}
	if err := i.validateKeySource(); err != nil {
		return fmt.Errorf("issuer %q: %w", i.URL, err)
	}
	return nil
}

func (i Issuer) validateKeySource() error {
	if i.JWKSFile != "" && i.JWKSURL+i.CAFile+i.TokenFile != "" {
		return errors.New("with a key-set file nothing is fetched, so leave out the key-set URL, the CA file and the token file")
	}
	if i.JWKSURL == "" {
		return nil
	}
	parsed, err := url.Parse(i.JWKSURL)
	if err != nil || parsed.Hostname() == "" || parsed.User != nil {
		return errors.New("the key-set URL must have the form https://host/path, without credentials")
	}
	return i.checkTransport(parsed)
}

// checkDistinct makes sure that no two prefixed issuers can produce the same
// name. A first issuer without a prefix is checked token by token.
func (i Issuer) checkDistinct(earlier []Issuer) error {
	for _, other := range earlier {
		switch {
		case other.URL == i.URL:
			return fmt.Errorf("issuer %q is listed twice", i.URL)
		case i.Prefix == "":
			return fmt.Errorf(`issuer %q needs a prefix, such as "partner/", to keep its names apart from those of %q`, i.URL, other.URL)
		case overlap(i.Prefix, other.Prefix):
			return fmt.Errorf("issuers %q and %q have the prefixes %q and %q: neither may start with the other", other.URL, i.URL, other.Prefix, i.Prefix)
		}
	}
	return nil
}

func overlap(a, b string) bool {
	return a != "" && b != "" && (strings.HasPrefix(a, b) || strings.HasPrefix(b, a))
}

// checkTransport is the rule for every URL that is fetched for the issuer. Only
// an issuer on loopback can point at plain http on loopback.
func (i Issuer) checkTransport(target *url.URL) error {
	own, err := url.Parse(i.URL)
	local := err == nil && isLoopback(own) && isLoopback(target)
	if target.Scheme == "https" || (target.Scheme == "http" && (local || i.AllowHTTP)) {
		return nil
	}
	return fmt.Errorf("%s is not https; beyond loopback, plain http must be allowed explicitly (AllowHTTP, --allow-http-issuer)", quote(target.Redacted()))
}

func isLoopback(target *url.URL) bool {
	address, err := netip.ParseAddr(target.Hostname())
	return strings.EqualFold(target.Hostname(), "localhost") || (err == nil && address.IsLoopback())
}

// parseBaseURL parses a URL to which paths will be appended.
func parseBaseURL(text string) (*url.URL, error) {
	parsed, err := url.Parse(text)
	switch {
	case err != nil || parsed.Hostname() == "" || (parsed.Scheme != "https" && parsed.Scheme != "http"):
		return nil, fmt.Errorf("%q is not a URL of the form https://host/path", text)
	case parsed.User != nil || strings.ContainsAny(text, "?# "):
		return nil, fmt.Errorf("%q must have no credentials, query, fragment or space", parsed.Redacted())
	}
	return parsed, nil
}

func differByFinalSlash(a, b string) bool { return a == b+"/" || b == a+"/" }
