package opentdf_test

import (
	"testing"

	"github.com/postern-authz/postern/internal/lib/devissuer"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestGetRegisteredResourceByNameAlone(t *testing.T) {
	t.Parallel()
	s := start(t, twoNamespaces)
	const method = "GetRegisteredResource"
	s.call("CreateRegisteredResource", "{name: db, namespaceId: <hr.io>}", "{resource: {id: =hr}}")
	s.call(method, "{name: DB}", "{resource: {id: <hr>}}")
	s.call(method, "{name: missing}", "not_found")
	s.call(method, "{name: db, namespaceId: <finance.com>}", "not_found")
	s.as("finance-admin").call(method, "{name: db}", denied)
	s.as("finance-admin").call(method, "{name: missing}", denied)

	s.call("CreateRegisteredResource", "{name: db, namespaceId: <finance.com>}", "{resource: {id: =finance}}")
	s.call(method, "{name: db}", "{resource: {id: <hr>}}")
	s.call("CreateRegisteredResource", "{name: db}", "{resource: {id: =common}}")
	s.call(method, "{name: db}", "{resource: {id: <common>}}")
	s.as("finance-admin").call(method, "{name: db}", "{resource: {id: <finance>}}")
}

// The tests below hold the manual's warnings to those who migrate.

func TestAMappingThatNamesNoNamespaceGrants(t *testing.T) {
	t.Parallel()
	s := start(t, twoNamespaces)
	s.wantDecision("red", "read", "hr.io/attr/level/value/low", "NOT_ENTITLED")
	s.call("CreateSubjectMapping", "{attributeValueId: <hr.io/attr/level/value/low>, actions: [{name: read}], newSubjectConditionSet: {"+team+"}}", "{}")
	s.wantDecision("red", "read", "hr.io/attr/level/value/low", "ALLOWED")
}

func TestAScopedTriggerLooksAtTheCallersClientAlone(t *testing.T) {
	t.Parallel()
	s := start(t, twoNamespaces)
	s.call("AddObligationTrigger",
		"{obligationValue: {id: <hr.io/obl/drm/value/mark>}, action: {name: read}, attributeValue: {id: <hr.io/attr/level/value/low>}, context: {pep: {clientId: viewer}}}", "{}")
	for caller, want := range map[string]string{"kas": "ALLOWED", "viewer": "OBLIGATION_UNMET"} {
		token, err := s.Issuer.Mint(devissuer.Token{ClientID: caller, Roles: []string{"admin"}})
		if err != nil {
			t.Fatal(err)
		}
		s.client = testkit.WithToken(s.Client, token)
		s.call("authorization.v2.AuthorizationService/GetDecision",
			"{entityIdentifier: {entityChain: {entities: [{claims: {'@type': type.googleapis.com/google.protobuf.Struct, value: {sub: ann, azp: viewer, team: hr.io}}}]}},"+
				"action: {name: read}, resource: {attributeValues: {fqns: ['https://hr.io/attr/level/value/low']}}}",
			"{decision: {reason: {code: "+want+"}}}")
	}
}
