// Command consumer guards a route with the library, and calls it with each token among its arguments.
package main

import (
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"os"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/resolver"
)

func main() {
	issuer, tokens := os.Args[1], os.Args[2:]
	verifier, err := identity.NewVerifier(identity.Issuer{URL: issuer, Audience: "postern"})
	if err != nil {
		log.Fatal(err)
	}
	defer verifier.Close()
	policy, err := casbin.Parse([]casbin.File{{Name: "rules.csv", Data: []byte("p, role:reader, report, read, *, allow")}})
	if err != nil {
		log.Fatal(err)
	}
	guard, err := interceptor.New(verifier, policy, nil)
	if err != nil {
		log.Fatal(err)
	}
	resolve := func(_ *http.Request, authz *resolver.AuthzContext) error {
		authz.ResourceType = "report"
		return nil
	}
	route := guard.Route(resolve, http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	for _, token := range tokens {
		request, reply := httptest.NewRequest(http.MethodGet, "/report", nil), httptest.NewRecorder()
		request.Header.Set("Authorization", "Bearer "+token)
		route.ServeHTTP(reply, request)
		fmt.Println(reply.Code)
	}
}
