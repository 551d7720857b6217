package guard_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/internal/lib/devissuer"
	"github.com/postern-authz/postern/internal/test/probe/gen/probev1/probev1connect"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestChallengesNameBothSchemes(t *testing.T) {
	t.Parallel()
	conformOverConnect(t, func(t *testing.T, on transport) {
		f := on.newFixture(t, rules).start(t)
		f.mux.Handle("/files/", f.guard.Middleware(greet))
		for token, want := range map[string]string{
			"":     `Bearer; DPoP algs="ES256 `,
			"junk": `Bearer error="invalid_token"; DPoP error="invalid_token", algs="ES256 `,
		} {
			for _, path := range []string{probev1connect.ProbeGetThingProcedure, "/files/a"} {
				got := testkit.Fetch(t, testkit.WithToken(f.server.Client(), token), http.MethodPost, f.server.URL+path, "{}")
				if !strings.HasPrefix(strings.Join(got.Header.Values("WWW-Authenticate"), "; "), want) {
					t.Errorf("%s with the token %q: got %+v", path, token, got)
				}
			}
		}
	})
}

// boundToken returns a token that is bound to a key, and makes proofs with that key.
func (f *fixture) boundToken(t *testing.T) (token string, prove func(method, path string) string) {
	t.Helper()
	encode := base64.RawURLEncoding.EncodeToString
	digest := func(text string) string { sum := sha256.Sum256([]byte(text)); return encode(sum[:]) }
	public, private, _ := ed25519.GenerateKey(nil)
	key := `{"crv":"Ed25519","kty":"OKP","x":"` + encode(public) + `"}`
	binding, _ := structpb.NewStruct(map[string]any{"cnf": map[string]any{"jkt": digest(key)}})
	token, err := f.issuer.Mint(devissuer.Token{Subject: "alice", Roles: []string{"admin"}, Claims: binding})
	if err != nil {
		t.Fatal(err)
	}
	return token, func(method, path string) string {
		signed := encode([]byte(`{"typ":"dpop+jwt","alg":"EdDSA","jwk":`+key+`}`)) + "." + encode(fmt.Appendf(nil,
			`{"jti":%q,"htm":%q,"htu":%q,"iat":%d,"ath":%q}`, rand.Text(), method, f.url()+path, time.Now().Unix(), digest(token)))
		return signed + "." + encode(ed25519.Sign(private, []byte(signed)))
	}
}

func TestBoundTokenNeedsAProof(t *testing.T) {
	t.Parallel()
	conform(t, func(t *testing.T, on transport) {
		f := on.newFixture(t, rules).start(t)
		token, prove := f.boundToken(t)
		with := func(proof string) probev1connect.ProbeClient {
			client := testkit.WithHeader(testkit.WithHeader(f.server.Client(), "Authorization", "DPoP "+token), "DPoP", proof)
			return probev1connect.NewProbeClient(client, f.url(), on.clientOptions...)
		}
		for procedure, call := range map[string]func(probev1connect.ProbeClient) error{
			probev1connect.ProbeGetThingProcedure: func(client probev1connect.ProbeClient) error {
				_, err := client.GetThing(t.Context(), &request{})
				return err
			},
			probev1connect.ProbeChatProcedure: func(client probev1connect.ProbeClient) error { return say(openChat(t, client), "hr") },
		} {
			good := prove(http.MethodPost, procedure)
			wantCode(t, call(with(good)), 0)
			for i, proof := range []string{good, "", prove(http.MethodGet, procedure), prove(http.MethodPost, probev1connect.ProbePingProcedure)} {
				err := call(with(proof))
				if connect.CodeOf(err) != connect.CodeUnauthenticated || metadataOf(err).Get("WWW-Authenticate") != `DPoP error="invalid_dpop_proof"` {
					t.Errorf("%s with proof %d: got %v and %v", procedure, i, err, metadataOf(err))
				}
			}
		}
	})
}

func TestBoundTokenNeedsAFreshProofForTheVeryCall(t *testing.T) {
	t.Parallel()
	conformOverConnect(t, func(t *testing.T, on transport) {
		f := on.newFixture(t, rules).start(t)
		f.mux.Handle("/files/", f.guard.Middleware(greet))
		token, prove := f.boundToken(t)
		const rpc = probev1connect.ProbeGetThingProcedure
		for _, call := range []struct{ method, path, query, body string }{
			{http.MethodPost, rpc, "", "{}"},
			{http.MethodGet, rpc, "?encoding=json&message=%7B%7D", ""},
			{http.MethodPut, "/files/a", "?b", ""},
		} {
			good := prove(call.method, call.path)
			for i, proof := range []string{good, good, "", prove(http.MethodDelete, call.path), prove(call.method, "/files/other")} {
				client := testkit.WithHeader(testkit.WithHeader(f.server.Client(), "Authorization", "DPoP "+token), "DPoP", proof)
				got := testkit.Fetch(t, client, call.method, f.server.URL+call.path+call.query, call.body)
				refused := got.Status == http.StatusUnauthorized && got.Header.Get("WWW-Authenticate") == `DPoP error="invalid_dpop_proof"`
				if (i == 0 && got.Status != http.StatusOK) || (i > 0 && !refused) {
					t.Errorf("%s %s with proof %d: got %+v", call.method, call.path, i, got)
				}
			}
		}
	})
}
