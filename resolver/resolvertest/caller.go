package resolvertest

import (
	"net/http"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/lib/devissuer"
)

// Caller describes a token.
type Caller struct {
	// User is the id in "user:ID". Without one, the token is Client's own.
	User string
	// Client is the id in "client:ID".
	Client string
	Roles  []string
	// Claims override the token's own, and a nil value removes one. Values
	// have the types that [structpb.NewValue] takes.
	Claims map[string]any
	// Lifetime defaults to an hour. The guard allows a minute's clock skew, so an
	// expired token needs less than minus one minute.
	Lifetime time.Duration
}

// User returns a user with the given roles.
func User(id string, roles ...string) Caller { return Caller{User: id, Roles: roles} }

// Token returns a signed token that the guard trusts.
func (e *Env) Token(caller Caller) string {
	e.tb.Helper()
	if caller.User == "" && caller.Client == "" {
		e.tb.Fatal("a caller needs a User or a Client; for no token at all, use Env.Anonymous")
	}
	claims, err := structpb.NewStruct(caller.Claims)
	if err != nil {
		e.tb.Fatalf("the caller's claims are not JSON values (write a list as []any): %v", err)
	}
	token, err := e.issuer.Mint(devissuer.Token{
		Subject: caller.User, ClientID: caller.Client, Roles: caller.Roles, Claims: claims, Lifetime: caller.Lifetime,
	})
	if err != nil {
		e.tb.Fatal(err)
	}
	return token
}

// Client returns a client of the server that presents the caller's token.
func (e *Env) Client(caller Caller) *http.Client {
	e.tb.Helper()
	return &http.Client{Transport: bearer{token: e.Token(caller), next: e.transport}}
}

// Anonymous returns a client of the server that adds no token.
func (e *Env) Anonymous() *http.Client { return &http.Client{Transport: e.transport} }

type bearer struct {
	token string
	next  http.RoundTripper
}

func (b bearer) RoundTrip(request *http.Request) (*http.Response, error) {
	request = request.Clone(request.Context())
	request.Header.Set("Authorization", "Bearer "+b.token)
	return b.next.RoundTrip(request)
}

// startIssuer returns an issuer in memory, and a verifier that has fetched its keys.
func startIssuer(tb testing.TB) (*devissuer.Issuer, *identity.Verifier) {
	tb.Helper()
	issuer, err := devissuer.New("http://localhost/resolvertest")
	if err != nil {
		tb.Fatal(err)
	}
	verifier, err := identity.NewVerifier(
		identity.Issuer{URL: issuer.URL(), Audience: devissuer.Audience},
		identity.WithHTTPClient(&http.Client{Transport: serveInMemory(tb, issuer)}),
	)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(verifier.Close)
	for start := time.Now(); verifier.Ready() != nil; time.Sleep(time.Millisecond) {
		if time.Since(start) > time.Minute {
			tb.Fatal(verifier.Ready())
		}
	}
	return issuer, verifier
}
