//go:build unix

package e2e_test

import (
	"encoding/json"
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
)

const (
	v2      = "/authorization.v2.AuthorizationService/"
	v1      = "/authorization.AuthorizationService/"
	queries = "/postern.v1.QueryService/"
	permit  = "DECISION_PERMIT"

	// In the templates of requests, single quotes stand for double ones.
	userA     = "'entityIdentifier': {'entityChain': {'entities': [{'principal': 'user:a'}]}}, "
	reads     = "'action': {'name': 'read'}, "
	typedDoc  = "{'typed': {'type': 'doc'}}"
	valueI    = "'https://a.io/attr/a/value/v$i'"
	subjectA  = "'subject': {'type': 'user', 'id': 'a'}, "
	readerOf  = "'action': 'reader', 'resource': {'object': 'doc:d'}, 'subjectType': 'user'"
	viewerOf  = "'action': 'viewer', 'resource': {'object': 'doc:d'}, 'subjectType': 'user'"
	docsOfA   = "'subject': {'principal': 'user:a'}, 'model': 'relations', 'type': 'doc', 'action': "
	storedAll = "entities: [{id: 'user:a', claims: {team: all}}]\n"
	appsAll   = appsDocs + "    policies: [{name: p, effect: ALLOW, actions: [read], applications: [a]}]\n    roles: [{name: r, policies: [p]}]\n" +
		"    subjects: [{id: 'agent:a', roles: [r]}, «{id: 'user:$i', roles: [r]}»]"
	iamAll = iamStart + "  principals: [{id: 'user:a', account: '1', inline: {Statement: {Effect: Allow, Action: '*', Resource: '*', Condition: {StringEquals: {k0: v}}}}}]"
)

// scaled is a request, and a policy that grows with it.
type scaled struct {
	name       string
	n          int
	policy     servertest.Files
	path, body string
	// want must be in the reply. If each is set, it must occur n times across the pages.
	want string
	each bool
}

func bundleOf(template string) servertest.Files { return servertest.Files{"p.yaml": template} }

func rulesOf(template string) servertest.Files { return servertest.Files{"p.csv": template} }

func tuplesOf(template string) servertest.Files {
	return servertest.Files{"p.fga": fgaGroups, "p.json": `{"relations": {"tuples": [` + strings.ReplaceAll(template, "'", `"`) + "]}}"}
}

func withEntity(entity string) string {
	return "'entityIdentifier': {'entityChain': {'entities': [" + entity + "]}}, "
}

var scaledDecisions = []scaled{
	{"resources/guard", 300, rulesOf("«p, user:a, doc$i, read, *, allow\n»"), v2 + "GetDecisionMultiResource", userA + reads + "'resources': [«{'typed': {'type': 'doc$i'}}»]", permit, true},
	{
		"resources/guard explained", 300, rulesOf("«p, user:b, doc, read, id=$i, allow\n»"), v2 + "GetDecisionMultiResource",
		withEntity("{'principal': 'user:b'}") + reads + "'explain': true, 'resources': [«{'typed': {'type': 'doc', 'dimensions': {'id': 'x$i'}}}»]", "NO_MATCH", true,
	},
	{"resources/abac", 300, bundleOf(storedAll + abacMappings), v2 + "GetDecisionMultiResource", userA + reads + "'resources': [«{'attributeValues': {'fqns': [" + valueI + "]}}»]", permit, true},
	{"resources/iam", 300, bundleOf(iamAll), v2 + "GetDecisionMultiResource", userA + reads + "'context': {'k0': 'v'}, 'resources': [«{'frn': 'frn:1:s:r$i'}»]", permit, true},
	{"resources/apps", 300, bundleOf(appsAll), v2 + "GetDecisionMultiResource", withEntity("{'principal': 'agent:a'}") + reads + "'resources': [«{'app': {'tenant': 't', 'name': 'd$i'}}»]", permit, true},
	{"resources/relations", 300, tuplesOf("«'doc:$i#parent@doc:$j'», 'doc:$n#reader@user:a'"), v2 + "GetDecisionMultiResource", userA + "'action': {'name': 'viewer'}, 'resources': [«{'object': 'doc:$i'}»]", permit, true},
	{"resources and roles", 100, nil, v2 + "GetDecisionMultiResource", withEntity("{'principal': 'user:a', 'roles': [«'r$i'»]}") + reads + "'resources': [«" + typedDoc + "»]", permit, true},
	{"resources and context", 100, bundleOf(iamAll), v2 + "GetDecisionMultiResource", userA + reads + "'context': {«'k$i': 'v'»}, 'resources': [«{'frn': 'frn:1:s:r$i'}»]", permit, true},
	{"bulk", 100, nil, v2 + "GetDecisionBulk", "'decisionRequests': [«{" + withEntity("{'principal': 'user:$i', 'roles': ['r0']}") + reads + "'resources': [" + typedDoc + "]}»]", permit, true},
	{"chain", 100, nil, v2 + "GetDecision", withEntity("«{'principal': 'user:$i', 'roles': ['r0']}»") + reads + "'resource': " + typedDoc, permit, false},
	{"roles", 1000, rulesOf("«p, role:r$i, doc, read, *, allow\ng, role:r$i, role:r$j\n»"), v2 + "GetDecision", withEntity("{'principal': 'user:b', 'roles': [«'r$i'»]}") + reads + "'resource': " + typedDoc, permit, false},
	{"dimensions", 1000, rulesOf("«p, user:a, doc, read, k$i=x, deny\n»"), v2 + "GetDecision", userA + reads + "'resource': {'typed': {'type': 'doc', 'dimensions': {«'k$i': 'v'»}}}", permit, false},
	{"values", 300, bundleOf(storedAll + abacMappings), v2 + "GetDecision", userA + reads + "'resource': {'attributeValues': {'fqns': [«" + valueI + "»]}}", permit, false},
	{"context", 800, bundleOf(iamAll), v2 + "GetDecision", userA + reads + "'context': {«'k$i': 'v'»}, 'resource': {'frn': 'frn:1:s:r'}", permit, false},
	{"claims", 500, bundleOf(abacMappings), v2 + "GetEntitlements", withEntity("{'claims': {'@type': 'type.googleapis.com/google.protobuf.Struct', 'value': {'sub': 'b', 'team': [«'t$i'»], «'k$i': 1»}}}") + "'withComprehensiveHierarchy': true", "/value/v", true},
	{"entitlements", 500, bundleOf(storedAll + abacMappings), v2 + "GetEntitlements", userA + "'withComprehensiveHierarchy': true", "/value/v", true},
	{"entitlements in a hierarchy", 500, bundleOf(storedAll + strings.Replace(abacMappings, "ANY_OF", "HIERARCHY", 1)), v2 + "GetEntitlements", userA + "'withComprehensiveHierarchy': true", "/value/v", true},
	{
		"v1/resources", 300, bundleOf(storedAll + abacMappings), v1 + "GetDecisions",
		"'decisionRequests': [{'actions': [{'name': 'read'}], 'entityChains': [{'entities': [{'userName': 'a'}]}], 'resourceAttributes': [«{'attributeValueFqns': [" + valueI + "]}»]}]", permit, true,
	},
	{
		"v1/chains", 100, bundleOf(storedAll + abacMappings), v1 + "GetDecisions",
		"'decisionRequests': [{'actions': [{'name': 'read'}], 'entityChains': [«{'entities': [{'userName': 'u$i'}]}»], 'resourceAttributes': [{'attributeValueFqns': ['https://a.io/attr/a/value/v0']}]}]", "DECISION_DENY", true,
	},
	{"v1/entitlements", 300, bundleOf(storedAll + abacMappings), v1 + "GetEntitlements", "'entities': [{'userName': 'a'}], 'scope': {'attributeValueFqns': [«" + valueI + "»]}", "/value/v", true},
	{"resolution", 100, nil, "/entityresolution.v2.EntityResolutionService/ResolveEntities", "'entities': [«{'ephemeralId': 'e$i', 'userName': 'u$i'}»]", "originalId", true},
	{"filter", 500, rulesOf("«p, user:b, doc, read, id=$i, allow\np, user:b, doc, read, team=$i, deny\n»"), queries + "GetFilter", "'subject': {'principal': 'user:b'}, 'type': 'doc', 'action': 'read'", `"id"`, true},
	{"authzen/batch", 300, nil, "/guard/access/v1/evaluations", subjectA + reads + "'evaluations': [«{'resource': {'type': 'doc', 'id': '$i'}}»]", "true", true},
	{"authzen/batch of subjects", 300, bundleOf(appsAll), "/apps/t/access/v1/evaluations", reads + "'resource': {'type': 'doc', 'id': 'd0'}, 'evaluations': [«{'subject': {'type': 'user', 'id': '$i'}}»]", "true", true},
	{"authzen/properties", 1000, nil, "/guard/access/v1/evaluation", subjectA + reads + "'resource': {'type': 'doc', 'id': 'd', 'properties': {«'k$i': $i»}}", "true", false},
}

// scaledLists are read to their ends, a hundred at a time.
var scaledLists = []scaled{
	{"relations/resources", 500, tuplesOf("'group:g#member@user:a', «'doc:$i#blocked@group:g#member'»"), queries + "ListResources", docsOfA + "'blocked'", "doc:", true},
	{"relations/subjects", 500, tuplesOf("'doc:d#reader@group:g#member', «'group:g#member@user:$i'»"), queries + "ListSubjects", readerOf, "user:", true},
	{"relations/resources in a folder", 1000, tuplesOf("'doc:top#reader@user:a', «'doc:d$i#parent@doc:top'»"), queries + "ListResources", docsOfA + "'viewer'", "doc:d", true},
	{"relations/subjects in groups", 500, tuplesOf("«'doc:d#reader@group:$i#member', 'group:$i#member@user:$i'»"), queries + "ListSubjects", viewerOf, "user:", true},
	{"relations/subjects but not", 500, tuplesOf("«'doc:d#reader@user:$i', 'doc:d#reader@user:$i-', 'doc:d#blocked@user:$i-'»"), queries + "ListSubjects", viewerOf, "user:", true},
	{"relations/blocked by many groups", 500, tuplesOf("'doc:d#reader@user:a', «'doc:d#reader@user:$i', 'doc:d#blocked@group:$i#member', 'group:$i#member@user:$i'»"), queries + "ListSubjects", viewerOf, `["user:a"]`, false},
	{
		"relations/blocked by deep groups", 500, tuplesOf("'doc:d#reader@user:a', 'doc:d#blocked@group:0#member', «'doc:d#reader@user:$i', 'group:$i#member@group:$j#member', 'group:$i#member@user:$i'»"),
		queries + "ListSubjects", viewerOf, `["user:a"]`, false,
	},
	{"relations/banned in each group", 500, tuplesOf("'doc:d#reader@user:a', «'doc:d#reader@group:$i#active', 'group:$i#active@user:$i', 'group:$i#banned@user:$i'»"), queries + "ListSubjects", readerOf, `["user:a"]`, false},
	{"apps/resources", 500, bundleOf(appsAll), queries + "ListResources", "'subject': {'principal': 'agent:a'}, 'model': 'apps', 'tenant': 't', 'type': 'doc', 'action': 'read'", `"d`, true},
	{"apps/subjects", 500, bundleOf(appsAll), queries + "ListSubjects", "'action': 'read', 'resource': {'app': {'tenant': 't', 'name': 'd0'}}, 'subjectType': 'user'", "user:", true},
	{
		"apps/resources with a policy each", 500, bundleOf(appsDocs + "    policies: [«{name: p$i, effect: ALLOW, actions: [read], resources: [d$i]}»]\n    subjects: [{id: 'agent:a', policies: [«p$i»]}]"),
		queries + "ListResources", "'subject': {'principal': 'agent:a'}, 'model': 'apps', 'tenant': 't', 'type': 'doc', 'action': 'read'", `"d`, true,
	},
	{
		"apps/subjects with a group each", 500, bundleOf(appsDocs + "    policies: [{name: p, effect: ALLOW, actions: [read], applications: [a]}]\n    groups: [«{name: g$i, policies: [p]}»]\n    subjects: [«{id: 'user:$i', groups: [g$i]}»]"),
		queries + "ListSubjects", "'action': 'read', 'resource': {'app': {'tenant': 't', 'name': 'd0'}}, 'subjectType': 'user'", "user:", true,
	},
	{"objects", 500, bundleOf("entities: [«{id: 'user:$i'}»]"), "/postern.v1.PolicyService/List", "'kind': 'entity'", `"id"`, true},
	{"authzen/resources", 1000, bundleOf(appsAll), "/apps/t/access/v1/search/resource", "'subject': {'type': 'agent', 'id': 'a'}, " + reads + "'resource': {'type': 'doc'}", `"id"`, true},
	{"authzen/subjects", 1000, tuplesOf("«'doc:d#reader@user:$i'»"), "/relations/access/v1/search/subject", "'subject': {'type': 'user'}, 'action': {'name': 'viewer'}, 'resource': {'type': 'doc', 'id': 'd'}", `"id"`, true},
}

// scaledPages are lists of which each page takes as long as the list is, so one page is read.
var scaledPages = []scaled{
	{"relations/resources in one chain of folders", 2000, tuplesOf("'doc:0#reader@user:a', «'doc:$j#parent@doc:$i'»"), queries + "ListResources", docsOfA + "'viewer'", "doc:0", false},
	{"apps/actions", 2000, bundleOf(strings.ReplaceAll(appsAll, "[read]", "[«a$i»]")), queries + "ListActions", "'subject': {'principal': 'agent:a'}, 'resource': {'app': {'tenant': 't', 'name': 'd0'}}", "a0", false},
	{
		"abac/actions", 500, bundleOf(storedAll + strings.Replace(abacMappings, "[read]", "[read, a$i]", 1)), queries + "ListActions",
		"'subject': {'principal': 'user:a'}, 'resource': {'attributeValues': {'fqns': ['https://a.io/attr/a/value/v0']}}", `["a0",`, false,
	},
}

// BenchmarkScaleRequests asks a server on loopback, which authenticates and audits.
func BenchmarkScaleRequests(b *testing.B) { askAll(b, scaledDecisions, false) }

func BenchmarkScaleLists(b *testing.B) { askAll(b, scaledLists, true) }

func BenchmarkScalePages(b *testing.B) { askAll(b, scaledPages, false) }

func askAll(b *testing.B, requests []scaled, toTheEnd bool) {
	b.Helper()
	for _, request := range requests {
		b.Run(request.name, func(b *testing.B) {
			wantLinear(b, request.n, func(n int) func() {
				files := grownFiles(request.policy, n)
				files["one.csv"] = oneRule + "p, role:r0, doc, read, *, allow\np, role:admin, *, *, *, allow\n"
				post, body := serveUnbounded(b, files, ""), grow(strings.ReplaceAll(request.body, "'", `"`), n)
				reads := 0
				return func() {
					body := body
					reads++
					if toTheEnd && !strings.Contains(request.path, "PolicyService") {
						// A new context makes it a new list, so the server has nothing cached for it.
						body = `"context": {"read": ` + strconv.Itoa(reads) + "}, " + body
					}
					reply := post(request.path, body)
					count := request.countIn(reply)
					for next := nextPage(b, reply); toTheEnd && next != ""; next = nextPage(b, reply) {
						reply = post(request.path, next+body)
						count += request.countIn(reply)
					}
					if count == 0 || request.each && count != n {
						b.Fatalf("at size %d, %s is %d times in %.500s", n, request.want, count, reply)
					}
				}
			})
		})
	}
}

// countIn leaves out the page token, which could hold any text.
func (s scaled) countIn(reply string) int {
	items, _, _ := strings.Cut(reply, `"nextPageToken"`)
	return strings.Count(items, s.want)
}

// nextPage returns the member that asks for the page after a reply, if there is one.
func nextPage(b *testing.B, reply string) string {
	b.Helper()
	if !strings.Contains(reply, `"next`) {
		return ""
	}
	var page struct {
		Token string `json:"nextPageToken"`
		Page  struct {
			Token string `json:"next_token"`
		} `json:"page"`
	}
	switch err := json.Unmarshal([]byte(reply), &page); {
	case err != nil:
		b.Fatal(err)
	case page.Token != "":
		return `"pageToken": "` + page.Token + `", `
	case page.Page.Token != "":
		return `"page": {"token": "` + page.Page.Token + `"}, `
	}
	return ""
}

// BenchmarkScaleApply creates objects in SQLite, and prunes them again.
func BenchmarkScaleApply(b *testing.B) {
	for _, apply := range []struct{ name, bundle string }{
		{"entities", "'entities': [«{'id': 'user:$i'}»]"},
		{"tuples", "'relations': {'tuples': [«'group:g#member@user:$i'»]}"},
		{"dependents of one object", "'apps': {'tenants': [{'name': 't', 'roles': [{'name': 'r'}], 'subjects': [«{'id': 'user:$i', 'roles': ['r']}»]}]}"},
		{"one huge object", "'iam': {'groups': [{'name': 'g', 'members': [«'user:$i'»]}]}"},
	} {
		b.Run(apply.name, func(b *testing.B) {
			wantLinear(b, 500, func(n int) func() {
				post, bundle := serveUnbounded(b, nil, servertest.NewSQLite(b)), grow(strings.ReplaceAll(apply.bundle, "'", `"`), n)
				return func() {
					created := post("/postern.v1.PolicyService/Apply", `"bundle": {`+bundle+"}")
					deleted := post("/postern.v1.PolicyService/Apply", `"prune": true, "bundle": {"entities": [{"id": "user:kept"}]}`)
					if count := strings.Count(created, "_CREATE"); count == 0 || strings.Count(deleted, "_DELETE") != count {
						b.Fatalf("got %.300s and then %.300s", created, deleted)
					}
				}
			})
		})
	}
}

// serveUnbounded starts a server with very high limits, to expose growth that the default
// limits would hide. It returns a function that posts the members of a JSON object.
func serveUnbounded(b *testing.B, files servertest.Files, store string) func(path, members string) string {
	b.Helper()
	const many = 20_000
	log := audit.NewWriter(io.Discard)
	b.Cleanup(func() { _ = log.Close() })
	server := servertest.Start(b, files, func(config *service.Config) {
		config.Store, config.Audit, config.AuditInputs = store, log, true
		config.Limits = service.Limits{RolesPerToken: many, FQNsPerResource: many, EntitiesPerChain: many, ResourcesPerRequest: many, RequestsPerCall: many}
	})
	client := testkit.WithHeader(server.As(b, "admin"), "Content-Type", "application/json")
	return func(path, members string) string {
		reply := testkit.Fetch(b, client, http.MethodPost, server.URL+path, "{"+members+"}")
		if reply.Status != http.StatusOK {
			b.Fatalf("got %d: %.500s", reply.Status, reply.Body)
		}
		return reply.Body
	}
}
