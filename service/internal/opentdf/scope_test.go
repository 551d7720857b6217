package opentdf_test

import (
	"strings"
	"testing"

	"github.com/postern-authz/postern/internal/test/servertest"
)

func TestListsShowOnlyWhatMayBeRead(t *testing.T) {
	t.Parallel()
	s := start(t, twoNamespaces)
	const mine = "{namespace: {name: hr.io}}"
	for _, role := range []string{"hr-admin", "not-finance"} {
		hr := s.as(role)
		hr.call("ListAttributes", "{}", "{attributes: ["+mine+"], pagination: {total: 1}}")
		hr.call("ListAttributes", "{search: {term: finance}}", "{attributes: null, pagination: {total: null}}")
		hr.call("ListActions", "{}", "{actionsStandard: ["+strings.Repeat(mine+",", 4)+"], actionsCustom: ["+mine+","+mine+"], pagination: {total: 6}}")
		hr.call("ListSubjectMappings", "{}", "{subjectMappings: ["+mine+","+mine+"], pagination: {total: 2}}")
		hr.call("ListSubjectConditionSets", "{}", "{subjectConditionSets: ["+strings.Repeat(mine+",", 3)+"], pagination: {total: 3}}")
		hr.call("ListRegisteredResources", "{}", "{resources: ["+mine+"], pagination: {total: 1}}")
		hr.call("ListRegisteredResourceValues", "{}", "{values: [{resource: "+mine+"}], pagination: {total: 1}}")
		hr.call("ListObligations", "{}", "{obligations: ["+mine+"], pagination: {total: 1}}")
		hr.call("ListObligationTriggers", "{}", "{triggers: ["+mine+"], pagination: {total: 1}}")
	}
}

func TestAConfinedCallerGetsErrorsOnlyInItsScope(t *testing.T) {
	t.Parallel()
	hr := start(t, twoNamespaces).as("hr-admin")
	hr.call("CreateAttribute", "{namespaceId: <hr.io>, name: LEVEL, rule: 1}", "already_exists")
	hr.call("CreateAttribute", "{namespaceId: <finance.com>, name: level, rule: 1}", denied)
	hr.call("CreateAttribute", "{namespaceId: <hr.io>, name: 'a b', rule: 1}", "invalid_argument")
	hr.call("CreateAttribute", "{namespaceId: <hr.io>, name: '*'}", "invalid_argument")
	hr.call("CreateAttributeValue", "{attributeId: <hr.io/attr/level>, value: 'a/b'}", "invalid_argument")
	hr.call("CreateSubjectMapping", "{attributeValueId: <hr.io/attr/level/value/low>, actions: [{name: read}]}", "invalid_argument")
	hr.call("CreateAction", "{namespaceId: <hr.io>, name: read}", "invalid_argument")
	hr.call("GetAttribute", "{fqn: 'https://hr.io/attr/missing'}", "not_found")
	hr.call("GetAttribute", "{fqn: 'https://finance.com/attr/missing'}", denied)
	hr.call("GetRegisteredResource", "{namespaceId: <hr.io>, name: missing}", "not_found")
	hr.call("UnsafeUpdateNamespace", "{id: <hr.io>, name: 'no host'}", "invalid_argument")
	hr.as("level").call("UnsafeUpdateAttribute", "{id: <hr.io/attr/level>, name: 'a b'}", "invalid_argument")
	hr.call("UnsafeDeleteAttribute", "{id: <hr.io/attr/level>, fqn: 'https://finance.com/attr/level'}", "not_found")
	hr.call("ListAttributes", "{namespace: missing.io}", denied)

	// An object without a namespace applies to all namespaces.
	hr.call("CreateAction", "{name: new}", denied)
	hr.call("CreateRegisteredResource", "{name: new}", denied)
	hr.call("CreateSubjectConditionSet", "{subjectConditionSet: {"+team+"}}", denied)

	// Another namespace's objects cannot be probed through a reference.
	hr.call("UpdateSubjectMapping", "{id: <mapping hr.io>, actions: [{id: <action finance.com/approve>}]}", denied)
	hr.call("UpdateSubjectMapping", "{id: <mapping hr.io>, actions: [{id: <unknown>}]}", denied)
	hr.call("UpdateSubjectMapping", "{id: <mapping hr.io>, subjectConditionSetId: <unknown>}", denied)
	for _, value := range []string{"low", "missing"} {
		hr.call("UpdateRegisteredResourceValue", "{id: <hr.io/reg_res/bucket/value/a>, actionAttributeValues: "+
			"[{actionName: read, attributeValueFqn: 'https://finance.com/attr/level/value/"+value+"'}]}", denied)
	}
}

func TestARenameNeedsBothNames(t *testing.T) {
	t.Parallel()
	s := start(t, twoNamespaces)
	s.as("hr-admin").call("UnsafeUpdateNamespace", "{id: <hr.io>, name: people.io}", denied)
	s.as("hr-admin").call("UnsafeUpdateNamespace", "{id: <hr.io>, name: finance.com}", denied)
	s.as("hr-admin").call("UnsafeUpdateNamespace", "{id: <finance.com>, name: hr.io}", denied)
	s.as("level").call("UnsafeUpdateAttribute", "{id: <hr.io/attr/level>, name: grade}", denied)
	s.call("UnsafeDeleteNamespace", "{id: <finance.com>, fqn: 'https://finance.com'}", "{}")
	s.as("finance-admin").call("UnsafeUpdateNamespace", "{id: <hr.io>, name: finance.com}", denied)
	s.as("hr-admin", "finance-admin").call("UnsafeUpdateNamespace", "{id: <hr.io>, name: finance.com}", "{}")
}

func TestACascadeNeedsEveryAffectedNamespace(t *testing.T) {
	t.Parallel()
	const (
		shareSet      = "abac: {subject_mappings: [{name: theirs, value: 'https://finance.com/attr/level/value/low', actions: [read], condition_set: hr.io}]}"
		theirTrigger  = "abac: {obligations: [{namespace: finance.com, name: log, values: [{value: all, triggers: [{action: approve, value: 'https://hr.io/attr/level/value/high'}]}]}]}"
		theirResource = "abac: {registered_resources: [{namespace: finance.com, name: db, values: [{value: a, pairs: [{action: read, value: 'https://hr.io/attr/level/value/high'}]}]}]}"
	)
	for name, test := range map[string]struct{ link, method, request string }{
		"update a shared set":    {shareSet, "UpdateSubjectConditionSet", "{id: <condition set hr.io>, " + team + "}"},
		"rename a value":         {theirResource, "UnsafeUpdateAttributeValue", "{id: <hr.io/attr/level/value/high>, value: top}"},
		"rename an attribute":    {theirTrigger, "UnsafeUpdateAttribute", "{id: <hr.io/attr/level>, name: grade}"},
		"rename an action":       {theirTrigger, "UpdateAction", "{id: <action hr.io/approve>, name: accept}"},
		"delete a paired object": {theirResource, "DeleteRegisteredResource", "{id: <finance.com/reg_res/db>}"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := start(t, twoNamespaces)
			s.Apply(t, test.link)
			s = newScript(t, s.Server)
			before := s.export()
			s.as("hr-admin").call(test.method, test.request, denied)
			s.as("finance-admin").call(test.method, test.request, denied)
			servertest.WantMessage(t, s.export(), nil, before)
			s.as("hr-admin", "finance-admin").call(test.method, test.request, "{}")
		})
	}
}

func TestEachTypeAndActionNeedsItsOwnRight(t *testing.T) {
	t.Parallel()
	s := start(t, twoNamespaces)
	const (
		withMapping = "{attributeId: <hr.io/attr/level>, value: a, subjectMappings: [{actions: [{name: read}], newSubjectConditionSet: {" + team + "}}]}"
		withTrigger = "{attributeId: <hr.io/attr/level>, value: b, obligationTriggers: [{action: {name: read}, obligationValue: {id: <hr.io/obl/drm/value/mark>}}]}"
	)
	s.as("attributes").call("CreateAttributeValue", withMapping, denied)
	s.as("mappings").call("CreateAttributeValue", withMapping, denied)
	s.as("attributes", "mappings").call("CreateAttributeValue", withTrigger, denied)
	s.as("attributes", "mappings").call("CreateAttributeValue", withMapping, "{value: {subjectMappings: [{}]}}")
	s.as("mappings").call("UpdateSubjectMapping", "{id: <mapping hr.io>, actions: [{name: brand-new}, {id: <action hr.io/approve>}]}", "{}")
	s.as("writer").call("DeactivateAttribute", "{id: <hr.io/attr/level>}", denied)
	s.as("writer").call("UnsafeReactivateAttribute", "{id: <hr.io/attr/level>}", denied)

	level := s.as("level")
	level.call("CreateAttributeValue", "{attributeId: <hr.io/attr/level>, value: c}", "{}")
	level.call("CreateAttribute", "{namespaceId: <hr.io>, name: other, rule: 1}", denied)
	level.call("DeactivateNamespace", "{id: <hr.io>}", denied)
	level.call("ListAttributes", "{namespace: hr.io}", "{attributes: [{name: level}]}")
}

func TestRepliesHideWhatMayNotBeRead(t *testing.T) {
	t.Parallel()
	s := start(t, twoNamespaces)
	const high = "{id: <hr.io/attr/level/value/high>}"
	s.call("GetAttributeValue", high, "{value: {subjectMappings: [{}], obligations: [{}], attribute: {namespace: {metadata: {}}}}}")
	s.as("attributes").call("GetAttributeValue", high, "{value: {subjectMappings: null, obligations: null, attribute: {namespace: {name: hr.io, metadata: null}}}}")
	s.as("attributes").call("GetAttributeValuesByFqns", "{fqns: ['https://hr.io/attr/level/value/high']}",
		"{fqnAttributeValues: {'https://hr.io/attr/level/value/high': {value: {subjectMappings: null}, attribute: {values: [{subjectMappings: null}, {subjectMappings: null}]}}}}")
	s.as("mappings").call("GetSubjectMapping", "{id: <mapping hr.io>}",
		"{subjectMapping: {attributeValue: {value: high, attribute: null, metadata: null}, actions: [{name: read}, {name: approve, metadata: null}]}}")

	s.call("UpdateSubjectMapping", "{id: <mapping finance.com>, subjectConditionSetId: <condition set hr.io>}", "{}")
	s.call("GetSubjectConditionSet", "{id: <condition set hr.io>}", "{associatedSubjectMappings: [{}, {}]}")
	s.as("hr-admin").call("GetSubjectConditionSet", "{id: <condition set hr.io>}", "{associatedSubjectMappings: [{id: <mapping hr.io>}]}")
	finance := s.as("finance-admin")
	finance.call("GetSubjectMapping", "{id: <mapping finance.com>}", "{subjectMapping: {subjectConditionSet: {id: <condition set hr.io>, subjectSets: null}}}")
	finance.call("MatchSubjectMappings", "{subjectProperties: [{externalSelectorValue: .team}]}", "{subjectMappings: [{id: <mapping inline finance.com>}]}")
}
