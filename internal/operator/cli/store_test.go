package cli_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"connectrpc.com/connect"
	"github.com/google/go-cmp/cmp"
	"github.com/rogpeppe/go-internal/testscript"
	"google.golang.org/protobuf/encoding/protowire"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/model/guard"
	"github.com/postern-authz/postern/internal/model/models"
	"github.com/postern-authz/postern/internal/test/clitest"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

const storeRules = "p, role:admin, *, *, *, allow\np, role:hr-admin, policy.*, *, namespace=hr.io, allow"

func startStore(tb testing.TB) *servertest.Server {
	tb.Helper()
	return servertest.Start(tb, servertest.Files{"rules.csv": storeRules}, servertest.WithStore(servertest.NewSQLite(tb)))
}

// adminOf returns the flags with which to call a server as role:admin.
func adminOf(tb testing.TB, server *servertest.Server) string {
	tb.Helper()
	return " --server " + server.URL + " --token " + server.Issuer.Token(tb, "caller", "admin")
}

// TestStoreScripts gives each script a server with an empty store, and another at $SECOND.
func TestStoreScripts(t *testing.T) {
	t.Parallel()
	testscript.Run(t, testscript.Params{
		Dir: "testdata/store", Cmds: scriptCommands,
		Setup: func(env *testscript.Env) error {
			first, second := startStore(t), startStore(t)
			env.Setenv("POSTERN_SERVER", first.URL)
			env.Setenv("POSTERN_TOKEN", first.Issuer.Token(t, "caller", "admin"))
			env.Setenv("HR_TOKEN", first.Issuer.Token(t, "caller", "hr-admin"))
			env.Setenv("SECOND", second.URL)
			env.Setenv("SECOND_TOKEN", second.Issuer.Token(t, "caller", "admin"))
			return nil
		},
	})
}

func TestGetListsEveryPageAndDeleteTakesAnyNumber(t *testing.T) {
	t.Parallel()
	flags := adminOf(t, startStore(t))
	var input, keys strings.Builder
	for i := range 2100 {
		key := fmt.Sprintf("user:%04d%s", i, strings.Repeat("x", 500))
		fmt.Fprintf(&input, "- id: %s\n", key)
		fmt.Fprintln(&keys, key)
	}
	clitest.Pipe(t, "entities:\n"+input.String(), "apply -"+flags).Want(t, 0, "2100 created")
	if got := clitest.Run(t, "get entity"+flags).Want(t, 0, ""); got != keys.String() {
		t.Errorf("got %d keys, or another order", strings.Count(got, "\n"))
	}
	clitest.Run(t, "delete entity "+keys.String()+" user:nobody"+flags).Want(t, 2, `there is no entity "user:nobody"`)
	deleted := clitest.Run(t, "delete entity "+keys.String()+flags)
	deleted.Want(t, 0, "2100 deleted, 0 unchanged; revision 2\n")
	deleted.Want(t, 0, "sending part 2 of 2\n")
}

func TestApplySaysWhenItShowsOnlySomeProblems(t *testing.T) {
	t.Parallel()
	var input strings.Builder
	for i := range 200 {
		fmt.Fprintf(&input, "  - {namespace: nowhere.io, name: a%d, rule: ANY_OF, values: [v]}\n", i)
	}
	refused := clitest.Pipe(t, "abac:\n  attributes:\n"+input.String(), "apply -"+adminOf(t, startStore(t)))
	refused.Want(t, 2, fmt.Sprintf("these are %d of 200 problems; nothing was changed", strings.Count(refused.Err, "<stdin>:")))
}

// faultyExport sends one good part, and leaves the rest of the stream to a function.
type faultyExport struct {
	posternv1connect.UnimplementedPolicyServiceHandler

	then func(*connect.ServerStream[posternv1.ExportResponse]) error
}

func (f faultyExport) Export(_ context.Context, _ *posternv1.ExportRequest, stream *connect.ServerStream[posternv1.ExportResponse]) error {
	if err := stream.Send(&posternv1.ExportResponse{Bundle: &posternv1.Bundle{Entities: []*posternv1.Entity{{Id: "user:alice"}}}}); err != nil {
		return err
	}
	return f.then(stream)
}

func TestAFailedExportLeavesNoUsablePartialOutput(t *testing.T) {
	t.Parallel()
	for want, then := range map[string]func(*connect.ServerStream[posternv1.ExportResponse]) error{
		`shutting down\x1b`: func(*connect.ServerStream[posternv1.ExportResponse]) error {
			return connect.NewError(connect.CodeUnavailable, errors.New("shutting down\x1b"))
		},
		"as new as the server": func(stream *connect.ServerStream[posternv1.ExportResponse]) error {
			newer := new(posternv1.Bundle)
			newer.ProtoReflect().SetUnknown(protowire.AppendString(protowire.AppendTag(nil, 999, protowire.BytesType), "a deny"))
			return stream.Send(&posternv1.ExportResponse{Bundle: newer})
		},
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			_, handler := posternv1connect.NewPolicyServiceHandler(faultyExport{then: then})
			flags := " --token any --server " + testkit.Serve(t, handler).URL
			for format, refusal := range map[string]string{"--json=false": "not valid YAML", "--json": "holds no objects"} {
				export, dir := "export "+format+flags, t.TempDir()
				old := filepath.Join(dir, "old.yaml")
				testkit.WriteFile(t, old, "the last good one")
				clitest.Run(t, export+" --output "+old).Want(t, 2, want)
				clitest.Run(t, export+" --output "+filepath.Join(dir, "new.yaml")).Want(t, 2, want)
				if left, err := os.ReadDir(dir); err != nil || len(left) != 1 || testkit.ReadFile(t, old) != "the last good one" {
					t.Errorf("the folder holds %v: %v", left, err)
				}

				piped := clitest.Run(t, export).Want(t, 2, want)
				clitest.Pipe(t, piped, "apply - --prune"+flags).Want(t, 2, refusal)
			}
		})
	}
}

func TestAWriteWithoutAnAnswerIsReportedAsUncertain(t *testing.T) {
	t.Parallel()
	proxy := testkit.Serve(t, http.HandlerFunc(func(writer http.ResponseWriter, _ *http.Request) { writer.WriteHeader(http.StatusGatewayTimeout) }))
	line := "delete entity user:alice --token any --server " + proxy.URL
	clitest.Run(t, line).Want(t, 2, "may or may not have been made")
	if got := clitest.Run(t, line+" --dry-run"); got.Code != 2 || strings.Contains(got.Err, "may or may not") {
		t.Errorf("got %+v", got)
	}
}

func TestAFolderServerCanBeReadButNotWritten(t *testing.T) {
	t.Parallel()
	flags := adminOf(t, servertest.Start(t, servertest.Files{"people.yaml": "entities: [{id: 'user:alice'}]"}))
	exported := clitest.Run(t, "export"+flags).Want(t, 0, "entities:\n  - id: user:alice\n")
	clitest.Pipe(t, exported, "apply -"+flags).Want(t, 2, "failed_precondition: this server takes its policy from a folder")
}

func TestEveryModelSurvivesAnExport(t *testing.T) {
	t.Parallel()
	for _, definition := range models.All {
		model := definition.Name
		if definition == guard.Definition {
			continue // Its cases are the server's own rules. Rule sets have a test of their own.
		}
		t.Run(model, func(t *testing.T) {
			t.Parallel()
			origin := adminOf(t, startStore(t))
			clitest.Run(t, "apply "+testkit.Shared(t, "cases/"+model)+origin).Want(t, 0, "; revision 1\n")
			want := clitest.Run(t, "export"+origin).Want(t, 0, model+":\n")
			for _, format := range []string{"--json=false", "--json"} {
				exported, store := clitest.Run(t, "export "+format+origin).Want(t, 0, ""), servertest.WithStore(servertest.NewSQLite(t))
				clitest.Pipe(t, exported, "apply --prune -"+origin).Want(t, 0, "0 created, 0 updated, 0 deleted")
				clitest.Pipe(t, exported, "apply -"+adminOf(t, servertest.Start(t, nil, store))).Want(t, 0, "; revision 1\n")
				// A new server has only what was stored.
				if diff := cmp.Diff(want, clitest.Run(t, "export"+adminOf(t, servertest.Start(t, nil, store))).Want(t, 0, "")); diff != "" {
					t.Errorf("with %s (-want +got):\n%s", format, diff)
				}
			}
		})
	}
}
