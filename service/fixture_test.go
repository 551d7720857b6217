package service_test

import (
	"strings"
	"testing"

	"google.golang.org/protobuf/testing/protocmp"

	authzv1 "github.com/postern-authz/postern/gen/authorization"
	"github.com/postern-authz/postern/gen/authorization/authorizationconnect"
	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
	"github.com/postern-authz/postern/gen/authorization/v2/authorizationv2connect"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

const (
	engineering = "https://example.com/attr/department/value/engineering"
	sales       = "https://example.com/attr/department/value/sales"
	higher      = "https://example.com/attr/level/value/higher"
	medium      = "https://example.com/attr/level/value/medium"
	lower       = "https://example.com/attr/level/value/lower"
	designs     = "https://example.com/reg_res/bucket/value/designs"
	watermark   = "https://example.com/obl/drm/value/watermark"
)

const rules = `p, role:admin, *, *, *, allow
p, role:standard, authorization.*, read, *, allow
p, role:self-service, authorization.*, read, self=true, allow
p, role:kas, authorization.decision, read, model=abac, allow
p, role:editor, docs.*, *, project=handbook, allow
p, role:contractor, docs.*, delete, *, deny
`

const bundle = `
entities:
  - {id: "user:alice", email: alice@example.com, roles: [editor], claims: {department: engineering, clearance: 3}}
  - {id: "user:bob", email: bob@example.com, roles: [editor, contractor], claims: {department: sales}}
  - {id: "user:caller", roles: [admin]}
abac:
  namespaces: [{name: example.com}]
  attributes:
    - {namespace: example.com, name: department, rule: ANY_OF, values: [engineering, sales]}
    - {namespace: example.com, name: level, rule: HIERARCHY, values: [higher, medium, lower]}
  subject_mappings:
    - {name: engineers, value: "` + engineering + `", actions: [read, update], when: [{all: [{selector: .department, in: [engineering]}]}]}
    - {name: sellers, value: "` + sales + `", actions: [read], when: [{all: [{selector: .department, in: [sales]}]}]}
    - {name: cleared, value: "` + higher + `", actions: [read], when: [{all: [{selector: .clearance, in: ["3"]}]}]}
    - {name: tidy, value: "` + lower + `", actions: [delete], when: [{all: [{selector: .department, not_in: [sales]}]}]}
  registered_resources:
    - {namespace: example.com, name: bucket, values: [{value: designs, pairs: [{action: read, value: "` + engineering + `"}]}]}
  obligations:
    - {namespace: example.com, name: drm, values: [{value: watermark, triggers: [{action: read, value: "` + sales + `"}]}]}
`

var files = servertest.Files{"rules.csv": rules, "policy.yaml": bundle}

func v2(tb testing.TB, server *servertest.Server, roles ...string) authorizationv2connect.AuthorizationServiceClient {
	tb.Helper()
	return authorizationv2connect.NewAuthorizationServiceClient(server.As(tb, roles...), server.URL)
}

func v1(tb testing.TB, server *servertest.Server, roles ...string) authorizationconnect.AuthorizationServiceClient {
	tb.Helper()
	return authorizationconnect.NewAuthorizationServiceClient(server.As(tb, roles...), server.URL)
}

// The functions below spell parts of requests, for servertest.Parse.

func chain(entities ...string) string {
	return "{'entityChain': {'entities': [" + strings.Join(entities, ",") + "]}}"
}

func user(name string) string { return "{'userName': '" + name + "'}" }

func claims(object string) string {
	return "{'claims': {'@type': 'type.googleapis.com/google.protobuf.Struct', 'value': " + object + "}}"
}

func values(fqns ...string) string {
	return "{'attributeValues': {'fqns': ['" + strings.Join(fqns, "','") + "']}}"
}

const handbook = "{'typed': {'type': 'docs.page', 'dimensions': {'project': 'handbook'}}}"

func single(tb testing.TB, who, action, resource string) *authzv2.GetDecisionRequest {
	tb.Helper()
	return servertest.Parse[authzv2.GetDecisionRequest](tb, "{'entityIdentifier': "+who+", 'action': {'name': '"+action+"'}, 'resource': "+resource+"}")
}

func multi(tb testing.TB, who, action string, resources ...string) *authzv2.GetDecisionMultiResourceRequest {
	tb.Helper()
	return servertest.Parse[authzv2.GetDecisionMultiResourceRequest](tb,
		"{'entityIdentifier': "+who+", 'action': {'name': '"+action+"'}, 'resources': ["+strings.Join(resources, ",")+"]}")
}

func bulk(requests ...*authzv2.GetDecisionMultiResourceRequest) *authzv2.GetDecisionBulkRequest {
	return &authzv2.GetDecisionBulkRequest{DecisionRequests: requests}
}

// codesOf returns the reason codes of a bulk reply, in order.
func codesOf(response *authzv2.GetDecisionBulkResponse) string {
	var codes []string
	for _, answer := range response.GetDecisionResponses() {
		for _, result := range answer.GetResourceDecisions() {
			codes = append(codes, result.GetReason().GetCode())
		}
	}
	return strings.Join(codes, " ")
}

var withoutV1Additions = protocmp.IgnoreFields(new(authzv1.DecisionResponse), "reason")
