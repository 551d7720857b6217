package console

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"regexp"
	"strings"

	"github.com/postern-authz/postern/identity"
)

// SignIn says how the pages get a token.
type SignIn struct {
	// Issuer returns the issuer's current status.
	Issuer func() identity.IssuerStatus
	// AllowHTTP is that issuer's setting.
	AllowHTTP bool

	// These are as in service.ConsoleConfig.
	ClientID    string
	Scopes      []string
	Parameters  map[string]string
	Development bool
}

func (s SignIn) check() error {
	if s.ClientID == "" && len(s.Scopes)+len(s.Parameters) > 0 {
		return errors.New("the console has scopes or parameters to sign in with, but no client id")
	}
	for name := range s.Parameters {
		switch name {
		case "client_id", "code_challenge", "code_challenge_method", "redirect_uri", "response_mode", "response_type", "scope", "state":
			return fmt.Errorf("the console's sign-in parameter %q cannot be set, as it is part of the flow itself", name)
		case "client_secret":
			return errors.New("the console's sign-in parameters are public, so none may be a client_secret; register a public client")
		}
	}
	return nil
}

// settings is config.json, which anyone may read.
type settings struct {
	Issuer                string            `json:"issuer"`
	ClientID              string            `json:"clientId,omitempty"`
	Scope                 string            `json:"scope"`
	Parameters            map[string]string `json:"parameters,omitempty"`
	AuthorizationEndpoint string            `json:"authorizationEndpoint,omitempty"`
	TokenEndpoint         string            `json:"tokenEndpoint,omitempty"`
	// Problem says why there are no endpoints.
	Problem     string `json:"problem,omitempty"`
	Development bool   `json:"development,omitempty"`

	// tokenOrigin is the only other origin that the pages may call, if there is one.
	tokenOrigin string
}

func (s SignIn) settings() settings {
	issuer := s.Issuer()
	result := settings{
		Issuer: issuer.URL, ClientID: s.ClientID, Scope: cmp.Or(strings.Join(s.Scopes, " "), "openid"),
		Parameters: s.Parameters, Development: s.Development,
	}
	authorization, token := s.endpoint(issuer.Discovery.AuthorizationEndpoint), s.endpoint(issuer.Discovery.TokenEndpoint)
	switch {
	case s.ClientID == "":
		result.Problem = "The console has no client id."
	case issuer.Fetched.IsZero():
		result.Problem = "The server has not reached the issuer yet. Try again shortly; if this lasts, the server's log says why."
	case authorization == nil || token == nil:
		result.Problem = "The issuer's discovery document needs an authorization_endpoint and a token_endpoint, both on https."
	case s.Development:
		// That issuer accepts only same-origin requests, and the visitor may reach it as localhost or by IP address.
		result.AuthorizationEndpoint, result.TokenEndpoint = authorization.Path, token.Path
	default:
		result.AuthorizationEndpoint, result.TokenEndpoint = authorization.String(), token.String()
		result.tokenOrigin = token.Scheme + "://" + token.Host
	}
	return result
}

func (s settings) encode() []byte {
	encoded, _ := json.Marshal(s) //nolint:errchkjson // Texts and booleans always encode.
	return encoded
}

// plainHost matches a host that cannot add a source or a directive to the security policy.
var plainHost = regexp.MustCompile(`^[\w.:\[\]-]+$`)

// endpoint returns nil unless the address is one that a visitor and a code may be sent to.
func (s SignIn) endpoint(address string) *url.URL {
	parsed, err := url.Parse(address)
	if err != nil || !plainHost.MatchString(parsed.Host) {
		return nil
	}
	ip, _ := netip.ParseAddr(parsed.Hostname()) // A name gives the zero address, which is not a loopback address.
	local := ip.IsLoopback() || strings.EqualFold(parsed.Hostname(), "localhost")
	if parsed.Scheme == "https" || (parsed.Scheme == "http" && (local || s.AllowHTTP)) {
		return parsed
	}
	return nil
}
