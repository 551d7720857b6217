package inspection_test

import (
	"strings"
	"testing"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/test/servertest"
)

const ownModel = `[request_definition]
r = sub, obj, act
[policy_definition]
p = sub, obj, act
[role_definition]
g = _, _
[policy_effect]
e = some(where (p.eft == allow))
[matchers]
m = g(r.sub, p.sub) && keyMatch2(r.obj, p.obj) && regexMatch(r.act, p.act)`

func TestRulesWithAModelOfTheirOwn(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, servertest.Files{"model.conf": ownModel, "rules.csv": `p, admin, .*, .*
g, kim, baker
p, baker, /ovens, GET|POST
p, baker, /ovens/:id, GET
g, kim, baker
p, viewer, policy.revision, read`})
	client := inspect(t, server, "admin")
	if got := status(t, client).GetRules(); got != 6 {
		t.Errorf("the status counts %d lines", got)
	}
	wantTexts(t, findings(t, client), "redundant-rule rules.csv:5")

	rules := must(client.ListRules(t.Context(), &posternv1.ListRulesRequest{Search: "baker", PageSize: 2}))(t)
	wantTexts(t, rules.GetFieldNames(), "sub", "obj", "act")
	var lines []string
	for _, line := range rules.GetLines() {
		lines = append(lines, strings.Join(append([]string{line.GetSource(), line.GetType(), line.GetEffect(), line.GetRole()}, line.GetFields()...), ";"))
	}
	wantTexts(t, lines, "rules.csv:2;g;;baker;kim;baker", "rules.csv:3;p;allow;;baker;/ovens;GET|POST")

	matrix := must(client.GetMatrix(t.Context(), &posternv1.GetMatrixRequest{Search: "kim", ResourceSearch: "ovens/"}))(t)
	if rows := matrix.GetRows(); !matrix.GetOwnModel() || matrix.GetSample() == "" || len(rows) != 1 || rows[0].GetCells()[0].GetResource() != "/ovens/other" {
		t.Errorf("the matrix is %v", matrix)
	}

	for part, want := range map[posternv1.SuggestRequest_Part][]string{
		posternv1.SuggestRequest_PART_SUBJECT:  {"user:admin", "user:kim", "user:viewer"},
		posternv1.SuggestRequest_PART_ROLE:     {"admin", "baker", "kim", "viewer"},
		posternv1.SuggestRequest_PART_RESOURCE: {"/ovens", "policy.revision"},
		posternv1.SuggestRequest_PART_ACTION:   {"GET", "POST", "read"},
	} {
		request := &posternv1.SuggestRequest{Model: "guard", Part: part}
		wantTexts(t, must(client.Suggest(t.Context(), request))(t).GetValues(), want...)
		wantTexts(t, must(inspect(t, server, "viewer").Suggest(t.Context(), request))(t).GetValues())
	}
}
