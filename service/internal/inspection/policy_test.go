package inspection_test

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"connectrpc.com/connect"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestListRules(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, folder(t))
	client := inspect(t, server, "rules")
	request := &posternv1.ListRulesRequest{Search: " EDITOR  role: ", PageSize: 2}
	page := must(client.ListRules(t.Context(), request))(t)
	want := servertest.Parse[posternv1.ListRulesResponse](t, `{'total': 5, 'lines': [
		{'text': 'g, user:alice, role:editor', 'source': 'rules.csv:2', 'subject': 'user:alice', 'role': 'role:editor'},
		{'text': 'p, role:editor, docs.page, edit, project=R%26D&stage=*, allow', 'source': 'rules.csv:3', 'subject': 'role:editor',
		 'resource': 'docs.page', 'action': 'edit', 'dimensions': 'project=R%26D&stage=*', 'effect': 'allow'}]}`)
	want.NextPageToken, want.GuardDigest = page.GetNextPageToken(), status(t, client).GetGuardDigest()
	servertest.WantMessage(t, page, nil, want)

	var rest []string
	for page.GetNextPageToken() != "" {
		request.PageToken = page.GetNextPageToken()
		page = must(client.ListRules(t.Context(), request))(t)
		for _, line := range page.GetLines() {
			rest = append(rest, line.GetSource()+" "+line.GetEffect())
		}
	}
	wantTexts(t, rest, "rules.csv:4 allow", "rules.csv:5 deny", "rules.csv:7 allow")

	for _, other := range []*posternv1.ListRulesRequest{{Search: "other", PageToken: request.GetPageToken()}, {PageToken: "nonsense"}} {
		_, err := client.ListRules(t.Context(), other)
		servertest.WantError(t, err, connect.CodeInvalidArgument, "page_token is for another request")
	}
	testkit.WriteFile(t, filepath.Join(server.Dir, "more.csv"), "g, user:bob, role:editor")
	testkit.Eventually(t, "the reload", func() bool { return status(t, client).GetRules() == 18 })
	_, err := client.ListRules(t.Context(), request)
	servertest.WantError(t, err, connect.CodeInvalidArgument, "the policy has changed")
}

func TestListFindings(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, folder(t))
	for role, want := range map[string][]string{
		"rules":      {"dead-allow rules.csv:7"},
		"hr":         {"load-warning open.yaml:8"},
		"acme":       {"draft-policy open.yaml:42"},
		"production": {"scps-allow-nothing open.yaml:16"},
		"admin": {
			"dead-allow rules.csv:7", "load-warning hidden.yaml:9", "unknown-operator hidden.yaml:22", "draft-policy hidden.yaml:31",
			"load-warning open.yaml:8", "scps-allow-nothing open.yaml:16", "draft-policy open.yaml:42",
		},
	} {
		wantTexts(t, findings(t, inspect(t, server, role)), want...)
	}
}

func TestFindingsFollowAStore(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, servertest.Files{"rules.csv": folder(t)["rules.csv"]}, servertest.WithStore(servertest.NewSQLite(t)))
	admin := inspect(t, server, "admin")
	wantTexts(t, findings(t, admin), "dead-allow rules.csv:7")
	server.Apply(t, folder(t)["hidden.yaml"])
	wantTexts(t, findings(t, admin), "dead-allow rules.csv:7", "load-warning ", "draft-policy ", "unknown-operator ")
	wantTexts(t, findings(t, inspect(t, server, "acme")))
	if reply := status(t, admin); !reply.GetStored() || reply.GetRevision() != 1 || reply.GetBuiltinRules() {
		t.Errorf("the status is %v", reply)
	}
}

func TestGetMatrix(t *testing.T) {
	t.Parallel()
	client := inspect(t, servertest.Start(t, folder(t)), "rules")
	got, err := client.GetMatrix(t.Context(), &posternv1.GetMatrixRequest{Search: "ALICE", ResourceSearch: "DOCS.*"})
	servertest.WantMessage(t, got, err, servertest.Parse[posternv1.GetMatrixResponse](t, `{'total': 1, 'rows': [
		{'subject': 'user:alice', 'roles': ['role:editor'], 'totalRoles': 1, 'totalCells': 1, 'cells': [
			{'resource': 'docs.*', 'action': 'read', 'totalAllowed': 1, 'totalExcept': 1,
			 'allowed': [{'resource': 'docs.*', 'action': 'read', 'dimensions': '*', 'source': 'rules.csv:4'}],
			 'except': [{'resource': 'docs.page', 'action': 'read', 'dimensions': 'project=Secret', 'source': 'rules.csv:5'}]}]}]}`))

	var subjects []string
	for request := (&posternv1.GetMatrixRequest{ResourceSearch: "docs", PageSize: 1}); len(subjects) == 0 || request.GetPageToken() != ""; {
		page := must(client.GetMatrix(t.Context(), request))(t)
		subjects, request.PageToken = append(subjects, page.GetRows()[0].GetSubject()), page.GetNextPageToken()
	}
	wantTexts(t, subjects, "role:editor", "user:alice")
}

func TestLargeRowsAreTruncatedAndCounted(t *testing.T) {
	t.Parallel()
	var rules strings.Builder
	rules.WriteString("p, role:admin, *, *, *, allow\np, user:bob, t0, read, n=0, deny\ng, user:bob, role:big\ng, user:carol, role:big\n")
	for i := range 150 {
		fmt.Fprintf(&rules, "p, role:big, t%d, write, *, allow\np, role:big, t0, read, n=%[1]d, allow\ng, user:alice, role:r%[1]d\n", i)
	}
	rules.WriteString("g, user:alice, role:big\n")
	client := inspect(t, servertest.Start(t, servertest.Files{"rules.csv": rules.String()}), "admin")
	var got []string
	for _, row := range must(client.GetMatrix(t.Context(), &posternv1.GetMatrixRequest{Search: "user:"}))(t).GetRows() {
		cell := row.GetCells()[0]
		got = append(got, fmt.Sprintf("%s: %d/%d roles, %d/%d cells, %d/%d entries", row.GetSubject(),
			len(row.GetRoles()), row.GetTotalRoles(), len(row.GetCells()), row.GetTotalCells(), len(cell.GetAllowed()), cell.GetTotalAllowed()))
	}
	wantTexts(t, got,
		"user:alice: 20/151 roles, 100/151 cells, 20/150 entries",
		"user:bob: 1/1 roles, 100/151 cells, 20/149 entries",
		"user:carol: 1/1 roles, 100/151 cells, 20/150 entries")
}
