package identity

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
)

const (
	discoveryPath    = "/.well-known/openid-configuration"
	maxDocumentBytes = 1 << 20
	maxRedirects     = 5
)

// Discovery is the part of an issuer's discovery document that a service may
// pass on to its own clients.
type Discovery struct {
	Issuer                        string   `json:"issuer"`
	AuthorizationEndpoint         string   `json:"authorization_endpoint"`
	TokenEndpoint                 string   `json:"token_endpoint"`
	UserinfoEndpoint              string   `json:"userinfo_endpoint"`
	JWKSURI                       string   `json:"jwks_uri"`
	ResponseTypesSupported        []string `json:"response_types_supported,omitempty"`
	SubjectTypesSupported         []string `json:"subject_types_supported,omitempty"`
	IDTokenSigningAlgValues       []string `json:"id_token_signing_alg_values_supported,omitempty"`
	RequireRequestURIRegistration bool     `json:"require_request_uri_registration"`
}

// A fetcher reads what one issuer publishes.
type fetcher struct {
	issuer Issuer
	client *http.Client
}

func newFetcher(issuer Issuer, base *http.Client) fetcher {
	client := *base
	client.CheckRedirect = func(request *http.Request, via []*http.Request) error {
		if len(via) > maxRedirects {
			return fmt.Errorf("more than %d redirects", maxRedirects)
		}
		// net/http would pass the token on to subdomains and other ports.
		if issuer.TokenFile != "" && !issuer.getsToken(request.URL) {
			request.Header.Del("Authorization")
		}
		if err := issuer.checkTransport(request.URL); err != nil || base.CheckRedirect == nil {
			return err
		}
		return base.CheckRedirect(request, via)
	}
	return fetcher{issuer, &client}
}

func (f fetcher) discover(ctx context.Context) (Discovery, error) {
	if f.issuer.JWKSURL != "" || f.issuer.JWKSFile != "" {
		return Discovery{Issuer: f.issuer.URL}, nil
	}
	data, err := f.get(ctx, strings.TrimSuffix(f.issuer.URL, "/")+discoveryPath)
	if err != nil {
		return Discovery{}, err
	}
	var document Discovery
	err = json.Unmarshal(data, &document)
	switch {
	case err != nil:
		return Discovery{}, fmt.Errorf("the discovery document cannot be read: %w", err)
	case differByFinalSlash(document.Issuer, f.issuer.URL):
		return Discovery{}, fmt.Errorf("the discovery document's issuer differs only by a trailing slash: configure %s", quote(document.Issuer))
	case document.Issuer != f.issuer.URL:
		return Discovery{}, fmt.Errorf("the discovery document is for another issuer, %s", quote(document.Issuer))
	case document.JWKSURI == "":
		return Discovery{}, errors.New("the discovery document has no jwks_uri")
	}
	return document, nil
}

// keys returns the usable keys of a set, and what is wrong with the others.
func (f fetcher) keys(ctx context.Context, discovery Discovery) (usable []*key, unusable []error, err error) {
	location := cmp.Or(f.issuer.JWKSFile, f.issuer.JWKSURL, discovery.JWKSURI)
	var data []byte
	if f.issuer.JWKSFile != "" {
		data, err = readFile("key-set file", location)
	} else {
		data, err = f.get(ctx, location)
	}
	if err != nil {
		return nil, nil, err
	}
	var set struct {
		Keys []json.RawMessage `json:"keys"`
	}
	if err := json.Unmarshal(data, &set); err != nil || set.Keys == nil {
		return nil, nil, fmt.Errorf("%s is not a JSON Web Key Set", quote(location))
	}
	for i, data := range set.Keys {
		if key, err := parseKey(data); err != nil {
			unusable = append(unusable, fmt.Errorf("key %d: %w", i+1, err))
		} else {
			usable = append(usable, key)
		}
	}
	return usable, unusable, nil
}

func (f fetcher) get(ctx context.Context, url string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, fmt.Errorf("%s is not a URL", quote(url))
	}
	if err := f.issuer.checkTransport(request.URL); err != nil {
		return nil, err
	}
	request.Header.Set("Accept", "application/json, application/jwk-set+json")
	response, err := f.do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		if f.issuer.TokenFile != "" && !f.issuer.getsToken(request.URL) {
			return nil, fmt.Errorf("%s answered with status %d; it is on another origin than the issuer, so it gets the token only if configured as the key-set URL", quote(url), response.StatusCode)
		}
		return nil, fmt.Errorf("%s answered with status %d", quote(url), response.StatusCode)
	}
	data, err := io.ReadAll(io.LimitReader(response.Body, maxDocumentBytes+1))
	if err != nil {
		return nil, fmt.Errorf("read %s: %w", quote(url), err)
	}
	if len(data) > maxDocumentBytes {
		return nil, fmt.Errorf("%s is over the limit of %d bytes", quote(url), maxDocumentBytes)
	}
	return data, nil
}
