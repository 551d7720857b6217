package evaluation_test

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
)

func TestMain(m *testing.M) { testkit.Main(m) }

var files = servertest.Files{
	"rules.csv": `p, role:any, authorization.decision, read, *, allow
p, role:acme, authorization.decision, read, model=apps&tenant=acme, allow
p, role:self, authorization.decision, read, self=true, allow
p, role:abac, authorization.decision, read, model=abac, allow
p, role:not-acme, authorization.decision, read, tenant=acme, deny
`,
	"policy.yaml": `
apps:
  tenants:
    - name: acme
      resource_types: [{name: page}]
      applications: [{name: wiki, open_types: [page]}]
      resources: [{name: home, type: page, application: wiki}]
      policies:
        - {name: reads, effect: ALLOW, actions: [read], applications: [wiki]}
        - {name: frozen, effect: DENY, actions: [edit], resources: [home], everyone: true}
        - name: all-inputs
          effect: ALLOW
          actions: [print]
          applications: [wiki]
          condition: subject.attributes.level == 3 && subject.attributes.team == resource.attributes.team && action.attributes.duplex && context.copies < 5
      roles: [{name: reader, policies: [reads]}]
      groups: [{name: staff, roles: [reader]}]
      subjects:
        - {id: "user:alice", roles: [reader], policies: [all-inputs], attributes: {level: 2, team: web}}
        - {id: "user:caller", groups: [staff]}
`,
}

const (
	alice    = `'subject': {'type': 'user', 'id': 'alice'}`
	caller   = `'subject': {'type': 'user', 'id': 'caller'}`
	readHome = `'action': {'name': 'read'}, 'resource': {'id': 'home'}`
)

func start(tb testing.TB) *servertest.Server {
	tb.Helper()
	return servertest.Start(tb, files, func(config *service.Config) { config.DefaultTenant, config.Limits.MessageBytes = "acme", 64<<10 })
}

// post sends a body in which single quotes stand for double ones, and returns the reply likewise.
func post(t *testing.T, server *servertest.Server, roles, body string) testkit.Reply {
	t.Helper()
	reply := testkit.Fetch(t, server.As(t, strings.Fields(roles)...), http.MethodPost, server.URL+"/v1/authorize", strings.ReplaceAll(body, "'", `"`))
	reply.Body = strings.NewReplacer(`\"`, "'", `"`, "'", "\n", "").Replace(reply.Body)
	return reply
}

func nested(levels int) string {
	return strings.Repeat("{'a':", levels) + "1" + strings.Repeat("}", levels)
}

func TestAnswers(t *testing.T) {
	t.Parallel()
	server := start(t)
	const (
		byRole = `{'decision':true,'context':{'reason_code':'ALLOWED','policy_id':'reads','access_path':'role'}}`
		inputs = `'action': {'name': 'print', 'properties': {'duplex': true}}, 'context': {'copies': 2},
			'resource': {'type': 'page', 'id': 'new', 'properties': {'team': 'web'}}`
	)
	for body, want := range map[string]string{
		"{" + alice + "," + readHome + "}":                                                        byRole,
		"\ufeff {'tenant': 'acme', 'context': null, " + alice + "," + readHome + "}\r\n":          byRole,
		"{'context': " + nested(64) + "," + alice + "," + readHome + "}":                          byRole,
		"{" + caller + "," + readHome + "}":                                                       `{'decision':true,'context':{'reason_code':'ALLOWED','policy_id':'reads','access_path':'group'}}`,
		"{" + alice + ", 'action': {'name': 'edit'}, 'resource': {'id': 'home'}}":                 `{'decision':false,'context':{'reason_code':'EXPLICIT_DENY','policy_id':'frozen','access_path':'everyone'}}`,
		"{'subject': {'type': 'user', 'id': 'alice', 'properties': {'level': 3}}," + inputs + "}": `{'decision':true,'context':{'reason_code':'ALLOWED','policy_id':'all-inputs','access_path':'direct'}}`,
		"{" + alice + "," + inputs + "}":                                                          `{'decision':false,'context':{'reason_code':'NO_MATCH'}}`,
		"{'tenant': 'zenith', " + alice + "," + readHome + "}":                                    `{'decision':false,'context':{'reason_code':'UNKNOWN_RESOURCE'}}`,
		"{'subject': {'type': 'agent', 'id': 'alice'}," + readHome + "}":                          `{'decision':false,'context':{'reason_code':'UNKNOWN_SUBJECT'}}`,
		"{'subject': {'type': 'user', 'id': 'alice '}," + readHome + "}":                          `{'decision':false,'context':{'reason_code':'INVALID_SUBJECT'}}`,
	} {
		if got := post(t, server, "any", body); got.Status != http.StatusOK || got.Body != want || got.Header.Get("Content-Type") != "application/json" {
			t.Errorf("%s: got %+v, want %s", body, got, want)
		}
	}
}

var malformed = map[string]string{
	"":                                    "must be a JSON object",
	"[]":                                  "must be a JSON object",
	"{" + alice:                           "not valid JSON",
	"{" + alice + "," + readHome + "} {}": "not valid JSON",
	"{'tenant': 'a\xff'}":                 "invalid UTF-8",
	"{'context': {'n': 1e999}}":           "1e999",
	"{}":                                  "subject.type is missing",
	"{" + alice + "}":                     "action.name is missing",
	"{" + alice + ", 'action': {'name': 'read'}, 'resource': {'type': 'page'}}": "resource.id is missing",
	"{'tenant': '', " + alice + "," + readHome + "}":                            "tenant is missing or empty",
	"{" + alice + "," + caller + "," + readHome + "}":                           "repeated member 'subject'",
	"{'context': {'a': 1, 'a': 2}}":                                             "repeated member 'a'",
	"{'Tenant': 'x', " + alice + "," + readHome + "}":                           "'Tenant' is no known member; the members are tenant,",
	"{'resource': {'id': 'home', 'attributes': {}}}":                            "'resource.attributes' is no known member",
	"{'subject': 'user:alice'}":                                                 "subject must be an object",
	"{'subject': {'type': 'user', 'id': 7}}":                                    "subject.id must be a string",
	"{'subject': {'type': 'user:a', 'id': 'b'}," + readHome + "}":               "subject.type has a colon",
	"{'action': {'properties': " + nested(65) + "}}":                            "nesting in action.properties is past the limit of 64 levels",
	"{'context': " + nested(5000) + "}":                                         "past the limit of 64 levels",
	"{'context': {'a': " + strings.Repeat("[", 30000):                           "past the limit of 64 levels",
}

func TestMalformedBodyIsToldToWhoeverMayAsk(t *testing.T) {
	t.Parallel()
	server := start(t)
	for body, want := range malformed {
		for _, roles := range []string{"any", "acme", "self", "any not-acme"} {
			if got := post(t, server, roles, body); got.Status != http.StatusBadRequest || !strings.Contains(got.Body, want) {
				t.Errorf("%.100s, by %s: got %d %s, want %q", body, roles, got.Status, got.Body, want)
			}
		}
		if got := post(t, server, "abac", body); got.Status != http.StatusForbidden {
			t.Errorf("%.100s, by a caller that may not ask: got %d %s", body, got.Status, got.Body)
		}
	}
	if got := post(t, servertest.Start(t, files), "any", "{"+alice+","+readHome+"}"); got.Status != http.StatusBadRequest || !strings.Contains(got.Body, "no default tenant") {
		t.Errorf("without a default tenant: got %+v", got)
	}
}

func TestLargeBodyIsRefused(t *testing.T) {
	t.Parallel()
	server := start(t)
	body := `{"context": {"a": "` + strings.Repeat("a", 65<<10) + `"}}`
	for name, reader := range map[string]io.Reader{"of known length": strings.NewReader(body), "streamed": io.MultiReader(strings.NewReader(body))} {
		request, err := http.NewRequestWithContext(t.Context(), http.MethodPost, server.URL+"/v1/authorize", reader)
		if err != nil {
			t.Fatal(err)
		}
		response, err := server.As(t, "acme").Do(request)
		if err != nil {
			t.Fatal(err)
		}
		got, _ := io.ReadAll(response.Body)
		_ = response.Body.Close()
		if response.StatusCode != http.StatusRequestEntityTooLarge || !strings.Contains(string(got), "limit of 65536 bytes") {
			t.Errorf("%s: got %d %s", name, response.StatusCode, got)
		}
	}
}

func TestCallerIsGuarded(t *testing.T) {
	t.Parallel()
	server := start(t)
	for _, test := range []struct {
		roles, members string
		want           int
	}{
		{"acme", alice, http.StatusOK},
		{"acme", "'tenant': 'zenith'," + alice, http.StatusForbidden},
		{"acme", "'tenant': '*'," + alice, http.StatusForbidden},
		{"any not-acme", alice, http.StatusForbidden},
		{"abac", alice, http.StatusForbidden},
		{"self", caller, http.StatusOK},
		{"self", alice, http.StatusForbidden},
		{"self", "'subject': {'type': 'user', 'id': 'caller', 'properties': {'level': 3}}", http.StatusForbidden},
	} {
		if got := post(t, server, test.roles, "{"+test.members+","+readHome+"}"); got.Status != test.want {
			t.Errorf("%+v: got %d %s", test, got.Status, got.Body)
		}
	}
	if got := testkit.Fetch(t, server.Client, http.MethodPost, server.URL+"/v1/authorize", "{"); got.Status != http.StatusUnauthorized {
		t.Errorf("without a token: got %+v", got)
	}
}

func TestDecisionIsAudited(t *testing.T) {
	t.Parallel()
	server := start(t)
	post(t, server, "acme", "{"+alice+","+readHome+"}")
	records := server.Trail.All()
	if len(records) != 2 || records[0].ResourceType != "authorization.decision" || records[0].Dimensions["tenant"] != "acme" {
		t.Fatalf("got %+v", records)
	}
	last := records[1]
	got := strings.Join([]string{last.Method, last.Caller, last.Model, last.Tenant, last.Subject.Principal, last.Action, last.Resource[0], last.Decision.Rule, last.Decision.Access}, " ")
	if want := "POST /v1/authorize user:caller apps acme user:alice read home reads role"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	server.Trail.Break()
	if got := post(t, server, "acme", "{"+alice+","+readHome+"}"); got.Status != http.StatusServiceUnavailable {
		t.Errorf("without an audit log: got %+v", got)
	}
}

func FuzzAuthorize(f *testing.F) {
	for body := range malformed {
		f.Add(body)
	}
	f.Add("{" + alice + "," + readHome + "}")
	server := start(f)
	f.Fuzz(func(t *testing.T, body string) {
		got := post(t, server, "any", body)
		if answered := got.Status == http.StatusOK || got.Status == http.StatusBadRequest || got.Status == http.StatusRequestEntityTooLarge; !answered || len(got.Body) > 2000 {
			t.Errorf("got %d %.300s", got.Status, got.Body)
		}
	})
}
