package bench_test

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	openfgav1 "github.com/openfga/api/proto/openfga/v1"
	"github.com/openfga/language/pkg/go/transformer"
	"github.com/openfga/openfga/pkg/logger"
	"github.com/openfga/openfga/pkg/server"
	"github.com/openfga/openfga/pkg/storage"
	"github.com/openfga/openfga/pkg/storage/memory"
	"github.com/openfga/openfga/pkg/storage/migrate"
	"github.com/openfga/openfga/pkg/storage/sqlcommon"
	"github.com/openfga/openfga/pkg/storage/sqlite"

	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/directory"
	"github.com/postern-authz/postern/internal/model/relations"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/test/testkit"
)

const fgaModel = `model
  schema 1.1
type user
type group
  relations
    define member: [user, group#member]
type organization
  relations
    define admin: [user]
type project
  relations
    define organization: [organization]
    define writer: [user, group#member] or admin from organization
    define reader: [user, group#member] or writer
type document
  relations
    define project: [project]
    define reader: [user] or reader from project
`

const tuplesPerOrganization = 1000

// tuplesOf gives each organization an admin, 20 projects, 600 documents, and 319 users in 20 teams of 4 divisions.
func tuplesOf(organizations int) []string {
	var tuples []string
	for organization := range organizations {
		add := func(count, per int, format string) {
			for i := range count {
				tuples = append(tuples, fmt.Sprintf(format, organization, i, i%per))
			}
		}
		add(1, 1, "organization:%[1]d#admin@user:%[1]d-%[2]d")
		add(20, 1, "project:%[1]d-%[2]d#organization@organization:%[1]d")
		add(600, 20, "document:%[1]d-%[2]d#project@project:%[1]d-%[3]d")
		add(319, 20, "group:team-%[1]d-%[3]d#member@user:%[1]d-%[2]d")
		add(20, 20, "project:%[1]d-%[2]d#writer@group:team-%[1]d-%[3]d#member")
		add(20, 4, "group:division-%[1]d-%[3]d#member@group:team-%[1]d-%[2]d#member")
		add(20, 4, "project:%[1]d-%[2]d#reader@group:division-%[1]d-%[3]d#member")
	}
	return tuples
}

// checker says whether a user may read a document.
type checker func(user, document string) bool

func posternChecker(tb testing.TB, tuples []string) checker {
	tb.Helper()
	compiled, _, err := snapshot.Compile(bundle.Folder{Bundles: []source.File{
		{Name: "model.fga", Data: []byte(fgaModel)},
		{Name: "tuples.json", Data: fmt.Appendf(nil, `{"relations": {"tuples": %s}}`, must(json.Marshal(tuples))(tb))},
	}}, snapshot.Options{})
	if err != nil {
		tb.Fatal(err)
	}
	return func(user, document string) bool {
		chain := []*model.Subject{directory.ResolveName(compiled.Directory, user)}
		return compiled.Decide(chain, &model.Question{Action: "reader"}, new(relations.Resource(document))).Allowed
	}
}

// datastores are those that OpenFGA can embed. The one in memory has no index.
var datastores = map[string]func(testing.TB) storage.OpenFGADatastore{
	"memory": func(testing.TB) storage.OpenFGADatastore { return memory.New() },
	"sqlite": func(tb testing.TB) storage.OpenFGADatastore {
		tb.Helper()
		path := filepath.Join(tb.TempDir(), "openfga.db")
		if err := migrate.RunMigrations(migrate.MigrationConfig{Engine: "sqlite", URI: path, Timeout: time.Minute, PingTimeout: time.Minute, Logger: logger.NewNoopLogger()}); err != nil {
			tb.Fatal(err)
		}
		return must(sqlite.New(path, sqlcommon.NewConfig(sqlcommon.WithMaxIdleConns(16))))(tb)
	},
}

// openFGAChecker is called in process, with the model's id. Like Postern, it has no cache of answers.
func openFGAChecker(tb testing.TB, datastore storage.OpenFGADatastore, tuples []string) checker {
	tb.Helper()
	ctx, peer := tb.Context(), must(server.NewServerWithOpts(server.WithDatastore(datastore)))(tb)
	tb.Cleanup(peer.Close)
	store := must(peer.CreateStore(ctx, &openfgav1.CreateStoreRequest{Name: "bench"}))(tb).GetId()
	parsed := must(transformer.TransformDSLToProto(fgaModel))(tb)
	modelID := must(peer.WriteAuthorizationModel(ctx, &openfgav1.WriteAuthorizationModelRequest{
		StoreId: store, SchemaVersion: parsed.GetSchemaVersion(), TypeDefinitions: parsed.GetTypeDefinitions(),
	}))(tb).GetAuthorizationModelId()
	for chunk := range slices.Chunk(tuples, datastore.MaxTuplesPerWrite()) {
		writes := new(openfgav1.WriteRequestWrites)
		for _, tuple := range chunk {
			object, rest, _ := strings.Cut(tuple, "#")
			relation, user, _ := strings.Cut(rest, "@")
			writes.TupleKeys = append(writes.TupleKeys, &openfgav1.TupleKey{Object: object, Relation: relation, User: user})
		}
		must(peer.Write(ctx, &openfgav1.WriteRequest{StoreId: store, AuthorizationModelId: modelID, Writes: writes}))(tb)
	}
	return func(user, document string) bool {
		key := &openfgav1.CheckRequestTupleKey{User: user, Relation: "reader", Object: document}
		return must(peer.Check(ctx, &openfgav1.CheckRequest{StoreId: store, AuthorizationModelId: modelID, TupleKey: key}))(tb).GetAllowed()
	}
}

// agreedQuestions returns questions from all over the tuples, once both have given the same answers to them.
func agreedQuestions(tb testing.TB, organizations, count int, ours, theirs checker) [][2]string {
	tb.Helper()
	questions, allowed := make([][2]string, count), 0
	for i := range questions {
		user, document := fmt.Sprintf("user:%d-%d", i%organizations, i*31%319), fmt.Sprintf("document:%d-%d", i%organizations, i*i*7919%600)
		questions[i] = [2]string{user, document}
		answer := ours(user, document)
		if answer != theirs(user, document) {
			tb.Fatalf("on %s and %s, OpenFGA does not say %t", user, document, answer)
		}
		if answer {
			allowed++
		}
	}
	if allowed < count/10 || allowed > count*9/10 {
		tb.Fatalf("%d of %d questions are allowed", allowed, count)
	}
	return questions
}

func TestRelationsAgree(t *testing.T) {
	t.Parallel()
	tuples := tuplesOf(1)
	if len(tuples) != tuplesPerOrganization {
		t.Fatalf("an organization has %d tuples", len(tuples))
	}
	agreedQuestions(t, 1, 200, posternChecker(t, tuples), openFGAChecker(t, memory.New(), tuples))
}

func BenchmarkRelations(b *testing.B) {
	const organizations = 10_000 / tuplesPerOrganization
	tuples := tuplesOf(organizations)
	ours := posternChecker(b, tuples)
	for name, open := range datastores {
		b.Run(name, func(b *testing.B) {
			theirs := openFGAChecker(b, open(b), tuples)
			questions := agreedQuestions(b, organizations, 1000, ours, theirs)
			roundRobin := func(check checker) func() {
				next := 0
				return func() {
					next = (next + 1) % len(questions)
					check(questions[next][0], questions[next][1])
				}
			}
			b.Logf("Postern %.0f ns, OpenFGA %.0f ns", 1e9*testkit.Seconds(roundRobin(ours)), 1e9*testkit.Seconds(roundRobin(theirs)))
			testkit.AtLeast(b, "openfga/postern", testkit.Ratio(roundRobin(theirs), roundRobin(ours)), 200)
		})
	}
}
