package opentdf_test

import (
	"testing"

	"github.com/postern-authz/postern/internal/test/servertest"
)

const removalRules = rules + `
p, role:contractor, policy.*, delete, *, deny
p, role:keeps-obligations, policy.obligation, delete, *, deny
p, role:keeps-attributes, policy.attribute, delete, namespace=hr.io, deny
p, role:keeps-finance, policy.*, delete, namespace=finance.com, deny
p, role:unsafe, policy.*, unsafe, *, allow
`

func startWithDenies(t *testing.T) script {
	t.Helper()
	server := servertest.Start(t, servertest.Files{"rules.csv": removalRules}, servertest.WithStore(servertest.NewSQLite(t)))
	server.Apply(t, twoNamespaces)
	return newScript(t, server)
}

func TestADenyOnDeleteStopsEveryRemoval(t *testing.T) {
	t.Parallel()
	const (
		high = "{id: <hr.io/attr/level/value/high>, fqn: 'https://hr.io/attr/level/value/high'}"
		low  = "'https://hr.io/attr/level/value/low'"
	)
	for _, test := range []struct{ deny, method, request string }{
		{"contractor", "UnsafeDeleteNamespace", "{id: <hr.io>, fqn: 'https://hr.io'}"},
		{"contractor", "UnsafeDeleteAttribute", "{id: <hr.io/attr/level>, fqn: 'https://hr.io/attr/level'}"},
		{"contractor", "UnsafeDeleteAttributeValue", high},
		{"contractor", "UpdateSubjectMapping", "{id: <mapping hr.io>, actions: [{name: read}]}"},
		{"contractor", "UpdateObligationValue", "{id: <hr.io/obl/drm/value/mark>, triggers: [{action: {name: read}, attributeValue: {fqn: " + low + "}}]}"},
		{"contractor", "UpdateRegisteredResourceValue", "{id: <hr.io/reg_res/bucket/value/a>, actionAttributeValues: [{actionName: read, attributeValueFqn: " + low + "}]}"},
		{"keeps-obligations", "UnsafeDeleteAttributeValue", high},
		{"keeps-attributes", "UnsafeDeleteNamespace", "{id: <hr.io>, fqn: 'https://hr.io'}"},
	} {
		t.Run(test.deny+" "+test.method, func(t *testing.T) {
			t.Parallel()
			s := startWithDenies(t)
			s.as("hr-admin", test.deny).call(test.method, test.request, denied)
			// It takes a deny that applies: none of these needs an allow on delete.
			s.as("writer", "unsafe", "keeps-finance").call(test.method, test.request, "{}")
		})
	}
	s := startWithDenies(t)
	s.as("hr-admin", "keeps-attributes").call("DeactivateNamespace", "{id: <hr.io>}", denied)
}

func TestARenameIsNoRemoval(t *testing.T) {
	t.Parallel()
	s := startWithDenies(t).as("admin", "contractor")
	s.call("UpdateAction", "{id: <action hr.io/approve>, name: new}", "{}")
	s.call("UpdateObligation", "{id: <hr.io/obl/drm>, name: new}", "{}")
	s.call("UpdateObligationValue", "{id: <hr.io/obl/drm/value/mark>, value: new}", "{}")
	s.call("UpdateRegisteredResourceValue", "{id: <hr.io/reg_res/bucket/value/a>, value: new}", "{}")
	s.call("UpdateSubjectConditionSet", "{id: <mapping inline hr.io>, metadata: {labels: {a: b}}}", "{}")
	s.call("UnsafeUpdateAttributeValue", "{id: <hr.io/attr/level/value/high>, value: new}", "{}")
	s.call("UnsafeUpdateAttribute", "{id: <hr.io/attr/level>, name: new}", "{}")
	s.as("unsafe", "contractor").call("UnsafeUpdateNamespace", "{id: <hr.io>, name: people.io}", "{}")
}
