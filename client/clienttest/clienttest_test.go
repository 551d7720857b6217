package clienttest_test

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"testing"
	"testing/fstest"

	"connectrpc.com/connect"
	"go.uber.org/goleak"

	"github.com/postern-authz/postern/client"
	"github.com/postern-authz/postern/client/clienttest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func Example() {
	server, err := clienttest.NewServer(fstest.MapFS{
		"policy.yaml": {Data: []byte(`relations: {tuples: ["project:web#writer@user:alice"]}`)},
	})
	if err != nil {
		fmt.Println(err)
		return
	}
	defer server.Close()

	central := server.Client() // Give this to the code under test.
	fmt.Println(central.Check(context.Background(), client.User("alice"), "reader", client.Object("project:web")))
	// Output: true <nil>
}

func start(t *testing.T, policy fs.FS, options ...clienttest.Option) *clienttest.Server {
	t.Helper()
	server, err := clienttest.NewServer(policy, options...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(server.Close)
	return server
}

func TestServersShareNothingAndCloseLikeAnOutage(t *testing.T) {
	t.Parallel()
	first, second := start(t, nil), start(t, nil)
	check := func(server *clienttest.Server) (bool, error) {
		return server.Client().Check(t.Context(), client.User("bob"), "reader", client.Object("project:web"))
	}
	if _, err := first.Client().AddTuples(t.Context(), "project:web#reader@user:bob"); err != nil {
		t.Fatal(err)
	}
	for server, want := range map[*clienttest.Server]bool{first: true, second: false} {
		if allowed, err := check(server); err != nil || allowed != want {
			t.Errorf("got %t, %v; want %t", allowed, err, want)
		}
	}
	first.Close()
	if allowed, err := check(first); allowed || connect.CodeOf(err) != connect.CodeUnavailable {
		t.Errorf("once closed: got %t, %v", allowed, err)
	}
}

func TestTheFoldersRulesSayWhoMayAsk(t *testing.T) {
	t.Parallel()
	server := start(t, fstest.MapFS{"guard/rules.csv": {Data: []byte("p, client:notes, authorization.decision, read, *, allow\n")}})
	for clientID, want := range map[string]bool{"notes": true, "billing": false} {
		if _, err := server.ClientAs(clientID).Check(t.Context(), client.User("bob"), "reader", client.Object("project:web")); (err == nil) != want {
			t.Errorf("%s got %v", clientID, err)
		}
	}
}

func TestARuleSetComesFromItsFolder(t *testing.T) {
	t.Parallel()
	rules := fstest.MapFS{"rules.csv": {Data: []byte("p, user:bob, notes.note, read, *, allow\n")}}
	central := start(t, nil, clienttest.WithRuleSet("notes", rules)).Client()
	if allowed, err := central.Check(t.Context(), client.User("bob"), "read", client.Typed{RuleSet: "notes", Type: "notes.note"}); !allowed {
		t.Errorf("got a denial, or %v", err)
	}
}

func TestEveryExampleFolderLoads(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"apps", "authzen", "iam", "relations"} {
		start(t, os.DirFS("../../examples/"+name))
	}
}

func TestAMistakeIsReportedWithItsLine(t *testing.T) {
	t.Parallel()
	_, err := clienttest.NewServer(fstest.MapFS{"policy.yaml": {Data: []byte("relations:\n  tuples:\n    - project:web#raeder@user:bob\n")}})
	if err == nil || !strings.Contains(err.Error(), "policy.yaml:3") {
		t.Errorf("got %v", err)
	}
}
