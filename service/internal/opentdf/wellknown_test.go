package opentdf_test

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"testing"
	"time"

	"connectrpc.com/connect"
	"github.com/lestrrat-go/jwx/v2/jwa"
	"github.com/lestrrat-go/jwx/v2/jwk"
	"github.com/lestrrat-go/jwx/v2/jws"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/postern-authz/postern/gen/policy/namespaces"
	"github.com/postern-authz/postern/gen/policy/namespaces/namespacesconnect"
	wellknown "github.com/postern-authz/postern/gen/wellknownconfiguration"
	"github.com/postern-authz/postern/gen/wellknownconfiguration/wellknownconfigurationconnect"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestTheConfigurationIsPublic(t *testing.T) {
	t.Parallel()
	s := start(t, "")
	s.client = s.Client
	want := "{platform_issuer: '" + s.Issuer.URL() + "', idp: {token_endpoint: '" + s.Issuer.URL() + "/token'}, health: {endpoint: /healthz}, " +
		"supports_dpop: true, dpop_nonce_required: false, dpop_signing_alg_values_supported: [ES256, ES384, ES512, PS256, PS384, PS512, RS256, RS384, RS512]}"
	s.call("wellknownconfiguration.WellKnownService/GetWellKnownConfiguration", "{}", "{configuration: "+want+"}")
	reply := testkit.Fetch(t, s.Client, http.MethodGet, s.URL+"/.well-known/opentdf-configuration", "")
	var got any
	if err := json.Unmarshal([]byte(reply.Body), &got); err != nil || !s.matches(got, s.parse(want)) || reply.Header.Get("Content-Type") != "application/json" {
		t.Errorf("got %v, want %s", reply, want)
	}
	s.call("ListNamespaces", "{}", "unauthenticated")
}

func TestOnlyMethodsWithoutSideEffectsTakeGET(t *testing.T) {
	t.Parallel()
	s := start(t, "")
	for method, want := range map[string]int{"ListNamespaces": http.StatusOK, "CreateNamespace": http.StatusMethodNotAllowed} {
		reply := testkit.Fetch(t, s.client, http.MethodGet, s.URL+"/policy.namespaces.NamespaceService/"+method+"?encoding=json&message=%7B%7D", "")
		if reply.Status != want {
			t.Errorf("%s: got %v, want status %d", method, reply, want)
		}
	}
}

// A client that knows only the server's URL takes the steps that OpenTDF's Go SDK does.
func TestFromDiscoveryToAWriteWithDPoP(t *testing.T) {
	t.Parallel()
	s := start(t, "")
	known, err := wellknownconfigurationconnect.NewWellKnownServiceClient(s.Client, s.URL).GetWellKnownConfiguration(t.Context(), &wellknown.GetWellKnownConfigurationRequest{})
	if err != nil {
		t.Fatal(err)
	}
	var discovery struct {
		TokenEndpoint string `json:"token_endpoint"`
	}
	issuer := known.GetConfiguration().GetFields()["platform_issuer"].GetStringValue()
	if err := json.Unmarshal([]byte(testkit.Fetch(t, http.DefaultClient, http.MethodGet, issuer+"/.well-known/openid-configuration", "").Body), &discovery); err != nil {
		t.Fatal(err)
	}
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	credentials := clientcredentials.Config{ClientID: "admin", ClientSecret: "any", TokenURL: discovery.TokenEndpoint}
	proving := testkit.WithHeader(http.DefaultClient, "DPoP", proof(t, key, discovery.TokenEndpoint, ""))
	token, err := credentials.Token(context.WithValue(t.Context(), oauth2.HTTPClient, proving))
	if err != nil {
		t.Fatal(err)
	}

	bound, request := testkit.WithHeader(s.Client, "Authorization", "DPoP "+token.AccessToken), &namespaces.CreateNamespaceRequest{Name: "hr.io"}
	_, err = namespacesconnect.NewNamespaceServiceClient(bound, s.URL).CreateNamespace(t.Context(), request)
	servertest.WantError(t, err, connect.CodeUnauthenticated, "")
	proving = testkit.WithHeader(bound, "DPoP", proof(t, key, s.URL+namespacesconnect.NamespaceServiceCreateNamespaceProcedure, token.AccessToken))
	created, err := namespacesconnect.NewNamespaceServiceClient(proving, s.URL).CreateNamespace(t.Context(), request)
	if err != nil {
		t.Fatal(err)
	}
	got, err := namespacesconnect.NewNamespaceServiceClient(s.client, s.URL, connect.WithGRPC()).ListNamespaces(t.Context(), &namespaces.ListNamespacesRequest{})
	if err != nil || len(got.GetNamespaces()) != 1 {
		t.Fatal(got, err)
	}
	servertest.WantMessage(t, got.GetNamespaces()[0], nil, created.GetNamespace())
}

func proof(t *testing.T, key *ecdsa.PrivateKey, url, token string) string {
	t.Helper()
	public, err := jwk.FromRaw(key.Public())
	if err != nil {
		t.Fatal(err)
	}
	headers, hash := jws.NewHeaders(), sha256.Sum256([]byte(token))
	if err := errors.Join(headers.Set(jws.TypeKey, "dpop+jwt"), headers.Set(jws.JWKKey, public)); err != nil {
		t.Fatal(err)
	}
	claims := fmt.Appendf(nil, `{"jti": %q, "htm": "POST", "htu": %q, "iat": %d, "ath": %q}`, rand.Text(), url, time.Now().Unix(), base64.RawURLEncoding.EncodeToString(hash[:]))
	signed, err := jws.Sign(claims, jws.WithKey(jwa.ES256, key, jws.WithProtectedHeaders(headers)))
	if err != nil {
		t.Fatal(err)
	}
	return string(signed)
}
