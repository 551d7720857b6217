// Package health tells orchestrators whether the server is ready, over gRPC and at /healthz.
package health

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"slices"

	"connectrpc.com/connect"
	"connectrpc.com/grpchealth"
)

// liveness is the name to ask for to learn only that the process answers.
const liveness = "liveness"

// Checker answers health checks. They are public, so it never reveals a cause.
type Checker struct {
	// Services are the names that may be asked about, besides "", "all" and "liveness".
	Services []string
	// Ready returns why the server should get no traffic.
	Ready func() error
	// ReloadErr returns why the policy folder's content is not in force.
	ReloadErr func() error
}

// Check implements [grpchealth.Checker].
func (c *Checker) Check(_ context.Context, request *grpchealth.CheckRequest) (*grpchealth.CheckResponse, error) {
	switch name := request.Service; {
	case name != "" && name != "all" && name != liveness && !slices.Contains(c.Services, name):
		return nil, connect.NewError(connect.CodeNotFound, errors.New("unknown service"))
	case name == liveness || c.Ready() == nil:
		return &grpchealth.CheckResponse{Status: grpchealth.StatusServing}, nil
	default:
		return &grpchealth.CheckResponse{Status: grpchealth.StatusNotServing}, nil
	}
}

// ServeHTTP answers /healthz.
func (c *Checker) ServeHTTP(writer http.ResponseWriter, request *http.Request) {
	var body struct {
		Status string `json:"status"`
		Reload string `json:"reload,omitempty"`
	}
	code := http.StatusServiceUnavailable
	checked, err := c.Check(request.Context(), &grpchealth.CheckRequest{Service: request.URL.Query().Get("service")})
	switch {
	case err != nil:
		body.Status = "UNKNOWN"
	case checked.Status == grpchealth.StatusServing:
		body.Status, code = "SERVING", http.StatusOK
	default:
		body.Status = "NOT_SERVING"
	}
	if c.ReloadErr() != nil {
		body.Reload = "FAILED"
	}
	writer.Header().Set("Content-Type", "application/json")
	writer.WriteHeader(code)
	_ = json.NewEncoder(writer).Encode(body) //nolint:errchkjson // fails only if the client has gone
}
