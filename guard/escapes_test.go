package guard_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/resolver"
)

func TestADenyHoldsForAValueThatTheRouterLeftUndecoded(t *testing.T) {
	t.Parallel()
	f := newFixture(t, rules+`
p, role:outsider, probe.*, *, namespace=kim@example.com, deny
p, role:outsider, probe.secret, *, *, deny
p, role:outsider, probe.*, purge, *, deny
p, role:raw, probe.*, *, namespace=a%252Fb, allow
`).start(t)
	// Like chi and echo, this reads the raw path if there is one.
	server := testkit.Serve(t, f.guard.Route(func(request *http.Request, authz *resolver.AuthzContext) error {
		path := request.URL.RawPath
		if path == "" {
			path = request.URL.Path
		}
		segments := strings.Split(path, "/")
		authz.ResourceType, authz.Action = "probe."+segments[1], segments[2]
		authz.SetDimension("namespace", segments[3])
		return nil
	}, greet))
	for _, test := range []struct {
		roles, path string
		allowed     bool
	}{
		{"admin outsider", "/thing/read/h%72", false},
		{"admin outsider", "/thing/read/h%2572", false},
		{"admin outsider", "/thing/read/kim%40example.com", false},
		{"admin outsider", "/secre%74/read/legal", false},
		{"admin outsider", "/thing/purg%65/legal", false},
		{"admin outsider", "/thing/read/lee%40example.com", true},
		{"admin outsider", "/thing/read/100%25", true},
		{"raw", "/thing/read/a%2Fb", true},
		{"hr", "/thing/read/h%72", false},
	} {
		client := testkit.WithToken(server.Client(), f.issuer.Token(t, "alice", strings.Fields(test.roles)...))
		got := testkit.Fetch(t, client, http.MethodGet, server.URL+test.path, "")
		record := f.trail.Last()
		replayed := interceptor.Replay(t.Context(), f.policy.Current().Policy, &record)
		if (got.Status == http.StatusOK) != test.allowed || replayed.Allowed != test.allowed {
			t.Errorf("%+v: got %d and the record %+v, which replays as %+v", test, got.Status, record, replayed)
		}
	}
}
