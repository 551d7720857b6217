package e2e_test

import (
	"context"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"connectrpc.com/connect"
	"golang.org/x/oauth2"
	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/client"
	"github.com/postern-authz/postern/examples/notes/gen/notesv1"
	"github.com/postern-authz/postern/examples/notes/gen/notesv1/notesv1connect"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/test/clitest"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/resolver"
)

// followNotes guards the example's service by the set "notes", and returns a client that calls it as an intern.
func followNotes(t *testing.T, server *servertest.Server) notesv1connect.NoteServiceClient {
	t.Helper()
	central, err := client.New(server.URL, oauth2.StaticTokenSource(&oauth2.Token{AccessToken: server.Issuer.Token(t, "notes", "follower")}))
	if err != nil {
		t.Fatal(err)
	}
	rules, err := central.Follow(t.Context(), "notes", client.WithFollowerName("notes@web-1"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(rules.Close)
	registry := resolver.NewRegistry()
	scope := registry.ServiceNamed(notesv1connect.NoteServiceName)
	for _, method := range []string{"GetNote", "UpdateNote", "MoveNote"} {
		_ = resolver.Func(scope, method, inWiki) // The guard reports these errors.
	}
	guard, err := interceptor.New(server.Issuer.Verifier(t), rules, registry, interceptor.WithAudit(new(testkit.Trail)))
	if err != nil {
		t.Fatal(err)
	}
	mux := http.NewServeMux()
	mux.Handle(notesv1connect.NewNoteServiceHandler(notesv1connect.UnimplementedNoteServiceHandler{}, guard.HandlerOption()))
	return notesv1connect.NewNoteServiceClient(server.As(t, "intern"), testkit.Serve(t, mux).URL)
}

func inWiki(_ context.Context, _ proto.Message, authz *resolver.AuthzContext) error {
	authz.SetDimension("namespace", "wiki")
	return nil
}

// TestTheRuleSetsPageWorksAsShown runs the page's commands, and does what its text says between them.
func TestTheRuleSetsPageWorksAsShown(t *testing.T) {
	t.Parallel()
	dir, server := t.TempDir(), servertest.Start(t, nil, servertest.WithStore(servertest.NewSQLite(t)))
	token := server.Issuer.Token(t, "dana", "admin")
	flags := " --server " + server.URL + " --token " + token
	awaitStatus := func(text string) {
		testkit.Eventually(t, "the status has "+text, func() bool { return strings.Contains(clitest.Run(t, "rules status --json"+flags).Out, text) })
	}
	var notes notesv1connect.NoteServiceClient
	wantCall := func(code connect.Code) {
		testkit.Eventually(t, "the call is "+code.String(), func() bool {
			_, err := notes.GetNote(t.Context(), new(notesv1.GetNoteRequest))
			return connect.CodeOf(err) == code
		})
	}
	afterBlock := []func(){
		func() {
			notes = followNotes(t, server)
			testkit.Eventually(t, "the methods are reported", func() bool {
				return strings.Contains(clitest.Run(t, "rules push notes --dry-run "+filepath.Join(dir, "notes")+flags).Out, "reported methods\n")
			})
		},
		func() {},
		func() {
			awaitStatus(`"behind": 0`)
			wantCall(connect.CodePermissionDenied)
			awaitStatus(`"shadow_disagreements": 1`)
		},
		func() {
			clitest.Run(t, "rules promote notes"+flags).Want(t, 0, "+ role:intern gains")
			wantCall(connect.CodeUnimplemented)
		},
		func() { wantCall(connect.CodePermissionDenied) },
	}
	blocks := consoleBlocks(t, "rule-sets.md")
	if len(blocks) != len(afterBlock) {
		t.Fatalf("the page has %d blocks, want %d", len(blocks), len(afterBlock))
	}
	for i, block := range blocks {
		runConsoleBlock(t, dir, block[1], "POSTERN_SERVER="+server.URL, "POSTERN_TOKEN="+token)
		afterBlock[i]()
	}
}
