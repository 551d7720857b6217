package casbin_test

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	stock "github.com/casbin/casbin/v2"
	"github.com/casbin/casbin/v2/util"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/test/testkit"
)

// examplePairs returns the models and rules that Casbin's own tests load together, and the folder that has them.
func examplePairs(t *testing.T) (folder string, pairs []string) {
	t.Helper()
	output, err := exec.CommandContext(t.Context(), "go", "list", "-m", "-f", "{{.Dir}}", "github.com/casbin/casbin/v2").Output()
	if err != nil {
		t.Fatalf("find Casbin's module: %v", err)
	}
	module := strings.TrimSpace(string(output))
	tests := testkit.ReadFile(t, filepath.Join(module, "model_test.go")) + testkit.ReadFile(t, filepath.Join(module, "enforcer_test.go"))
	for _, names := range regexp.MustCompile(`NewEnforcer\("examples/(\w+\.conf)", "examples/(\w+\.csv)"`).FindAllStringSubmatch(tests, -1) {
		pairs = append(pairs, names[1]+" "+names[2])
	}
	slices.Sort(pairs)
	return filepath.Join(module, "examples"), slices.Compact(pairs)
}

func TestCasbinsExamples(t *testing.T) {
	t.Parallel()
	const conditions = "conditions on its links"
	refused := map[string]string{
		"multiple_policy_definitions_model.conf":        "r2 is a second definition",
		"rbac_with_temporal_roles_model.conf":           conditions,
		"rbac_with_domain_temporal_roles_model.conf":    conditions,
		"rbac_with_different_types_of_roles_model.conf": conditions,
	}
	folder, pairs := examplePairs(t)
	if len(pairs) != 33 {
		t.Fatalf("Casbin's tests have %d pairs; the manual says 33", len(pairs))
	}
	for _, pair := range pairs {
		t.Run(pair, func(t *testing.T) {
			t.Parallel()
			modelName, rulesName, _ := strings.Cut(pair, " ")
			modelPath, rulesPath := filepath.Join(folder, modelName), filepath.Join(folder, rulesName)
			files := []casbin.File{file("model.conf", testkit.ReadFile(t, modelPath)), file("p.csv", testkit.ReadFile(t, rulesPath))}
			if cause, isRefused := refused[modelName]; isRefused {
				if problem := refusal(t, files)[0]; problem.File != "model.conf" || problem.Line == 0 || !strings.Contains(problem.Message, cause) {
					t.Errorf("got %s, want %q", problem, cause)
				}
				return
			}
			if modelName == "keymatch_custom_model.conf" {
				wantProblems(t, refusal(t, files), "model.conf:11:23: no function keyMatchCustom")
			}
			for _, hasMatchers := range slices.Compact([]bool{false, strings.Contains(modelName, "pattern")}) {
				enforcer, err := stock.NewEnforcer(modelPath, rulesPath)
				if err != nil {
					t.Fatal(err)
				}
				agreeOnNamedValues(t, parse(t, string(files[1].Data), append(setUp(enforcer, hasMatchers), withModel(string(files[0].Data)))...), enforcer)
			}
		})
	}
}

// setUp adds the code that some examples need, and returns the options that do the same.
func setUp(enforcer *stock.Enforcer, hasMatchers bool) []casbin.Option {
	enforcer.AddFunction("keyMatchCustom", util.KeyMatch2Func)
	options := []casbin.Option{casbin.WithFunction("keyMatchCustom", util.KeyMatch2Func)}
	if !hasMatchers {
		return options
	}
	for name, definition := range enforcer.GetModel()["g"] {
		enforcer.AddNamedMatchingFunc(name, "", util.KeyMatch2)
		options = append(options, casbin.WithRoleMatcher(name, util.KeyMatch2))
		if len(definition.Tokens) == 3 {
			enforcer.AddNamedDomainMatchingFunc(name, "", util.KeyMatch2)
			options = append(options, casbin.WithDomainMatcher(name, util.KeyMatch2))
		}
	}
	return options
}

// agreeOnNamedValues asks both about every combination of the values that the rules and links suggest.
func agreeOnNamedValues(t *testing.T, policy *casbin.Policy, enforcer *stock.Enforcer) {
	t.Helper()
	definitions := enforcer.GetModel()
	fields := strings.Split(strings.ReplaceAll(definitions["r"]["r"].Value, " ", ""), ",")
	var roles []string
	if links := definitions["g"]["g"]; links != nil {
		for _, link := range links.Policy {
			roles = append(roles, link[1])
		}
	}
	requests := [][]string{nil}
	for _, field := range fields {
		var longer [][]string
		for _, value := range namedValues(enforcer, field) {
			for _, start := range requests {
				longer = append(longer, append(slices.Clip(start), value))
			}
		}
		requests = longer
	}
	allows := 0
	for _, values := range requests {
		q := questionOf(fields, values, roles)
		want, _ := enforcer.Enforce(anyOf(values)...) // Its errors deny, as ours do.
		if got := policy.Enforce(q.subjects, q.request); got.Allowed != want {
			t.Errorf("%q: got %+v, want %t", values, got, want)
		}
		if want {
			allows++
		}
	}
	// These two allow nothing: one by its rules, and one until it has its matchers.
	canDenyAll := strings.Contains(t.Name(), "indeterminate") || strings.Contains(t.Name(), "all_pattern")
	if (allows == 0 && !canDenyAll) || allows == len(requests) {
		t.Errorf("%d of %d requests were allowed, which tests too little", allows, len(requests))
	}
}

var patternSyntax = regexp.MustCompile(`\*+|:\w+|\{\w+\}`)

func namedValues(enforcer *stock.Enforcer, field string) []string {
	definitions := enforcer.GetModel()
	values := map[string][]string{"sub": {"root", "admin", "192.168.2.1", "10.1.0.1"}, "obj": {"users"}, "act": {"GET", "POST", "pause"}}[field]
	if column := slices.Index(definitions["p"]["p"].Tokens, "p_"+field); column >= 0 {
		for _, rule := range definitions["p"]["p"].Policy {
			values = append(values, rule[column])
		}
	}
	for _, links := range definitions["g"] {
		for _, link := range links.Policy {
			if field != "act" {
				values = append(values, link...)
			}
		}
	}
	for i, value := range values {
		values[i] = patternSyntax.ReplaceAllString(value, "1")
	}
	slices.Sort(values)
	return append(slices.Compact(values), "other")
}
