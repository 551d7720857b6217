package identity_test

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/postern-authz/postern/identity"
)

func TestAlgorithms(t *testing.T) {
	t.Parallel()
	for algorithm := range strings.FieldsSeq("RS256 RS384 RS512 PS256 PS384 PS512 ES256 ES384 ES512 EdDSA Ed25519") {
		t.Run(algorithm, func(t *testing.T) {
			t.Parallel()
			p, key := newProvider(t), newSigner("k", algorithm)
			p.publish(key.jwk())
			verifier := p.ready(t)
			wantCall(t, verifier, key.sign(nil, p.claims(nil)), "")
			token := key.sign(nil, p.claims(object{"cnf": object{"jkt": key.thumbprint()}}))
			_, err := call(t, verifier, withProof(key, token, nil, nil))
			wantRefusal(t, err, "")
		})
	}
}

func TestKeySets(t *testing.T) {
	t.Parallel()
	ec, twin, rs, ed := newSigner("k", "ES256"), newSigner("k", "ES256"), newSigner("k", "RS256"), newSigner("k", "EdDSA")
	small := signer{"k", "RS256", must(rsa.GenerateKey(rand.Reader, 1024))} //nolint:gosec // It must be refused.
	const unusable = `no usable key with the id "k"`
	for name, test := range map[string]struct {
		keys    []object
		signer  signer
		refusal string
	}{
		"no alg":            {[]object{with(rs.jwk(), object{"alg": nil, "use": nil})}, rs, ""},
		"no kid":            {[]object{with(rs.jwk(), object{"kid": nil})}, rs, ""},
		"unusable others":   {[]object{{"kty": "new"}, {"kty": "RSA", "n": 7}, nil, ec.jwk()}, ec, ""},
		"shared id, first":  {[]object{ec.jwk(), twin.jwk(), rs.jwk()}, ec, ""},
		"shared id, second": {[]object{ec.jwk(), twin.jwk(), rs.jwk()}, twin, ""},
		"another alg":       {[]object{rs.jwk()}, newSigner("k", "PS256"), "signature does not match"},
		"another curve":     {[]object{with(ec.jwk(), object{"alg": nil})}, signer{"k", "ES384", ec.key}, "signature does not match"},
		"use enc":           {[]object{with(rs.jwk(), object{"use": "enc"})}, rs, unusable},
		"alg for enc":       {[]object{with(rs.jwk(), object{"alg": "RSA-OAEP"})}, rs, unusable},
		"key_ops":           {[]object{with(rs.jwk(), object{"key_ops": []string{"encrypt"}})}, rs, unusable},
		"symmetric":         {[]object{{"kty": "oct", "kid": "k", "k": "c2VjcmV0"}}, rs, unusable},
		"private":           {[]object{with(toJWK(ec.key), object{"kid": "k"})}, ec, unusable},
		"small RSA":         {[]object{small.jwk()}, small, unusable},
		"long coordinate":   {[]object{with(ec.jwk(), object{"x": strings.Repeat("_", 200)})}, ec, unusable},
		"short Ed25519":     {[]object{with(ed.jwk(), object{"x": "AQID"})}, ed, unusable},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := newProvider(t)
			p.publish(append(test.keys, p.jwk())...)
			wantCall(t, p.ready(t), test.signer.sign(nil, p.claims(nil)), test.refusal)
		})
	}
}

// awaitIdle uses up a fetch and its cool-down, so that none is under way.
func (p *provider) awaitIdle(t *testing.T, verifier *identity.Verifier) {
	t.Helper()
	wantCall(t, verifier, p.sign(object{"kid": "unknown"}, p.claims(nil)), "no usable key")
	p.advance(10 * time.Second)
	p.keyFetches.Store(0)
}

func (p *provider) wantFetches(t *testing.T, want int32) {
	t.Helper()
	if got := p.keyFetches.Load(); got != want {
		t.Errorf("the keys were fetched %d times, want %d", got, want)
	}
}

func TestRotation(t *testing.T) {
	t.Parallel()
	for _, id := range []string{"two", "one"} {
		t.Run("to key "+id, func(t *testing.T) {
			t.Parallel()
			p, next := newProvider(t), newSigner(id, "ES256")
			verifier, old := p.ready(t), p.token(nil)
			wantCall(t, verifier, old, "")
			p.awaitIdle(t, verifier)
			p.publish(next.jwk())
			wantCall(t, verifier, next.sign(nil, p.claims(nil)), "")
			wantCall(t, verifier, old, `"one"`)
			p.wantFetches(t, 1)
		})
	}
}

func TestUnknownKeysShareOneFetch(t *testing.T) {
	t.Parallel()
	p := newProvider(t)
	verifier, good := p.ready(t), p.token(nil)
	cached := must(verifier.Verify(t.Context(), good))
	p.awaitIdle(t, verifier)
	_, rest, _ := strings.Cut(good, ".")
	for round := range int32(2) {
		var group sync.WaitGroup
		for i := range 1000 {
			group.Go(func() {
				if _, err := verifier.Verify(t.Context(), encode(fmt.Appendf(nil, `{"alg":"ES256","kid":"%d"}`, i))+"."+rest); err == nil {
					t.Error("an unknown key was accepted")
				}
			})
		}
		group.Wait()
		p.advance(9 * time.Second)
		wantCall(t, verifier, p.sign(object{"kid": "late"}, p.claims(nil)), "no usable key")
		p.wantFetches(t, round+1)
		p.advance(time.Second)
	}
	if must(verifier.Verify(t.Context(), good)) != cached {
		t.Error("a fetch dropped a cached token whose key stayed")
	}
}

func TestRefreshWithdrawsTheLastKey(t *testing.T) {
	t.Parallel()
	p := newProvider(t)
	verifier, token := p.ready(t, identity.WithRefreshEvery(5*time.Millisecond)), p.token(nil)
	wantCall(t, verifier, token, "")
	p.publish()
	eventually(t, "refused the cached token", func() bool {
		_, err := verifier.Verify(t.Context(), token)
		return err != nil
	})
}

func TestIssuerOutage(t *testing.T) {
	t.Parallel()
	p := newProvider(t)
	down := func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) }
	p.misbehave(down)
	verifier := p.verifier(t, p.config(), identity.WithRefreshEvery(5*time.Millisecond))
	_, err := call(t, verifier, bearer(p.token(nil)))
	wantRefusal(t, err, "status 502")
	wantKind(t, err, identity.ErrUnavailable)
	wantKind(t, verifier.Ready(), identity.ErrUnavailable)

	p.behave()
	eventually(t, "retried", func() bool { return verifier.Ready() == nil && verifier.Status()[0].Err == nil })

	p.misbehave(down)
	eventually(t, "noticed the outage", func() bool { return verifier.Status()[0].Err != nil })
	wantCall(t, verifier, p.token(nil), "")
	wantRefusal(t, verifier.Ready(), "")
	if status := verifier.Status()[0]; !status.Fetched.Equal(start) || status.Discovery.TokenEndpoint != p.url+"/token" {
		t.Errorf("got the status %+v", status)
	}
}

func TestHangingIssuer(t *testing.T) {
	t.Parallel()
	p := newProvider(t)
	verifier := p.ready(t, identity.WithRefreshEvery(time.Millisecond))
	var hanging atomic.Bool
	p.misbehave(func(_ http.ResponseWriter, r *http.Request) {
		hanging.Store(true)
		<-r.Context().Done()
	})
	eventually(t, "hung", hanging.Load)
	wantCall(t, verifier, p.token(nil), "")
	wantRefusal(t, verifier.Status()[0].Err, "") // The call did not wait for the fetch.

	impatient := p.verifier(t, p.config(), identity.WithFetchWait(time.Millisecond))
	wantCall(t, impatient, p.token(nil), "still waiting")

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := p.verifier(t, p.config()).Verify(ctx, p.token(nil))
	wantRefusal(t, err, "still waiting")
}

func TestCallWaitsForTheFirstFetch(t *testing.T) {
	t.Parallel()
	p := newProvider(t)
	p.misbehave(func(w http.ResponseWriter, r *http.Request) {
		time.Sleep(50 * time.Millisecond)
		p.serve(w, r)
	})
	wantCall(t, p.verifier(t, p.config()), p.token(nil), "")
	p.wantFetches(t, 1)
}

func TestURLsInTokensAreNotFetched(t *testing.T) {
	t.Parallel()
	p, other := newProvider(t), newProvider(t)
	other.misbehave(func(_ http.ResponseWriter, r *http.Request) { t.Errorf("fetched %s", r.URL) })
	verifier := p.ready(t, identity.WithHTTPClient(p.server.Client()))
	header := object{"jku": other.url + "/keys", "x5u": other.url, "jwk": other.jwk()}
	wantCall(t, verifier, other.sign(header, p.claims(nil)), "signature does not match")
	wantCall(t, verifier, other.token(nil), "not trusted")
}

func TestDiscovery(t *testing.T) {
	t.Parallel()
	const secure = "https://idp.test"
	for name, test := range map[string]struct {
		url       string
		allowHTTP bool
		document  object
		redirect  string // from /moved
		refusal   string
	}{
		"https":                  {url: secure},
		"ends in a slash":        {url: secure + "/"},
		"http when allowed":      {url: "http://idp.test", allowHTTP: true},
		"trailing slash":         {url: secure, document: object{"issuer": secure + "/"}, refusal: "only by a trailing slash"},
		"another issuer":         {url: secure, document: object{"issuer": "https://b.test"}, refusal: "another issuer"},
		"no keys":                {url: secure, document: object{"jwks_uri": nil}, refusal: "no jwks_uri"},
		"not a key set":          {url: secure, document: object{"jwks_uri": secure + "/document"}, refusal: "not a JSON Web Key Set"},
		"no usable key":          {url: secure, document: object{"jwks_uri": secure + "/document", "keys": []object{{"kty": "oct", "k": "AQID"}}}, refusal: "key 1: the key is private or symmetric"},
		"keys over http":         {url: secure, document: object{"jwks_uri": "http://idp.test/keys"}, refusal: "not https"},
		"keys on loopback":       {url: secure, document: object{"jwks_uri": "http://localhost/keys"}, refusal: "not https"},
		"loopback points beyond": {url: "http://localhost", document: object{"jwks_uri": "http://idp.test/keys"}, refusal: "not https"},
		"redirect":               {url: secure, redirect: "https://b.test/keys"},
		"redirect to http":       {url: secure, redirect: "http://b.test/keys", refusal: "not https"},
		"redirect loop":          {url: secure, redirect: "/moved", refusal: "more than 5 redirects"},
		"too large":              {url: secure, document: object{"x": strings.Repeat("x", 1<<20)}, refusal: "limit of 1048576 bytes"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := newProvider(t)
			document := with(object{"issuer": test.url, "jwks_uri": strings.TrimSuffix(test.url, "/") + "/moved"}, test.document)
			p.misbehave(func(w http.ResponseWriter, r *http.Request) {
				switch path := r.URL.Path; {
				case path == "/.well-known/openid-configuration" || path == "/document":
					writeJSON(w, document)
				case path == "/moved" && test.redirect != "":
					http.Redirect(w, r, test.redirect, http.StatusFound)
				default:
					p.serve(w, r)
				}
			})
			verifier := p.verifier(t, identity.Issuer{URL: test.url, Audience: "api", AllowHTTP: test.allowHTTP})
			wantCall(t, verifier, p.token(object{"iss": test.url}), test.refusal)
			wantRefusal(t, verifier.Ready(), test.refusal)
			if log := p.log.String(); !strings.Contains(log, test.refusal) {
				t.Errorf("the log lacks the cause:\n%s", log)
			}
		})
	}
}
