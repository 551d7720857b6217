package identity_test

import (
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/postern-authz/postern/identity"
)

func TestTokenUse(t *testing.T) {
	t.Parallel()
	p := newProvider(t)
	for name, test := range map[string]struct {
		header, claims      object
		acceptID, requireAT bool
		refusal             string
	}{
		"Keycloak ID token":      {claims: object{"typ": "ID"}, refusal: `"typ" shows an ID token`},
		"Cognito ID token":       {claims: object{"token_use": "id"}, refusal: `"token_use" shows an ID token`},
		"ID token as at+jwt":     {header: object{"typ": "at+jwt"}, claims: object{"typ": "id"}, refusal: "an ID token"},
		"ID tokens accepted":     {claims: object{"typ": "ID", "token_use": "id"}, acceptID: true},
		"logout token":           {claims: object{"typ": "Logout"}, acceptID: true, refusal: "no access token"},
		"refresh token":          {claims: object{"typ": "Refresh"}, refusal: "no access token"},
		"access token":           {claims: object{"typ": "Bearer", "token_use": "access"}},
		"Dex access token":       {claims: object{"at_hash": "x"}},
		"at+jwt":                 {header: object{"typ": "application/AT+JWT"}, requireAT: true},
		"JWT in place of at":     {header: object{"typ": "JWT"}, requireAT: true, refusal: `must be "at+jwt"`},
		"no type in place of at": {claims: object{"typ": "at+jwt"}, requireAT: true, refusal: `must be "at+jwt"`},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			issuer := p.config()
			issuer.AcceptIDTokens, issuer.RequireATJWT = test.acceptID, test.requireAT
			verifier, token := p.verifier(t, issuer), p.sign(test.header, p.claims(test.claims))
			wantCall(t, verifier, token, test.refusal)
			_, err := verifier.Verify(t.Context(), token)
			wantRefusal(t, err, test.refusal)
		})
	}
}

func TestSeveralAudiences(t *testing.T) {
	t.Parallel()
	p := newProvider(t)
	issuer := p.config()
	issuer.Audiences = []string{"web"}
	verifier := p.verifier(t, issuer)
	wantCall(t, verifier, p.token(nil), "")
	wantCall(t, verifier, p.token(object{"aud": []string{"other", "web"}}), "")
	wantCall(t, verifier, p.token(object{"aud": "other"}), `not "api" or "web"`)
	wantCall(t, p.verifier(t, identity.Issuer{URL: p.url, Audiences: []string{"web"}}), p.token(object{"aud": ""}), `not "web"`)
}

func TestEd25519HasTwoNames(t *testing.T) {
	t.Parallel()
	p, older, newer := newProvider(t), newSigner("a", "EdDSA"), newSigner("b", "Ed25519")
	p.publish(older.jwk(), newer.jwk(), p.jwk())
	verifier := p.ready(t)
	wantCall(t, verifier, older.sign(object{"alg": "Ed25519"}, p.claims(nil)), "")
	wantCall(t, verifier, newer.sign(object{"alg": "EdDSA"}, p.claims(nil)), "")
	wantCall(t, verifier, p.sign(object{"alg": "Ed25519"}, p.claims(nil)), "does not match")
}

// writeFile replaces a file by renaming, as Kubernetes does.
func writeFile(tb testing.TB, path, content string) string {
	tb.Helper()
	if err := os.WriteFile(path+".new", []byte(content), 0o600); err != nil {
		tb.Fatal(err)
	}
	if err := os.Rename(path+".new", path); err != nil {
		tb.Fatal(err)
	}
	return path
}

func keySetOf(key signer) string {
	var text strings.Builder
	writeJSON(&text, object{"keys": []object{key.jwk()}})
	return text.String()
}

func TestKeySetFile(t *testing.T) {
	t.Parallel()
	p, next := newProvider(t), newSigner("two", "ES256")
	p.misbehave(func(http.ResponseWriter, *http.Request) { t.Error("the issuer was asked") })
	issuer := p.config()
	issuer.JWKSFile = writeFile(t, filepath.Join(t.TempDir(), "keys"), keySetOf(p.signer))
	verifier, old := p.verifier(t, issuer), p.token(nil)
	wantCall(t, verifier, old, "")

	writeFile(t, issuer.JWKSFile, keySetOf(next))
	eventually(t, "rotated", func() bool {
		p.advance(11 * time.Second)
		_, err := verifier.Verify(t.Context(), next.sign(nil, p.claims(nil)))
		return err == nil
	})
	wantCall(t, verifier, old, "no usable key")
}

// TestKubernetes has an API server with a private CA, which wants a token that is renewed.
func TestKubernetes(t *testing.T) {
	t.Parallel()
	p, dir := newProvider(t), t.TempDir()
	var wanted atomic.Value
	wanted.Store("first")
	api := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch token, _ := wanted.Load().(string); {
		case r.Header.Get("Authorization") != "Bearer "+token:
			w.WriteHeader(http.StatusUnauthorized)
		case r.URL.Path == "/openid/v1/jwks":
			writeJSON(w, object{"keys": p.keys.Load()})
		default:
			writeJSON(w, object{"issuer": "https://" + r.Host, "jwks_uri": "https://" + r.Host + "/openid/v1/jwks"})
		}
	}))
	t.Cleanup(api.Close)
	direct := identity.WithHTTPClient(&http.Client{Transport: &http.Transport{DisableKeepAlives: true}})
	discovered := identity.Issuer{
		URL: api.URL, Audience: "api", TokenFile: writeFile(t, filepath.Join(dir, "token"), "first\n"),
		CAFile: writeFile(t, filepath.Join(dir, "ca"), string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: api.Certificate().Raw}))),
	}
	configured, noCA, noToken := discovered, discovered, discovered
	configured.URL, configured.JWKSURL, noCA.CAFile, noToken.TokenFile = p.url, api.URL+"/openid/v1/jwks", "", ""
	wantCall(t, p.verifier(t, discovered, direct), p.token(object{"iss": api.URL}), "")
	wantCall(t, p.verifier(t, noCA, direct), p.token(object{"iss": api.URL}), "certificate")
	wantCall(t, p.verifier(t, noToken, direct), p.token(object{"iss": api.URL}), "status 401")
	verifier := p.verifier(t, configured, direct)
	wantCall(t, verifier, p.token(nil), "")

	next := newSigner("two", "ES256")
	wanted.Store("second")
	writeFile(t, configured.TokenFile, "second")
	p.publish(next.jwk())
	eventually(t, "fetched with the renewed token", func() bool {
		p.advance(11 * time.Second)
		_, err := verifier.Verify(t.Context(), next.sign(nil, p.claims(nil)))
		return err == nil
	})
}

func TestTokenFileStaysWithItsOrigin(t *testing.T) {
	t.Parallel()
	for _, redirect := range []bool{false, true} {
		p, other := newProvider(t), newProvider(t)
		other.misbehave(func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("Authorization") != "" {
				t.Error("another origin got the token")
			}
			writeJSON(w, object{"keys": p.keys.Load()})
		})
		p.misbehave(func(w http.ResponseWriter, r *http.Request) {
			switch {
			case r.URL.Path == "/keys":
				http.Redirect(w, r, other.url, http.StatusFound)
			case redirect:
				p.serve(w, r)
			default:
				writeJSON(w, object{"issuer": p.url, "jwks_uri": other.url})
			}
		})
		issuer := p.config()
		issuer.TokenFile = writeFile(t, filepath.Join(t.TempDir(), "token"), "secret")
		wantCall(t, p.verifier(t, issuer, identity.WithHTTPClient(p.server.Client())), p.token(nil), "")
	}
}

func TestRefusedIssuerSettings(t *testing.T) {
	t.Parallel()
	p, dir := newProvider(t), t.TempDir()
	junk, missing := writeFile(t, filepath.Join(dir, "junk"), "two words"), filepath.Join(dir, "missing")
	for want, issuer := range map[string]identity.Issuer{
		"an audience is empty":         {Audiences: []string{""}},
		"cannot both":                  {AcceptIDTokens: true, RequireATJWT: true},
		"nothing is fetched":           {JWKSFile: junk, JWKSURL: p.url},
		"must have the form":           {JWKSURL: "/keys"},
		"is not https":                 {JWKSURL: strings.Replace(p.url, "http", "ftp", 1)},
		"cannot read the key-set file": {JWKSFile: missing},
		"cannot read the CA file":      {CAFile: missing},
		"holds no PEM certificate":     {CAFile: junk},
		"must hold one token":          {TokenFile: junk},
	} {
		issuer.URL, issuer.Audience = p.url, "api"
		_, err := identity.NewVerifier(issuer)
		wantRefusal(t, err, want)
	}
}
