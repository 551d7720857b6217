package capability_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"

	"github.com/postern-authz/postern/capability"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
)

// fakeServer is a Postern server on which every account may enroll things.
type fakeServer struct {
	posternv1connect.UnimplementedCapabilityServiceHandler
}

func (fakeServer) GetCapabilities(context.Context, *posternv1.GetCapabilitiesRequest) (*posternv1.GetCapabilitiesResponse, error) {
	return &posternv1.GetCapabilitiesResponse{Capabilities: []string{"enroll_things"}}, nil
}

func ExampleChecker_Require() {
	mux := http.NewServeMux()
	mux.Handle(posternv1connect.NewCapabilityServiceHandler(fakeServer{}))
	postern := httptest.NewServer(mux)
	defer postern.Close()

	checker := capability.NewChecker(postern.Client(), postern.URL)
	fmt.Println(checker.Require(context.Background(), "200", "enroll_things"))
	fmt.Println(checker.Require(context.Background(), "200", "approve_licenses"))
	// Output:
	// <nil>
	// permission_denied: account not qualified contact platform support
}
