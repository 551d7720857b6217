package rulesets_test

import (
	"net/http"
	"strings"
	"testing"

	"connectrpc.com/connect"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func filterRequest(t *testing.T, set, user string) *posternv1.GetFilterRequest {
	t.Helper()
	return servertest.Parse[posternv1.GetFilterRequest](t, "{'subject': {'userName': '"+user+"'}, 'action': 'read', 'type': 'notes.note', 'ruleSet': '"+set+"'}")
}

func TestARecordNamesTheSetAndItsShadowsDisagreement(t *testing.T) {
	t.Parallel()
	f := start(t, servertest.NewSQLite(t))
	f.push("notes", allowing("ann"))
	set := f.pushShadow("notes", allowing("bob")).GetRuleSet()
	// This caller's rule was written before there were sets.
	reason, err := f.ask("asker", "notes", "{'userName': 'ann'}", false)
	must(t, err)
	want(t, "code", reason.GetCode(), "ALLOWED")
	records := f.Trail.All()
	admission, record := records[len(records)-2], f.Trail.Last()
	want(t, "the admission", admission.Dimensions["rule_set"]+admission.RuleSet, "notes")
	want(t, "the record", record.RuleSet+" "+record.GuardDigest, "notes "+set.GetLive().GetGuardDigest())
	if record.Shadow == nil || record.Shadow.Decision.Allowed || record.Shadow.GuardDigest != set.GetShadow().GetGuardDigest() {
		t.Errorf("the shadow is %+v", record.Shadow)
	}
	want(t, "another user", f.code("notes", "cy"), "NO_MATCH")
	want(t, "an agreeing shadow", f.Trail.Last().Shadow, nil)

	stream, err := f.inspection("admin").WatchDecisions(t.Context(), &posternv1.WatchDecisionsRequest{RuleSet: "notes", Admissions: true})
	must(t, err)
	defer stream.Close()
	want(t, "a batch", stream.Receive(), true)
	want(t, "decisions of the set", len(stream.Msg().GetDecisions()), 2)
}

func TestEveryDoorCanNameASet(t *testing.T) {
	t.Parallel()
	f, ctx := start(t, servertest.NewSQLite(t)), t.Context()
	digest := f.push("notes", allowing("ann")).GetRuleSet().GetLive().GetGuardDigest()

	queries := posternv1connect.NewQueryServiceClient(f.As(t, "admin"), f.URL)
	filter, err := queries.GetFilter(ctx, filterRequest(t, "notes", "ann"))
	servertest.WantMessage(t, filter, err, &posternv1.GetFilterResponse{Allow: []*posternv1.GetFilterResponse_Condition{{}}, Revision: 1, GuardDigest: digest})
	servertest.WantError(t, errOf(queries.GetFilter(ctx, filterRequest(t, "absent", "ann"))), connect.CodeNotFound, `no rule set "absent"`)

	const typed = `{"subject": {"userName": "ann"}, "action": "read", "resources": [{"typed": {"type": "notes.note", "ruleSet": "notes"}},
		{"typed": {"type": "notes.note"}}, {"typed": {"type": "notes.note", "ruleSet": "absent"}}]}`
	decided, err := posternv1connect.NewDecisionServiceClient(f.As(t, "admin"), f.URL).Decide(ctx, servertest.Parse[posternv1.DecideRequest](t, `{"items": [`+typed+`]}`))
	must(t, err)
	for i, code := range []string{"ALLOWED", "NO_MATCH", "UNKNOWN_RESOURCE"} {
		want(t, "code", decided.GetDecisions()[i].GetReason().GetCode(), code)
	}

	const evaluation = `{"subject": {"type": "user", "id": "ann"}, "action": {"name": "read"}, "resource": {"type": "notes.note", "id": "1"}}`
	for base, text := range map[string]string{"rules/notes": `"decision":true`, "rules/absent": `"decision":false`, "guard": `"decision":false`} {
		reply := testkit.Fetch(t, f.As(t, "admin"), http.MethodPost, f.URL+"/"+base+"/access/v1/evaluation", evaluation)
		want(t, base+" "+reply.Body, strings.Contains(reply.Body, text), true)
	}
	want(t, "another's set", testkit.Fetch(t, f.As(t, team), http.MethodPost, f.URL+"/rules/mail/access/v1/evaluation", evaluation).Status, http.StatusForbidden)

	rules, err := f.inspection(team).ListRules(ctx, &posternv1.ListRulesRequest{RuleSet: "notes"})
	must(t, err)
	want(t, "the rule", rules.GetLines()[0].GetSubject(), "user:ann")
	matrix, err := f.inspection(team).GetMatrix(ctx, &posternv1.GetMatrixRequest{RuleSet: "notes", Search: "ann"})
	must(t, err)
	want(t, "the cell", matrix.GetRows()[0].GetCells()[0].GetResource(), "notes.note")
	suggested, err := f.inspection(team).Suggest(ctx, &posternv1.SuggestRequest{RuleSet: "notes", Model: "guard", Part: posternv1.SuggestRequest_PART_RESOURCE})
	servertest.WantMessage(t, suggested, err, &posternv1.SuggestResponse{Values: []string{"notes.note"}})
}

const claimsModel = `[request_definition]
r = sub, obj, act
[policy_definition]
p = team, obj, act
[policy_effect]
e = some(where (p.eft == allow))
[matchers]
m = r.sub.team == p.team && r.obj == p.obj && r.act == p.act
`

func TestASetsOwnModelReadsClaims(t *testing.T) {
	t.Parallel()
	f := start(t, servertest.NewSQLite(t))
	f.Apply(t, "entities: [{id: 'user:ann', claims: {team: red}}]")
	f.push("notes", filesOf("model.conf", claimsModel, "rules.csv", "p, red, notes.note, read"))
	want(t, "by a stored claim", f.code("notes", "ann"), "ALLOWED")
	for team, allowed := range map[string]bool{"red": true, "blue": false} {
		reason, err := f.ask("admin", "notes", "{'userName': 'bob', 'properties': {'team': '"+team+"'}}", false)
		must(t, err)
		want(t, team, reason.GetCode() == "ALLOWED", allowed)
	}
}
