package cli

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"golang.org/x/oauth2"
)

// serverFlags are embedded by every command that calls a server.
type serverFlags struct {
	Server string `help:"Address of a Postern server."                                        placeholder:"URL"`
	Token  string `help:"Access token for the server. Prefer the variable: flags show in ps." placeholder:"JWT"`
}

// client returns an HTTP client that presents the token.
func (f *serverFlags) client() (*http.Client, error) {
	if parsed, err := url.Parse(f.Server); err != nil || parsed.Host == "" || (parsed.Scheme != "http" && parsed.Scheme != "https") {
		return nil, fmt.Errorf("--server %q is not a URL such as http://%s", f.Server, defaultDevAddress)
	}
	token := strings.TrimSpace(f.Token)
	if token == "" {
		return nil, errors.New("--server needs --token or POSTERN_TOKEN; under `serve --dev`, `postern token mint --role admin` prints one")
	}
	return clientWith(oauth2.StaticTokenSource(&oauth2.Token{AccessToken: token})), nil
}

// clientWith follows no redirect, since its transport would hand the token to any host.
func clientWith(tokens oauth2.TokenSource) *http.Client {
	return &http.Client{
		Transport:     &oauth2.Transport{Source: tokens},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}
