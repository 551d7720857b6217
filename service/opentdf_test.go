package service_test

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"testing"

	"connectrpc.com/connect"
	"github.com/google/uuid"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/testing/protocmp"

	authzv1 "github.com/postern-authz/postern/gen/authorization"
	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
	"github.com/postern-authz/postern/gen/authorization/v2/authorizationv2connect"
	"github.com/postern-authz/postern/gen/policy"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

// invoke calls a method, as an administrator, over one transport.
type invoke func(t *testing.T, procedure string, request, response proto.Message) error

func dial(t *testing.T, server *servertest.Server) *grpc.ClientConn {
	t.Helper()
	conn, err := grpc.NewClient(server.Address, grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func withToken(ctx context.Context, token string) context.Context {
	return metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer "+token)
}

// overEachTransport runs a test with a plain grpc-go client, and with JSON over HTTP/1.1.
func overEachTransport(t *testing.T, server *servertest.Server, test func(*testing.T, invoke)) {
	t.Helper()
	token := server.Issuer.Token(t, "caller", "admin")
	t.Run("grpc-go", func(t *testing.T) {
		t.Parallel()
		test(t, func(t *testing.T, procedure string, request, response proto.Message) error {
			t.Helper()
			return dial(t, server).Invoke(withToken(t.Context(), token), procedure, request, response)
		})
	})
	t.Run("json", func(t *testing.T) {
		t.Parallel()
		test(t, func(t *testing.T, procedure string, request, response proto.Message) error {
			t.Helper()
			got := testkit.Fetch(t, testkit.WithToken(new(http.Client), token), http.MethodPost, server.URL+procedure, protojson.Format(request))
			return protojson.Unmarshal([]byte(got.Body), response)
		})
	})
}

func TestEntitlementsWithAndWithoutTheHierarchy(t *testing.T) {
	t.Parallel()
	held := func(fqn string, actions ...string) string {
		return "'" + fqn + "': {'actions': [{'name': '" + strings.Join(actions, "'}, {'name': '") + "'}]}"
	}
	overEachTransport(t, servertest.Start(t, files), func(t *testing.T, call invoke) {
		t.Helper()
		for flag, want := range map[string][]string{
			"true":  {held(engineering, "read", "update"), held(higher, "read"), held(medium, "read"), held(lower, "delete", "read")},
			"false": {held(engineering, "read", "update"), held(higher, "read"), held(lower, "delete")},
		} {
			who := chain("{'clientId': 'kiosk', 'category': 'CATEGORY_ENVIRONMENT'}", "{'ephemeralId': 'entity_xyz', 'userName': 'alice'}", "{}")
			got := new(authzv2.GetEntitlementsResponse)
			err := call(t, "/authorization.v2.AuthorizationService/GetEntitlements",
				servertest.Parse[authzv2.GetEntitlementsRequest](t, "{'entity_identifier': "+who+", 'with_comprehensive_hierarchy': "+flag+"}"), got)
			servertest.WantMessage(t, got, err, servertest.Parse[authzv2.GetEntitlementsResponse](t, `{'revision': 1, 'entitlements': [
				{'ephemeralId': 'entity_xyz', 'actionsPerAttributeValueFqn': {`+strings.Join(want, ",")+`}},
				{'ephemeralId': 'entity_idx_2', 'reason': {'code': 'INVALID_SUBJECT'}}]}`),
				protocmp.IgnoreFields(new(policy.Action), "id"), protocmp.IgnoreFields(got, "guard_digest"))
			if err := uuid.Validate(got.GetEntitlements()[0].GetActionsPerAttributeValueFqn()[higher].GetActions()[0].GetId()); err != nil {
				t.Errorf("an action's id: %v", err)
			}
		}
	})
}

const (
	value1 = "https://example.com/attr/attr1/value/value1"
	value2 = "https://example.com/attr/attr1/value/value2"
	value3 = "https://example.com/attr/attr1/value/value3"
)

// v1Files gives each value to the entities whose `holds` claim names it.
func v1Files(alice, bob string) servertest.Files {
	text := `
entities:
  - {id: "user:alice", email: alice@example.com, claims: {holds: [` + alice + `]}}
  - {id: "user:bob", email: bob@example.com, claims: {holds: [` + bob + `]}}
abac:
  namespaces: [{name: example.com}]
  attributes: [{namespace: example.com, name: attr1, rule: ANY_OF, values: [value1, value2, value3]}]
  subject_mappings:
`
	var mappings []string
	for _, fqn := range []string{value1, value2, value3} {
		name := fqn[len(fqn)-len("value1"):]
		mappings = append(mappings, "    - {name: "+name+", value: '"+fqn+"', actions: [update], when: [{all: [{selector: .holds, in: ["+name+"]}]}]}")
	}
	return servertest.Files{"policy.yaml": text + strings.Join(mappings, "\n")}
}

func TestV1EntitlementsWithinAScope(t *testing.T) {
	t.Parallel()
	overEachTransport(t, servertest.Start(t, v1Files("value1", "value1, value2, value3")), func(t *testing.T, call invoke) {
		t.Helper()
		for scope, want := range map[string][2][]string{
			"{'attributeValueFqns': ['" + value1 + "', '" + strings.ToUpper(value2) + "', 'x']}": {{value1}, {value1, value2}},
			"null": {{value1}, {value1, value2, value3}},
			"{}":   {},
		} {
			got := new(authzv1.GetEntitlementsResponse)
			err := call(t, "/authorization.AuthorizationService/GetEntitlements", servertest.Parse[authzv1.GetEntitlementsRequest](t,
				"{'entities': [{'id': 'e1', 'emailAddress': 'alice@example.com'}, {'id': 'e2', 'userName': 'bob'}], 'scope': "+scope+"}"), got)
			servertest.WantMessage(t, got, err, &authzv1.GetEntitlementsResponse{Entitlements: []*authzv1.EntityEntitlements{
				{EntityId: "e1", AttributeValueFqns: want[0]}, {EntityId: "e2", AttributeValueFqns: want[1]},
			}})
		}
	})
}

func TestV1DecisionsForTwoChainsAndTwoResources(t *testing.T) {
	t.Parallel()
	overEachTransport(t, servertest.Start(t, v1Files("value1, value2", "value3")), func(t *testing.T, call invoke) {
		t.Helper()
		const decrypt = "{'standard': 'STANDARD_ACTION_DECRYPT'}"
		row := func(chain, set, verdict string) string {
			return "{'entityChainId': '" + chain + "', 'resourceAttributesId': '" + set + "', 'action': " + decrypt + ", 'decision': 'DECISION_" + verdict + "'}"
		}
		got := new(authzv1.GetDecisionsResponse)
		err := call(t, "/authorization.AuthorizationService/GetDecisions", servertest.Parse[authzv1.GetDecisionsRequest](t, `{'decisionRequests': [{
			'actions': [`+decrypt+`],
			'entityChains': [
				{'id': 'ec1', 'entities': [{'emailAddress': 'bob@example.com'}, {'userName': 'alice', 'category': 'CATEGORY_SUBJECT'}]},
				{'id': 'ec2', 'entities': [{'clientId': 'client1', 'category': 'CATEGORY_ENVIRONMENT'}]}],
			'resourceAttributes': [
				{'resourceAttributesId': 'ra-set-1', 'attributeValueFqns': ['`+value1+`']},
				{'resourceAttributesId': 'ra-set-2', 'attributeValueFqns': ['`+value2+`', '`+value3+`']}]}]}`), got)
		rows := []string{row("ec1", "ra-set-1", "DENY"), row("ec2", "ra-set-1", "PERMIT"), row("ec1", "ra-set-2", "PERMIT"), row("ec2", "ra-set-2", "PERMIT")}
		servertest.WantMessage(t, got, err, servertest.Parse[authzv1.GetDecisionsResponse](t, "{'revision': 1, 'decisionResponses': ["+strings.Join(rows, ",")+"]}"),
			withoutV1Additions, protocmp.IgnoreFields(got, "guard_digest"))
	})
}

func rowsOf(rows []*authzv1.DecisionResponse) []string {
	texts := make([]string, len(rows))
	for i, row := range rows {
		texts[i] = strings.Join([]string{row.GetResourceAttributesId(), row.GetEntityChainId(), row.GetAction().GetName(), row.GetReason().GetCode()}, "|")
	}
	return texts
}

func TestV1Rows(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, v1Files("value1", "value3"))
	client := v1(t, server, "standard")
	byToken, err := client.GetDecisionsByToken(t.Context(), servertest.Parse[authzv1.GetDecisionsByTokenRequest](t, `{'decisionRequests': [{
		'actions': [{'name': 'a'}, {'name': 'b'}],
		'tokens': [{'id': 'good', 'jwt': '`+server.Issuer.Token(t, "alice")+`'}, {'id': 'bad', 'jwt': 'x.y.z'}],
		'resourceAttributes': [{'attributeValueFqns': ['`+value1+`']}]}]}`))
	want := []string{value1 + "|good|a|ALLOWED", value1 + "|good|b|ALLOWED", value1 + "|bad|a|INVALID_SUBJECT", value1 + "|bad|b|INVALID_SUBJECT"}
	if got := rowsOf(byToken.GetDecisionResponses()); err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, %v", got, err)
	}

	byChain, err := client.GetDecisions(t.Context(), servertest.Parse[authzv1.GetDecisionsRequest](t, `{'decisionRequests': [{
		'entityChains': [{'id': 'uuid', 'entities': [{'uuid': 'alice'}]}, {'id': 'empty'}],
		'resourceAttributes': [{'resourceAttributesId': 'open'}, {'attributeValueFqns': ['', '`+value1+`'], 'resourceAttributesId': 'odd'}]}]}`))
	want = []string{"open|uuid||ALLOWED", "open|empty||INVALID_SUBJECT", "odd|uuid||UNKNOWN_RESOURCE", "odd|empty||INVALID_SUBJECT"}
	if got := rowsOf(byChain.GetDecisionResponses()); err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestV1Refusals(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, files)
	list := func(count int, text string) string { return "[" + strings.Repeat(text+",", count-1) + text + "]" }
	for request, want := range map[string]struct {
		code connect.Code
		text string
	}{
		"'entityChains': [{'entities': [{'remoteClaimsUrl': '" + server.URL + "'}]}]":                             {connect.CodeUnimplemented, "never fetched"},
		"'entityChains': [{'entities': [{'custom': {}}]}]":                                                        {connect.CodeUnimplemented, "custom"},
		"'entityChains': " + list(2001, "{}"):                                                                     {connect.CodeInvalidArgument, "entities per call"},
		"'entityChains': " + list(21, "{}") + ", 'resourceAttributes': " + list(1000, "{}"):                       {connect.CodeInvalidArgument, "decisions per call"},
		"'entityChains': [{'id': '" + strings.Repeat("a", 1<<20) + "'}], 'resourceAttributes': " + list(99, "{}"): {connect.CodeResourceExhausted, "the reply would be past"},
	} {
		_, err := v1(t, server, "admin").GetDecisions(t.Context(), servertest.Parse[authzv1.GetDecisionsRequest](t, "{'decisionRequests': [{"+request+"}]}"))
		servertest.WantError(t, err, want.code, want.text)
	}
	_, err := v1(t, server, "admin").GetEntitlements(t.Context(), &authzv1.GetEntitlementsRequest{})
	servertest.WantError(t, err, connect.CodeInvalidArgument, "at least one")

	for entities, allowed := range map[string]bool{user("caller"): true, user("caller") + "," + user("alice"): false} {
		_, err := v1(t, server, "self-service").GetEntitlements(t.Context(), servertest.Parse[authzv1.GetEntitlementsRequest](t, "{'entities': ["+entities+"]}"))
		if (err == nil) != allowed {
			t.Errorf("self-service on %s: %v", entities, err)
		}
	}
}

func TestPlainGRPCClient(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, files)
	conn := dial(t, server)
	request, got := single(t, chain(user("alice")), "read", values(engineering)), new(authzv2.GetDecisionResponse)
	for token, want := range map[string]codes.Code{
		"": codes.Unauthenticated, server.Issuer.Token(t, "caller"): codes.PermissionDenied, server.Issuer.Token(t, "caller", "standard"): codes.OK,
	} {
		if err := conn.Invoke(withToken(t.Context(), token), authorizationv2connect.AuthorizationServiceGetDecisionProcedure, request, got); status.Code(err) != want {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	if got.GetDecision().GetDecision() != authzv2.Decision_DECISION_PERMIT {
		t.Errorf("got %v", got)
	}
	health, err := grpc_health_v1.NewHealthClient(conn).Check(t.Context(), &grpc_health_v1.HealthCheckRequest{})
	if health.GetStatus() != grpc_health_v1.HealthCheckResponse_SERVING {
		t.Errorf("health is %v, %v", health, err)
	}
}
