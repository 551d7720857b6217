package evaluation_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/postern-authz/postern/internal/test/servertest"
)

const (
	design    = "https://example.com/attr/team/value/design"
	sales     = "https://example.com/attr/team/value/sales"
	watermark = "https://example.com/obl/drm/value/watermark"
)

var everyModel = servertest.Files{
	"rules.csv": `p, role:any, authorization.*, read, *, allow
p, role:decider, authorization.decision, read, *, allow
p, role:acme, authorization.*, read, tenant=acme, allow
p, role:production, authorization.*, read, account=production, allow
p, role:self, authorization.*, read, self=true, allow
p, role:not-acme, authorization.*, read, tenant=acme, deny
p, role:editor, doc, edit, *, allow
p, role:editor, doc, edit, id=frozen, deny
p, role:editor, doc, edit, tag=secret, deny
p, role:editor, doc, edit, level=9007199254740993, deny
p, role:intern, doc, edit, level=1&draft=true, allow
`,
	"apps.yaml": files["policy.yaml"],
	"wiki.fga": `model
  schema 1.1
type user
type group
  relations
    define member: [user]
type doc
  relations
    define banned: [user]
    define viewer: [user, user:*, group#member] but not banned
`,
	"others.yaml": `
relations:
  tuples:
    - group:staff#member@user:alice
    - doc:plan#viewer@group:staff#member
    - doc:news#viewer@user:*
    - doc:news#banned@user:bob
iam:
  accounts: [{id: production}, {id: staging}]
  principals: [{id: "user:alice", account: production, root: true}]
abac:
  namespaces: [{name: example.com}]
  attributes: [{namespace: example.com, name: team, rule: ALL_OF, values: [design, sales]}]
  subject_mappings:
    - {name: designers, value: "` + design + `", actions: [read, update], when: [all: [{selector: .team, in: [design]}]]}
  registered_resources:
    - {namespace: example.com, name: bucket, values: [{value: sketches, pairs: [{action: update, value: "` + design + `"}]}]}
  obligations:
    - {namespace: example.com, name: drm, values: [{value: watermark, triggers: [{action: read, value: "` + design + `"}]}]}
`,
}

func startEveryModel(t *testing.T) decisionPoint {
	t.Helper()
	server := servertest.Start(t, everyModel)
	return decisionPoint{server, server.As(t, "any"), ""}
}

func denial(code string) string { return "{'decision':false,'context':{'reason_code':'" + code + "'}}" }

func TestTheBasePicksTheModel(t *testing.T) {
	t.Parallel()
	p := startEveryModel(t)
	editor, intern := subject("user:alice", "'roles':['editor']"), subject("user:alice", "'roles':['intern']")
	designer, edit, update := subject("user:alice", "'team':'design'"), action("edit"), action("update")
	obligations := "'obligations':['" + watermark + "']"
	for _, row := range [][3]string{
		{"/guard", members(editor, edit, resource("doc:1", "'tag':'open'", "'other':[1]")), permit},
		{"/guard", members(editor, edit, resource("doc:1", "'tag':null")), denial("EXPLICIT_DENY")},
		{"/guard", members(alice, edit, resource("doc:1")), noMatch},
		{"/guard", members(intern, edit, resource("doc:1", "'level':1.0", "'draft':true")), permit},
		{"/guard", members(intern, edit, resource("doc:1", "'level':[1]", "'draft':true")), noMatch},
		{"/guard", members(editor, edit, resource("doc:frozen")), denial("EXPLICIT_DENY")},
		{"/guard", members(editor, edit, resource("doc:1", "'tag':['secret']")), denial("EXPLICIT_DENY")},
		{"/guard", members(editor, edit, resource("doc:1", "'level':9007199254740993")), denial("EXPLICIT_DENY")},
		{"/relations", members(alice, action("viewer"), resource("doc:plan")), permit},
		{"/relations", members(bob, action("viewer"), resource("doc:news")), noMatch},
		{"/iam", members(alice, action("fleet:Read"), resource("frn:frn:production:fleet:truck/1")), permit},
		{"/iam", members(alice, action("fleet:Read"), resource("frn:frn:staging:fleet:truck/1")), noMatch},
		{"/iam", members(alice, action("fleet:Read"), resource("frn:truck")), denial("INVALID_RESOURCE")},
		{"/abac", members(designer, update, resource("attribute_value:"+design)), permit},
		{"/abac", members(designer, update, resource("file:a", "'attribute_values':['"+design+"']")), permit},
		{"/abac", members(designer, update, resource("attribute_value:"+design, "'attribute_values':['"+sales+"']")), denial("NOT_ENTITLED")},
		{"/abac", members(designer, update, resource("registered_resource:https://example.com/reg_res/bucket/value/sketches")), permit},
		{"/abac", members(designer, read, resource("attribute_value:"+design)), "{'decision':false,'context':{'reason_code':'OBLIGATION_UNMET'," + obligations + "}}"},
		{
			"/abac", members(designer, read, resource("attribute_value:"+design), "'context':{'fulfillable_obligations':['"+watermark+"']}"),
			"{'decision':true,'context':{" + obligations + "}}",
		},
		{"/apps/acme", members(alice, read, resource("page:home")), permit},
		{"/apps/zenith", members(alice, read, resource("page:home")), denial("UNKNOWN_RESOURCE")},
	} {
		p.at(row[0]).want(t, "evaluation", row[1], row[2])
	}
	for _, row := range [][3]string{
		{"/guard", members(subject("user:alice", "'roles':'editor'"), edit, resource("doc:1")), "roles must be an array"},
		{"/guard", members(subject("user:alice", "'roles':['editor',{}]"), edit, resource("doc:1")), "roles must hold only strings"},
		{"/guard", members(editor, edit, resource("doc:1", "'id':'frozen'")), "differs from resource.id"},
		{"/relations", members(alice, read, "'resource':{'type':'doc:a','id':'b'}"), "resource.type has a colon"},
		{"/abac", members(designer, update, resource("file:a")), "attribute_values must list FQNs"},
		{"/abac", members(designer, update, resource("registered_resource:a", "'attribute_values':['b']")), "leave out"},
		{"/abac", members(designer, update, resource("file:a", "'attribute_values':["+strings.Repeat("'a',", 20)+"'a']")), "past the limit of 20"},
	} {
		p.at(row[0]).wantRefusal(t, "evaluation", row[1], http.StatusBadRequest, row[2])
	}
}

func TestSearchesOfOtherModels(t *testing.T) {
	t.Parallel()
	p, viewer := startEveryModel(t).at("/relations"), action("viewer")
	for _, row := range [][3]string{
		{"subject", members(subject("user"), viewer, resource("doc:plan")), "alice"},
		{"resource", members(alice, viewer, resource("doc")), "news plan"},
		{"action", members(bob, resource("doc:news")), "banned"},
		{"subject", members(subject("group#member"), viewer, resource("doc:plan")), ""},
		{"subject", members(subject("robot"), viewer, resource("doc:plan")), ""},
		{"resource", members(alice, viewer, resource("planet")), ""},
		{"resource", members(subject("robot:1"), viewer, resource("doc")), ""},
		{"action", members(alice, resource("planet:mars")), ""},
	} {
		if got, _ := p.search(t, row[0], row[1]); got != row[2] {
			t.Errorf("%s: got %q, want %q", row[1], got, row[2])
		}
	}
	p.want(t, "search/subject", members(subject("user"), viewer, resource("doc:news")),
		"{'page':{'next_token':'','count':0},'context':{'everyone':true,'excluded':[{'type':'user','id':'bob'}]},'results':[]}")
	if got, _ := p.at("/abac").search(t, "action", members(subject("user:alice", "'team':'design'"), resource("attribute_value:"+design))); got != "update" {
		t.Errorf("got %q, want the action without an obligation", got)
	}
	p.at("/guard").wantRefusal(t, "search/resource", members(alice, read, resource("doc")), http.StatusNotImplemented, "the guard model cannot list")
	p.at("/abac").wantRefusal(t, "search/subject", members(subject("user"), read, resource("doc:1")), http.StatusNotImplemented, "cannot list subjects")
	p.at("/iam").wantRefusal(t, "search/subject", members(subject("user"), read, resource("frn:frn:a:b:c")), http.StatusNotImplemented, "the iam model cannot list")
}

func TestAuthZENIsGuarded(t *testing.T) {
	t.Parallel()
	p := startEveryModel(t)
	home, truck := resource("page:home"), func(account string) string { return members(resource("frn:frn:" + account + ":fleet:truck/1")) }
	for _, row := range []struct {
		base, endpoint, body string
		// in and out are the roles, joined by plus signs, of callers that get past the guard and that do not.
		in, out string
	}{
		{"/apps/acme", "evaluation", members(alice, read, home), "any decider acme", "self production any+not-acme"},
		{"/apps/acme", "evaluation", members(caller, read, home), "self", "self+not-acme"},
		{"/apps/acme", "evaluation", members(subject("user:caller", "'level':3"), read, home), "acme", "self"},
		{"/apps/acme", "evaluations", members(read, home, items(members(caller), members(alice))), "acme", "self"},
		{"/apps/acme", "evaluations", members(read, home, items(members(caller), "{}")), "self", "production"},
		{"/apps/acme", "evaluation", members("'subject':{'type':'user','id':'caller','properties':{}}", read, home), "self", "production"},
		{"/iam", "evaluation", members(alice, read, resource("frn:x")), "any", "acme self production"},
		{"/relations", "evaluations", members(items("{}")), "any", "acme self"},
		{"/apps/acme", "evaluation", "{", "acme self", "editor any+not-acme"},
		{"/apps/zenith", "evaluation", members(alice, read, home), "any+not-acme", "acme"},
		{"/apps/*", "evaluation", members(alice, read, home), "any", "acme any+not-acme"},
		{"/iam", "evaluations", members(alice, read, items(truck("production"), truck(""))), "production", "acme"},
		{"/iam", "evaluations", members(alice, read, items(truck("production"), truck("staging"))), "any", "production"},
		{"/apps/acme", "search/action", members(caller, home), "acme self", "decider"},
		{"/apps/acme", "search/resource", members(alice, read, home), "acme", "decider self"},
		{"/apps/acme", "search/subject", members(caller, read, home), "acme", "decider self"},
	} {
		for callers, refused := range map[string]bool{row.in: false, row.out: true} {
			for roles := range strings.FieldsSeq(callers) {
				got := p.at(row.base).as(t, strings.ReplaceAll(roles, "+", " ")).post(t, row.endpoint, row.body)
				if (got.Status == http.StatusForbidden) != refused || (got.Header.Get("Postern-Decision-Id") != "") != refused {
					t.Errorf("%s %s %s as %s: got %+v", row.base, row.endpoint, row.body, roles, got)
				}
			}
		}
	}
}

func TestEachAnsweredItemIsAudited(t *testing.T) {
	t.Parallel()
	p := startEveryModel(t).at("/apps/acme")
	body := members(resource("page:home"), action("edit"), items(members(alice), "{}", members(alice, read), members(bob)),
		"'options':{'evaluations_semantic':'permit_on_first_permit'}")
	p.post(t, "evaluations", body)
	var got []string
	for _, record := range p.server.Trail.All() {
		got = append(got, strings.Join([]string{record.Caller, record.Tenant, record.Subject.Principal, record.Action, string(record.Decision.Code), record.Decision.Detail}, "|"))
		if record.Method != "POST /apps/acme/access/v1/evaluations" {
			t.Errorf("the method is %q", record.Method)
		}
	}
	if diff := cmp.Diff([]string{
		"||user:caller|read|ALLOWED|",
		"user:caller|acme|user:alice|edit|EXPLICIT_DENY|",
		"user:caller|acme|||INVALID_RESOURCE|subject is missing",
		"user:caller|acme|user:alice|read|ALLOWED|",
	}, got); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
	p.server.Trail.Break()
	p.wantRefusal(t, "evaluations", body, http.StatusServiceUnavailable, "the audit log cannot be written")
}
