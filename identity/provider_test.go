package identity_test

import (
	"bytes"
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/lestrrat-go/jwx/v2/jwa"
	"github.com/lestrrat-go/jwx/v2/jwk"
	"github.com/lestrrat-go/jwx/v2/jws"
	"go.uber.org/goleak"

	"github.com/postern-authz/postern/identity"
)

// TestMain checks that Close stops the goroutines of every verifier in these tests.
func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// object is JSON of any shape, wrong ones included.
type object = map[string]any

// with returns a copy with the changes applied. A nil removes the member.
func with(base, changes object) object {
	result := maps.Clone(base)
	for name, value := range changes {
		result[name] = value
		if value == nil {
			delete(result, name)
		}
	}
	return result
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func encode(data []byte) string { return base64.RawURLEncoding.EncodeToString(data) }

type signer struct {
	id, algorithm string
	key           crypto.Signer
}

var rsaKey = sync.OnceValue(func() crypto.Signer { return must(rsa.GenerateKey(rand.Reader, 2048)) })

func newSigner(id, algorithm string) signer {
	curves := map[string]elliptic.Curve{"ES256": elliptic.P256(), "ES384": elliptic.P384(), "ES512": elliptic.P521()}
	switch {
	case curves[algorithm] != nil:
		return signer{id, algorithm, must(ecdsa.GenerateKey(curves[algorithm], rand.Reader))}
	case algorithm == "EdDSA" || algorithm == "Ed25519":
		return signer{id, algorithm, ed25519.NewKeyFromSeed([]byte(rand.Text() + "filler"))}
	default:
		return signer{id, algorithm, rsaKey()}
	}
}

func toJWK(key any) object {
	var members object
	if err := json.Unmarshal(must(json.Marshal(must(jwk.FromRaw(key)))), &members); err != nil {
		panic(err)
	}
	return members
}

func (s signer) jwk() object {
	return with(toJWK(s.key.Public()), object{"kid": s.id, "alg": s.algorithm, "use": "sig"})
}

func (s signer) thumbprint() string {
	return encode(must(must(jwk.FromRaw(s.key.Public())).Thumbprint(crypto.SHA256)))
}

func (s signer) sign(header, claims object) string {
	return s.signText(header, string(must(json.Marshal(claims))))
}

func (s signer) signText(header object, payload string) string {
	header = with(object{"alg": s.algorithm, "kid": s.id}, header)
	signed := encode(must(json.Marshal(header))) + "." + encode([]byte(payload))
	if key, ok := s.key.(ed25519.PrivateKey); ok {
		return signed + "." + encode(ed25519.Sign(key, []byte(signed)))
	}
	return signed + "." + encode(must(must(jws.NewSigner(jwa.SignatureAlgorithm(s.algorithm))).Sign([]byte(signed), s.key)))
}

// start is where every provider's clock begins.
var start = time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC)

// A provider is an issuer on loopback that a test can make misbehave.
type provider struct {
	signer

	url        string
	server     *httptest.Server
	keys       atomic.Pointer[[]object]
	override   atomic.Pointer[http.HandlerFunc]
	keyFetches atomic.Int32
	elapsed    atomic.Int64
	log        logBuffer
}

func newProvider(tb testing.TB) *provider {
	tb.Helper()
	p := &provider{signer: newSigner("one", "ES256")}
	p.publish(p.jwk())
	p.server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if override := p.override.Load(); override != nil {
			(*override)(w, r)
		} else {
			p.serve(w, r)
		}
	}))
	p.url = p.server.URL
	tb.Cleanup(p.server.Close)
	return p
}

func (p *provider) serve(w http.ResponseWriter, r *http.Request) {
	if strings.HasSuffix(r.URL.Path, "/.well-known/openid-configuration") && !strings.Contains(r.URL.Path, "//") {
		writeJSON(w, object{"issuer": p.url, "jwks_uri": strings.TrimSuffix(p.url, "/") + "/keys", "token_endpoint": p.url + "/token"})
		return
	}
	p.keyFetches.Add(1)
	writeJSON(w, object{"keys": p.keys.Load()})
}

func writeJSON(w io.Writer, body object) { _, _ = w.Write(must(json.Marshal(body))) }

func (p *provider) publish(keys ...object) {
	keys = append([]object{}, keys...)
	p.keys.Store(&keys)
}

func (p *provider) misbehave(handler http.HandlerFunc) { p.override.Store(&handler) }
func (p *provider) behave()                            { p.override.Store(nil) }
func (p *provider) now() time.Time                     { return start.Add(time.Duration(p.elapsed.Load())) }
func (p *provider) advance(by time.Duration)           { p.elapsed.Add(int64(by)) }
func (p *provider) config() identity.Issuer            { return identity.Issuer{URL: p.url, Audience: "api"} }

func (p *provider) claims(changes object) object {
	return with(object{"iss": p.url, "aud": "api", "sub": "alice", "exp": p.now().Unix() + 3600}, changes)
}

func (p *provider) token(changes object) string { return p.sign(nil, p.claims(changes)) }

// RoundTrip sends every request to the provider, whatever host it names, so
// that no test can reach anything else.
func (p *provider) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.URL.Scheme, r.URL.Host = "http", p.server.Listener.Addr().String()
	return p.server.Client().Transport.RoundTrip(r)
}

func (p *provider) options(more ...identity.Option) []identity.Option {
	return append([]identity.Option{
		identity.WithClock(p.now),
		identity.WithHTTPClient(&http.Client{Transport: p}),
		identity.WithLogger(p.log.logger()),
		identity.WithFetchWait(time.Minute),
	}, more...)
}

func (p *provider) verifier(tb testing.TB, issuer identity.Issuer, opts ...identity.Option) *identity.Verifier {
	tb.Helper()
	verifier, err := identity.NewVerifier(issuer, p.options(opts...)...)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(verifier.Close)
	return verifier
}

// ready returns a verifier whose first fetch is over.
func (p *provider) ready(tb testing.TB, opts ...identity.Option) *identity.Verifier {
	tb.Helper()
	verifier := p.verifier(tb, p.config(), opts...)
	eventually(tb, "ready", func() bool { return verifier.Ready() == nil })
	return verifier
}

type logBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *logBuffer) logger() *slog.Logger { return slog.New(slog.NewTextHandler(b, nil)) }

func (b *logBuffer) Write(data []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(data)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

func bearer(token string) http.Header { return http.Header{"Authorization": {"Bearer " + token}} }

// call posts to a service that authenticates its caller, and returns what the service found.
func call(tb testing.TB, verifier *identity.Verifier, header http.Header) (*identity.Principal, error) {
	tb.Helper()
	type result struct {
		principal *identity.Principal
		err       error
	}
	results := make(chan result, 1)
	service := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		principal, err := verifier.Authenticate(r.Context(), identity.Request{Header: r.Header, Method: r.Method, Host: r.Host, Path: r.URL.Path})
		results <- result{principal, err}
	}))
	defer service.Close()
	request := must(http.NewRequestWithContext(context.Background(), http.MethodPost, service.URL+"/pkg.Service/Get", nil))
	request.Header, request.Host = header, "api.test"
	response, err := service.Client().Do(request)
	if err != nil {
		tb.Fatal(err)
	}
	defer response.Body.Close()
	got := <-results
	if (got.principal == nil) == (got.err == nil) {
		tb.Fatalf("got the principal %v with the error %v", got.principal, got.err)
	}
	for secret := range strings.FieldsSeq(header.Get("Authorization") + " " + header.Get("DPoP")) {
		if len(secret) > 40 && strings.Contains(fmt.Sprint(got.err), secret[len(secret)-40:]) {
			tb.Errorf("the error holds the token: %v", got.err)
		}
	}
	return got.principal, got.err
}

// wantRefusal checks that err says want, or that there is none if want is empty.
func wantRefusal(tb testing.TB, err error, want string) {
	tb.Helper()
	if (err == nil) != (want == "") || (err != nil && !strings.Contains(err.Error(), want)) {
		tb.Fatalf("got the error %v, want %q", err, want)
	}
}

// wantKind checks that err matches the one exported error want, or none if want is nil.
func wantKind(tb testing.TB, err, want error) {
	tb.Helper()
	for _, kind := range []error{identity.ErrNoToken, identity.ErrInvalidProof, identity.ErrUnavailable, identity.ErrTooLarge, identity.ErrTooMany} {
		if errors.Is(err, kind) != errors.Is(want, kind) {
			tb.Fatalf("got the error %v, want one of the kind %v", err, want)
		}
	}
}

func wantCall(tb testing.TB, verifier *identity.Verifier, token, refusal string) {
	tb.Helper()
	_, err := call(tb, verifier, bearer(token))
	wantRefusal(tb, err, refusal)
}

func eventually(tb testing.TB, what string, holds func() bool) {
	tb.Helper()
	for begun := time.Now(); !holds(); time.Sleep(time.Millisecond) {
		if time.Since(begun) > 30*time.Second {
			tb.Fatalf("never %s", what)
		}
	}
}
