package analysis_test

import (
	"testing"

	"github.com/postern-authz/postern/casbin"
	guardv1 "github.com/postern-authz/postern/gen/postern/guard/v1"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/gateway"
	"github.com/postern-authz/postern/internal/operator/analysis"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

func TestRoutesCountAsMethodsOfTheirRuleSet(t *testing.T) {
	t.Parallel()
	rules, err := casbin.Parse([]casbin.File{{Name: "rules.csv", Data: []byte("p, role:guest, docs.page, read, *, deny")}})
	if err != nil {
		t.Fatal(err)
	}
	followers := new(analysis.Followers)
	followers.Add(&posternv1.Follower{Report: &posternv1.FollowerReport{Methods: []*posternv1.FollowerMethod{
		{Procedure: "/docs.Notes/GetNote", Declaration: &guardv1.Method{ResourceType: "docs.note"}},
	}}})
	route := &posternv1.Gateway_Route{Name: "page", Match: "/", ResourceType: "docs.page", Action: "read", RuleSet: "docs"}
	routes := gateway.Empty.Apply([]catalog.Change{{Kind: gateway.Kind, Key: "page", After: route}}).Routes()
	for name, want := range map[string]int{"docs": 0, "mail": 1} {
		if got := analysis.LintRuleSet(rules, analysis.RuleSetOptions{Followers: followers, Name: name, Routes: routes}); len(got) != want {
			t.Errorf("%s: got %v, want %d findings", name, got, want)
		}
	}
}
