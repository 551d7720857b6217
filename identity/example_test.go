package identity_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/lib/devissuer"
)

func ExampleVerifier_Authenticate() {
	issuerURL, token, stop := startIssuer()
	defer stop()

	verifier, err := identity.NewVerifier(identity.Issuer{URL: issuerURL, Audience: "postern"})
	if err != nil {
		fmt.Println(err)
		return
	}
	defer verifier.Close()

	principal, err := verifier.Authenticate(context.Background(), identity.Request{
		Header: http.Header{"Authorization": {"Bearer " + token}},
		Method: http.MethodGet, Host: "api.example.com", Path: "/reports",
	})
	if err != nil {
		fmt.Println(err)
		return
	}
	fmt.Println(principal.Subjects())
	// Output: [role:editor user:alice client:shop role:unknown]
}

func ExampleClaimNames_Principal() {
	claims, _ := structpb.NewStruct(map[string]any{"sub": "bob", "groups": []any{"ops", "audit"}})
	principal, err := identity.ClaimNames{Roles: []string{"groups"}, Prefix: "partner/"}.Principal(claims)
	if err != nil {
		fmt.Println(err)
		return
	}
	fmt.Println(principal.Name(), principal.Roles)
	// Output: user:partner/bob [partner/audit partner/ops]
}

func ExampleSubjects() {
	fmt.Println(identity.Subjects("client:batch", "batch", []string{"reader", "role:writer"}))
	// Output: [role:reader role:writer client:batch role:unknown]
}

// startIssuer stands in for an identity provider.
func startIssuer() (url, token string, stop func()) {
	server := httptest.NewUnstartedServer(nil)
	issuer := must(devissuer.New("http://" + server.Listener.Addr().String()))
	server.Config.Handler = issuer
	server.Start()
	return issuer.URL(), must(issuer.Mint(devissuer.Token{Subject: "alice", ClientID: "shop", Roles: []string{"editor"}})), server.Close
}
