package service_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"connectrpc.com/connect"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/lib/source"
	policyfiles "github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
)

const (
	tupleRules = `p, role:admin, *, *, *, allow
p, role:docs, relations.*, *, type=doc, allow
p, role:all-but-teams, relations.*, *, *, allow
p, role:all-but-teams, relations.*, *, type=team, deny
`
	docsModel = `model
  schema 1.1
type user
type team
  relations
    define member: [user]
type doc
  relations
    define viewer: [user, team#member]
`
	teamTuple, docTuple = "team:t#member@user:alice", "doc:d#viewer@team:t#member"
)

// relationsWrite puts each tuple, or deletes it if it starts with "-". An empty model is left out.
func relationsWrite(model string, tuples ...string) *posternv1.ApplyRequest {
	section := new(posternv1.Relations)
	if model != "" {
		section.Model = &model
	}
	request := &posternv1.ApplyRequest{Bundle: &posternv1.Bundle{Relations: section}}
	for _, tuple := range tuples {
		if key, ok := strings.CutPrefix(tuple, "-"); ok {
			request.Deletes = append(request.Deletes, &posternv1.ObjectName{Kind: "relations.tuple", Key: key})
		} else {
			section.Tuples = append(section.Tuples, tuple)
		}
	}
	return request
}

func startWithDocs(t *testing.T) *servertest.Server {
	t.Helper()
	server := servertest.Start(t, servertest.Files{"rules.csv": tupleRules}, servertest.WithStore(servertest.NewSQLite(t)))
	if _, err := server.Policy(t, "admin").Apply(t.Context(), relationsWrite(docsModel, teamTuple, docTuple)); err != nil {
		t.Fatal(err)
	}
	return server
}

// relationCode asks about a chain of principals.
func relationCode(t *testing.T, server *servertest.Server, relation, object string, principals ...string) string {
	t.Helper()
	entities := make([]string, len(principals))
	for i, principal := range principals {
		entities[i] = "{'principal': '" + principal + "'}"
	}
	got, err := v2(t, server, "admin").GetDecision(t.Context(), single(t, chain(entities...), relation, "{'object': '"+object+"'}"))
	if err != nil {
		t.Fatal(err)
	}
	return got.GetDecision().GetReason().GetCode()
}

func TestRelationsCasesHoldInAStore(t *testing.T) {
	t.Parallel()
	dir := testkit.Shared(t, "cases/relations")
	server := servertest.Start(t, nil, servertest.WithStore(servertest.NewSQLite(t)))
	server.Apply(t, testkit.ReadFile(t, filepath.Join(dir, "policy.yaml")))
	tests, err := policyfiles.DecodeTests(source.File{Name: "tests.yaml", Data: []byte(testkit.ReadFile(t, filepath.Join(dir, "relations.test.yaml")))})
	if err != nil {
		t.Fatal(err)
	}
	restarted := servertest.Start(t, nil, servertest.WithStore(server.Store))
	for _, test := range tests {
		for _, server := range []*servertest.Server{server, restarted} {
			got := relationCode(t, server, test.GetAction(), test.GetResource().GetObject(), test.GetSubject())
			if (got == "ALLOWED") != (test.GetExpect() == "allow") || test.GetReason() != "" && got != test.GetReason() {
				t.Errorf("%s: got %s", test.GetName(), got)
			}
		}
	}
}

func TestRelationsSubjects(t *testing.T) {
	t.Parallel()
	server := startWithDocs(t)
	for principals, want := range map[string]string{
		"user:alice": "ALLOWED", "user:alice user:bob": "NO_MATCH", "user:*": "INVALID_SUBJECT", "team:t#member": "INVALID_SUBJECT", "robot:r": "INVALID_SUBJECT",
	} {
		if got := relationCode(t, server, "viewer", "doc:d", strings.Fields(principals)...); got != want {
			t.Errorf("%s: got %s, want %s", principals, got, want)
		}
	}
}

func TestRelationsWritesAreCheckedAndConfined(t *testing.T) {
	t.Parallel()
	server := startWithDocs(t)
	const refused = connect.CodePermissionDenied
	noTeams := strings.Replace(docsModel, ", team#member", "", 1)
	dropModel := &posternv1.ApplyRequest{Deletes: []*posternv1.ObjectName{{Kind: "relations.model", Key: "model"}}}
	for name, test := range map[string]struct {
		role    string
		request *posternv1.ApplyRequest
		want    connect.Code
		text    string
	}{
		"its own type":                {"docs", relationsWrite("", "doc:e#viewer@team:t#member", "-"+docTuple), 0, ""},
		"another type":                {"docs", relationsWrite("", "team:t#member@user:bob"), refused, ""},
		"a denied type, after spaces": {"all-but-teams", relationsWrite("", " team:t#member@user:bob"), refused, ""},
		"deleting another's":          {"docs", relationsWrite("", "-"+teamTuple), refused, ""},
		"deleting what another lacks": {"docs", relationsWrite("", "-team:t#member@user:bob"), refused, ""},
		"deleting what it lacks":      {"docs", relationsWrite("", "-doc:d#viewer@user:bob"), connect.CodeNotFound, ""},
		"the model":                   {"docs", relationsWrite(docsModel + "type more\n"), refused, ""},
		"the model, past a deny":      {"all-but-teams", relationsWrite(docsModel + "type more\n"), refused, ""},
		"a tuple with no place":       {"docs", relationsWrite("", "doc:d#owner@user:bob"), connect.CodeInvalidArgument, `no relation "owner"`},
		"a faulty model":              {"admin", relationsWrite(docsModel + "type doc\n"), connect.CodeInvalidArgument, "line 10, column 6: the type doc is defined twice"},
		"a model that orphans":        {"admin", relationsWrite(noTeams), connect.CodeFailedPrecondition, docTuple},
		"with its orphans":            {"admin", relationsWrite(noTeams, "-"+docTuple), 0, ""},
		"removing the model":          {"admin", dropModel, connect.CodeFailedPrecondition, docTuple + ", " + teamTuple},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test.request.DryRun = true
			if _, err := server.Policy(t, test.role).Apply(t.Context(), test.request); test.want != 0 {
				servertest.WantError(t, err, test.want, test.text)
			} else if err != nil {
				t.Error(err)
			}
		})
	}
}

func TestTuplesAreExportedListedWatchedAndPruned(t *testing.T) {
	t.Parallel()
	server := startWithDocs(t)
	admin, docs := server.Policy(t, "admin"), server.Policy(t, "docs")
	servertest.WantMessage(t, export(t, admin), nil, relationsWrite(docsModel, docTuple, teamTuple).GetBundle())
	servertest.WantMessage(t, export(t, docs), nil, relationsWrite("", docTuple).GetBundle())

	const replacement = "doc:d#viewer@user:bob"
	next := watch(t, server, "docs", nil)
	prune := relationsWrite("", replacement)
	prune.Prune = true
	if got, err := docs.Apply(t.Context(), prune); changesOf(got) != "revision 2, 0 unchanged; DELETE "+docTuple+"; CREATE "+replacement {
		t.Fatalf("got %s, %v", changesOf(got), err)
	}
	wantNext(t, next, "1", "2 -"+docTuple)
	if got, err := admin.List(t.Context(), &posternv1.ListRequest{Kind: "relations.tuple"}); !slices.Equal(got.GetKeys(), []string{replacement, teamTuple}) {
		t.Errorf("got %v, %v", got, err)
	}
	if got := relationCode(t, server, "viewer", "doc:d", "user:alice"); got != "NO_MATCH" {
		t.Errorf("after its tuple is gone, got %s", got)
	}
}

func TestModelFileIsPartOfTheFolder(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, servertest.Files{"model.fga": docsModel, "tuples.yaml": "relations: {tuples: ['" + teamTuple + "']}"})
	testkit.WriteFile(t, filepath.Join(server.Dir, "model.fga"), strings.Replace(docsModel, "[user]\n", "[user]\n    define guest: member\n", 1))
	testkit.Eventually(t, "the model is reloaded", func() bool { return relationCode(t, server, "guest", "team:t", "user:alice") == "ALLOWED" })

	_, err := service.New(t.Context(), service.Config{Issuers: []identity.Issuer{server.Issuer.Config()}, Policy: os.DirFS(server.Dir), Store: servertest.NewSQLite(t)})
	if err == nil || !strings.Contains(err.Error(), "model.fga: objects come from the store or from the folder") {
		t.Errorf("beside a store, got %v", err)
	}
}
