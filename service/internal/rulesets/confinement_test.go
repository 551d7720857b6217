package rulesets_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"connectrpc.com/connect"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

const team = "notes-team"

func errOf[T any](_ T, err error) error { return err }

// callsOn makes every call that names a set, as the team, and returns their errors.
func callsOn(t *testing.T, f fixture, name string) []error {
	t.Helper()
	ctx, sets, policy, inspection := t.Context(), f.sets(team), f.Policy(t, team), f.inspection(team)
	set, version := &posternv1.ObjectName{Kind: "guard.rule_set", Key: name}, &posternv1.ObjectName{Kind: "guard.rule_set_version", Key: name + "/1"}
	return []error{
		errOf(sets.PushRuleSet(ctx, &posternv1.PushRuleSetRequest{Name: name, Files: allowing("x")})),
		f.stream(team, fragmentsOf(t, name, allowing("y"))...),
		errOf(sets.PushRuleSet(ctx, &posternv1.PushRuleSetRequest{Name: name, Files: allowing("z"), Shadow: true})),
		errOf(sets.PromoteRuleSet(ctx, &posternv1.PromoteRuleSetRequest{Name: name})),
		errOf(sets.DropRuleSetShadow(ctx, &posternv1.DropRuleSetShadowRequest{Name: name})),
		errOf(sets.RollbackRuleSet(ctx, &posternv1.RollbackRuleSetRequest{Name: name})),
		errOf(sets.PullRuleSet(ctx, &posternv1.PullRuleSetRequest{Name: name})),
		errOf(sets.GetRuleSetHistory(ctx, &posternv1.GetRuleSetHistoryRequest{Name: name})),
		errOf(inspection.ListRules(ctx, &posternv1.ListRulesRequest{RuleSet: name})),
		errOf(inspection.GetMatrix(ctx, &posternv1.GetMatrixRequest{RuleSet: name})),
		errOf(inspection.ListFindings(ctx, &posternv1.ListFindingsRequest{RuleSet: name})),
		errOf(inspection.Suggest(ctx, &posternv1.SuggestRequest{RuleSet: name, Model: "guard", Part: posternv1.SuggestRequest_PART_SUBJECT})),
		errOf(f.ask(team, name, "{'userName': 'x'}", true)),
		errOf(posternv1connect.NewQueryServiceClient(f.As(t, team), f.URL).GetFilter(ctx, filterRequest(t, name, "x"))),
		errOf(policy.Get(ctx, &posternv1.GetRequest{Object: set})),
		errOf(policy.Get(ctx, &posternv1.GetRequest{Object: version})),
		errOf(policy.Apply(ctx, &posternv1.ApplyRequest{Bundle: bundleOf(name, allowing("w"))})),
		errOf(policy.Apply(ctx, &posternv1.ApplyRequest{Deletes: []*posternv1.ObjectName{version}})),
		errOf(policy.Apply(ctx, &posternv1.ApplyRequest{Deletes: []*posternv1.ObjectName{set}})),
	}
}

func TestATeamManagesItsOwnSetAndNoOther(t *testing.T) {
	t.Parallel()
	f := start(t, servertest.NewSQLite(t))
	f.push("mail", allowing("secret"))
	f.push("mail", allowing("secret2"))
	for i, err := range callsOn(t, f, "notes") {
		want(t, fmt.Sprint("call ", i, " on its own set"), err, nil)
	}
	// A set that does not exist is refused like one that does.
	for _, other := range []string{"mail", "absent", "*", "notes/1x", "Notes"} {
		for i, err := range callsOn(t, f, other) {
			if isOwn := other == "notes/1x" && connect.CodeOf(err) == connect.CodeNotFound; !isOwn {
				want(t, fmt.Sprint("call ", i, " on ", other), connect.CodeOf(err), connect.CodePermissionDenied)
			}
		}
	}
	servertest.WantError(t, errOf(f.inspection(team).ListRules(t.Context(), &posternv1.ListRulesRequest{})), connect.CodePermissionDenied, "")
	servertest.WantError(t, errOf(f.ask(team, "", "{'userName': 'x'}", false)), connect.CodePermissionDenied, "")
	want(t, "versions of the other set", len(f.history("mail").GetVersions()), 2)
}

func TestATeamSeesNoOtherSetInAnyList(t *testing.T) {
	t.Parallel()
	f, ctx := start(t, servertest.NewSQLite(t)), t.Context()
	for _, name := range []string{"mail", "notes"} {
		f.push(name, filesOf("rules.csv", "# no rules"))
		f.push(name, filesOf("rules.csv", "# still none"))
	}
	policy := f.Policy(t, team)
	watch, err := policy.Watch(ctx, &posternv1.WatchRequest{AfterRevision: new(uint64(0))})
	must(t, err)
	defer watch.Close()
	var watched []any
	for watch.Receive() && watch.Msg().GetRevision() < 4 {
		watched = append(watched, watch.Msg())
	}
	shown := func(reply any, err error) string {
		must(t, err)
		return fmt.Sprint(reply)
	}
	for i, text := range []string{
		shown(watched, watch.Err()),
		shown(f.export(team), nil),
		shown(f.sets(team).ListRuleSets(ctx, &posternv1.ListRuleSetsRequest{})),
		shown(policy.List(ctx, &posternv1.ListRequest{Kind: "guard.rule_set"})),
		shown(policy.List(ctx, &posternv1.ListRequest{Kind: "guard.rule_set_version"})),
		shown(f.inspection(team).GetStatus(ctx, &posternv1.GetStatusRequest{})),
		shown(policy.Apply(ctx, &posternv1.ApplyRequest{Bundle: bundleOf("notes", allowing("x")), Prune: true})),
	} {
		if !strings.Contains(text, `"notes"`) || strings.Contains(text, "mail") {
			t.Errorf("list %d is %s", i, text)
		}
	}

	first, err := f.sets("admin").ListRuleSets(ctx, &posternv1.ListRuleSetsRequest{PageSize: 1})
	must(t, err)
	second, err := f.sets("admin").ListRuleSets(ctx, &posternv1.ListRuleSetsRequest{PageToken: first.GetNextPageToken()})
	must(t, err)
	want(t, "pages", first.GetRuleSets()[0].GetName()+" "+second.GetRuleSets()[0].GetName()+second.GetNextPageToken(), "mail notes")
}

func TestASetGivesNoRightOnTheServer(t *testing.T) {
	t.Parallel()
	f := start(t, servertest.NewSQLite(t))
	f.push("notes", filesOf("rules.csv", "p, role:notes-team, *, *, *, allow\np, user:caller, *, *, *, allow\np, role:admin, *, *, *, deny"))
	_, err := f.sets(team).PushRuleSet(t.Context(), &posternv1.PushRuleSetRequest{Name: "mail", Files: allowing("x")})
	servertest.WantError(t, err, connect.CodePermissionDenied, "")
	want(t, "the version", testkit.Fetch(t, f.As(t, team), http.MethodGet, f.URL+"/api/v1/policy-version", "").Status, http.StatusForbidden)
	want(t, "the server's own rules", f.code("", "caller"), "NO_MATCH")
}
