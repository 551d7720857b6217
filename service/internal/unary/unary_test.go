package unary_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/policy/admin"
	"github.com/postern-authz/postern/service/internal/unary"
)

func TestErrorsNameTheRequestType(t *testing.T) {
	t.Parallel()
	service := unary.NewService(nil, posternv1.File_postern_v1_grant_service_proto, unary.Methods{
		"ListGrants": unary.Operation(func(*admin.Tx, *posternv1.AddGrantsRequest) (*posternv1.AddGrantsResponse, error) {
			panic("not reached")
		}),
	})
	err := service.Register(nil)
	for _, want := range []string{"ListGrants has no handler that takes postern.v1.ListGrantsRequest", "AddGrants has no handler"} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}

	path, handler := service.NewHandler()
	request, response := httptest.NewRequestWithContext(t.Context(), http.MethodPost, path+"ListGrants", strings.NewReader("\xff")), httptest.NewRecorder()
	request.Header.Set("Content-Type", "application/proto")
	handler.ServeHTTP(response, request)
	if body := response.Body.String(); !strings.Contains(body, "unmarshal into *posternv1.AddGrantsRequest") {
		t.Errorf("a malformed body: got %s", body)
	}
}
