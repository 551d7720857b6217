package service_test

import (
	"context"
	"errors"
	"net/http"
	"sync/atomic"
	"testing"

	"google.golang.org/protobuf/types/known/structpb"

	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
	"github.com/postern-authz/postern/gen/entity"
	resolutionv2 "github.com/postern-authz/postern/gen/entityresolution/v2"
	"github.com/postern-authz/postern/gen/entityresolution/v2/entityresolutionv2connect"
	"github.com/postern-authz/postern/internal/test/issuertest"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
)

func TestResolveEntities(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, files)
	client := entityresolutionv2connect.NewEntityResolutionServiceClient(server.As(t, "admin"), server.URL)
	got, err := client.ResolveEntities(t.Context(), servertest.Parse[resolutionv2.ResolveEntitiesRequest](t,
		"{'entities': [{'ephemeralId': 'a', 'emailAddress': 'BOB@example.com'}, {'clientId': 'ci'}, "+claims("{'team': 'x'}")+", {}]}"))
	servertest.WantMessage(t, got, err, servertest.Parse[resolutionv2.ResolveEntitiesResponse](t, `{'entityRepresentations': [
		{'originalId': 'a', 'principal': 'user:bob', 'roles': ['contractor', 'editor'], 'additionalProps': [{'department': 'sales', 'emailAddress': 'bob@example.com'}]},
		{'originalId': 'entity_idx_1', 'principal': 'client:ci', 'additionalProps': [{'clientId': 'ci'}]},
		{'originalId': 'entity_idx_2', 'additionalProps': [{'team': 'x'}]},
		{'originalId': 'entity_idx_3', 'reason': {'code': 'INVALID_SUBJECT', 'detail': 'the entity has no name, address or claims'}}]}`))
}

func TestChainsFromTokensDecideLikeTheTokens(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, files)
	client := entityresolutionv2connect.NewEntityResolutionServiceClient(server.As(t, "admin"), server.URL)
	chains, err := client.CreateEntityChainsFromTokens(t.Context(), &resolutionv2.CreateEntityChainsFromTokensRequest{Tokens: []*entity.Token{
		{Jwt: server.Issuer.Token(t, "alice", "contractor")}, {Jwt: "forged"},
	}})
	if err != nil {
		t.Fatal(err)
	}
	whole := bulk()
	for _, made := range chains.GetEntityChains() {
		request := multi(t, "{}", "delete", values(lower), handbook)
		request.EntityIdentifier.Identifier = &authzv2.EntityIdentifier_EntityChain{EntityChain: made}
		whole.DecisionRequests = append(whole.DecisionRequests, request)
	}
	if got, err := v2(t, server, "admin").GetDecisionBulk(t.Context(), whole); codesOf(got) != "ALLOWED EXPLICIT_DENY INVALID_SUBJECT INVALID_SUBJECT" {
		t.Errorf("got %s, %v", codesOf(got), err)
	}
}

func remote(url string, client *http.Client) func(*service.Config) {
	return func(config *service.Config) { config.EntityResolverURL, config.EntityResolverClient = url, client }
}

func TestAnotherPosternAsTheResolver(t *testing.T) {
	t.Parallel()
	directory := servertest.Start(t, servertest.Files{"people.yaml": `entities: [{id: "user:zoe", email: z@example.com, roles: [editor, contractor], claims: {clearance: 3}}]`})
	server := servertest.Start(t, files, remote(directory.URL, directory.As(t, "admin")))
	got, err := v2(t, server, "admin").GetDecisionBulk(t.Context(), bulk(
		multi(t, chain("{'emailAddress': 'z@example.com'}"), "read", values(higher), handbook),
		multi(t, "{'token': {'jwt': '"+server.Issuer.Token(t, "zoe", "admin")+"'}}", "delete", handbook),
		multi(t, chain(user("alice")), "read", values(higher)), // The local bundle's entities no longer count.
	))
	if codesOf(got) != "ALLOWED ALLOWED EXPLICIT_DENY NOT_ENTITLED" {
		t.Errorf("got %s, %v", codesOf(got), err)
	}
}

func TestResolverCannotTakeAPartnersUserForOurs(t *testing.T) {
	t.Parallel()
	directory, partner := servertest.Start(t, files), issuertest.Start(t)
	server := servertest.Start(t, files, remote(directory.URL, directory.As(t, "admin")), func(config *service.Config) {
		config.Issuers = append(config.Issuers, partner.Config())
		config.Issuers[1].Prefix = "partner/"
	})
	got, err := v2(t, server, "admin").GetDecisionBulk(t.Context(), bulk(multi(t, "{'token': {'jwt': '"+partner.Token(t, "alice", "admin")+"'}}", "read", handbook)))
	if codesOf(got) != "ERROR" {
		t.Errorf("got %s, %v", codesOf(got), err)
	}
}

// foreignResolver knows users by name, as an identity provider's would.
type foreignResolver struct {
	entityresolutionv2connect.UnimplementedEntityResolutionServiceHandler

	people          map[string][]*structpb.Struct
	calls, entities atomic.Int64
	down            atomic.Bool
}

func (f *foreignResolver) ResolveEntities(_ context.Context, request *resolutionv2.ResolveEntitiesRequest) (*resolutionv2.ResolveEntitiesResponse, error) {
	f.calls.Add(1)
	f.entities.Add(int64(len(request.GetEntities())))
	if f.down.Load() {
		return nil, errors.New("down")
	}
	response := new(resolutionv2.ResolveEntitiesResponse)
	for _, named := range request.GetEntities() {
		if properties, ok := f.people[named.GetUserName()]; ok {
			response.EntityRepresentations = append(response.EntityRepresentations,
				&resolutionv2.EntityRepresentation{OriginalId: named.GetEphemeralId(), AdditionalProps: properties})
		}
	}
	return response, nil
}

func TestForeignResolverIsAskedOnceAndFailsClosed(t *testing.T) {
	t.Parallel()
	foreign := &foreignResolver{people: map[string][]*structpb.Struct{
		"zoe":   {servertest.Parse[structpb.Struct](t, "{'department': 'sales'}"), servertest.Parse[structpb.Struct](t, "{'roles': ['editor']}")},
		"ghost": nil,
	}}
	mux := http.NewServeMux()
	mux.Handle(entityresolutionv2connect.NewEntityResolutionServiceHandler(foreign))
	client := v2(t, servertest.Start(t, files, remote(testkit.Serve(t, mux).URL, nil)), "admin")
	// The mapping on `lower` holds for an entity with no department, so a failure must not look like one.
	whole := bulk(
		multi(t, chain(user("zoe"), "{'userName': 'kiosk', 'category': 'CATEGORY_ENVIRONMENT'}"), "delete", values(lower), handbook),
		multi(t, chain("{'principal': 'user:zoe'}"), "delete", values(lower)),
		multi(t, chain(user("ghost")), "delete", values(lower)),
		multi(t, chain(user("unanswered")), "delete", values(lower)),
		multi(t, "{'registeredResourceValueFqn': '"+designs+"'}", "read", values(engineering)),
	)
	if got, err := client.GetDecisionBulk(t.Context(), whole); codesOf(got) != "ALLOWED ALLOWED ALLOWED NOT_ENTITLED ERROR ALLOWED" {
		t.Errorf("got %s, %v", codesOf(got), err)
	}
	if calls, entities := foreign.calls.Load(), foreign.entities.Load(); calls != 1 || entities != 3 {
		t.Errorf("the resolver got %d calls with %d entities, want 1 with 3", calls, entities)
	}
	foreign.down.Store(true)
	if got, err := client.GetDecisionBulk(t.Context(), whole); codesOf(got) != "ERROR ERROR ERROR ERROR ERROR ALLOWED" {
		t.Errorf("with the resolver down, got %s, %v", codesOf(got), err)
	}
}
