package cli_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/postern-authz/postern/internal/test/clitest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestExpectedETagHoldsUntilItsObjectChanges(t *testing.T) {
	t.Parallel()
	flags := adminOf(t, startStore(t))
	const bob = "entities: [{id: 'user:bob', roles: [applied]}]"
	clitest.Pipe(t, "entities: [{id: 'user:ann'}, {id: 'user:bob'}]", "apply -"+flags).Want(t, 0, "2 created")
	for _, write := range []string{"edit entity user:bob --add roles=edited", "apply -", "delete entity user:bob"} {
		etag := strings.TrimSpace(clitest.Run(t, "get entity user:bob --etag"+flags).Want(t, 0, ""))
		clitest.Run(t, "edit entity user:ann --add roles="+etag+flags).Want(t, 0, "1 updated")
		clitest.Pipe(t, bob, write+" --expected-etag "+etag+flags).Want(t, 0, "entity user:bob")
		clitest.Pipe(t, bob, write+" --expected-etag "+etag+flags).Want(t, 2, "aborted")
	}
}

func TestDevLetsSetIAMPolicyGrant(t *testing.T) {
	t.Parallel()
	for flags, want := range map[string]int{"--dev": http.StatusOK, "--dev --set-iam-policy-grants=false": http.StatusForbidden} {
		server := clitest.Serve(t, flags)
		token := server.Mint(t, "--subject sam --role admin")
		clitest.Pipe(t, "relations: {tuples: ['project:web#set_iam_policy@user:sam']}", "apply - --server "+server.URL+" --token "+token).Want(t, 0, "1 created")
		reply := testkit.Fetch(t, testkit.WithToken(testkit.HTTP2Client(t), token), http.MethodPost, server.URL+"/postern.v1.GrantService/AddGrants",
			`{"object": "project:web", "grants": [{"relation": "writer", "subject": "user:bob"}]}`)
		if reply.Status != want {
			t.Errorf("%s: got %s", flags, reply.Body)
		}
	}
}
