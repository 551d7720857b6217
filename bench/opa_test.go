package bench_test

import (
	"testing"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/metrics"
	"github.com/open-policy-agent/opa/v1/rego"
	"github.com/open-policy-agent/opa/v1/storage/inmem"
)

const regoModule = `package guard

default allow := false

allow if {
	matches(data.allows)
	not matches(data.denies)
}

matches(rules) if {
	some role in input.roles
	some rule in rules[role]
	rule.namespace == input.namespace
	rule.type == input.type
	rule.action == input.action
}
`

type regoRule struct {
	Type      string   `json:"type"`
	Action    string   `json:"action"`
	Namespace string   `json:"namespace"`
	Roles     []string `json:"roles,omitempty"`
}

// keyedModule needs no scan, which works as long as no rule has a pattern.
const keyedModule = `package guard

default allow := false

allow if {
	some role in input.roles
	data.allows[role][input.type][input.action][input.namespace]
	not denied
}

denied if {
	some role in input.roles
	data.denies[role][input.type][input.action][input.namespace]
}
`

var opa = engine{"OPA, by role", func(tb testing.TB, p *policy) prepare {
	tb.Helper()
	byRole := map[bool]map[string][]regoRule{true: {}, false: {}}
	for _, rule := range p.rules {
		byRole[rule.allow][rule.role] = append(byRole[rule.allow][rule.role], regoRule{Type: rule.resourceType, Action: rule.action, Namespace: rule.namespace})
	}
	return prepareRego(tb, regoModule, byRole)
}}

// trie is keyed by role, type, action and namespace in round.
type trie map[string]trie

var keyedOPA = engine{"OPA, fully keyed", func(tb testing.TB, p *policy) prepare {
	tb.Helper()
	tries := map[bool]trie{true: {}, false: {}}
	for _, rule := range p.rules {
		node := tries[rule.allow]
		for _, key := range []string{rule.role, rule.resourceType, rule.action, rule.namespace} {
			if node[key] == nil {
				node[key] = trie{}
			}
			node = node[key]
		}
	}
	return prepareRego(tb, keyedModule, tries)
}}

// prepareRego stores the data as syntax trees, and uses a prepared query, a parsed input and no metrics.
func prepareRego[Rules any](tb testing.TB, module string, byEffect map[bool]Rules) prepare {
	tb.Helper()
	store := inmem.NewFromObjectWithOpts(map[string]any{"allows": byEffect[true], "denies": byEffect[false]}, inmem.OptReturnASTValuesOnRead(true))
	ctx := tb.Context()
	query := must(rego.New(rego.Query("data.guard.allow"), rego.Module("guard.rego", module), rego.Store(store)).PrepareForEval(ctx))(tb)
	return func(q question) func() bool {
		input := must(ast.InterfaceToValue(regoRule{q.resourceType, q.action, q.namespace, q.roles}))(tb)
		options := []rego.EvalOption{rego.EvalParsedInput(input), rego.EvalMetrics(metrics.NoOp())}
		return func() bool { return must(query.Eval(ctx, options...))(tb).Allowed() }
	}
}
