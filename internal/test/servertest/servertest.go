// Package servertest runs a whole server on loopback for the length of a test.
package servertest

import (
	"context"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"connectrpc.com/connect"
	"github.com/google/go-cmp/cmp"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/testing/protocmp"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/policy/yamlproto"
	"github.com/postern-authz/postern/internal/test/issuertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
)

// Server is a running server, with a real issuer.
type Server struct {
	*service.Server

	Address, URL string
	// Dir is the policy folder and Store the store's URL, if there is one.
	Dir, Store string
	Issuer     *issuertest.Issuer
	Trail      *testkit.Trail
	// Client speaks HTTP/2 and has no token.
	Client *http.Client
	// Stop shuts the server down, and returns what Serve did.
	Stop func() error
}

// Files is the content of a policy folder, by file name.
type Files map[string]string

// Start serves a policy folder, or none if files is nil. Each option may change the configuration.
func Start(tb testing.TB, files Files, options ...func(*service.Config)) *Server {
	tb.Helper()
	server := &Server{Issuer: issuertest.Start(tb), Trail: new(testkit.Trail), Client: testkit.HTTP2Client(tb)}
	config := service.Config{Issuers: []identity.Issuer{server.Issuer.Config()}, Audit: server.Trail, Logger: slog.New(slog.DiscardHandler)}
	if files != nil {
		server.Dir = tb.TempDir()
		for name, content := range files {
			testkit.WriteFile(tb, filepath.Join(server.Dir, name), content)
		}
		config.Policy = os.DirFS(server.Dir)
	}
	for _, option := range options {
		option(&config)
	}
	server.Store = config.Store
	var err error
	server.Server, err = service.New(tb.Context(), config)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(server.Close)
	listener, err := new(net.ListenConfig).Listen(tb.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		tb.Fatal(err)
	}
	server.Address, server.URL = listener.Addr().String(), "http://"+listener.Addr().String()

	ctx, cancel := context.WithCancel(context.Background())
	served := make(chan error, 1)
	go func() { served <- server.Serve(ctx, listener) }()
	server.Stop = sync.OnceValue(func() error {
		cancel()
		return <-served
	})
	tb.Cleanup(func() {
		server.Client.CloseIdleConnections()
		if err := server.Stop(); err != nil {
			tb.Error(err)
		}
	})
	return server
}

// WithStore is an option of [Start] that keeps the objects in the store at url.
func WithStore(url string) func(*service.Config) {
	return func(config *service.Config) { config.Store = url }
}

// NewSQLite returns the URL of an empty store.
func NewSQLite(tb testing.TB) string {
	tb.Helper()
	return "sqlite:" + filepath.Join(tb.TempDir(), "postern.db")
}

// Bundle reads a bundle from YAML.
func Bundle(tb testing.TB, text string) *posternv1.Bundle {
	tb.Helper()
	bundles, _, err := yamlproto.Decode(source.File{Name: "bundle.yaml", Data: []byte(text)}, func() *posternv1.Bundle { return new(posternv1.Bundle) })
	if err != nil || len(bundles) != 1 {
		tb.Fatalf("got %d bundles: %v", len(bundles), err)
	}
	return bundles[0]
}

// Policy returns a client of the policy service that calls with the given roles.
func (s *Server) Policy(tb testing.TB, roles ...string) posternv1connect.PolicyServiceClient {
	tb.Helper()
	return posternv1connect.NewPolicyServiceClient(s.As(tb, roles...), s.URL)
}

// Apply stores the objects of a YAML bundle, as role:admin.
func (s *Server) Apply(tb testing.TB, text string) *posternv1.ApplyResponse {
	tb.Helper()
	response, err := s.Policy(tb, "admin").Apply(tb.Context(), &posternv1.ApplyRequest{Bundle: Bundle(tb, text)})
	if err != nil {
		tb.Fatal(err)
	}
	return response
}

// As returns a client that calls as user:caller, with the given roles.
func (s *Server) As(tb testing.TB, roles ...string) *http.Client {
	tb.Helper()
	return testkit.WithToken(s.Client, s.Issuer.Token(tb, "caller", roles...))
}

// Parse reads a message from JSON, in which single quotes stand for double ones.
func Parse[T any, M interface {
	*T
	proto.Message
}](tb testing.TB, text string) M {
	tb.Helper()
	message := M(new(T))
	if err := protojson.Unmarshal([]byte(strings.ReplaceAll(text, "'", `"`)), message); err != nil {
		tb.Fatalf("%v in %s", err, text)
	}
	return message
}

// WantMessage fails the test unless a call succeeded with the wanted reply.
func WantMessage(tb testing.TB, got proto.Message, err error, want proto.Message, options ...cmp.Option) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
	if diff := cmp.Diff(want, got, append(options, protocmp.Transform())...); diff != "" {
		tb.Errorf("the reply differs (-want +got):\n%s", diff)
	}
}

// WantError fails the test unless err has the code and holds the text.
func WantError(tb testing.TB, err error, code connect.Code, text string) {
	tb.Helper()
	if err == nil || connect.CodeOf(err) != code || !strings.Contains(err.Error(), text) {
		tb.Errorf("got %v, want %s with %q", err, code, text)
	}
}
