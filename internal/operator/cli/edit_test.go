package cli_test

import (
	"strings"
	"testing"

	"github.com/postern-authz/postern/internal/test/clitest"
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
