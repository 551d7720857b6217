package casbin_test

import (
	"errors"
	"strings"
	"testing"

	stock "github.com/casbin/casbin/v2"
	"github.com/casbin/casbin/v2/model"
	stringadapter "github.com/casbin/casbin/v2/persist/string-adapter"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

type dims = map[string]string

// fataler is what tests, benchmarks and rapid's properties have in common.
type fataler interface {
	Helper()
	Fatalf(format string, args ...any)
}

func file(name, text string) casbin.File { return casbin.File{Name: name, Data: []byte(text)} }

func parse(t fataler, text string, options ...casbin.Option) *casbin.Policy {
	t.Helper()
	policy, err := casbin.Parse([]casbin.File{file("p.csv", text)}, options...)
	if err != nil {
		t.Fatalf("Parse: %v", err)
	}
	return policy
}

// refusal returns the problems of files that must not load.
func refusal(t fataler, files []casbin.File, options ...casbin.Option) []casbin.Problem {
	t.Helper()
	policy, err := casbin.Parse(files, options...)
	refused, ok := errors.AsType[*casbin.LoadError](err)
	if !ok || policy != nil {
		t.Fatalf("Parse gave %q and the error %v, want only a LoadError", lines(policy), err)
	}
	return refused.Problems
}

// lines returns the canonical rules, then the canonical links.
func lines(policy *casbin.Policy) []string {
	var all []string
	for rule := range policy.Rules() {
		all = append(all, rule.String())
	}
	for link := range policy.Links() {
		all = append(all, link.String())
	}
	return all
}

// wantProblems checks each problem against "position: part of the message".
func wantProblems(t *testing.T, got []casbin.Problem, want ...string) {
	t.Helper()
	if len(got) != len(want) {
		t.Fatalf("got the problems %q, want %q", got, want)
	}
	for i, wanted := range want {
		problem := got[i]
		position, part, _ := strings.Cut(wanted, ": ")
		if problem.Position.String() != position || !strings.Contains(problem.Message, part) {
			t.Errorf("got  %s\nwant %s", problem, wanted)
		}
	}
}

// plainCasbin returns a stock enforcer over the whole of a clean policy.
func plainCasbin(t fataler, text string, dimensionMatch func(...any) (any, error)) *stock.Enforcer {
	t.Helper()
	definition, err := model.NewModelFromString(casbin.ModelText)
	if err != nil {
		t.Fatalf("model: %v", err)
	}
	enforcer, err := stock.NewEnforcer(definition, stringadapter.NewAdapter(text))
	if err != nil {
		t.Fatalf("plain Casbin: %v", err)
	}
	enforcer.AddFunction("dimensionMatch", dimensionMatch)
	return enforcer
}
