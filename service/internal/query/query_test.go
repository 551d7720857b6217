package query_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/engine/paging"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
)

var files = servertest.Files{"rules.csv": `
p, role:admin, *, *, *, allow
p, role:self, authorization.query, read, self=true, allow
p, role:acme, authorization.query, read, tenant=acme, allow
p, role:relations, authorization.query, read, model=relations, allow
p, role:editor, note, read, team=*, allow
p, role:editor, note, read, team=hr&level=secret, deny
`, "policy.yaml": `
entities:
  - {id: "user:alice", email: alice@example.com, roles: [editor], claims: {team: web}}
abac:
  namespaces: [{name: example.com}]
  attributes: [{namespace: example.com, name: level, rule: HIERARCHY, values: [high, low]}]
  subject_mappings:
    - {name: high, value: "https://example.com/attr/level/value/high", actions: [read], when: [{all: [{selector: .team, in: [web]}]}]}
    - {name: low, value: "https://example.com/attr/level/value/low", actions: [update], when: [{all: [{selector: .team, in: [web]}]}]}
relations:
  tuples:
    - organization:eng#reader@group:dev#member
    - group:dev#member@user:alice
    - project:api#organization@organization:eng
    - project:web#organization@organization:eng
    - project:web#writer@user:caller
    - project:web#reader@service_account:ci
apps:
  tenants:
    - name: acme
      resource_types: [{name: chart, actions: [view]}]
      applications: [{name: app, open_types: [chart]}]
      resources: [{name: first, type: chart, application: app}]
      policies: [{name: web, effect: ALLOW, actions: [view], applications: [app], everyone: true, condition: 'subject.attributes.team == "web"'}]
      subjects: [{id: "user:alice", attributes: {team: web}}, {id: "user:bob"}]
`}

const (
	alice    = "'subject': {'userName': 'alice'}, "
	projects = "'action': 'reader', 'model': 'relations', 'type': 'project'"
	charts   = "'action': 'view', 'model': 'apps', 'tenant': 'acme', 'type': 'chart'"
	web      = "'resource': {'object': 'project:web'}"
	viewers  = "'resource': {'app': {'tenant': 'acme', 'name': 'any', 'type': 'chart'}}, 'action': 'view', 'subjectType': 'user'"
	level    = "https://example.com/attr/level/value/"
)

// ask returns an error's code and message, or the reply without its revision and digest.
func ask(t *testing.T, server *servertest.Server, role, method, body string) string {
	t.Helper()
	reply := testkit.Fetch(t, server.As(t, role), http.MethodPost, server.URL+"/postern.v1.QueryService/"+method, strings.ReplaceAll("{"+body+"}", "'", `"`))
	var fields map[string]any
	if err := json.Unmarshal([]byte(reply.Body), &fields); err != nil {
		t.Fatalf("%v in %s", err, reply.Body)
	}
	if reply.Status != http.StatusOK {
		return fmt.Sprintf("%s: %s", fields["code"], fields["message"])
	}
	if fields["revision"] != "1" {
		t.Errorf("the revision is %v, want 1", fields["revision"])
	}
	delete(fields, "revision")
	delete(fields, "guardDigest")
	text, err := json.Marshal(fields)
	if err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(string(text), `"`, "'")
}

func TestQueries(t *testing.T) {
	t.Parallel()
	const both, own, invalid, denied = "{'resources':['project:api','project:web']}", "{'resources':['project:web']}", "invalid_argument: ", "permission_denied"
	server := servertest.Start(t, files)
	token := "'subject': {'token': '" + server.Issuer.Token(t, "alice") + "'}, "
	for name, test := range map[string]struct{ role, method, body, want string }{
		"by address":   {"admin", "ListResources", "'subject': {'emailAddress': 'alice@example.com'}, " + projects, both},
		"by token":     {"admin", "ListResources", token + projects, both},
		"by claims":    {"admin", "ListResources", "'subject': {'claims': {'sub': 'alice'}}, " + projects, both},
		"a client":     {"admin", "ListResources", "'subject': {'clientId': 'ci'}, " + projects, own},
		"usersets":     {"admin", "ListSubjects", web + ", 'action': 'reader', 'subjectType': 'group#member'", "{'subjects':['group:dev#member']}"},
		"registered":   {"admin", "ListResources", alice + charts + ", 'registeredOnly': true", "{'resources':['first']}"},
		"by attribute": {"admin", "ListSubjects", viewers, "{'subjects':['user:alice']}"},
		"given claim":  {"admin", "ListResources", "'subject': {'userName': 'bob', 'properties': {'team': 'web'}}, 'registeredOnly': true, " + charts, "{'resources':['first']}"},
		"abac, low":    {"admin", "ListActions", alice + "'resource': {'attributeValues': {'fqns': ['" + level + "low']}}", "{'actions':['read','update']}"},
		"abac, high":   {"admin", "ListActions", alice + "'resource': {'attributeValues': {'fqns': ['" + level + "high']}}", "{'actions':['read']}"},
		"filter": {
			"admin", "GetFilter", alice + "'type': 'note', 'action': 'read'",
			"{'allow':[{'dimensions':{'team':'*'}}],'deny':[{'dimensions':{'level':'secret','team':'hr'}}]}",
		},
		"filter of all":  {"admin", "GetFilter", "'subject': {'withRequestToken': true}, 'type': 'note', 'action': 'read'", "{'allow':[{}]}"},
		"filter of none": {"admin", "GetFilter", alice + "'type': 'note', 'action': 'write'", "{}"},

		"an open type":    {"admin", "ListResources", alice + charts, `unimplemented: "chart" is an open type`},
		"guard resources": {"admin", "ListResources", alice + "'action': 'read', 'model': 'guard', 'type': 'note'", "unimplemented: the guard model"},
		"iam actions":     {"admin", "ListActions", alice + "'resource': {'frn': 'frn:a:b:c'}", "unimplemented: the iam model"},
		"abac subjects":   {"admin", "ListSubjects", "'resource': {'attributeValues': {'fqns': ['" + level + "low']}}, 'action': 'read', 'subjectType': 'user'", "unimplemented: the abac model"},

		"a forged token":     {"admin", "ListResources", "'subject': {'token': 'forged'}, " + projects, invalid + "INVALID_SUBJECT"},
		"a token with roles": {"admin", "ListResources", "'subject': {'withRequestToken': true, 'roles': ['x']}, " + projects, invalid + "a token takes no"},
		"everyone":           {"admin", "ListResources", "'subject': {'principal': 'user:*'}, " + projects, invalid + "the principal"},
		"no such relation":   {"admin", "ListSubjects", web + ", 'action': 'owner', 'subjectType': 'user'", invalid + "the model has no type"},
		"no such subjects":   {"admin", "ListSubjects", web + ", 'action': 'reader', 'subjectType': 'robot'", invalid + "the model has no subjects"},
		"not an object":      {"admin", "ListActions", alice + "'resource': {'object': 'web'}", invalid + "the object"},
		"no resource":        {"admin", "ListActions", alice + "'resource': {}", invalid},
		"no tenant":          {"admin", "ListResources", alice + "'action': 'view', 'model': 'apps', 'type': 'chart'", invalid + "the apps model needs"},
		"a star":             {"admin", "GetFilter", alice + "'type': 'note', 'action': '*'", invalid + "INVALID_RESOURCE"},

		"no rights":          {"none", "ListResources", "'subject': {'withRequestToken': true}, " + projects, denied},
		"self":               {"self", "ListResources", "'subject': {'withRequestToken': true}, " + projects, own},
		"self by name":       {"self", "ListActions", "'subject': {'userName': 'caller'}, " + web, "{'actions':['reader','writer']}"},
		"self with roles":    {"self", "GetFilter", "'subject': {'userName': 'caller', 'roles': ['editor']}, 'type': 'note', 'action': 'read'", denied},
		"another's token":    {"self", "ListResources", token + projects, denied},
		"others are no self": {"self", "ListSubjects", viewers, denied},
		"own tenant":         {"acme", "ListSubjects", viewers, "{'subjects'"},
		"another tenant":     {"acme", "ListSubjects", strings.Replace(viewers, "acme", "evil", 1), denied},
		"a tenant as a pass": {"acme", "ListResources", alice + projects + ", 'tenant': 'acme'", denied},
		"own model":          {"relations", "ListResources", alice + projects, both},
		"another model":      {"relations", "GetFilter", alice + "'type': 'note', 'action': 'read'", denied},
	} {
		if got := ask(t, server, test.role, test.method, test.body); !strings.HasPrefix(got, test.want) {
			t.Errorf("%s: got %s, want %s", name, got, test.want)
		}
	}
}

func TestFiltersWithoutConditions(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, servertest.Files{"rules.csv": "p, role:admin, postern.v1.QueryService/*, *, allow\np, user:alice, /notes/*, read, allow\n"})
	for path, want := range map[string]string{"/notes/1": "{'allow':[{}]}", "/users/1": "{}"} {
		if got := ask(t, server, "admin", "GetFilter", alice+"'action': 'read', 'type': '"+path+"'"); got != want {
			t.Errorf("%s: got %s, want %s", path, got, want)
		}
	}
	if _, _, err := casbin.FilterFunc(func(map[string]string) decision.Decision { return decision.Decision{} }).Conditions(); err == nil {
		t.Error("a function has conditions")
	}
}

func TestRemoteResolver(t *testing.T) {
	t.Parallel()
	// There are more subjects than are resolved at once, and only the last is allowed.
	var subjects strings.Builder
	for i := range 250 {
		fmt.Fprintf(&subjects, `{id: "user:%d"}, `, i)
	}
	directory := servertest.Start(t, servertest.Files{"people.yaml": `entities: [{id: "user:bob"}]`})
	onlyBob := strings.NewReplacer("subjects: [", "subjects: ["+subjects.String(), `subject.attributes.team == "web"`, `subject.id == "bob"`)
	policy := servertest.Files{"policy.yaml": onlyBob.Replace(files["policy.yaml"])}
	for role, want := range map[string]string{"admin": "{'subjects':['user:bob']}", "none": "unavailable: a subject could not be resolved; try again"} {
		server := servertest.Start(t, policy, func(config *service.Config) {
			config.EntityResolverURL, config.EntityResolverClient = directory.URL, directory.As(t, role)
		})
		if got := ask(t, server, "admin", "ListSubjects", viewers); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestATokenServesOneQuestion(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, files)
	client := posternv1connect.NewQueryServiceClient(server.As(t, "admin"), server.URL)
	first, err := client.ListResources(t.Context(), servertest.Parse[posternv1.ListResourcesRequest](t, "{"+alice+projects+", 'pageSize': 1}"))
	if err != nil {
		t.Fatal(err)
	}
	next := alice + projects + ", 'pageToken': '" + first.GetNextPageToken() + "'"
	if got := ask(t, server, "admin", "ListResources", next); got != "{'resources':['project:web']}" {
		t.Errorf("the second page is %s", got)
	}
	for old, changed := range map[string]string{
		"'alice'": "'bob'", "'reader'": "'writer'", "'project'": "'device'", "'relations'": "'apps'", "'model'": "'context': {'a': 1}, 'model'",
	} {
		_, err := client.ListResources(t.Context(), servertest.Parse[posternv1.ListResourcesRequest](t, "{"+strings.Replace(next, old, changed, 1)+"}"))
		servertest.WantError(t, err, connect.CodeInvalidArgument, "page token")
	}
}

func TestMinRevisionIsAwaited(t *testing.T) {
	t.Parallel()
	writer := servertest.Start(t, nil, servertest.WithStore(servertest.NewSQLite(t)))
	reader := servertest.Start(t, nil, servertest.WithStore(writer.Store))
	client := posternv1connect.NewQueryServiceClient(reader.As(t, "standard"), reader.URL)
	request := servertest.Parse[posternv1.ListResourcesRequest](t, "{"+alice+projects+"}")
	request.MinRevision = writer.Apply(t, "relations: {tuples: ['project:new#reader@user:alice']}").GetRevision()
	got, err := client.ListResources(t.Context(), request)
	servertest.WantMessage(t, got, err, &posternv1.ListResourcesResponse{Resources: []string{"project:new"}, Revision: request.GetMinRevision()})
}

func FuzzPageToken(f *testing.F) {
	tokenAfter := func(key string, question ...string) string {
		cursor, _ := paging.Page{Size: 1}.Open(question...)
		_, token := paging.Take(cursor, slices.Values([]string{key, "more"}), func(key string) string { return key })
		return token
	}
	f.Add("question", "key", tokenAfter("key", "question"))
	f.Add("question", "key", tokenAfter("key", "question")+"\n")
	f.Add("a b", "\xff\x00", "AAAAAAAAAAAAAAAAAAAAAAAA")
	f.Add("", "k", "=")
	f.Fuzz(func(t *testing.T, question, key, forged string) {
		if key == "" || forged == "" {
			return
		}
		token := tokenAfter(key, question)
		if cursor, err := (paging.Page{Token: token}).Open(question); err != nil || cursor.After != key {
			t.Fatalf("the token for %q gives %q, %v", key, cursor.After, err)
		}
		for _, other := range [][]string{{question + key}, {question, ""}, {}} {
			if _, err := (paging.Page{Token: token}).Open(other...); !errors.Is(err, model.ErrInvalid) {
				t.Fatalf("the token of %q serves %q: %v", question, other, err)
			}
		}
		if cursor, err := (paging.Page{Token: forged}).Open(question); err == nil && forged != tokenAfter(cursor.After, question) {
			t.Fatalf("%q is accepted, but was never given out", forged)
		}
	})
}
