package service

import (
	"errors"

	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/service/internal/console"
)

// ConsoleConfig configures the console at /console. Visitors sign in with the first issuer.
type ConsoleConfig struct {
	// Disabled leaves the pages out. The APIs that they call stay.
	Disabled bool
	// ClientID names a public client of that issuer, whose redirect URI is the
	// console's address with a final slash. Without it, visitors paste a token.
	ClientID string
	// Scopes are those to ask for. The default is openid.
	Scopes []string
	// Parameters are added to the authorization request, for a provider that needs
	// an audience or a resource. Like the rest, they are public.
	Parameters map[string]string
	// Development says that the issuer is that of `postern serve --dev`, on the console's own origin.
	Development bool
}

func (s *Server) mountConsole() error {
	config := s.config.Console
	if config.Disabled {
		return nil
	}
	first := s.config.Issuers[0]
	if config.ClientID != "" && first.JWKSURL+first.JWKSFile != "" {
		return errors.New("signing in to the console needs the first issuer's discovery document, which is not read when its key set is configured; leave out the console's client id, and visitors paste a token")
	}
	pages, err := console.New(console.SignIn{
		Issuer:    func() identity.IssuerStatus { return s.verifier.Status()[0] },
		AllowHTTP: first.AllowHTTP,
		ClientID:  config.ClientID, Scopes: config.Scopes, Parameters: config.Parameters, Development: config.Development,
	})
	if err != nil {
		return err
	}
	s.mux.Handle("GET "+console.Path, pages)
	s.mux.Handle("GET "+console.Path+"/", pages)
	return nil
}
