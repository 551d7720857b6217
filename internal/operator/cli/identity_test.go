package cli_test

import (
	"net/http"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/postern-authz/postern/internal/test/clitest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestIssuerSettingsAsFlagsAndInTheFile(t *testing.T) {
	t.Parallel()
	dir, server := t.TempDir(), clitest.Serve(t, "--dev")
	issuer, keys, missing := server.URL+"/dev", filepath.Join(dir, "keys"), filepath.Join(dir, "missing")
	testkit.WriteFile(t, keys, testkit.Fetch(t, http.DefaultClient, http.MethodGet, issuer+"/keys", "").Body)
	access, id := server.Mint(t, ""), server.Mint(t, `--claims {"typ":"ID"}`)
	for _, test := range []struct {
		flags, entry, token string
		code                int
		want                string
	}{
		{"", "", id, 1, "an ID token"},
		{"--accept-id-tokens", "accept_id_tokens: true", id, 0, "accepted"},
		{"--require-at-jwt", "require_at_jwt: true", access, 1, "at+jwt"},
		{"--issuer-jwks-file " + keys, "jwks_file: " + keys, access, 0, "accepted"},
		{"--issuer-jwks-file " + missing, "jwks_file: " + missing, access, 2, "key-set file"},
		{"--issuer-jwks-url " + issuer + "/missing", "jwks_url: '" + issuer + "/missing'", access, 2, "status 404"},
		{"--issuer-ca-file " + missing, "ca_file: " + missing, access, 2, "CA file"},
		{"--issuer-token-file " + missing, "token_file: " + missing, access, 2, "token file"},
	} {
		clitest.Run(t, "token inspect --issuer "+issuer+" --audience postern --audience other "+test.flags+" "+test.token).Want(t, test.code, test.want)
		testkit.WriteFile(t, dir+"/config", "issuers: [{url: '"+issuer+"', audience: [postern, other], "+test.entry+"}]")
		clitest.Run(t, "token inspect --config "+dir+"/config "+test.token).Want(t, test.code, test.want)
	}
	clitest.Run(t, "token inspect --strict-dpop --config "+dir+"/config "+access).Want(t, 2, "apply to --issuer")
	clitest.Run(t, "token inspect --issuer "+issuer+" --audience postern,other "+access).Want(t, 1, `not "postern,other"`)
	testkit.WriteFile(t, dir+"/config", "issuer: "+issuer+"\naudience: [123, other]")
	clitest.Run(t, "token inspect --config "+dir+"/config "+access).Want(t, 1, `not "123" or "other"`)
	clitest.Run(t, "serve --listen 127.0.0.1:0 --policy "+writePolicy(t, "p, role:admin, *, *, *, allow", "")+
		" --issuer "+issuer+" --audience postern --console-client-id web --issuer-jwks-file "+keys).Want(t, 2, "discovery document")
}

func TestStrictDPoPAndTheResolversGrant(t *testing.T) {
	t.Parallel()
	remote := clitest.Serve(t, "--dev")
	token := remote.Mint(t, "--role admin")
	var asked atomic.Value
	grants := testkit.Serve(t, http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		asked.Store(request.PostFormValue("scope") + " for " + request.PostFormValue("audience"))
		writer.Header().Set("Content-Type", "application/json")
		_, _ = writer.Write([]byte(`{"token_type": "Bearer", "access_token": "` + token + `"}`))
	}))
	server := clitest.Serve(t, "--dev --strict-dpop --entity-resolver "+remote.URL+" --entity-resolver-token-url "+grants.URL+
		" --entity-resolver-client-id a --entity-resolver-scope read --entity-resolver-scope api://x/.default --entity-resolver-audience people",
		"POSTERN_AUDIENCE=")
	admin := server.Mint(t, "--role admin")
	clitest.Run(t, "check --server "+server.URL+aliceReads+" --token "+admin).Want(t, 0, "allow")
	if got := asked.Load(); got != "read api://x/.default for people" {
		t.Errorf("the grant asked for %v", got)
	}
	got := testkit.Fetch(t, testkit.WithHeader(http.DefaultClient, "Authorization", "DPoP "+admin), http.MethodPost, server.URL+getDecision, "{}")
	if got.Status != http.StatusUnauthorized || !strings.Contains(got.Body, "needs the scheme Bearer") {
		t.Errorf("got %+v", got)
	}
}
