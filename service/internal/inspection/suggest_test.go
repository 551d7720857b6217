package inspection_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/postern-authz/postern/casbin"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/models"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/service"
)

func suggest(t *testing.T, server *servertest.Server, role, model, part, more string) *posternv1.SuggestResponse {
	t.Helper()
	request := servertest.Parse[posternv1.SuggestRequest](t, "{"+more+"}")
	request.Model, request.Part = model, posternv1.SuggestRequest_Part(posternv1.SuggestRequest_Part_value["PART_"+part])
	return must(inspect(t, server, role).Suggest(t.Context(), request))(t)
}

func TestSuggest(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, folder(t))
	const level, payroll = "https://hr.example.com/attr/level/value/", "https://hr.example.com/reg_res/payroll/value/run"
	for _, test := range []struct{ role, model, part, more, want string }{
		{"admin", "guard", "SUBJECT", "", "client:ci user:alice user:hidden"},
		{"rules", "guard", "SUBJECT", "", "client:ci user:alice"},
		{"admin", "guard", "ROLE", "'search': 'DI'", "auditor editor"},
		{"admin", "guard", "ROLE", "'search': 'hid'", "hidden"},
		{"rules", "guard", "RESOURCE", "'search': 'docs'", "docs.page"},
		{"rules", "guard", "RESOURCE", "'search': 'policy.att'", "policy.attribute"},
		{"rules", "guard", "RESOURCE", "'search': 'entity.dir'", "entity.directory"},
		{"rules", "guard", "ACTION", "'resource': 'docs.page'", "delete edit read write"},
		{"rules", "guard", "ACTION", "'resource': 'policy.attribute'", "delete read unsafe write"},
		{"rules", "guard", "DIMENSION", "'resource': 'docs.page'", "project=R&D project=Secret stage=*"},
		{"rules", "guard", "DIMENSION", "'resource': 'policy.attribute'", "attribute=* namespace=hr.example.com"},
		{"rules", "guard", "TENANT", "", ""},
		{"hr", "guard", "RESOURCE", "", ""},

		{"admin", "abac", "SUBJECT", "", "user:hidden"},
		{"hr", "abac", "RESOURCE", "", level + "high " + level + "low " + payroll},
		{"admin", "abac", "ACTION", "", "approve create declared delete hide read update"},
		{"admin", "abac", "ACTION", "'resource': '" + level + "low'", "approve"},
		{"admin", "abac", "ACTION", "'resource': '" + payroll + "'", "start"},

		{"production", "iam", "SUBJECT", "", "client:planner user:carol user:dave"},
		{"production", "iam", "RESOURCE", "", "frn:production:depot:gate/1 frn:production:fleet:truck/example"},
		{"admin", "iam", "ACTION", "", "depot:Open fleet:Route hidden:Hide"},
		{"admin", "iam", "ACTION", "'resource': 'frn:production:fleet:truck/7'", "fleet:Route"},
		{"admin", "iam", "ACTION", "'resource': 'frn:production:depot:gate/1'", "depot:Open"},

		{"admin", "relations", "SUBJECT", "", "user:alice user:hidden"},
		{"admin", "relations", "RESOURCE", "", "group:dev group:hidden project:web tenant:hidden"},
		{"admin", "relations", "ACTION", "'resource': 'group:dev', 'search': 'membership_'", "membership_create membership_delete membership_get"},
		{"projects", "relations", "ACTION", "'resource': 'project:web'", "reader writer"},

		{"admin", "apps", "TENANT", "", "acme hidden"},
		{"almost", "apps", "TENANT", "", "acme"},
		{"wiki", "apps", "TENANT", "", "acme"},
		{"admin", "apps", "SUBJECT", "'tenant': 'acme'", "user:erin"},
		{"admin", "apps", "RESOURCE", "'tenant': 'acme'", "home march"},
		{"wiki", "apps", "RESOURCE", "", "home"},
		{"acme", "apps", "TYPE", "", "invoice page"},
		{"acme", "apps", "TYPE", "'tenant': 'acme', 'resource': 'home'", "page"},
		{"acme", "apps", "ACTION", "", "edit pay share view"},
		{"acme", "apps", "ACTION", "'tenant': 'acme', 'resource': 'home'", "edit view"},
	} {
		t.Run(strings.Join([]string{test.role, test.model, test.part, test.more}, " "), func(t *testing.T) {
			t.Parallel()
			wantTexts(t, suggest(t, server, test.role, test.model, test.part, test.more).GetValues(), strings.Fields(test.want)...)
		})
	}
}

func TestEveryModelHasSuggestions(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, folder(t))
	for _, definition := range models.All {
		for _, part := range []string{"SUBJECT", "ACTION", "RESOURCE"} {
			if len(suggest(t, server, "admin", definition.Name, part, "").GetValues()) == 0 {
				t.Errorf("%s has no %s: add the model to sources, and its objects to testdata", definition.Name, part)
			}
		}
	}
}

func TestSuggestUnderPathRules(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, servertest.Files{"rules.csv": "p, admin, *, *, allow\np, ops, /kas/rewrap, write, allow\np, ops, postern.v1.InspectionService/Get*, read, allow"},
		func(config *service.Config) { config.Mode = casbin.ModePath })
	wantTexts(t, suggest(t, server, "admin", "guard", "SUBJECT", "").GetValues(), "user:admin", "user:ops")
	wantTexts(t, suggest(t, server, "admin", "guard", "ROLE", "").GetValues(), "admin", "ops")
	wantTexts(t, suggest(t, server, "admin", "guard", "RESOURCE", "").GetValues(),
		"/kas/rewrap", "/postern.v1.InspectionService/GetMatrix", "/postern.v1.InspectionService/GetStatus")
}

func TestSuggestGivesTheFirstTwenty(t *testing.T) {
	t.Parallel()
	rules, want := []string{"p, role:admin, *, *, *, allow", "g, user:z, role:admin"}, []string{}
	for i := range 21 {
		rules = append(rules, fmt.Sprintf("g, user:u%02d, role:admin", 20-i))
		want = append(want, fmt.Sprintf("user:u%02d", i))
	}
	server := servertest.Start(t, servertest.Files{"rules.csv": strings.Join(rules, "\n")})
	reply := suggest(t, server, "admin", "guard", "SUBJECT", "")
	wantTexts(t, reply.GetValues(), want[:20]...)
	if !reply.GetMore() || suggest(t, server, "admin", "guard", "SUBJECT", "'search': 'u1'").GetMore() {
		t.Error("more should be set just when values are left out")
	}
}
