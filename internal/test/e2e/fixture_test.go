package e2e_test

import (
	"context"
	"fmt"
	"net/http"
	"path/filepath"
	"testing"

	"google.golang.org/protobuf/types/known/structpb"

	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
	"github.com/postern-authz/postern/gen/authorization/v2/authorizationv2connect"
	"github.com/postern-authz/postern/gen/entity"
	"github.com/postern-authz/postern/gen/policy"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/test/clitest"
	"github.com/postern-authz/postern/internal/test/issuertest"
	"github.com/postern-authz/postern/internal/test/pgtest"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestMain(m *testing.M) { clitest.Main(m) }

// databases return the URL of an empty store.
var databases = map[string]func(testing.TB) string{"SQLite": servertest.NewSQLite, "PostgreSQL": pgtest.Database}

const (
	platform = "https://example.com/attr/team/value/platform"
	// teams lets the members of the platform team read its data.
	teams = `
abac:
  namespaces: [{name: example.com}]
  attributes: [{namespace: example.com, name: team, rule: ANY_OF, values: [platform]}]
  subject_mappings:
    - {name: platform, value: "` + platform + `", actions: [read], when: [{all: [{selector: .team, in: [platform]}]}]}
`
)

// server is a process with a store, and clients that call it as role:admin.
type server struct {
	*clitest.Process

	audit string
	// flags make a command call it.
	flags     string
	policy    posternv1connect.PolicyServiceClient
	decisions authorizationv2connect.AuthorizationServiceClient
}

func start(tb testing.TB, store string, environment ...string) *server {
	tb.Helper()
	return startAuditing(tb, store, filepath.Join(tb.TempDir(), "audit.log"), environment...)
}

func startAuditing(tb testing.TB, store, audit string, environment ...string) *server {
	tb.Helper()
	issuer := issuertest.Start(tb)
	process := clitest.Serve(tb, "--audience postern --issuer "+issuer.URL()+" --audit "+audit, append(environment, "POSTERN_STORE="+store)...)
	token := issuer.Token(tb, "caller", "admin")
	client := testkit.WithToken(testkit.HTTP2Client(tb), token)
	s := &server{
		Process: process, audit: audit, flags: " --server " + process.URL + " --token " + token,
		policy:    posternv1connect.NewPolicyServiceClient(client, process.URL),
		decisions: authorizationv2connect.NewAuthorizationServiceClient(client, process.URL),
	}
	testkit.Eventually(tb, "the server is ready", func() bool { return s.isReady(tb) })
	return s
}

func (s *server) isReady(tb testing.TB) bool {
	tb.Helper()
	return testkit.Fetch(tb, http.DefaultClient, http.MethodGet, s.URL+"/healthz", "").Status == http.StatusOK
}

// apply stores a YAML bundle, and returns the revision.
func (s *server) apply(tb testing.TB, text string) uint64 {
	tb.Helper()
	return s.write(tb, &posternv1.ApplyRequest{Bundle: servertest.Bundle(tb, text)})
}

func (s *server) write(tb testing.TB, request *posternv1.ApplyRequest) uint64 {
	tb.Helper()
	response, err := s.policy.Apply(tb.Context(), request)
	if err != nil {
		tb.Fatal(err)
	}
	return response.GetRevision()
}

// export returns what `postern export` prints, which must be of the given revision.
func (s *server) export(tb testing.TB, revision uint64) string {
	tb.Helper()
	return clitest.Run(tb, "export"+s.flags).Want(tb, 0, fmt.Sprintf("exported revision %d\n", revision))
}

// ask asks whether a principal may read the platform team's data.
func (s *server) ask(ctx context.Context, principal string, minRevision uint64) (*authzv2.GetDecisionResponse, error) {
	return s.decisions.GetDecision(ctx, &authzv2.GetDecisionRequest{
		EntityIdentifier: &authzv2.EntityIdentifier{Identifier: &authzv2.EntityIdentifier_EntityChain{EntityChain: &entity.EntityChain{
			Entities: []*entity.Entity{{EntityType: &entity.Entity_Principal{Principal: principal}}},
		}}},
		Action:      &policy.Action{Name: "read"},
		Resource:    &authzv2.Resource{Resource: &authzv2.Resource_AttributeValues_{AttributeValues: &authzv2.Resource_AttributeValues{Fqns: []string{platform}}}},
		MinRevision: minRevision,
	})
}

func (s *server) permits(tb testing.TB, principal string, minRevision uint64) bool {
	tb.Helper()
	response, err := s.ask(tb.Context(), principal, minRevision)
	if err != nil || response.GetRevision() < minRevision {
		tb.Fatalf("got %v for min_revision %d: %v", response, minRevision, err)
	}
	return response.GetDecision().GetDecision() == authzv2.Decision_DECISION_PERMIT
}

// joinTeam returns the write that puts principals in a team.
func joinTeam(team string, principals ...string) *posternv1.ApplyRequest {
	bundle := new(posternv1.Bundle)
	for _, principal := range principals {
		claims := &structpb.Struct{Fields: map[string]*structpb.Value{"team": structpb.NewStringValue(team)}}
		bundle.Entities = append(bundle.Entities, &posternv1.Entity{Id: principal, Claims: claims})
	}
	return &posternv1.ApplyRequest{Bundle: bundle}
}
