package identity_test

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/lib/devissuer"
	"github.com/postern-authz/postern/internal/test/issuertest"
)

const procedure = "/pkg.Service/Get"

func (p *provider) bound(key signer, user string) string {
	return p.token(object{"sub": user, "cnf": object{"jkt": key.thumbprint()}})
}

// withProof returns the headers of a call, with changes to a good proof.
func withProof(key signer, token string, header, claims object) http.Header {
	hash := sha256.Sum256([]byte(token))
	proof := key.sign(
		with(object{"typ": "dpop+jwt", "kid": nil, "jwk": toJWK(key.key.Public())}, header),
		with(object{"jti": rand.Text(), "htm": "POST", "htu": "https://api.test" + procedure, "iat": start.Unix(), "ath": encode(hash[:])}, claims),
	)
	return http.Header{"Authorization": {"DPoP " + token}, "Dpop": {proof}}
}

func TestProofs(t *testing.T) {
	t.Parallel()
	p, key, other := newProvider(t), newSigner("", "ES256"), newSigner("", "ES256")
	verifier, token := p.ready(t), p.bound(key, "alice")
	claims := func(changes object) http.Header { return withProof(key, token, nil, changes) }
	header := func(changes object) http.Header { return withProof(key, token, changes, nil) }
	proof := func() string { return claims(nil).Get("DPoP") }
	sending := func(proofs ...string) http.Header {
		return http.Header{"Authorization": {"Bearer " + token}, "Dpop": proofs}
	}
	for name, test := range map[string]struct {
		header  http.Header
		refusal string
	}{
		"good":               {claims(nil), ""},
		"under Bearer":       {sending(proof()), ""},
		"Keycloak's label":   {withProof(key, p.token(object{"cnf": object{"jkt": key.thumbprint(), "kc-jkt-type": "DPoP"}}), nil, nil), ""},
		"ignored if unbound": {http.Header{"Authorization": {"DPoP " + p.token(nil)}, "Dpop": {"junk"}}, ""},
		"missing":            {sending(), "it has 0"},
		"two":                {sending(proof(), proof()), "it has 2"},
		"junk":               {sending("junk"), "not a signed JWT"},
		"too large":          {claims(object{"x": strings.Repeat("x", 8<<10)}), "limit is 8192"},
		"too deep":           {claims(object{"x": nested(99)}), "nesting"},
		"typ":                {header(object{"typ": "JWT"}), "typ is"},
		"none":               {header(object{"alg": "none"}), `algorithm "none"`},
		"symmetric alg":      {header(object{"alg": "HS256"}), `algorithm "HS256"`},
		"no key":             {header(object{"jwk": nil}), "no jwk"},
		"key is text":        {header(object{"jwk": "x"}), "cannot be read"},
		"private key":        {header(object{"jwk": toJWK(key.key)}), "private"},
		"malformed key":      {header(object{"jwk": with(key.jwk(), object{"y": strings.Repeat("_", 200)})}), "no valid"},
		"another key":        {withProof(other, token, nil, nil), "not the one"},
		"another's signing":  {withProof(other, token, object{"jwk": key.jwk()}, nil), "signature does not match"},
		"method":             {claims(object{"htm": "GET"}), `htm is "GET"`},
		"no target":          {claims(object{"htu": nil}), "htu is"},
		"another token":      {claims(object{"ath": "x"}), "ath"},
		"no ath":             {claims(object{"ath": nil}), "ath"},
		"just fresh":         {claims(object{"iat": start.Unix() - 180}), ""},
		"stale":              {claims(object{"iat": start.Unix() - 181}), "limit is 3m0s behind"},
		"early":              {claims(object{"iat": start.Unix() + 61}), "1m0s ahead"},
		"no iat":             {claims(object{"iat": nil}), "no iat"},
		"no jti":             {claims(object{"jti": nil}), "no jti"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			// This caches the token, which must still need a proof.
			must(verifier.Verify(t.Context(), token))
			_, err := call(t, verifier, test.header)
			wantRefusal(t, err, test.refusal)
			if err != nil {
				wantKind(t, err, identity.ErrInvalidProof)
			}
		})
	}
}

func TestStrictDPoP(t *testing.T) {
	t.Parallel()
	p, key := newProvider(t), newSigner("", "ES256")
	issuer := p.config()
	issuer.StrictDPoP = true
	verifier, bound := p.verifier(t, issuer), p.bound(key, "alice")
	for _, test := range []struct{ scheme, token, refusal string }{
		{"dpop", bound, ""},
		{"Bearer", bound, "needs the scheme DPoP"},
		{"bearer", p.token(nil), ""},
		{"DPoP", p.token(nil), "needs the scheme Bearer"},
	} {
		header := withProof(key, test.token, nil, nil)
		header.Set("Authorization", test.scheme+" "+test.token)
		_, err := call(t, verifier, header)
		wantRefusal(t, err, test.refusal)
	}
}

func TestProofTargets(t *testing.T) {
	t.Parallel()
	p, key := newProvider(t), newSigner("", "ES256")
	token := p.bound(key, "alice")
	for public, targets := range map[string]map[string]bool{
		"": {
			procedure:                            true,
			"http://api.test" + procedure:        true,
			"HTTPS://API.test:443" + procedure:   true,
			"https://api.test" + procedure + "?": true,
			"https://api.test:8443" + procedure:  false,
			"https://other.test" + procedure:     false,
			"//other.test" + procedure:           false,
			"ftp://api.test" + procedure:         false,
			"https://api.test/authz" + procedure: false,
			"https://api.test" + procedure + "2": false,
			"/pkg.Service/Delete":                false,
		},
		"https://edge.test/authz/": {
			procedure:                             true,
			"/authz" + procedure:                  true,
			"https://edge.test/authz" + procedure: true,
			"http://edge.test/authz" + procedure:  false,
			"https://edge.test" + procedure:       false,
			"https://api.test/authz" + procedure:  false,
			"https://api.test" + procedure:        false,
		},
		"https://edge.test/pkg.Service": {"https://edge.test" + procedure: true},
	} {
		verifier := p.ready(t, identity.WithPublicURL(public))
		for htu, want := range targets {
			if _, err := call(t, verifier, withProof(key, token, nil, object{"htu": htu})); (err == nil) != want {
				t.Errorf("public URL %q, htu %q: got the error %v", public, htu, err)
			}
		}
	}
}

func TestReplay(t *testing.T) {
	t.Parallel()
	p, key := newProvider(t), newSigner("", "ES256")
	verifier, token := p.ready(t), p.bound(key, "alice")
	header := withProof(key, token, nil, object{"jti": "1", "iat": start.Unix() + 60})
	var accepted atomic.Int32
	var group sync.WaitGroup
	for range 8 {
		group.Go(func() {
			request := identity.Request{Header: header, Method: http.MethodPost, Host: "api.test", Path: procedure}
			if _, err := verifier.Authenticate(t.Context(), request); err == nil {
				accepted.Add(1)
			}
		})
	}
	group.Wait()
	if accepted.Load() != 1 {
		t.Errorf("one proof was accepted %d times", accepted.Load())
	}
	_, err := call(t, verifier, withProof(key, token, nil, object{"jti": "1", "iat": start.Unix() - 60}))
	wantRefusal(t, err, "used before")

	p.advance(4 * time.Minute) // The proof is about to expire.
	_, err = call(t, verifier, header)
	wantRefusal(t, err, "used before")

	p.advance(time.Minute)
	must(call(t, verifier, withProof(key, token, nil, object{"iat": p.now().Unix()})))
	p.advance(-5 * time.Minute)
	_, err = call(t, verifier, header)
	wantRefusal(t, err, "older than the proofs")
}

func TestNobodyFillsTheReplayLog(t *testing.T) {
	t.Parallel()
	greedy := newSigner("", "ES256")
	for name, next := range map[string]func() (signer, string){
		"one key":  func() (signer, string) { return greedy, rand.Text() },
		"one user": func() (signer, string) { return newSigner("", "ES256"), "alice" },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p, bob := newProvider(t), newSigner("", "ES256")
			verifier := p.ready(t, identity.WithProofIDs(8))
			proof := func() http.Header {
				key, user := next()
				return withProof(key, p.bound(key, user), nil, object{"iat": p.now().Unix()})
			}
			first := proof()
			for _, header := range []http.Header{first, proof(), proof(), proof()} {
				must(call(t, verifier, header))
			}
			_, err := call(t, verifier, proof())
			wantRefusal(t, err, "limit of 8")
			must(call(t, verifier, withProof(bob, p.bound(bob, "bob"), nil, nil)))
			_, err = call(t, verifier, first)
			wantRefusal(t, err, "used before")

			p.advance(4 * time.Minute)
			must(call(t, verifier, proof()))
		})
	}
}

func TestDevelopmentIssuerBindsTokens(t *testing.T) {
	t.Parallel()
	issuer := issuertest.Start(t, devissuer.WithClock(func() time.Time { return start }))
	verifier := issuer.Verifier(t, identity.WithClock(func() time.Time { return start }))
	for _, algorithm := range []string{"ES256", "RS256", "EdDSA", "Ed25519"} {
		key := newSigner("", algorithm)
		request := httptest.NewRequestWithContext(t.Context(), http.MethodPost, issuer.URL()+"/token", strings.NewReader("grant_type=client_credentials&client_id=admin"))
		request.RemoteAddr = "127.0.0.1:1"
		request.Header = http.Header{"Content-Type": {"application/x-www-form-urlencoded"}, "Dpop": withProof(key, "", nil, nil)["Dpop"]}
		response := httptest.NewRecorder()
		issuer.ServeHTTP(response, request)
		var reply struct {
			Token string `json:"access_token"`
			Type  string `json:"token_type"`
		}
		if err := json.Unmarshal(response.Body.Bytes(), &reply); err != nil || reply.Type != "DPoP" {
			t.Fatalf("got %s", response.Body)
		}
		wantCall(t, verifier, reply.Token, "needs one DPoP header")
		wantSubjects(t, must(call(t, verifier, withProof(key, reply.Token, nil, nil))), "role:admin,client:admin")
	}
}
