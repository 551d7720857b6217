// Package issuertest runs the development issuer for the length of a test.
package issuertest

import (
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/lib/devissuer"
)

// An Issuer is a development issuer that listens on loopback.
type Issuer struct {
	*devissuer.Issuer

	// resumed is set while the issuer hangs, and closed when it stops doing so.
	resumed atomic.Pointer[chan struct{}]
	held    atomic.Int64
}

// Start starts an issuer, which stops when the test ends.
func Start(tb testing.TB, opts ...devissuer.Option) *Issuer {
	tb.Helper()
	server := httptest.NewUnstartedServer(nil)
	tb.Cleanup(server.Close)
	issuer, err := devissuer.New("http://"+server.Listener.Addr().String(), opts...)
	if err != nil {
		tb.Fatal(err)
	}
	started := &Issuer{Issuer: issuer}
	server.Config.Handler = http.HandlerFunc(started.serve)
	server.Start()
	return started
}

func (i *Issuer) serve(writer http.ResponseWriter, request *http.Request) {
	if resumed := i.resumed.Load(); resumed != nil {
		i.held.Add(1)
		<-*resumed
	}
	i.ServeHTTP(writer, request)
}

// Hang makes the issuer take requests without answering, until resume is called or the test ends.
func (i *Issuer) Hang(tb testing.TB) (resume func()) {
	tb.Helper()
	resumed := make(chan struct{})
	i.resumed.Store(&resumed)
	resume = sync.OnceFunc(func() {
		i.resumed.Store(nil)
		close(resumed)
	})
	tb.Cleanup(resume)
	return resume
}

// Held returns how many requests have arrived while the issuer hung.
func (i *Issuer) Held() int { return int(i.held.Load()) }

// Token returns a token for a user, valid for an hour.
func (i *Issuer) Token(tb testing.TB, subject string, roles ...string) string {
	tb.Helper()
	token, err := i.Mint(devissuer.Token{Subject: subject, Roles: roles})
	if err != nil {
		tb.Fatal(err)
	}
	return token
}

// ServiceAccount is the unique id in the tokens of [Issuer.ServiceAccountTokens].
const ServiceAccount = "112010400000000710080"

// ServiceAccountTokens returns a token of each shape that a Google service account can choose.
func (i *Issuer) ServiceAccountTokens(tb testing.TB) map[string]string {
	tb.Helper()
	const address = "job@project.iam.gserviceaccount.com"
	tokens := map[string]string{}
	for form, shape := range map[string]struct{ client, email string }{
		"without address": {ServiceAccount, ""}, "with address": {ServiceAccount, address}, "address as client": {address, address},
	} {
		claims := map[string]*structpb.Value{"sub": structpb.NewStringValue(ServiceAccount)}
		if shape.email != "" {
			claims["email"], claims["email_verified"] = structpb.NewStringValue(shape.email), structpb.NewBoolValue(true)
		}
		token, err := i.Mint(devissuer.Token{ClientID: shape.client, Claims: &structpb.Struct{Fields: claims}})
		if err != nil {
			tb.Fatal(err)
		}
		tokens[form] = token
	}
	return tokens
}

// Config returns the settings under which the issuer's tokens are accepted.
func (i *Issuer) Config() identity.Issuer {
	return identity.Issuer{URL: i.URL(), Audience: devissuer.Audience}
}

// Verifier returns a ready verifier of the issuer's tokens, which is closed
// when the test ends.
func (i *Issuer) Verifier(tb testing.TB, opts ...identity.Option) *identity.Verifier {
	tb.Helper()
	verifier, err := identity.NewVerifier(i.Config(), opts...)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(verifier.Close)
	for start := time.Now(); verifier.Ready() != nil; time.Sleep(time.Millisecond) {
		if time.Since(start) > 30*time.Second {
			tb.Fatal(verifier.Ready())
		}
	}
	return verifier
}
