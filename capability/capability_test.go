package capability_test

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/capability"
	"github.com/postern-authz/postern/internal/test/servertest"
)

func TestChecker(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, servertest.Files{
		"rules.csv":   "p, role:hub, iam.capability, read, *, allow\n",
		"policy.yaml": "iam: {accounts: [{id: 100}, {id: 200, capabilities: [enroll_things]}]}",
	})
	const unqualified = "account not qualified contact platform support"
	for name, test := range map[string]struct {
		role, account string
		code          connect.Code
		status        int
		body          string
	}{
		"qualified":              {"hub", "200", 0, http.StatusNoContent, ""},
		"not qualified":          {"hub", "100", connect.CodePermissionDenied, http.StatusForbidden, unqualified},
		"an unknown account":     {"hub", "404", connect.CodePermissionDenied, http.StatusForbidden, unqualified},
		"all accounts":           {"hub", "*", connect.CodePermissionDenied, http.StatusForbidden, unqualified},
		"no account":             {"hub", "", connect.CodePermissionDenied, http.StatusForbidden, unqualified},
		"the service is refused": {"nobody", "200", connect.CodeUnavailable, http.StatusServiceUnavailable, "could not be checked"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			checker := capability.NewChecker(server.As(t, test.role), server.URL)
			err := checker.Require(t.Context(), test.account, "enroll_things")
			if (err == nil) != (test.code == 0) || errors.Is(err, capability.ErrNotQualified) != (test.body == unqualified) {
				t.Errorf("got %v", err)
			}
			if test.code != 0 {
				servertest.WantError(t, err, test.code, test.body)
			}
			next := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusNoContent) })
			got := httptest.NewRecorder()
			checker.Handler("enroll_things", func(*http.Request) string { return test.account }, next).
				ServeHTTP(got, httptest.NewRequestWithContext(t.Context(), http.MethodPost, "/things", nil))
			if body := got.Body.String(); got.Code != test.status || !strings.Contains(body, test.body) || strings.Contains(body, "decision") {
				t.Errorf("got %d, %s", got.Code, body)
			}
		})
	}
}
