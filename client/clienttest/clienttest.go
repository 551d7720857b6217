// Package clienttest gives a test a [client.Client] whose answers come from real policy.
//
// It runs the real server inside the test's process, and opens no port. Import it
// from tests alone: it links the server, which cannot be linked beside OpenTDF's SDK.
package clienttest

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"testing/fstest"
	"time"

	"golang.org/x/oauth2"

	"github.com/postern-authz/postern/client"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/lib/devissuer"
	"github.com/postern-authz/postern/internal/lib/pipe"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/operator/starter"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/service"
)

const (
	// serverURL is never dialled.
	serverURL     = "http://localhost"
	tokenLifetime = 24 * time.Hour
)

// Server is a Postern server with a store of its own. It is safe for concurrent use.
type Server struct {
	issuer *devissuer.Issuer
	http   *http.Client
	// closers are run from the last.
	closers []func()
}

// Option configures a [Server].
type Option interface{ applyToServer(config *service.Config) }

type optionFunc func(*service.Config)

func (f optionFunc) applyToServer(config *service.Config) { f(config) }

// WithRuleSet serves a folder of guard rules as the rule set with this name.
func WithRuleSet(name string, rules fs.FS) Option {
	return optionFunc(func(config *service.Config) { config.RuleSets[name] = rules })
}

// NewServer starts a server with the content of a policy folder, which may be nil. The
// folder is read once. Its objects go into a temporary store, so that the test can change
// them. Its guard rules, or else the built-in ones, say who may ask, as on any server.
func NewServer(policy fs.FS, options ...Option) (*Server, error) {
	server := new(Server)
	if err := server.start(policy, options); err != nil {
		server.Close()
		return nil, err
	}
	return server, nil
}

// Client returns a client that calls as client:test with role:admin, which the built-in rules allow everything.
func (s *Server) Client() *client.Client { return s.ClientAs("test", "admin") }

// ClientAs returns a client that calls with a machine token of this client id and these roles.
func (s *Server) ClientAs(clientID string, roles ...string) *client.Client {
	tokens := oauth2.ReuseTokenSource(nil, minter{s.issuer, devissuer.Token{ClientID: clientID, Roles: roles, Lifetime: tokenLifetime}})
	central, _ := client.New(serverURL, tokens, client.WithHTTPClient(s.http)) // It refuses only other arguments.
	return central
}

// Close stops the server and deletes its store. Later calls are unavailable, as in an outage.
func (s *Server) Close() {
	for _, release := range slices.Backward(s.closers) {
		release()
	}
}

func (s *Server) start(policy fs.FS, options []Option) error {
	dir, err := os.MkdirTemp("", "postern-clienttest-")
	if err != nil {
		return err
	}
	s.closers = append(s.closers, func() { _ = os.RemoveAll(dir) }) // What is left is in the temporary folder.
	if s.issuer, err = devissuer.New(serverURL + "/issuer"); err != nil {
		return err
	}
	config := service.Config{
		Issuers:      []identity.Issuer{{URL: s.issuer.URL(), Audience: devissuer.Audience}},
		IssuerClient: &http.Client{Transport: handlerTransport{s.issuer}},
		Store:        "sqlite:" + filepath.Join(dir, "postern.db"),
		RuleSets:     map[string]fs.FS{},
		Logger:       slog.New(slog.DiscardHandler),
	}
	for _, option := range options {
		option.applyToServer(&config)
	}
	if policy != nil {
		if config.Policy, err = load(policy, config.Store); err != nil {
			return err
		}
	}
	server, err := service.New(context.Background(), config)
	if err != nil {
		return err
	}
	s.closers = append(s.closers, server.Close)
	s.serve(server)
	return awaitReady(server)
}

// load puts a folder's objects into a store, and returns a folder of its guard rules, or nil.
func load(policy fs.FS, store string) (fs.FS, error) {
	folder, err := bundle.Read(policy, source.DefaultMaxFileBytes)
	if err != nil {
		return nil, err
	}
	// A store's errors would not give files and lines.
	if _, _, err := snapshot.Compile(folder, snapshot.Options{}); err != nil {
		return nil, err
	}
	if err := starter.SeedFrom(context.Background(), store, folder); err != nil || len(folder.Rules) == 0 {
		return nil, err
	}
	rules := fstest.MapFS{}
	for _, file := range slices.Concat(folder.Rules, folder.Models) {
		rules[file.Name] = &fstest.MapFile{Data: file.Data}
	}
	return rules, nil
}

func (s *Server) serve(handler http.Handler) {
	listener := pipe.Listen(&net.UnixAddr{Net: "pipe", Name: "clienttest"})
	protocols := new(http.Protocols)
	protocols.SetUnencryptedHTTP2(true)
	server := &http.Server{Handler: handler, Protocols: protocols, ReadHeaderTimeout: time.Minute}
	transport := &http.Transport{DialContext: listener.Dial, Protocols: protocols}
	s.http = &http.Client{Transport: transport}
	go func() { _ = server.Serve(listener) }() // It ends only when it is closed.
	s.closers = append(s.closers, func() {
		_ = errors.Join(listener.Close(), server.Close()) // Pipes close without fail.
		transport.CloseIdleConnections()
	})
}

// awaitReady waits for the server to fetch the issuer's keys.
func awaitReady(server *service.Server) error {
	for start := time.Now(); ; time.Sleep(time.Millisecond) {
		if err := server.Ready(); err == nil {
			return nil
		} else if time.Since(start) > time.Minute {
			return fmt.Errorf("the server did not get ready: %w", err)
		}
	}
}

type minter struct {
	issuer *devissuer.Issuer
	token  devissuer.Token
}

func (m minter) Token() (*oauth2.Token, error) {
	signed, err := m.issuer.Mint(m.token)
	return &oauth2.Token{AccessToken: signed, Expiry: time.Now().Add(tokenLifetime)}, err
}
