package opentdf_test

import "testing"

func TestStandardActions(t *testing.T) {
	t.Parallel()
	s := start(t, twoNamespaces)
	s.call("ListActions", "{}", "{pagination: {total: 16}}")
	s.call("ListActions", "{namespaceId: <hr.io>}",
		"{actionsStandard: [{name: create}, {name: delete}, {name: read}, {name: update}], actionsCustom: [{name: approve}, {name: sign}]}")
	s.call("GetAction", "{name: READ}", "{action: {id: =read}}")
	s.call("GetAction", "{id: <read>}", "{action: {name: read, namespace: null}}")
	s.call("CreateAction", "{name: Read}", "invalid_argument: standard")
	s.call("DeleteAction", "{id: <read>}", "invalid_argument: standard")
	s.call("UpdateAction", "{id: <read>, name: view}", "not_found")
	s.call("UpdateAction", "{id: <action hr.io/approve>, name: read}", "invalid_argument: standard")
	s.as("hr-admin").call("UpdateSubjectMapping", "{id: <mapping inline hr.io>, actions: [{id: <read>, name: ignored}]}", "{subjectMapping: {actions: [{name: read}]}}")
	s.wantDecision("signers", "read", low, "ALLOWED")
}

func TestAnActionExistsByUse(t *testing.T) {
	t.Parallel()
	s := start(t, twoNamespaces)
	const inHR = "{name: sign, namespaceId: <hr.io>}"
	s.call("GetAction", "{name: stamp, namespaceId: <hr.io>}", "not_found")
	s.call("GetAction", "{name: sign}", "{action: {namespace: null}}")
	s.call("GetAction", inHR, "{action: {id: =sign}}")
	s.call("GetSubjectMapping", "{id: <mapping inline hr.io>}", "{subjectMapping: {actions: [{id: <sign>}]}}")
	s.call("UpdateSubjectMapping", "{id: <mapping hr.io>, actions: [{id: <sign>}, {name: read}]}", "{subjectMapping: {actions: [{name: sign}, {name: read}]}}")
	s.call("UpdateSubjectMapping", "{id: <mapping finance.com>, actions: [{id: <sign>}]}", "invalid_argument: namespace hr.io")
	s.call("UpdateAction", "{id: <action hr.io/approve>, name: sign}", "already_exists")
	s.call("CreateAction", inHR, "{action: {id: <sign>}}")
	s.call("CreateAction", inHR, "already_exists")

	s.call("UpdateAction", "{id: <sign>, name: Stamp}", "{action: {id: <sign>, name: stamp}}")
	s.wantDecision("signers", "stamp", low, "ALLOWED")
	s.wantDecision("signers", "sign", low, "NOT_ENTITLED")
	s.wantDecision("signers", "sign", "finance.com/attr/level/value/low", "ALLOWED")
	// The old name is free again, though its id is not.
	s.call("CreateAction", inHR, "{action: {id: =second}}")
	s.call("GetAction", "{id: <sign>}", "{action: {name: stamp}}")
	s.call("GetAction", "{id: <second>}", "{action: {name: sign}}")

	s.call("DeleteAction", "{id: <sign>}", "{action: {id: <sign>}}")
	s.call("GetSubjectMapping", "{id: <mapping inline hr.io>}", "not_found")
	s.call("GetSubjectMapping", "{id: <mapping hr.io>}", "{subjectMapping: {actions: [{name: read}]}}")
	s.call("DeleteAction", "{id: <action hr.io/approve>}", "{}")
	s.call("ListObligationTriggers", "{}", "{triggers: [{namespace: {name: finance.com}}]}")
}

func TestAnActionWithoutANamespace(t *testing.T) {
	t.Parallel()
	s := start(t, twoNamespaces)
	s.call("CreateAction", "{name: sign}", "{action: {id: =sign}}")
	s.call("CreateAction", "{name: sign, namespaceId: <finance.com>}", "{action: {id: =theirs}}")
	s.call("GetSubjectMapping", "{id: <mapping inline hr.io>}", "{subjectMapping: {actions: [{id: <sign>}]}}")
	s.call("GetSubjectMapping", "{id: <mapping inline finance.com>}", "{subjectMapping: {actions: [{id: <theirs>}]}}")
	s.as("hr-admin").call("UpdateAction", "{id: <sign>, name: stamp}", denied)
	s.call("UpdateAction", "{id: <sign>, name: approve}", "already_exists")
	s.call("UpdateAction", "{id: <sign>, name: stamp}", "{}")
	s.wantDecision("signers", "stamp", low, "ALLOWED")
	s.wantDecision("signers", "sign", "finance.com/attr/level/value/low", "ALLOWED")
	s.call("DeleteAction", "{id: <sign>}", "{}")
	s.wantDecision("signers", "stamp", low, "NOT_ENTITLED")
}

func TestAnActionChangeCannotDropSomeOfAResourcesPairs(t *testing.T) {
	t.Parallel()
	s := start(t, twoNamespaces)
	s.Apply(t, `abac: {registered_resources: [{name: both, values: [{value: a, pairs: [{action: approve, value: 'https://hr.io/attr/level/value/low'}, {action: approve, value: 'https://finance.com/attr/level/value/low'}]}]}]}`)
	s.as("hr-admin").call("DeleteAction", "{id: <action hr.io/approve>}", denied)
	s.call("DeleteAction", "{id: <action hr.io/approve>}", "failed_precondition: reg_res/both/value/a")
	s.call("UpdateAction", "{id: <action hr.io/approve>, name: accept}", "failed_precondition: reg_res/both/value/a")
	s.wantDecision("finance.com", "approve", "reg_res/both/value/a", "NOT_ENTITLED")
}
