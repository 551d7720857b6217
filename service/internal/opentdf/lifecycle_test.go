package opentdf_test

import (
	"strings"
	"testing"

	"github.com/postern-authz/postern/internal/test/servertest"
)

const (
	high = "hr.io/attr/level/value/high"
	low  = "hr.io/attr/level/value/low"
)

func TestNamespacesAttributesAndValues(t *testing.T) {
	t.Parallel()
	s := start(t, "")
	s.call("CreateNamespace", "{name: HR.io, metadata: {labels: {a: b}}}",
		"{namespace: {id: =ns, name: hr.io, fqn: 'https://hr.io', active: true, metadata: {labels: {a: b}, createdAt: =created}}}")
	s.call("CreateNamespace", "{name: hr.IO}", "already_exists")
	s.call("CreateNamespace", "{name: 'https://hr.io'}", "invalid_argument: host name")
	s.call("GetNamespace", "{id: "+strings.ToUpper(s.ids["ns"])+"}", "{namespace: {id: <ns>, metadata: {updatedAt: '<created>'}}}")
	s.call("GetNamespace", "{id: <ns>, fqn: 'https://hr.io'}", "invalid_argument")
	s.call("GetNamespace", "{id: <unknown>}", "not_found")
	s.call("GetNamespace", "{fqn: 'http://hr.io'}", "invalid_argument: start it with https://")

	s.call("CreateAttribute", "{namespaceId: <ns>, name: Level, rule: 3, values: [High, low]}",
		"{attribute: {id: =attr, fqn: 'https://hr.io/attr/level', rule: ATTRIBUTE_RULE_TYPE_ENUM_HIERARCHY, namespace: {id: <ns>}, "+
			"values: [{id: =high, fqn: 'https://"+high+"', active: true}, {id: =low}]}}")
	s.call("CreateAttribute", "{namespaceId: <ns>, name: level, rule: 1}", "already_exists")
	s.call("CreateAttribute", "{namespaceId: <ns>, name: other, rule: 1, values: [a, A]}", "already_exists")
	s.call("CreateAttribute", "{namespaceId: <ns>, name: other, rule: 9}", "invalid_argument")
	s.call("CreateAttribute", "{namespaceId: <unknown>, name: other, rule: 1}", "invalid_argument: no namespace")
	s.call("CreateAttributeValue", "{attributeId: <attr>, value: Least, metadata: {labels: {a: b}}}",
		"{value: {id: =least, value: least, attribute: {id: <attr>}, metadata: {labels: {a: b}, updatedAt: =added}}}")
	s.call("CreateAttributeValue", "{attributeId: <attr>, value: HIGH}", "already_exists")
	s.call("CreateAttributeValue", "{attributeId: <unknown>, value: a}", "invalid_argument: no attribute")

	// An id of one kind is unknown as that of another.
	s.call("GetNamespace", "{id: <attr>}", "not_found")
	s.call("GetAttribute", "{id: <high>}", "not_found")
	s.call("GetAttributeValue", "{id: <attr>}", "not_found")
	s.call("GetObligationValue", "{id: <high>}", "not_found")
	s.call("GetAttribute", "{fqn: 'https://"+high+"'}", "not_found")
	s.call("GetAttributeValue", "{fqn: 'https://hr.io/attr/level'}", "not_found")

	s.call("DeactivateAttributeValue", "{id: <least>}", "{value: {active: false, metadata: {createdAt: '<added>', updatedAt: =switched}}}")
	if s.ids["added"] == s.ids["switched"] {
		t.Error("deactivation left the value's updated_at as it was")
	}
	s.call("CreateAttributeValue", "{attributeId: <attr>, value: least}", "already_exists")
	s.call("UnsafeUpdateAttributeValue", "{id: <least>, value: Bottom}", "{value: {id: <least>, value: bottom, active: false, metadata: {labels: {a: b}}}}")
	s.call("UnsafeUpdateAttributeValue", "{id: <least>, value: low}", "already_exists")
	s.call("UnsafeUpdateAttribute", "{id: <attr>, valuesOrder: [<low>, <high>]}", "invalid_argument: lacks 1")
	s.call("UnsafeUpdateAttribute", "{id: <attr>, valuesOrder: [<low>, <high>, <high>]}", "invalid_argument: twice")
	s.call("UnsafeUpdateAttribute", "{id: <attr>, valuesOrder: [<least>, <low>, <high>], rule: 2, allowTraversal: true}",
		"{attribute: {name: level, rule: ATTRIBUTE_RULE_TYPE_ENUM_ANY_OF, allowTraversal: true, values: [{id: <least>}, {id: <low>}, {id: <high>}]}}")
	s.call("UnsafeDeleteAttributeValue", "{id: <least>, fqn: 'https://"+low+"'}", "not_found")
	s.call("UnsafeDeleteAttributeValue", "{id: <least>, fqn: 'https://hr.io/attr/level/value/bottom'}", "{value: {id: <least>}}")
	s.call("GetAttributeValue", "{id: <least>}", "not_found")
}

func TestLabels(t *testing.T) {
	t.Parallel()
	s := start(t, twoNamespaces)
	for method, test := range map[string]struct{ id, field string }{
		"UpdateNamespace":               {"hr.io", "namespace"},
		"UpdateAttribute":               {"hr.io/attr/level", "attribute"},
		"UpdateAttributeValue":          {high, "value"},
		"UpdateAction":                  {"action hr.io/approve", "action"},
		"UpdateSubjectMapping":          {"mapping hr.io", "subjectMapping"},
		"UpdateSubjectConditionSet":     {"condition set hr.io", "subjectConditionSet"},
		"UpdateRegisteredResource":      {"hr.io/reg_res/bucket", "resource"},
		"UpdateRegisteredResourceValue": {"hr.io/reg_res/bucket/value/a", "value"},
		"UpdateObligation":              {"hr.io/obl/drm", "obligation"},
		"UpdateObligationValue":         {"hr.io/obl/drm/value/mark", "value"},
	} {
		for _, step := range [][2]string{
			{"metadata: {labels: {a: one}}", "{a: one}"},
			{"metadata: {labels: {b: two}}, metadataUpdateBehavior: 1", "{a: one, b: two}"},
			{"metadata: {labels: {a: three}}", "{a: three, b: two}"},
			{"metadataUpdateBehavior: 2", "{a: three, b: two}"},
			{"metadata: {labels: {c: four}}, metadataUpdateBehavior: 2", "{a: null, b: null, c: four}"},
			{"metadata: {}, metadataUpdateBehavior: 2", "null"},
		} {
			s.call(method, "{id: <"+test.id+">, "+step[0]+"}", "{"+test.field+": {id: <"+test.id+">, metadata: {labels: "+step[1]+"}}}")
		}
		s.call(method, "{id: <unknown>}", "not_found")
	}
	s.wantDecision("hr.io", "read", "hr.io/reg_res/bucket/value/a", "ALLOWED")
	s.wantDecision("hr.io", "approve", high, "OBLIGATION_UNMET")
}

func TestDeactivationCascadesButReactivationDoesNot(t *testing.T) {
	t.Parallel()
	s := start(t, twoNamespaces)
	const attribute, byFQN = "{id: <hr.io/attr/level>}", "{fqns: ['https://" + high + "']}"
	s.call("DeactivateNamespace", "{id: <hr.io>}", "{}")
	s.call("CreateAttribute", "{namespaceId: <hr.io>, name: late, rule: 1}", "{}")
	s.call("UnsafeReactivateNamespace", "{id: <hr.io>}", "{namespace: {active: true}}")
	s.call("GetAttribute", attribute, "{attribute: {active: false, values: [{active: false}, {active: false}]}}")
	s.call("UnsafeReactivateAttribute", attribute, "{attribute: {active: true, values: [{active: false}, {active: false}]}}")
	s.wantDecision("hr.io", "read", high, "UNKNOWN_RESOURCE")
	s.call("GetAttributeValuesByFqns", byFQN, "invalid_argument: inactive")
	s.call("MatchSubjectMappings", "{subjectProperties: [{externalSelectorValue: '.team[]'}]}", "{subjectMappings: [{id: <mapping finance.com>}, {id: <mapping inline finance.com>}]}")
	s.call("UnsafeReactivateAttributeValue", "{id: <"+high+">}", "{value: {active: true}}")
	s.wantDecision("hr.io", "read", high, "ALLOWED")
	s.call("GetAttributeValuesByFqns", byFQN, "{fqnAttributeValues: {'https://"+high+"': {attribute: {values: [{value: high}]}}}}")
	s.call("DeactivateAttribute", attribute, "{attribute: {active: false, values: [{active: false}, {active: false}]}}")
	s.wantDecision("hr.io", "read", high, "UNKNOWN_RESOURCE")
	s.wantDecision("finance.com", "read", "finance.com/attr/level/value/high", "ALLOWED")
}

func TestLookupsByFQN(t *testing.T) {
	t.Parallel()
	s := start(t, twoNamespaces)
	const withMissing = "{fqns: ['https://" + high + "', 'https://hr.io/attr/level/value/missing']}"
	s.call("GetAttributeValuesByFqns", withMissing, "not_found")
	s.call("GetEntitleableAttributesByFqns", withMissing, "not_found")
	s.call("GetAttributeValuesByFqns", "{fqns: ["+strings.Repeat("'https://"+high+"',", 251)+"]}", "invalid_argument: 250")
	s.call("UnsafeUpdateAttribute", "{id: <hr.io/attr/level>, allowTraversal: true}", "{}")
	s.call("GetAttributeValuesByFqns", withMissing, "{fqnAttributeValues: {'https://hr.io/attr/level/value/missing': {attribute: {name: level}, value: null}, "+
		"'https://"+high+"': {value: {subjectMappings: [{id: <mapping hr.io>}], obligations: [{values: [{value: mark, triggers: [{action: {name: approve}}]}]}]}}}}")
	s.call("GetEntitleableAttributesByFqns", "{fqns: ['https://HR.io/attr/level/value/LOW']}",
		"{definitions: {'https://hr.io/attr/level': {rule: ATTRIBUTE_RULE_TYPE_ENUM_HIERARCHY, values: [{subjectMappings: [{id: <mapping hr.io>}]}, {}]}}, "+
			"fqnEntitleableAttributes: {'https://"+low+"': {definitionFqn: 'https://hr.io/attr/level', value: {valueId: <"+low+">}}}}")
	s.call("GetRegisteredResourceValuesByFQNs", "{fqns: ['https://hr.io/reg_res/bucket/value/a', 'https://hr.io/reg_res/bucket/value/b']}", "not_found")
	s.call("GetObligationsByFQNs", "{fqns: ['https://hr.io/obl/drm', 'https://hr.io/obl/no']}",
		"{fqnObligationMap: {'https://hr.io/obl/drm': {name: drm}, 'https://hr.io/obl/no': null}}")
	s.call("GetObligationValuesByFQNs", "{fqns: ['https://hr.io/obl/drm/value/mark', 'https://hr.io/obl/drm/value/no']}",
		"{fqnValueMap: {'https://hr.io/obl/drm/value/mark': {value: mark}, 'https://hr.io/obl/drm/value/no': null}}")
}

func TestRenamesKeepIdsAndReferences(t *testing.T) {
	t.Parallel()
	s := start(t, twoNamespaces)
	s.call("UnsafeUpdateNamespace", "{id: <hr.io>, name: finance.com}", "already_exists")
	s.call("UnsafeUpdateNamespace", "{id: <hr.io>, name: People.io}", "{namespace: {id: <hr.io>, fqn: 'https://people.io'}}")
	s.call("UnsafeUpdateAttribute", "{id: <hr.io/attr/level>, name: Grade}", "{attribute: {id: <hr.io/attr/level>, fqn: 'https://people.io/attr/grade'}}")
	const top = "people.io/attr/grade/value/top"
	s.call("UnsafeUpdateAttributeValue", "{id: <"+high+">, value: top}", "{value: {fqn: 'https://"+top+"', subjectMappings: [{id: <mapping hr.io>}]}}")
	s.call("GetObligationTrigger", "{id: "+forNamespace("hr.io", trigger)+"}", "{trigger: {attributeValue: {id: <"+high+">}, action: {id: <action hr.io/approve>}}}")
	s.call("GetSubjectConditionSet", "{id: <condition set hr.io>}", "{subjectConditionSet: {namespace: {name: people.io}}}")
	s.wantDecision("hr.io", "read", high, "UNKNOWN_RESOURCE")
	s.wantDecision("hr.io", "read", top, "ALLOWED")
	s.wantDecision("hr.io", "approve", top, "OBLIGATION_UNMET")
	s.wantDecision("hr.io", "read", "people.io/reg_res/bucket/value/a", "ALLOWED")
	s.call("CreateNamespace", "{name: hr.io}", "{}")
}

func TestDeletionsCascade(t *testing.T) {
	t.Parallel()
	s := start(t, twoNamespaces)
	s.call("UnsafeDeleteAttributeValue", "{id: <"+high+">, fqn: 'https://"+high+"'}", "{}")
	s.call("GetSubjectMapping", "{id: <mapping hr.io>}", "not_found")
	s.call("GetSubjectConditionSet", "{id: <condition set hr.io>}", "{}")
	s.call("GetRegisteredResourceValue", "{id: <hr.io/reg_res/bucket/value/a>}", "{value: {actionAttributeValues: null}}")
	s.call("GetObligationValue", "{id: <hr.io/obl/drm/value/mark>}", "{value: {triggers: null}}")
	s.call("UnsafeDeleteAttribute", "{id: <hr.io/attr/level>, fqn: 'https://hr.io/attr/level'}", "{attribute: {id: <hr.io/attr/level>}}")
	s.call("GetSubjectMapping", "{id: <mapping inline hr.io>}", "not_found")
	s.call("UnsafeDeleteNamespace", "{id: <hr.io>, fqn: 'https://finance.com'}", "not_found")
	s.call("UnsafeDeleteNamespace", "{id: <hr.io>, fqn: 'https://hr.io'}", "{}")
	s.wantDecision("finance.com", "read", "finance.com/reg_res/bucket/value/a", "ALLOWED")
	s.call("UnsafeDeleteNamespace", "{id: <finance.com>, fqn: 'https://finance.com'}", "{}")
	if left := s.export(); left.GetAbac() != nil {
		t.Errorf("left over: %v", left)
	}
}

func TestMappingsAndConditionSets(t *testing.T) {
	t.Parallel()
	s := start(t, twoNamespaces)
	condition := func(operator, value string) string {
		return "{subjectExternalSelectorValue: .team, operator: SUBJECT_MAPPING_OPERATOR_ENUM_" + operator + ", subjectExternalValues: [" + value + "]}"
	}
	group := func(operator string, conditions ...string) string {
		return "{booleanOperator: CONDITION_BOOLEAN_TYPE_ENUM_" + operator + ", conditions: [" + strings.Join(conditions, ",") + "]}"
	}
	sets := "subjectSets: [{conditionGroups: [" + group("OR", condition("IN", "blue"), condition("IN_CONTAINS", "ed")) + "," + group("AND", condition("NOT_IN", "bed")) + "]}," +
		"{conditionGroups: [" + group("OR", condition("NOT_IN", "fed")) + "]}]"
	const onLow = "attributeValueId: <" + low + ">, actions: [{name: Update}, {name: update}], "

	s.call("CreateSubjectMapping", "{"+onLow+"namespaceFqn: 'https://HR.io', newSubjectConditionSet: {"+sets+"}}",
		"{subjectMapping: {id: =mapping, namespace: {id: <hr.io>}, actions: [{name: update}], subjectConditionSet: {id: =set, namespace: {id: <hr.io>}, "+sets+"}}}")
	for team, want := range map[string]string{"red": "ALLOWED", "blue": "ALLOWED", "bed": "NOT_ENTITLED", "fed": "NOT_ENTITLED", "green": "NOT_ENTITLED"} {
		s.wantDecision(team, "update", low, want)
	}
	s.call("CreateSubjectMapping", "{"+onLow+"namespaceId: <finance.com>, existingSubjectConditionSetId: <set>}", "invalid_argument: namespace of its value")
	s.call("CreateSubjectMapping", "{"+onLow+"existingSubjectConditionSetId: <mapping>}", "not_found")
	s.call("CreateSubjectMapping", "{"+onLow+"}", "invalid_argument: needs conditions")
	s.call("CreateSubjectMapping", "{attributeValueId: <"+low+">, actions: [{}], existingSubjectConditionSetId: <set>}", "invalid_argument: an id or a name")
	s.call("CreateSubjectMapping", "{"+onLow+"newSubjectConditionSet: {"+strings.Replace(team, ".team", "team", 1)+"}}", "invalid_argument: start it with a dot")
	s.call("CreateSubjectMapping", "{"+onLow+"existingSubjectConditionSetId: <set>, newSubjectConditionSet: {"+team+"}}",
		"{subjectMapping: {id: =twin, subjectConditionSet: {id: <set>}}}")

	s.call("UpdateSubjectConditionSet", "{id: <set>}", "{subjectConditionSet: {"+sets+"}}")
	s.call("UpdateSubjectConditionSet", "{id: <set>, "+team+"}", "{}")
	s.wantDecision("blue", "update", low, "NOT_ENTITLED")
	s.call("DeleteSubjectMapping", "{id: <twin>}", "{subjectMapping: {id: <twin>}}")
	s.call("UpdateSubjectMapping", "{id: <mapping>, actions: [{name: delete}]}", "{subjectMapping: {subjectConditionSet: {id: <set>}}}")
	s.wantDecision("red", "update", low, "NOT_ENTITLED")
	s.wantDecision("red", "delete", low, "ALLOWED")
	s.call("DeleteSubjectConditionSet", "{id: <set>}", "{subjectConditionSet: {id: <set>}}")
	s.call("GetSubjectMapping", "{id: <mapping>}", "not_found")

	s.call("CreateSubjectConditionSet", "{subjectConditionSet: {"+team+"}}", "{subjectConditionSet: {id: =free, namespace: null}}")
	s.call("UpdateSubjectMapping", "{id: <mapping inline hr.io>, subjectConditionSetId: <free>}", "{subjectMapping: {actions: [{name: sign}]}}")
	s.wantDecision("red", "sign", low, "ALLOWED")
	s.wantDecision("signers", "sign", low, "NOT_ENTITLED")
	s.call("DeleteAllUnmappedSubjectConditionSets", "{}", "{subjectConditionSets: [{id: <condition set unused finance.com>}, {id: <condition set unused hr.io>}]}")
}

func TestAnInlineWhenIsAConditionSet(t *testing.T) {
	t.Parallel()
	const id = "id: <mapping inline hr.io>"
	for name, first := range map[string]func(s script){
		"as it is": func(s script) {
			s.call("UpdateSubjectMapping", "{"+id+", subjectConditionSetId: <mapping inline hr.io>}", "{}")
		},
		"labelled": func(s script) {
			s.call("UpdateSubjectConditionSet", "{"+id+", metadata: {labels: {a: b}}}", "{subjectConditionSet: {"+id+", metadata: {labels: {a: b}}}}")
			s.call("GetSubjectMapping", "{"+id+"}", "{subjectMapping: {metadata: {labels: null}}}")
		},
		"reused": func(s script) {
			const mapping = "{actions: [{name: sign}], existingSubjectConditionSetId: <mapping inline hr.io>}"
			s.call("CreateAttributeValue", "{attributeId: <hr.io/attr/level>, value: least, subjectMappings: ["+mapping+","+mapping+"]}",
				"{value: {subjectMappings: [{subjectConditionSet: {"+id+"}}, {subjectConditionSet: {"+id+"}}]}}")
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := start(t, twoNamespaces).as("hr-admin")
			first(s)
			s.call("GetSubjectMapping", "{"+id+"}", "{subjectMapping: {subjectConditionSet: {"+id+"}}}")
			s.call("ListSubjectConditionSets", "{}", "{pagination: {total: 3}}")
			s.call("UpdateSubjectConditionSet", "{"+id+", "+team+"}", "{subjectConditionSet: {"+id+"}}")
			s.wantDecision("red", "sign", low, "ALLOWED")
			s.wantDecision("signers", "sign", low, "NOT_ENTITLED")
			s.call("DeleteSubjectConditionSet", "{"+id+"}", "{subjectConditionSet: {"+id+"}}")
			s.call("ListSubjectMappings", "{}", "{subjectMappings: [{id: <mapping hr.io>}]}")
		})
	}
}

func TestASetCannotTakeAnIdByItsName(t *testing.T) {
	t.Parallel()
	s := start(t, twoNamespaces)
	s.Apply(t, "abac: {condition_sets: [{name: when of "+s.ids["mapping inline finance.com"]+", namespace: hr.io, when: [{all: [{selector: .a, in: [b]}]}]}]}")
	s.call("ListSubjectConditionSets", "{pagination: {limit: 1}}", "{subjectConditionSets: [{id: =newest, namespace: {name: hr.io}}]}")
	s.call("GetSubjectConditionSet", "{id: <newest>}", "{subjectConditionSet: {namespace: {name: hr.io}}}")
	s.call("UpdateSubjectMapping", "{id: <mapping finance.com>, subjectConditionSetId: <mapping inline finance.com>}", "{}")
	s.wantDecision("signers", "read", "finance.com/attr/level/value/high", "ALLOWED")
}

func TestRegisteredResources(t *testing.T) {
	t.Parallel()
	s := start(t, twoNamespaces)
	const pair = "{actionName: Read, attributeValueFqn: 'https://" + high + "'}"
	s.call("CreateRegisteredResource", "{name: Bucket, values: [A]}", "{resource: {id: =resource, namespace: null, values: [{id: =a, fqn: 'https://reg_res/bucket/value/a'}]}}")
	s.call("CreateRegisteredResource", "{name: bucket}", "already_exists")
	s.call("CreateRegisteredResource", "{name: new, namespaceId: <unknown>}", "not_found")
	s.call("GetRegisteredResource", "{name: BUCKET}", "{resource: {id: <resource>}}")
	s.call("CreateRegisteredResourceValue", "{resourceId: <resource>, value: a}", "already_exists")
	s.call("CreateRegisteredResourceValue", "{resourceId: <unknown>, value: b}", "invalid_argument")
	s.call("CreateRegisteredResourceValue", "{resourceId: <resource>, value: b, actionAttributeValues: ["+pair+","+pair+"]}", "already_exists")
	s.call("CreateRegisteredResourceValue", "{resourceId: <finance.com/reg_res/bucket>, value: b, actionAttributeValues: ["+pair+"]}", "invalid_argument: only with")
	s.call("CreateRegisteredResourceValue", "{resourceId: <resource>, value: b, actionAttributeValues: ["+pair+"]}",
		"{value: {id: =b, resource: {id: <resource>}, actionAttributeValues: [{id: =pair, action: {name: read}, attributeValue: {id: <"+high+">}}]}}")
	s.wantDecision("hr.io", "read", "reg_res/bucket/value/b", "ALLOWED")
	s.call("UpdateRegisteredResourceValue", "{id: <b>, value: A}", "already_exists")
	s.call("UpdateRegisteredResourceValue", "{id: <b>, value: c}", "{value: {id: <b>, actionAttributeValues: [{id: <pair>}]}}")
	s.call("UpdateRegisteredResource", "{id: <resource>, name: Store}", "{resource: {id: <resource>, values: [{id: <a>}, {fqn: 'https://reg_res/store/value/c'}]}}")
	s.call("UpdateRegisteredResourceValue", "{id: <b>, actionAttributeValues: [{actionName: read, attributeValueId: <finance.com/attr/level/value/low>}]}", "{}")
	s.wantDecision("hr.io", "read", "reg_res/store/value/c", "NOT_ENTITLED")
	s.call("DeleteRegisteredResourceValue", "{id: <a>}", "{value: {id: <a>}}")
	s.call("ListRegisteredResourceValues", "{resourceId: <resource>}", "{values: [{id: <b>}]}")
	s.call("DeleteRegisteredResource", "{id: <resource>}", "{resource: {id: <resource>}}")
	s.call("GetRegisteredResourceValue", "{id: <b>}", "not_found")
	s.call("ListRegisteredResourceValues", "{resourceId: <resource>}", "not_found")
}

func TestObligations(t *testing.T) {
	t.Parallel()
	s := start(t, twoNamespaces)
	const onHigh = "action: {name: Read}, attributeValue: {id: <" + high + ">}"
	s.call("CreateObligation", "{namespaceId: <finance.com>, name: Log, values: [All]}", "{obligation: {id: =log, fqn: 'https://finance.com/obl/log', values: [{id: =all}]}}")
	s.call("CreateObligation", "{namespaceId: <finance.com>, name: log}", "already_exists")
	s.call("UpdateObligation", "{id: <log>, name: DRM}", "already_exists")
	s.call("CreateObligationValue", "{obligationId: <log>, value: ALL}", "already_exists")
	s.call("CreateObligationValue", "{obligationId: <unknown>, value: a}", "not_found")
	s.call("AddObligationTrigger", "{obligationValue: {id: <all>}, "+onHigh+", context: {pep: {clientId: Viewer}}}", "{trigger: {context: [{pep: {clientId: Viewer}}]}}")
	s.wantDecision("hr.io", "read", high, "ALLOWED")
	s.call("AddObligationTrigger", "{obligationValue: {id: <all>}, "+onHigh+", metadata: {labels: {a: b}}}",
		"{trigger: {id: =trigger, obligationValue: {id: <all>, obligation: {id: <log>}}, namespace: {name: hr.io}, context: null, metadata: {labels: {a: b}}}}")
	s.wantDecision("hr.io", "read", high, "OBLIGATION_UNMET")
	s.call("AddObligationTrigger", "{obligationValue: {id: <all>}, "+onHigh+"}", "already_exists")
	s.call("AddObligationTrigger", "{obligationValue: {id: <all>}, action: {id: <action finance.com/approve>}, attributeValue: {id: <"+high+">}}", "invalid_argument: namespace")
	s.call("ListObligationTriggers", "{namespaceId: <hr.io>}", "{triggers: [{id: <trigger>}, {}, {}]}")
	s.call("UpdateObligation", "{id: <log>, name: audit}", "{}")
	s.call("UpdateObligationValue", "{id: <all>, value: each}", "{value: {fqn: 'https://finance.com/obl/audit/value/each', triggers: [{}, {id: <trigger>}]}}")
	s.call("RemoveObligationTrigger", "{id: <trigger>}", "{trigger: {id: <trigger>}}")
	s.call("GetObligationTrigger", "{id: <trigger>}", "not_found")
	s.wantDecision("hr.io", "read", high, "ALLOWED")
	s.call("UpdateObligationValue", "{id: <all>, triggers: [{"+onHigh+"}]}", "{value: {triggers: [{context: null}]}}")
	s.call("CreateObligationValue", "{obligationId: <log>, value: more, triggers: [{"+onHigh+"}]}", "{value: {id: =more, triggers: [{}]}}")
	const own = "finance.com/attr/level/value/high"
	for _, value := range []string{"all", "more"} {
		s.call("UpdateObligationValue", "{id: <"+value+">, triggers: [{action: {name: read}, attributeValue: {id: <"+own+">}}]}", "{}")
	}
	s.wantDecision("hr.io", "read", high, "ALLOWED")
	s.call("DeleteObligationValue", "{id: <all>}", "{value: {id: <all>}}")
	s.wantDecision("finance.com", "read", own, "OBLIGATION_UNMET")
	s.call("DeleteObligation", "{id: <log>}", "{obligation: {values: [{id: <more>}]}}")
	s.wantDecision("finance.com", "read", own, "ALLOWED")
}

func TestAFolderCanBeReadButNotWritten(t *testing.T) {
	t.Parallel()
	s := newScript(t, servertest.Start(t, servertest.Files{"rules.csv": rules, "policy.yaml": twoNamespaces})).as("hr-admin")
	s.call("GetAction", "{name: sign, namespaceId: <hr.io>}", "{action: {id: =hr.io sign}}")
	s.call("GetAction", "{name: read, namespaceId: <hr.io>}", "{action: {id: =hr.io read}}")
	for method, requests := range inNamespace {
		want := "failed_precondition"
		if annotationOf(policyMethods[method].Options()).GetAction() == "read" {
			want = "{}"
		}
		for _, request := range requests {
			s.call(method, forNamespace("hr.io", request), want)
		}
	}
	s.call("ListAttributes", "{}", "{attributes: [{id: <hr.io/attr/level>, metadata: {createdAt: null}, values: [{id: <"+high+">}, {id: <"+low+">}]}]}")
	s.call("ListObligationTriggers", "{}", "{triggers: [{id: "+forNamespace("hr.io", trigger)+"}]}")
}
