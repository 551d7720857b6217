package evaluation_test

import (
	"crypto/tls"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
)

// These tests follow the levels of the AuthZEN certification scenario.

const (
	certification = "/apps/certification"
	// The scenario's times have no seconds.
	someContext = "'context':{'time':'2025-06-27T18:03-07:00','ip':'192.168.1.1'}"
)

var (
	bob, adminBob     = subject("user:bob"), subject("user:bob", "'role':'admin'")
	read, write       = action("read"), action("write")
	record1, archived = resource("record:record-1"), resource("record:record-2", "'status':'archived'")
)

func TestCertificationBasic(t *testing.T) {
	t.Parallel()
	p := scenario(t, certification, func(config *service.Config) { config.AuthZENDefault = certification })
	for _, row := range [][4]string{
		{alice, read, record1, permit},
		{alice, write, record1, permit},
		{alice, write, resource("record:record-1", "'status':'active'"), permit},
		{bob, read, record1, permit},
		{bob, write, record1, noMatch},
		{alice, write, archived, noMatch},
		{adminBob, write, archived, permit},
		{alice, action("delete", "'soft':true"), record1, permit},
		{alice, action("delete", "'soft':false"), record1, noMatch},
		// The properties decide, and not the ids.
		{alice, write, resource("record:record-1", "'status':'archived'"), noMatch},
		{subject("user:alice", "'role':'admin'"), write, resource("record:another", "'status':'archived'"), permit},
		{subject("user:bob", "'role':'guest'"), write, archived, noMatch},
		{subject("user:alice", "'department':'Sales'"), action("read", "'method':'GET'"), resource("record:record-1", "'owner':['bob']"), permit},
	} {
		for _, extra := range []string{"'context':{}", "'context':{}", someContext, "'foo':'bar','futureField':{'nested':true}"} {
			body := members(extra, row[2], row[1], row[0])
			p.want(t, "evaluation", body, row[3])
			p.at("").want(t, "evaluation", body, row[3])
			p.want(t, "evaluations", body, row[3])
		}
	}
}

func TestCertificationErrors(t *testing.T) {
	t.Parallel()
	p := scenario(t, certification)
	for body, cause := range map[string]string{
		members(read, record1):                                   "subject is missing",
		members(alice, record1):                                  "action.name is missing",
		members(alice, read):                                     "resource is missing",
		members("'subject':{'id':'alice'}", read, record1):       "subject.type is missing",
		members(subject("user"), read, record1):                  "subject.id is missing",
		members(alice, "'action':{}", record1):                   "action.name is missing",
		members(alice, read, "'resource':{'id':'record-1'}"):     "resource.type is missing",
		members(alice, read, resource("record")):                 "resource.id is missing",
		members("'subject':'alice'", read, record1):              "subject must be an object",
		members(alice, "'action':{'name':123}", record1):         "action.name must be a string",
		members(alice, read, record1, "'context':[]"):            "context must be an object",
		members(alice, alice, read, record1):                     "repeated member",
		members(alice, read, record1, "'context':{'n':1e999}"):   "not valid JSON",
		members(alice, read, record1, "'context':{'s':'\xff'}"):  "not valid JSON",
		members(alice, read, record1, "'context':"+nested(65)):   "past the limit of 64 levels",
		members(alice, read, record1, "'other':"+nested(50_000)): "past the limit of 64 levels",
		"{'subject':": "not valid JSON",
		"[]":          "must be a JSON object",
		" ":           "must be a JSON object",
	} {
		p.wantRefusal(t, "evaluation", body, http.StatusBadRequest, cause)
		p.wantRefusal(t, "evaluations", body, http.StatusBadRequest, cause)
	}
	p.wantRefusal(t, "evaluation", "", http.StatusBadRequest, "must be application/json")
	p.wantRefusal(t, "evaluation", members("'pad':'"+strings.Repeat("x", 4<<20)+"'"), http.StatusRequestEntityTooLarge, "past the limit of 4194304 bytes")

	p.wantRefusal(t, "evaluation", "{'wide':["+strings.Repeat("{},", 1<<20)+"1]}", http.StatusRequestEntityTooLarge, "100000 JSON values")
	p.want(t, "evaluation", members(alice, read, record1, `'text':'\'`+strings.Repeat(",", 1<<20)+"'"), permit)

	for contentType, status := range map[string]int{
		"application/json; charset=utf-8": http.StatusOK, "Application/JSON": http.StatusOK,
		"text/plain": http.StatusBadRequest, "application/grpc": http.StatusBadRequest, "application/jsonx": http.StatusBadRequest,
	} {
		typed := decisionPoint{p.server, testkit.WithHeader(p.client, "Content-Type", contentType), p.base}
		if got := typed.post(t, "evaluation", members(alice, read, record1)); got.Status != status {
			t.Errorf("%s: got %+v, want %d", contentType, got, status)
		}
	}
}

func TestEveryReplyRepeatsTheRequestID(t *testing.T) {
	t.Parallel()
	p := scenario(t, certification)
	const id = `bfe9eb29 <any> "string"`
	good := members(alice, read, record1)
	for _, call := range []struct {
		client         *http.Client
		endpoint, body string
		status         int
	}{
		{p.client, "evaluation", good, http.StatusOK},
		{p.client, "evaluation", "{", http.StatusBadRequest},
		{p.server.Client, "evaluation", good, http.StatusUnauthorized},
		{p.server.As(t), "evaluation", good, http.StatusForbidden},
		{p.client, "nothing", good, http.StatusNotFound},
	} {
		got := decisionPoint{p.server, testkit.WithHeader(call.client, "X-Request-ID", id), p.base}.post(t, call.endpoint, call.body)
		if got.Status != call.status || got.Header.Get("X-Request-ID") != id {
			t.Errorf("got %+v, want %d with the id", got, call.status)
		}
		if challenged := got.Header.Get("WWW-Authenticate") == "Bearer"; challenged != (call.status == http.StatusUnauthorized) {
			t.Errorf("got %+v, want a challenge with 401 alone", got)
		}
	}
}

func TestCertificationBatch(t *testing.T) {
	t.Parallel()
	p := scenario(t, certification)
	semantic := func(name string) string { return "'options':{'another':1,'evaluations_semantic':'" + name + "'}" }
	mixed := items(members(alice), members(bob), members(alice))
	for body, want := range map[string][]string{
		members(bob, record1, items(members(read), members(write))):                                    {permit, deny},
		members(alice, write, items(members(record1), members(archived))):                              {permit, deny},
		members(write, archived, items(members(alice), members(adminBob))):                             {deny, permit},
		members(items(members(alice, read, record1), members(bob, write, record1))):                    {permit, deny},
		members(alice, read, someContext, items(members(record1), members(archived, "'context':{}"))):  {permit, permit},
		members(alice, write, record1, items("{}", members(archived), "{'resource':null}")):            {permit, deny, permit},
		members(alice, read, "'resource':{}", items(members(record1), "{}")):                           {permit, itemFault("resource.type is missing or empty")},
		members(alice, read, items("{}", "7", "{'resource':7}", members(record1))):                     {itemFault("resource is missing"), itemFault("evaluations[1] must be an object"), itemFault("evaluations[2].resource must be an object"), permit},
		members(write, record1, mixed, semantic("execute_all")):                                        {permit, deny, permit},
		members(write, record1, mixed, semantic("deny_on_first_deny")):                                 {permit, deny},
		members(write, record1, mixed, semantic("permit_on_first_permit")):                             {permit},
		members(write, archived, mixed, semantic("permit_on_first_permit")):                            {deny, permit},
		members(read, record1, items("{}", members(alice)), semantic("deny_on_first_deny")):            {itemFault("subject is missing")},
		members(write, record1, mixed, "'options':{'reason_codes':true}"):                              {permit, noMatch, permit},
		members(subject("user:alice", "'role':'admin'"), write, archived, items("{}", members(alice))): {permit, deny}, // Nothing is merged.
	} {
		p.want(t, "evaluations", body, members(items(want...)))
	}
	p.want(t, "evaluations", members(alice, read, record1, items()), permit)

	many := func(count int) string { return items(slices.Repeat([]string{"{}"}, count)...) }
	p.want(t, "evaluations", members(alice, read, record1, many(1000)), members(items(slices.Repeat([]string{permit}, 1000)...)))
	for body, cause := range map[string]string{
		members(alice, read, record1, many(1001)):                          "1001 is past the limit of 1000 evaluations",
		members(alice, read, record1, semantic("first")):                   "evaluations_semantic is 'first'",
		members(alice, read, record1, "'evaluations':{}"):                  "evaluations must be an array",
		members("'subject':1", items(members(alice, read, record1))):       "subject must be an object",
		members(alice, read, record1, items("{'context':"+nested(65)+"}")): "past the limit of 64 levels",
	} {
		p.wantRefusal(t, "evaluations", body, http.StatusBadRequest, cause)
	}
	large := "'context':{'pad':'" + strings.Repeat("x", 1<<20) + "'}"
	p.wantRefusal(t, "evaluations", members(alice, read, record1, large, many(17)), http.StatusRequestEntityTooLarge, "the defaults")
}

func TestCertificationSearch(t *testing.T) {
	t.Parallel()
	p := scenario(t, certification)
	users, records := subject("user"), resource("record")
	for _, row := range []struct {
		target, want string
		parts        []string
	}{
		{"subject", "alice bob", []string{users, read, record1}},
		{"subject", "alice bob", []string{subject("user:nobody"), read, record1}},
		{"resource", "record-1 record-2", []string{alice, read, records}},
		{"resource", "record-1 record-2", []string{alice, read, resource("record:none")}},
		{"action", "read write", []string{alice, record1}},
		{"subject", "bob", []string{users, write, archived}},
		{"resource", "record-2", []string{adminBob, write, records}},
		{"action", "read write", []string{adminBob, archived}},
		// A result is allowed as it stands, whatever is said of the target.
		{"subject", "bob", []string{subject("user", "'role':'admin'"), write, archived}},
		{"resource", "record-1", []string{alice, write, resource("record", "'status':'active'")}},
		{"subject", "alice bob", []string{"'subject':{'type':'user','id':5}", read, record1}},
		{"action", "read write", []string{alice, "'action':'x'", record1}},
		{"subject", "", []string{subject("spaceship"), read, record1}},
		{"subject", "", []string{users, read, resource("record:none")}},
		{"resource", "", []string{subject("user:nobody"), read, records}},
		{"resource", "", []string{alice, read, resource("spaceship")}},
		{"action", "", []string{subject("user:nobody"), record1}},
		{"action", "", []string{alice, resource("record:none")}},
	} {
		for _, extra := range []string{"'unknown':1", someContext, "'page':{'limit':0}"} {
			if got, next := p.search(t, row.target, members(append(row.parts, extra)...)); got != row.want || next != "" {
				t.Errorf("%s %s: got %q and the token %q, want %q", row.target, row.parts, got, next, row.want)
			}
		}
	}
	p.want(t, "search/subject", members(users, write, record1), "{'page':{'next_token':'','count':1},'results':[{'type':'user','id':'alice'}]}")
	p.want(t, "search/action", members(bob, record1), "{'page':{'next_token':'','count':1},'results':[{'name':'read'}]}")
	p.want(t, "search/resource", members(alice, write, records),
		"{'page':{'next_token':'','count':1},'context':{'registered_only':true},'results':[{'type':'record','id':'record-1'}]}")

	for _, row := range [][3]string{
		{"subject", members(users, record1), "action.name is missing"},
		{"subject", members(read, record1), "subject is missing"},
		{"subject", members(users, read, records), "resource.id is missing"},
		{"resource", members(read, records), "subject is missing"},
		{"resource", members(users, read, records), "subject.id is missing"},
		{"resource", members(alice, read, "'resource':{}"), "resource.type is missing"},
		{"action", members(alice), "resource is missing"},
		{"action", members(users, record1), "subject.id is missing"},
		{"action", members(alice, record1, "'page':{'limit':-1}"), "page.limit must be a whole number"},
		{"action", members(alice, record1, "'page':{'limit':'1'}"), "page.limit must be a whole number"},
	} {
		p.wantRefusal(t, "search/"+row[0], row[1], http.StatusBadRequest, row[2])
	}
}

func TestSearchesArePaged(t *testing.T) {
	t.Parallel()
	p := scenario(t, "/apps/search")
	view, record := action("view"), resource("record:101")
	for target, parts := range map[string][]string{
		"subject": {subject("user"), view, record}, "resource": {alice, view, resource("record")}, "action": {alice, record},
	} {
		ask := func(page string) string { return members(append(slices.Clone(parts), "'page':"+page)...) }
		whole, _ := p.search(t, target, ask("{'limit':1e12}"))
		first, second := p.search(t, target, ask("{'limit':2}"))
		pages := []string{first}
		// As in the API's own example, later requests have the token alone.
		for token := second; token != ""; {
			var names string
			names, token = p.search(t, target, ask("{'token':'"+token+"'}"))
			if len(strings.Fields(names)) > 2 {
				t.Errorf("%s: the page %q has lost the limit", target, names)
			}
			pages = append(pages, names)
		}
		if paged := strings.Join(pages, " "); paged != whole || second == "" {
			t.Errorf("%s: the pages have %q, and the whole %q", target, paged, whole)
		}
		follow := ask("{'token':'" + second + "'}")
		p.search(t, target, ask("{'limit':2,'token':'"+second+"'}"))
		for body, cause := range map[string]string{
			ask("{'limit':3,'token':'" + second + "'}"): "the first page had 2",
			ask("{'token':'3" + second[1:] + "'}"):      "not one that this question returned",
			ask("{'token':'junk'}"):                     "not one that this search returned",
			"{" + someContext + "," + follow[1:]:        "not one that this question returned",
			strings.NewReplacer("101", "102", "view", "edit").Replace(members(parts...))[:len(members(parts...))-1] + ",'page':{'token':'" + second + "'}}": "not one that",
		} {
			p.wantRefusal(t, "search/"+target, body, http.StatusBadRequest, cause)
		}
		if target != "subject" {
			p.wantRefusal(t, "search/"+target, strings.Replace(follow, alice, subject("user:alice", "'department':'Legal'"), 1), http.StatusBadRequest, "not one that")
		}
	}
}

func TestCertificationDiscovery(t *testing.T) {
	t.Parallel()
	p := scenario(t, "", func(config *service.Config) { config.DefaultTenant = "certification" })
	secure := httptest.NewUnstartedServer(p.server)
	secure.TLS = &tls.Config{MinVersion: tls.VersionTLS13}
	secure.StartTLS()
	t.Cleanup(secure.Close)

	searches := []string{"subject", "resource", "action"}
	for base, target := range map[string][]string{
		"": searches, certification: searches, "/apps/no%20such": searches, "/relations": searches, "/abac": {"action"}, "/iam": nil, "/guard": nil,
	} {
		root := secure.URL + base
		want := map[string]string{
			"policy_decision_point": root, "access_evaluation_endpoint": root + "/access/v1/evaluation", "access_evaluations_endpoint": root + "/access/v1/evaluations",
		}
		for _, name := range target {
			want["search_"+name+"_endpoint"] = root + "/access/v1/search/" + name
		}
		var got map[string]string
		reply := testkit.Fetch(t, secure.Client(), http.MethodGet, secure.URL+"/.well-known/authzen-configuration"+base, "")
		if err := json.Unmarshal([]byte(reply.Body), &got); err != nil || reply.Header.Get("Content-Type") != "application/json" || reply.Header.Get("Cache-Control") == "" {
			t.Fatalf("%q: got %+v", base, reply)
		}
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("%q (-want +got):\n%s", base, diff)
		}
	}
	p.want(t, "evaluation", members(alice, read, record1), permit)
}

func TestMetadataNamesThePublicURL(t *testing.T) {
	t.Parallel()
	p := scenario(t, "", func(config *service.Config) {
		config.PublicURLs = []string{"https://a.example.com/", "https://b.example.com"}
	})
	for host, want := range map[string]string{"b.example.com": "https://b.example.com/iam", "internal:8080": "https://a.example.com/iam"} {
		recorder := httptest.NewRecorder()
		p.server.ServeHTTP(recorder, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+host+"/.well-known/authzen-configuration/iam", nil))
		if got := recorder.Body.String(); !strings.HasPrefix(got, `{"policy_decision_point":"`+want+`"`) {
			t.Errorf("%s: got %s, want %s", host, got, want)
		}
	}
}

func TestMetadataIsFoundUnderAPublicURLWithAPath(t *testing.T) {
	t.Parallel()
	p := scenario(t, "", func(config *service.Config) {
		config.AuthZENDefault = "guard"
		config.PublicURLs = []string{"https://a.example/authz/", "https://a.example/v/%7Bx%7D", "https://b.example/iam", "https://c.example"}
	})
	for _, test := range []struct{ host, path, want string }{
		{"a.example", "/authz", "https://a.example/authz"},
		{"a.example", "/authz/apps/acme", "https://a.example/authz/apps/acme"},
		{"a.example", "/v/%7Bx%7D/iam", "https://a.example/v/%7Bx%7D/iam"},
		{"a.example", "/iam", "https://a.example/authz/iam"},
		{"internal:8080", "/authz/iam", "https://a.example/authz/iam"},
		{"b.example", "/iam", "https://b.example/iam"},
		{"b.example", "/iam/iam", "https://b.example/iam/iam"},
		{"c.example", "/iam", "https://c.example/iam"},
	} {
		recorder := httptest.NewRecorder()
		p.server.ServeHTTP(recorder, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+test.host+"/.well-known/authzen-configuration"+test.path, nil))
		if got := recorder.Body.String(); !strings.HasPrefix(got, `{"policy_decision_point":"`+test.want+`"`) {
			t.Errorf("%s%s: got %s, want %s", test.host, test.path, got, test.want)
		}
	}
}
