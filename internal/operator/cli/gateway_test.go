package cli_test

import (
	"errors"
	"net/http"
	"strings"
	"testing"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/internal/test/clitest"
	"github.com/postern-authz/postern/internal/test/gatewaytest"
	"github.com/postern-authz/postern/internal/test/servertest"
)

func TestGatewayExample(t *testing.T) {
	t.Parallel()
	policy := gatewaytest.Example(t, "policy")
	clitest.Pipe(t, "", "test "+policy).Want(t, 0, "4 passed, 0 failed")
	clitest.Pipe(t, "", "lint "+policy).Want(t, 0, "0 errors, 0 warnings, 0 notes")
}

func TestCheckFollowsAServersRoutes(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, nil, servertest.WithStore(servertest.NewSQLite(t)))
	server.Apply(t, `
relations: {tuples: ["project:web#writer@user:alice"]}
gateway:
  routes:
    - {name: edit, match: "PUT app.test/projects/{id}", object: "project:{id}", action: writer}
    - {name: health, match: /healthz, public: true}`)
	check := func(role, url string) clitest.Outcome {
		return clitest.Pipe(t, "", "check --subject user:alice --method PUT --url "+url+" --server "+server.URL+" --token "+server.Issuer.Token(t, "root", role))
	}
	check("admin", "https://app.test/projects/web").Want(t, 0, "route: edit, which asks for writer on project:web")
	check("admin", "https://app.test/projects/mail").Want(t, 1, "route: edit, which asks for writer on project:mail")
	check("admin", "/projects/web").Want(t, 1, "no route matches")
	check("admin", "/healthz").Want(t, 0, "the route is public")
	check("standard", "/healthz").Want(t, 2, "reading gateway.route")
}

func TestReplayOfAGatewaysRecords(t *testing.T) {
	t.Parallel()
	server := gatewaytest.Start(t)
	for _, path := range []string{"/projects/web/documents/7", "/projects/payroll/documents/7", "/healthz", "/other"} {
		gatewaytest.Send(t, server.Address, "app.test", gatewaytest.Request{
			Method: http.MethodGet, Target: "/gateway/envoy" + path, Headers: []string{"Authorization: " + gatewaytest.Bearer(t, server, "bob", "staff")},
		})
	}
	var log strings.Builder
	writer := audit.NewWriter(&log)
	if err := errors.Join(writer.Write(t.Context(), server.Trail.All()), writer.Close()); err != nil {
		t.Fatal(err)
	}
	result := clitest.Pipe(t, log.String(), "replay - --json --policy "+gatewaytest.Example(t, "policy"))
	result.Want(t, 0, `"replayed": 2`)
	result.Want(t, 0, `"decided_by_routes": 2`)
}
