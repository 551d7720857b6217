package opentdf_test

import (
	"testing"

	"github.com/postern-authz/postern/internal/test/servertest"
)

const (
	hrNamespace = "{id: <hr.io>, fqn: 'https://hr.io'}"
	hrLevel     = "{id: <hr.io/attr/level>, fqn: 'https://hr.io/attr/level'}"
	hrHigh      = "{id: <hr.io/attr/level/value/high>, fqn: 'https://hr.io/attr/level/value/high'}"
)

func TestASharedSetOutlivesItsNamespace(t *testing.T) {
	t.Parallel()
	for set, member := range map[string]string{"created": "red", "condition set hr.io": "hr.io", "mapping inline hr.io": "signers"} {
		t.Run(set, func(t *testing.T) {
			t.Parallel()
			s := start(t, twoNamespaces)
			s.call("CreateSubjectMapping", "{attributeValueId: <hr.io/attr/level/value/low>, actions: [{name: read}], newSubjectConditionSet: {"+team+"}}",
				"{subjectMapping: {subjectConditionSet: {id: =created}}}")
			s.call("CreateSubjectMapping", "{attributeValueId: <finance.com/attr/level/value/low>, actions: [{name: audit}], existingSubjectConditionSetId: <"+set+">}",
				"{subjectMapping: {id: =theirs}}")
			s.as("hr-admin").call("UnsafeDeleteNamespace", hrNamespace, "{}")

			s.wantDecision(member, "audit", "finance.com/attr/level/value/low", "ALLOWED")
			s.call("GetSubjectMapping", "{id: <theirs>}", "{subjectMapping: {subjectConditionSet: {id: <"+set+">, namespace: null}}}")
			s.call("GetSubjectConditionSet", "{id: <"+set+">}", "{associatedSubjectMappings: [{id: <theirs>}]}")
			s.call("GetSubjectConditionSet", "{id: <condition set unused hr.io>}", "not_found")

			// Whoever creates the namespace again has no say in the set.
			s.as("hr-admin").call("CreateNamespace", "{name: hr.io}", "{}")
			s.as("hr-admin").call("GetSubjectConditionSet", "{id: <"+set+">}", denied)
		})
	}
}

func TestADeletionStaysWithinItsNamespace(t *testing.T) {
	t.Parallel()
	const (
		hrPair      = "{action: approve, value: 'https://hr.io/attr/level/value/high'}"
		financePair = "{action: approve, value: 'https://finance.com/attr/level/value/low'}"
	)
	ofValues := map[string]string{
		"UnsafeDeleteNamespace": hrNamespace, "UnsafeDeleteAttribute": hrLevel, "UnsafeDeleteAttributeValue": hrHigh, "DeleteAction": "{id: <action hr.io/approve>}",
	}
	for name, test := range map[string]struct {
		link      string
		deletions map[string]string
		want      string
	}{
		"their mapping uses our set": {
			"subject_mappings: [{name: theirs, value: 'https://finance.com/attr/level/value/low', actions: [read], condition_set: hr.io}]",
			map[string]string{"DeleteSubjectConditionSet": "{id: <condition set hr.io>}"},
			`abac.subject_mapping "theirs", of the namespace finance.com`,
		},
		"their obligation fires on our value": {
			"obligations: [{namespace: finance.com, name: log, values: [{value: all, triggers: [" + hrPair + "]}]}]",
			ofValues, "remove its triggers on the values of hr.io",
		},
		"our obligation fires on their value": {
			"obligations: [{namespace: hr.io, name: log, values: [{value: all, triggers: [" + financePair + "]}, {value: some, triggers: [" + financePair + "]}]}]",
			map[string]string{"UnsafeDeleteNamespace": hrNamespace, "DeleteObligation": "{fqn: 'https://hr.io/obl/log'}", "DeleteObligationValue": "{fqn: 'https://hr.io/obl/log/value/all'}"},
			"would no longer fire on values of the namespace finance.com",
		},
		"their resource has our value": {
			"registered_resources: [{namespace: finance.com, name: db, values: [{value: a, pairs: [" + hrPair + "]}]}]",
			ofValues, "change its pairs first",
		},
		"a common resource has both": {
			"registered_resources: [{name: db, values: [{value: a, pairs: [" + hrPair + ", " + financePair + "]}]}]",
			ofValues, "change its pairs first",
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := start(t, twoNamespaces)
			s.Apply(t, "abac: {"+test.link+"}")
			before := s.export()
			for method, request := range test.deletions {
				s.as("hr-admin").call(method, request, denied)
				s.call(method, request, "failed_precondition: "+test.want)
			}
			servertest.WantMessage(t, s.export(), nil, before)
		})
	}
}

func TestADeletionTakesWhatAffectsNoOtherNamespace(t *testing.T) {
	t.Parallel()
	s := start(t, twoNamespaces)
	s.Apply(t, `abac:
  registered_resources:
    - {name: db, values: [{value: a, pairs: [{action: read, value: 'https://hr.io/attr/level/value/high'}, {action: sign, value: 'https://finance.com/attr/level/value/low'}]}]}
  obligations:
    - {namespace: hr.io, name: log, values: [{value: all, triggers: [{action: read, value: 'https://hr.io/attr/level/value/high'}, {action: read, value: 'https://finance.com/attr/level/value/low'}]}]}`)
	s = newScript(t, s.Server)
	s.call("UnsafeDeleteAttributeValue", hrHigh, "{}")
	s.call("RemoveObligationTrigger", "{id: <hr.io/obl/log/value/all read finance.com/attr/level/value/low>}", "{}")
	s.call("UnsafeDeleteNamespace", hrNamespace, "{}")
	s.wantDecision("signers", "sign", "reg_res/db/value/a", "ALLOWED")
}
