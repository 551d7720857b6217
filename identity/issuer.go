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
	// Audience must be among a token's audiences. Required.
	Audience string
	// AudienceClaim holds a token's audiences. The default is "aud".
	AudienceClaim string

	ClaimNames //nolint:embeddedstructfieldcheck // The required fields come first.

	// AllowHTTP lets discovery and keys travel unencrypted beyond loopback,
	// where anyone on the path can swap the keys.
	AllowHTTP bool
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
	case i.Audience == "":
		return fmt.Errorf("issuer %q has no audience: without one, tokens meant for any other service would pass", i.URL)
	case slices.Contains(i.Client, ""), slices.Contains(i.Roles, ""):
		return fmt.Errorf("issuer %q: a client or roles claim has an empty name", i.URL)
	case strings.ContainsFunc(i.Prefix, func(r rune) bool { return r == '*' || unicode.IsSpace(r) }):
		return fmt.Errorf("issuer %q: the prefix %q holds a star or a space", i.URL, i.Prefix)
	case overlap(i.Prefix, rolePrefix):
		return fmt.Errorf("issuer %q: the prefix %q could be read as %q", i.URL, i.Prefix, rolePrefix)
	}
	return nil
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
