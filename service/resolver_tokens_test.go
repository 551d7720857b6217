package service_test

import (
	"context"
	"encoding/base64"
	"errors"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/structpb"

	authzv1 "github.com/postern-authz/postern/gen/authorization"
	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
	"github.com/postern-authz/postern/gen/authorization/v2/authorizationv2connect"
	"github.com/postern-authz/postern/gen/entity"
	resolutionv2 "github.com/postern-authz/postern/gen/entityresolution/v2"
	"github.com/postern-authz/postern/gen/entityresolution/v2/entityresolutionv2connect"
	"github.com/postern-authz/postern/internal/lib/devissuer"
	"github.com/postern-authz/postern/internal/test/issuertest"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
)

// keycloakResolver behaves as OpenTDF's does over Keycloak: it verifies no token, ignores
// claims, and finds a user by preferred_username. Here that may also list several, or none.
type keycloakResolver struct {
	records                 map[string]*structpb.Struct
	chainCalls, entityCalls atomic.Int64
}

func (k *keycloakResolver) CreateEntityChainsFromTokens(_ context.Context, request *resolutionv2.CreateEntityChainsFromTokensRequest) (*resolutionv2.CreateEntityChainsFromTokensResponse, error) {
	k.chainCalls.Add(1)
	response := new(resolutionv2.CreateEntityChainsFromTokensResponse)
	for _, token := range request.GetTokens() {
		payload, err := base64.RawURLEncoding.DecodeString(strings.Split(token.GetJwt(), ".")[1])
		read := new(structpb.Struct)
		if err != nil || read.UnmarshalJSON(payload) != nil || read.GetFields()["preferred_username"] == nil {
			return nil, errors.New("the token names no user")
		}
		members := []*entity.Entity{{Category: entity.Entity_CATEGORY_ENVIRONMENT, EntityType: &entity.Entity_ClientId{ClientId: "portal"}}}
		for name := range strings.FieldsSeq(read.GetFields()["preferred_username"].GetStringValue()) {
			member := &entity.Entity{EphemeralId: name, Category: entity.Entity_CATEGORY_SUBJECT, EntityType: &entity.Entity_UserName{UserName: name}}
			if client, ok := strings.CutPrefix(name, "service-account-"); ok {
				member.EntityType = &entity.Entity_ClientId{ClientId: client}
			}
			members = append(members, member)
		}
		response.EntityChains = append(response.EntityChains, &entity.EntityChain{EphemeralId: token.GetEphemeralId(), Entities: members})
	}
	return response, nil
}

func (k *keycloakResolver) ResolveEntities(_ context.Context, request *resolutionv2.ResolveEntitiesRequest) (*resolutionv2.ResolveEntitiesResponse, error) {
	k.entityCalls.Add(1)
	response := new(resolutionv2.ResolveEntitiesResponse)
	for _, named := range request.GetEntities() {
		answer := &resolutionv2.EntityRepresentation{OriginalId: named.GetEphemeralId()}
		if record, ok := k.records[named.GetUserName()+named.GetClientId()]; ok {
			answer.AdditionalProps = []*structpb.Struct{record}
		} else if named.GetClaims() == nil {
			return nil, connect.NewError(connect.CodeNotFound, errors.New("no such user"))
		}
		response.EntityRepresentations = append(response.EntityRepresentations, answer)
	}
	return response, nil
}

func startWithKeycloak(t *testing.T, options ...func(*service.Config)) (*servertest.Server, *keycloakResolver) {
	t.Helper()
	keycloak := &keycloakResolver{records: map[string]*structpb.Struct{}}
	for name, record := range map[string]string{
		"ann":    "{'department': ['engineering']}",
		"ben":    "{'department': ['engineering'], 'clearance': 3}",
		"sam":    "{'department': ['sales']}",
		"batch":  "{'clientId': 'batch', 'department': 'engineering'}",
		"nested": "{'department': 'engineering', 'roles': [{'name': 'contractor', 'composite': false}]}",
		"blank":  "{'sub': '', 'roles': ['contractor']}",
	} {
		keycloak.records[name] = servertest.Parse[structpb.Struct](t, record)
	}
	mux := http.NewServeMux()
	mux.Handle(entityresolutionv2connect.NewEntityResolutionServiceHandler(keycloak))
	return servertest.Start(t, files, append(options, remote(testkit.Serve(t, mux).URL, nil))...), keycloak
}

func mint(t *testing.T, issuer *issuertest.Issuer, subject, extra string) string {
	t.Helper()
	token, err := issuer.Mint(devissuer.Token{Subject: subject, Claims: servertest.Parse[structpb.Struct](t, extra)})
	if err != nil {
		t.Fatal(err)
	}
	return token
}

func keycloakToken(t *testing.T, issuer *issuertest.Issuer, name string) string {
	t.Helper()
	return mint(t, issuer, "4f1c", "{'azp': 'portal', 'roles': ['editor'], 'preferred_username': '"+name+"'}")
}

func byToken(token string) string { return "{'token': {'jwt': '" + token + "'}}" }

func TestKeycloakResolvesTheSubjectsOfATokensChain(t *testing.T) {
	t.Parallel()
	partner := issuertest.Start(t)
	server, _ := startWithKeycloak(t, func(config *service.Config) {
		config.Issuers = append(config.Issuers, partner.Config())
		config.Issuers[1].Prefix = "partner/"
	})
	own := func(name string) string { return keycloakToken(t, server.Issuer, name) }
	for name, test := range map[string]struct{ token, want string }{
		"a user":                     {own("ann"), "ALLOWED NOT_ENTITLED ALLOWED"},
		"another user":               {own("sam"), "NOT_ENTITLED NOT_ENTITLED ALLOWED"},
		"a service account":          {own("service-account-batch"), "ALLOWED NOT_ENTITLED ALLOWED"},
		"grants are not pooled":      {own("ben ann"), "ALLOWED NOT_ENTITLED ALLOWED"},
		"no subject":                 {own(""), "ERROR ERROR ERROR"},
		"an unknown user":            {own("nobody"), "ERROR ERROR ERROR"},
		"no chain":                   {mint(t, server.Issuer, "ann", "{'preferred_username': null}"), "ERROR ERROR ERROR"},
		"a partner's user of a name": {keycloakToken(t, partner, "ann"), "ERROR ERROR ERROR"},
		"unreadable roles":           {own("nested"), "ALLOWED NOT_ENTITLED ERROR"},
		"a record that names nobody": {own("blank"), "NOT_ENTITLED NOT_ENTITLED EXPLICIT_DENY"},
	} {
		got, err := v2(t, server, "admin").GetDecisionBulk(t.Context(), bulk(
			multi(t, byToken(test.token), "read", values(engineering), values(higher)),
			multi(t, byToken(test.token), "delete", handbook),
		))
		if codesOf(got) != test.want {
			t.Errorf("%s: got %s, %v; want %s", name, codesOf(got), err, test.want)
		}
	}
}

func TestKeycloakIsAskedTwiceAndOnlyAboutVerifiedTokens(t *testing.T) {
	t.Parallel()
	server, keycloak := startWithKeycloak(t)
	ask := func(want string, entities ...string) {
		t.Helper()
		whole := bulk()
		for _, who := range entities {
			whole.DecisionRequests = append(whole.DecisionRequests, multi(t, who, "read", values(engineering)))
		}
		if got, err := v2(t, server, "admin").GetDecisionBulk(t.Context(), whole); codesOf(got) != want {
			t.Errorf("got %s, %v; want %s", codesOf(got), err, want)
		}
	}
	ask("INVALID_SUBJECT", byToken(keycloakToken(t, issuertest.Start(t), "ann")))
	ask("ALLOWED NOT_ENTITLED ALLOWED", byToken(keycloakToken(t, server.Issuer, "ann")), byToken(keycloakToken(t, server.Issuer, "sam")), chain(user("ben")))
	if chains, entities := keycloak.chainCalls.Load(), keycloak.entityCalls.Load(); chains != 1 || entities != 1 {
		t.Errorf("the resolver got %d calls for chains and %d for entities, want 1 of each", chains, entities)
	}
	ask("ERROR ALLOWED", byToken(mint(t, server.Issuer, "ann", "{'preferred_username': null}")), chain(user("ben")))
}

func TestKeycloakServesEveryWayOfGivingAToken(t *testing.T) {
	t.Parallel()
	server, _ := startWithKeycloak(t)
	token := mint(t, server.Issuer, "4f1c", "{'roles': ['standard'], 'preferred_username': 'ann'}")
	client := authorizationv2connect.NewAuthorizationServiceClient(testkit.WithToken(server.Client, token), server.URL)
	if got, err := client.GetDecisionBulk(t.Context(), bulk(multi(t, "{'withRequestToken': true}", "read", values(engineering)))); codesOf(got) != "ALLOWED" {
		t.Errorf("with the request's token: got %s, %v", codesOf(got), err)
	}
	rows, err := v1(t, server, "admin").GetDecisionsByToken(t.Context(), servertest.Parse[authzv1.GetDecisionsByTokenRequest](t,
		"{'decisionRequests': [{'tokens': [{'jwt': '"+token+"'}], 'resourceAttributes': [{'attributeValueFqns': ['"+engineering+"']}]}]}"))
	if err != nil || rows.GetDecisionResponses()[0].GetDecision() != authzv1.DecisionResponse_DECISION_PERMIT {
		t.Errorf("v1: got %v, %v", rows, err)
	}
	for names, want := range map[string]string{"ann": "", "ann ben": "ERROR"} {
		got, err := client.GetEntitlements(t.Context(), servertest.Parse[authzv2.GetEntitlementsRequest](t,
			"{'entityIdentifier': "+byToken(keycloakToken(t, server.Issuer, names))+"}"))
		if err != nil {
			t.Fatal(err)
		}
		entry := got.GetEntitlements()[0]
		if _, held := entry.GetActionsPerAttributeValueFqn()[engineering]; entry.GetReason().GetCode() != want || held != (want == "") {
			t.Errorf("the entitlements of %s: got %v", names, got)
		}
	}
}

func TestPosternResolvesATokenOfItsOwnIssuer(t *testing.T) {
	t.Parallel()
	directory := servertest.Start(t, files)
	server := servertest.Start(t, files, remote(directory.URL, directory.As(t, "admin")), func(config *service.Config) {
		config.Issuers[0] = directory.Issuer.Config()
	})
	server.Issuer = directory.Issuer
	got, err := v2(t, server, "admin").GetDecisionBulk(t.Context(), bulk(
		multi(t, byToken(server.Issuer.Token(t, "bob")), "delete", values(lower), handbook),
		multi(t, byToken(mint(t, server.Issuer, "alice", "{'roles': [{'name': 'x'}]}")), "read", values(engineering), handbook),
		multi(t, chain(claims("{'sub': ['bob']}")), "delete", values(lower)),
	))
	if codesOf(got) != "NOT_ENTITLED EXPLICIT_DENY ALLOWED INVALID_SUBJECT ERROR" {
		t.Errorf("got %s, %v", codesOf(got), err)
	}
}
