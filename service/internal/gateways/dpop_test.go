package gateways_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/internal/lib/devissuer"
	"github.com/postern-authz/postern/internal/test/gatewaytest"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/service"
)

func TestProofNamesTheOriginalRequest(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, files, gatewaytest.WithAudience, func(config *service.Config) { config.PublicURLs = []string{"https://postern.test"} })
	encode := base64.RawURLEncoding.EncodeToString
	digest := func(text string) string { sum := sha256.Sum256([]byte(text)); return encode(sum[:]) }
	public, private, _ := ed25519.GenerateKey(nil)
	key := `{"crv":"Ed25519","kty":"OKP","x":"` + encode(public) + `"}`
	claims := servertest.Parse[structpb.Struct](t, fmt.Sprintf(`{"aud": %q, "cnf": {"jkt": %q}}`, gatewaytest.Audience, digest(key)))
	token, err := server.Issuer.Mint(devissuer.Token{Subject: "bob", Roles: []string{"staff"}, Claims: claims})
	if err != nil {
		t.Fatal(err)
	}
	prove := func(url string) string {
		signed := encode([]byte(`{"typ":"dpop+jwt","alg":"EdDSA","jwk":`+key+`}`)) + "." +
			encode(fmt.Appendf(nil, `{"jti":%q,"htm":"GET","htu":%q,"iat":%d,"ath":%q}`, rand.Text(), url, time.Now().Unix(), digest(token)))
		return signed + "." + encode(ed25519.Sign(private, []byte(signed)))
	}
	status := func(proof string) int {
		return forward(server, "DPoP "+token, "GET", "/pages/open?a=b", "Dpop", proof).Code
	}
	good := prove("https://app.test/pages/open")
	want(t, "a good proof", status(good), 200)
	for name, proof := range map[string]string{
		"used": good, "none": "", "another path": prove("https://app.test/pages/other"), "Postern's host": prove("https://postern.test/pages/open"),
	} {
		want(t, name, status(proof), 401)
	}
}
