package confinement_test

import (
	"net/http"
	"strings"
	"testing"
)

const (
	payroll  = "https://hr.io/attr/team/value/payroll"
	auditing = "https://hr.io/attr/team/value/audit"
	merger   = "https://fin.io/attr/deal/value/merger"
	vault    = "https://fin.io/reg_res/vault/value/main"
)

const namespaces = `
entities: [{id: "user:carol", claims: {team: payroll, codeword: bluebird}}]
abac:
  namespaces: [{name: hr.io}, {name: fin.io}]
  attributes:
    - {namespace: hr.io, name: team, rule: ANY_OF, values: [payroll, audit]}
    - {namespace: fin.io, name: deal, rule: ANY_OF, values: [merger]}
  condition_sets: [{name: insiders, namespace: fin.io, when: [{all: [{selector: .codeword, in: [bluebird]}]}]}]
  subject_mappings:
    - {name: clerks, value: "` + payroll + `", actions: [read], when: [{all: [{selector: .team, in: [payroll]}]}]}
    - {name: auditors, value: "` + auditing + `", actions: [read], condition_set: insiders}
    - {name: dealers, value: "` + merger + `", actions: [read], when: [{all: [{selector: .codeword, in: [bluebird]}]}]}
  registered_resources: [{namespace: fin.io, name: vault, values: [{value: main, pairs: [{action: read, value: "` + payroll + `"}]}]}]
`

func values(fqns ...string) string {
	return "{'attributeValues': {'fqns': ['" + strings.Join(fqns, "', '") + "']}}"
}

func registered(fqn string) string { return "{'registeredResourceValueFqn': '" + fqn + "'}" }

// asked is a request, and the callers that it must admit and refuse.
type asked struct{ path, body, admitted, refused string }

func (s server) wantAdmissions(t *testing.T, requests []asked) {
	t.Helper()
	for _, request := range requests {
		for callers, status := range map[string]int{request.admitted: http.StatusOK, request.refused: http.StatusForbidden} {
			for caller := range strings.FieldsSeq(callers) {
				if reply := s.post(t, caller, request.path, request.body); reply.Status != status {
					t.Errorf("%s asks %s %s: got %d %s, want %d", caller, request.path, request.body, reply.Status, reply.Body, status)
				}
			}
		}
	}
}

// The roles that end in "old" have rules for every resource type, which had these dimensions before questions did.
func TestQuestionsHaveANamespaceOnlyForRulesAboutQuestions(t *testing.T) {
	t.Parallel()
	s := start(t, `
p, role:hr, authorization.*, *, namespace=hr.io, allow
p, role:not-fin, authorization.*, *, *, allow
p, role:not-fin, authorization.*, *, namespace=fin.io, deny
p, role:hr-old, *, *, namespace=hr.io, allow
p, role:any-old, *, *, namespace=*, allow
p, role:not-fin-old, *, *, *, allow
p, role:not-fin-old, *, *, namespace=fin.io, deny
`, namespaces)
	v1 := func(fqn string) string {
		return "{'decisionRequests': [{'actions': [{'name': 'read'}], 'entityChains': [{'entities': [{'userName': 'carol'}]}], " +
			"'resourceAttributes': [{'attributeValueFqns': ['" + fqn + "']}]}]}"
	}
	authzen := func(fqn string) string {
		return "{'subject': {'type': 'user', 'id': 'carol'}, 'action': {'name': 'read'}, 'resource': {'type': 'attribute_value', 'id': '" + fqn + "'}}"
	}
	const forHR, notForHR, forFin, notForFin = "hr not-fin not-fin-old", "hr-old any-old", "not-fin-old", "hr not-fin hr-old any-old"
	s.wantAdmissions(t, []asked{
		{getDecision, question("carol", "read", values(payroll), true), forHR, notForHR},
		{getDecision, question("carol", "read", values(merger), false), forFin, notForFin},
		{getDecision, question("carol", "read", values(strings.ToUpper(merger)), false), forFin, notForFin},
		{getDecision, question("carol", "read", values(payroll, merger), false), forFin, notForFin},
		{getDecision, question("carol", "read", registered(vault), false), forFin, notForFin},
		{getDecision, question("carol", "read", registered("https://reg_res/vault/value/main"), false), forFin, notForFin},
		{getDecision, question("carol", "read", "{'object': 'project:web'}", false), "not-fin not-fin-old", "hr hr-old any-old"},
		{"/authorization.AuthorizationService/GetDecisions", v1(payroll), forHR, notForHR},
		{"/authorization.AuthorizationService/GetDecisions", v1(merger), forFin, notForFin},
		{"/abac/access/v1/evaluation", authzen(payroll), forHR, notForHR},
		{"/abac/access/v1/evaluation", authzen(merger), forFin, notForFin},
		{"/abac/access/v1/search/action", authzen(payroll), forHR, notForHR},
		{"/abac/access/v1/search/action", authzen(merger), forFin, notForFin},
		{listActions, "{'subject': {'userName': 'carol'}, 'resource': " + values(payroll) + "}", forHR, notForHR},
		{listActions, "{'subject': {'userName': 'carol'}, 'resource': " + values(merger) + "}", forFin, notForFin},
		{"/postern.v1.DecisionService/ListEntitlements", "{'subject': {'userName': 'carol'}}", forFin, notForFin},
	})
}

func TestQuestionsHaveAnApplicationOnlyForRulesAboutQuestions(t *testing.T) {
	t.Parallel()
	s := start(t, `
p, role:wiki, authorization.*, *, tenant=acme&application=wiki, allow
p, role:not-ledger, authorization.*, *, *, allow
p, role:not-ledger, authorization.*, *, application=ledger, deny
p, role:wiki-old, *, *, tenant=acme&application=wiki, allow
p, role:not-ledger-old, *, *, tenant=acme, allow
p, role:not-ledger-old, *, *, application=ledger, deny
`, acme)
	const (
		plain                                  = "'subject': {'type': 'user', 'id': 'alice'}, 'action': {'name': 'read'}, 'resource': {'type': 'page', 'id': 'home'}}"
		list                                   = "{'subject': {'userName': 'alice'}, 'action': 'read', 'model': 'apps', 'tenant': 'acme', 'type': 'page'"
		forWiki, notForWiki, forAny, notForAny = "wiki not-ledger not-ledger-old", "wiki-old", "not-ledger-old", "wiki not-ledger wiki-old"
	)
	s.wantAdmissions(t, []asked{
		{getDecision, question("alice", "read", app("home", inWiki), true), forWiki, notForWiki},
		{getDecision, question("alice", "read", app("march", inLedger), false), forAny, notForAny},
		{getDecision, question("alice", "read", app("march"), false), forAny, notForAny},
		{"/v1/authorize", "{'tenant': 'acme', " + inWiki + ", " + plain, forWiki, notForWiki},
		{"/v1/authorize", "{'tenant': 'acme', " + plain, forAny, notForAny},
		{"/apps/acme/wiki/access/v1/evaluation", "{" + plain, forWiki, notForWiki},
		{"/apps/acme/access/v1/evaluation", "{" + plain, forAny, notForAny},
		{"/apps/acme/wiki/access/v1/search/subject", "{" + plain, forWiki, notForWiki},
		{"/apps/acme/ledger/access/v1/search/resource", "{" + plain, forAny, notForAny},
		{listResources, list + ", " + inWiki + "}", forWiki, notForWiki},
		{listResources, list + "}", forAny, notForAny},
	})
	// To name its own application gains a caller nothing of another's.
	for _, name := range []string{"march", "none"} {
		want(t, s.post(t, "wiki", getDecision, question("alice", "read", app(name, inWiki), true)), http.StatusOK, "the application 'wiki' has no such resource")
	}
}

func TestExplanationKeepsToTheCallersNamespace(t *testing.T) {
	t.Parallel()
	s := start(t, `
p, role:support, authorization.decision, *, *, allow
p, role:hr-admin, policy.*, *, namespace=hr.io, allow
p, role:hr-support, authorization.decision, *, namespace=hr.io, allow
`, namespaces)
	explain := func(caller, user, resource string, texts ...string) {
		t.Helper()
		want(t, s.post(t, caller, getDecision, question(user, "read", resource, true)), http.StatusOK, texts...)
	}
	for _, caller := range []string{"support+hr-admin", "hr-support"} {
		explain(caller, "dave", values(payroll), "clerks", ".team in")
		explain(caller, "dave", values(auditing), "auditors", "a condition set that you may not read", "!bluebird", "!codeword")
	}
	explain("support+hr-admin", "dave", values(merger), "NOT_ENTITLED", "you may not read", "!bluebird", "!dealers", "!ANY_OF")
	explain("support+hr-admin", "carol", registered(vault), "DECISION_PERMIT", "!payroll")
	explain("support+hr-admin", "carol", values(payroll, merger), "DECISION_PERMIT", "clerks", "!dealers")
	if rule := s.Trail.Last().Decision.Rule; rule != "clerks, dealers" {
		t.Errorf("the audit record has the rule %q", rule)
	}
	for _, caller := range []string{"support", "admin"} {
		explain(caller, "dave", values(merger), "bluebird", "dealers", "ANY_OF")
		explain(caller, "dave", values(auditing), "bluebird")
	}
}

func TestExplanationKeepsToTheCallersApplication(t *testing.T) {
	t.Parallel()
	s := start(t, appsRules+`
p, role:support, authorization.decision, *, tenant=acme, allow
p, role:wiki-support, authorization.decision, *, tenant=acme&application=wiki, allow
`, acme)
	explain := func(caller, action, resource string, texts ...string) {
		t.Helper()
		want(t, s.post(t, caller, getDecision, question("alice", action, resource, true)), http.StatusOK, texts...)
	}
	for _, caller := range []string{"support+wiki", "wiki-support"} {
		explain(caller, "audit", app("home", inWiki), "NO_MATCH", "pages", "!books")
		explain(caller, "edit", app("home", inWiki), "EXPLICIT_DENY", "freeze")
		explain(caller, "read", app("home", inWiki), "ALLOWED", "pages", "a role that you may not read", "!clerk")
		explain(caller, "shout", app("home", inWiki), "EXPLICIT_DENY", "you may not read", "!curfew")
	}
	explain("support+wiki", "read", app("march", "'type': 'page'"), "UNKNOWN_RESOURCE", "!bill")
	explain("support+wiki", "read", app("march"), "ALLOWED", "!books", "!ledger")
	if rule := s.Trail.Last().Decision.Rule; rule != "books" {
		t.Errorf("the audit record has the rule %q", rule)
	}
	const march = "{'tenant': 'acme', 'subject': {'type': 'user', 'id': 'alice'}, 'action': {'name': 'read'}, 'resource': {'id': 'march'}}"
	want(t, s.post(t, "support+wiki", "/v1/authorize", march), http.StatusOK, "ALLOWED", "!books")
	for _, caller := range []string{"support", "support+acme"} {
		explain(caller, "audit", app("home"), "books")
		explain(caller, "read", app("home"), "role clerk")
		want(t, s.post(t, caller, "/v1/authorize", march), http.StatusOK, "books")
	}
}

func TestConditionsErrorQuotesNoStoredAttribute(t *testing.T) {
	t.Parallel()
	s := start(t, appsRules+"p, role:wiki, authorization.decision, *, tenant=acme, allow\n", acme)
	for condition, text := range map[string]string{
		"context[subject.attributes.ssn]":                       "may quote an attribute",
		"ip(subject.attributes.ssn).isLoopback()":               "may quote an attribute",
		"timestamp(subject.attributes.ssn) < now":               "could not be evaluated",
		"now.getHours(subject.attributes.ssn) > 0":              "could not be evaluated",
		"[subject.attributes].all(a, a.all(k, context[a[k]]))":  "may quote an attribute",
		"context[.subject.attributes.ssn]":                      "may quote an attribute",
		"subject.attributes.ssn > 1":                            "no such overload",
		"subject.attributes.team == resource.attributes.colour": "no such key: team",
		"ip(resource.id).isLoopback()":                          "'faq'",
	} {
		for _, effect := range []string{"ALLOW", "DENY"} {
			s.must(t, "wiki", change(t, "policies: [{@name: probe, effect: "+effect+", actions: [peek], resources: [faq], everyone: true, condition: '"+condition+"'}]"))
			want(t, s.post(t, "wiki", getDecision, question("alice", "peek", app("faq"), true)), http.StatusOK, text, "!078-05-1120")
			if detail := s.Trail.Last().Decision.Detail; strings.Contains(detail, "078-05-1120") {
				t.Errorf("the audit record has %q", detail)
			}
		}
	}
}

func TestStrangerLearnsNoNamesByAskingAboutItself(t *testing.T) {
	t.Parallel()
	s := start(t, "p, role:unknown, authorization.*, *, self=true, allow\n", acme)
	answers := func(tenant, resourceType, name string) string {
		var all strings.Builder
		resource := "{'app': {'tenant': '" + tenant + "', 'type': '" + resourceType + "', 'name': '" + name + "'}}"
		plain := "'subject': {'type': 'user', 'id': 'caller'}, 'action': {'name': 'read'}, 'resource': {'type': '" + resourceType + "', 'id': '" + name + "'}}"
		for _, request := range [][2]string{
			{getDecision, question("caller", "read", resource, true)},
			{decide, "{'items': [{'subject': {'withRequestToken': true}, 'action': 'read', 'resources': [" + resource + "]}]}"},
			{"/v1/authorize", "{'tenant': '" + tenant + "', " + plain},
			{"/apps/" + tenant + "/access/v1/evaluation", "{" + plain},
			{"/apps/" + tenant + "/access/v1/search/resource", "{" + plain},
			{listActions, "{'subject': {'withRequestToken': true}, 'resource': " + resource + "}"},
			{listResources, "{'subject': {'withRequestToken': true}, 'action': 'read', 'model': 'apps', 'tenant': '" + tenant + "', 'type': '" + resourceType + "'}"},
		} {
			reply := s.post(t, "stranger", request[0], request[1])
			want(t, reply, http.StatusOK)
			all.WriteString(reply.Body + "\n")
		}
		return all.String()
	}
	existing := answers("acme", "page", "home")
	for _, other := range [][3]string{{"acme", "page", "none"}, {"acme", "bill", "home"}, {"acme", "receipt", "r-1"}, {"none", "page", "home"}} {
		if got := answers(other[0], other[1], other[2]); got != existing {
			t.Errorf("for %s a stranger gets\n%sand for a resource that exists\n%s", other, got, existing)
		}
	}
	unknown := question("caller", "read", app("none"), false)
	want(t, s.post(t, "stranger", getDecision, unknown), http.StatusOK, "UNKNOWN_SUBJECT")
	if code := s.Trail.Last().Decision.Code; code != "UNKNOWN_RESOURCE" {
		t.Errorf("the audit record has %s", code)
	}
	want(t, s.post(t, "admin", getDecision, unknown), http.StatusOK, "UNKNOWN_RESOURCE")
	s.must(t, "admin", change(t, "subjects: [{@id: 'user:caller'}]"))
	want(t, s.post(t, "member", getDecision, unknown), http.StatusOK, "UNKNOWN_RESOURCE")
}
