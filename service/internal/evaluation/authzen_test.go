package evaluation_test

import (
	"encoding/json"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
)

// decisionPoint is an AuthZEN decision point, as one client sees it.
type decisionPoint struct {
	server *servertest.Server
	client *http.Client
	base   string
}

// scenario serves examples/authzen, whose guard rules are the built-in ones.
func scenario(tb testing.TB, base string, options ...func(*service.Config)) decisionPoint {
	tb.Helper()
	server := servertest.Start(tb, nil, append(options, func(config *service.Config) {
		config.Policy = os.DirFS(filepath.Join(testkit.Root(tb), "examples", "authzen"))
	})...)
	return decisionPoint{server, server.As(tb, "standard"), base}
}

func (p decisionPoint) at(base string) decisionPoint { return decisionPoint{p.server, p.client, base} }

func (p decisionPoint) as(tb testing.TB, roles string) decisionPoint {
	tb.Helper()
	return decisionPoint{p.server, p.server.As(tb, strings.Fields(roles)...), p.base}
}

// post sends a body in which single quotes stand for double ones, and returns the reply likewise.
func (p decisionPoint) post(tb testing.TB, endpoint, body string) testkit.Reply {
	tb.Helper()
	reply := testkit.Fetch(tb, p.client, http.MethodPost, p.server.URL+p.base+"/access/v1/"+endpoint, strings.ReplaceAll(body, "'", `"`))
	reply.Body = strings.NewReplacer(`\"`, "'", `"`, "'", "\n", "").Replace(reply.Body)
	return reply
}

func (p decisionPoint) want(t *testing.T, endpoint, body, want string) {
	t.Helper()
	if got := p.post(t, endpoint, body); got.Status != http.StatusOK || got.Body != want || got.Header.Get("Content-Type") != "application/json" {
		t.Errorf("%s %s:\ngot  %d %s\nwant %s", endpoint, body, got.Status, got.Body, want)
	}
}

func (p decisionPoint) wantRefusal(t *testing.T, endpoint, body string, status int, cause string) {
	t.Helper()
	got := p.post(t, endpoint, body)
	if got.Status != status || !strings.Contains(got.Body, cause) || !strings.HasPrefix(got.Header.Get("Content-Type"), "text/plain") {
		t.Errorf("%s %.300s: got %d %s; want %d with %q", endpoint, body, got.Status, got.Body, status, cause)
	}
}

type found struct {
	Page struct {
		NextToken string `json:"next_token"`
	} `json:"page"`
	Results []struct {
		Type string `json:"type"`
		ID   string `json:"id"`
		Name string `json:"name"`
	} `json:"results"`
}

// search returns the ids or names that are found, joined by spaces, and the next token.
func (p decisionPoint) search(t *testing.T, target, body string) (names, next string) {
	t.Helper()
	var answer found
	reply := p.post(t, "search/"+target, body)
	if err := json.Unmarshal([]byte(strings.ReplaceAll(reply.Body, "'", `"`)), &answer); err != nil || answer.Results == nil {
		t.Fatalf("%s: got %+v", body, reply)
	}
	each := make([]string, len(answer.Results))
	for i, result := range answer.Results {
		each[i] = result.ID + result.Name
	}
	return strings.Join(each, " "), answer.Page.NextToken
}

// members makes a JSON object.
func members(parts ...string) string { return "{" + strings.Join(parts, ",") + "}" }

// reference makes the member "subject" or "resource" from "type:id", with any properties.
func reference(member, name string, properties ...string) string {
	kind, id, hasID := strings.Cut(name, ":")
	parts := []string{"'type':'" + kind + "'"}
	if hasID {
		parts = append(parts, "'id':'"+id+"'")
	}
	if len(properties) > 0 {
		parts = append(parts, "'properties':"+members(properties...))
	}
	return "'" + member + "':" + members(parts...)
}

func subject(name string, properties ...string) string {
	return reference("subject", name, properties...)
}

func resource(name string, properties ...string) string {
	return reference("resource", name, properties...)
}

func action(name string, properties ...string) string {
	return "'action':{'name':'" + name + "','properties':" + members(properties...) + "}"
}

func items(each ...string) string { return "'evaluations':[" + strings.Join(each, ",") + "]" }

const (
	permit  = "{'decision':true}"
	deny    = "{'decision':false}"
	noMatch = "{'decision':false,'context':{'reason_code':'NO_MATCH'}}"
)

func itemFault(message string) string {
	return "{'decision':false,'context':{'error':{'status':400,'message':'" + message + "'}}}"
}
