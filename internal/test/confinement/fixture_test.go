package confinement_test

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

const (
	decide        = "/postern.v1.DecisionService/Decide"
	getDecision   = "/authorization.v2.AuthorizationService/GetDecision"
	listResources = "/postern.v1.QueryService/ListResources"
	listActions   = "/postern.v1.QueryService/ListActions"
	listSubjects  = "/postern.v1.QueryService/ListSubjects"
	listObjects   = "/postern.v1.PolicyService/List"
	getObject     = "/postern.v1.PolicyService/Get"
)

// acme has two applications. Its own administrator has put the DENY "freeze" on one of the wiki's pages.
const acme = `
apps:
  tenants:
    - name: acme
      resource_types: [{name: page}, {name: bill}, {name: receipt}, {name: note}]
      applications: [{name: wiki, open_types: [note]}, {name: ledger, open_types: [receipt]}]
      resources:
        - {name: home, type: page, application: wiki}
        - {name: faq, type: page, application: wiki}
        - {name: pinned, type: note, application: wiki}
        - {name: march, type: bill, application: ledger}
      policies:
        - {name: pages, effect: ALLOW, actions: [read, edit], applications: [wiki]}
        - {name: help, effect: ALLOW, actions: [print], resources: [faq]}
        - {name: books, effect: ALLOW, actions: [read, audit], applications: [ledger]}
        - {name: freeze, effect: DENY, priority: 100, actions: [edit], resources: [home, pinned], everyone: true}
        - {name: curfew, effect: DENY, actions: [shout], tenant_wide: true, everyone: true}
      roles: [{name: clerk, policies: [pages, books]}]
      subjects:
        - {id: "user:alice", roles: [clerk], attributes: {ssn: 078-05-1120}}
    - name: zenith
      resource_types: [{name: secret}]
      applications: [{name: wiki}]
`

const appsRules = `
p, role:acme, apps.*, *, tenant=acme, allow
p, role:wiki, apps.*, *, tenant=acme&application=wiki, allow
p, role:ledger, apps.*, *, tenant=acme&application=ledger, allow
p, role:zenith, apps.*, *, tenant=zenith&application=wiki, allow
`

// server has a store. Its methods take a caller as roles joined by "+".
type server struct{ *servertest.Server }

func start(t *testing.T, rules, objects string) server {
	t.Helper()
	files := servertest.Files{"rules.csv": "p, role:admin, *, *, *, allow\n" + rules}
	s := server{servertest.Start(t, files, servertest.WithStore(servertest.NewSQLite(t)))}
	s.Apply(t, objects)
	return s
}

// post sends JSON in which single quotes stand for double ones. The reply has them too, and no spaces between its tokens.
func (s server) post(t *testing.T, caller, path, body string) testkit.Reply {
	t.Helper()
	client := s.As(t, strings.Split(caller, "+")...)
	reply := testkit.Fetch(t, client, http.MethodPost, s.URL+path, strings.ReplaceAll(body, "'", `"`))
	if compact, err := json.Marshal(json.RawMessage(reply.Body)); err == nil {
		reply.Body = strings.NewReplacer(`\"`, "'", `"`, "'").Replace(string(compact))
	}
	return reply
}

// want fails unless a reply has the status and each text, but lacks those that start with "!".
func want(t *testing.T, reply testkit.Reply, status int, texts ...string) {
	t.Helper()
	if reply.Status != status {
		t.Errorf("got %d %s, want %d", reply.Status, reply.Body, status)
		return
	}
	for _, text := range texts {
		if text, absent := strings.CutPrefix(text, "!"); strings.Contains(reply.Body, text) == absent {
			t.Errorf("whether the reply has %q is %t: %s", text, absent, reply.Body)
		}
	}
}

// change returns a request that puts apps objects, and deletes each "KIND KEY". "{@" opens an object of acme.
func change(t *testing.T, objects string, deletes ...string) *posternv1.ApplyRequest {
	t.Helper()
	request := &posternv1.ApplyRequest{Bundle: servertest.Bundle(t, "apps: {"+strings.ReplaceAll(objects, "{@", "{tenant: acme, ")+"}")}
	for _, name := range deletes {
		kind, key, _ := strings.Cut(name, " ")
		request.Deletes = append(request.Deletes, &posternv1.ObjectName{Kind: "apps." + kind, Key: key})
	}
	return request
}

func (s server) try(t *testing.T, caller string, request *posternv1.ApplyRequest) error {
	t.Helper()
	_, err := s.Policy(t, strings.Split(caller, "+")...).Apply(t.Context(), request)
	return err
}

func (s server) must(t *testing.T, caller string, request *posternv1.ApplyRequest) {
	t.Helper()
	if err := s.try(t, caller, request); err != nil {
		t.Fatalf("%s may not apply %v: %v", caller, request, err)
	}
}

// question returns the body of GetDecision.
func question(user, action, resource string, explain bool) string {
	body := "{'entityIdentifier': {'entityChain': {'entities': [{'userName': '" + user + "'}]}}, 'action': {'name': '" + action + "'}, 'resource': " + resource
	if explain {
		body += ", 'explain': true"
	}
	return body + "}"
}

// app returns a resource of acme with further members.
func app(name string, members ...string) string {
	return "{'app': {" + strings.Join(append([]string{"'tenant': 'acme', 'name': '" + name + "'"}, members...), ", ") + "}}"
}

const (
	inWiki   = "'application': 'wiki'"
	inLedger = "'application': 'ledger'"
)
