package cli

import (
	"context"
	"strings"

	"github.com/postern-authz/postern/decision"
	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/engine/wire"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/policy/bundle"
)

// answer is a decision as the commands report it.
type answer struct {
	Decision    string     `json:"decision"`
	Reason      string     `json:"reason"`
	Route       string     `json:"route,omitempty"`
	Rule        string     `json:"rule,omitempty"`
	Source      string     `json:"source,omitempty"`
	Detail      string     `json:"detail,omitempty"`
	Path        []string   `json:"path,omitempty"`
	Nearest     []nearMiss `json:"nearest,omitempty"`
	Obligations []string   `json:"obligations,omitempty"`
	// GuardDigest is set only where the answer is the whole report.
	GuardDigest string `json:"guard_digest,omitempty"`
}

type nearMiss struct {
	Rule   string `json:"rule"`
	Source string `json:"source,omitempty"`
	Missed string `json:"missed"`
}

// answerOf converts a decision, and prefixes its file names with the policy folder dir.
func answerOf(verdict decision.Decision, dir string) answer {
	pathOf := func(source string) string {
		if source == "" || strings.HasPrefix(source, "builtin.csv:") {
			return source
		}
		return pathWithin(dir, source)
	}
	got := answer{
		Decision: verdict.Effect(), Reason: string(verdict.Code), Rule: verdict.Rule, Source: pathOf(verdict.Source()),
		Detail: verdict.Detail, Path: verdict.Path, Obligations: verdict.Obligations,
	}
	for _, near := range verdict.Nearest {
		got.Nearest = append(got.Nearest, nearMiss{near.Rule, pathOf(near.Source()), near.Missed})
	}
	return got
}

// explain prints the reasons, indented below the line that has the decision.
func (a answer) explain(terminal *Terminal) {
	for _, field := range [][2]string{
		{"route", a.Route},
		{"rule", a.Rule},
		{"source", a.Source},
		{"detail", a.Detail},
		{"obligations", strings.Join(a.Obligations, ", ")},
	} {
		if field[1] != "" {
			terminal.linef("  %s: %s", field[0], field[1])
		}
	}
	if len(a.Path) > 0 {
		terminal.linef("  path:")
	}
	for _, step := range a.Path {
		terminal.linef("    %s", step)
	}
	if len(a.Nearest) > 0 {
		terminal.linef("  nearest:")
	}
	for _, near := range a.Nearest {
		terminal.linef("    %s", strings.TrimPrefix(near.Source+": "+near.Rule, ": "))
		terminal.linef("      %s", near.Missed)
	}
}

// decideTest returns an error, and never a denial, if it is interrupted: a denial could pass a test.
func decideTest(ctx context.Context, policy *snapshot.Snapshot, test *posternv1.Test) (decision.Decision, error) {
	question := model.Question{
		Action:           test.GetAction(),
		Context:          test.GetContext(),
		ActionAttributes: test.GetActionAttributes(),
		Explain:          true,
		CallerClientID:   test.GetCallerClientId(),
		Fulfillable:      test.GetFulfillableObligations(),
	}
	entity := engine.Assuming(engine.Principal(test.GetSubject()), test.GetRoles(), test.GetClaims())
	item := engine.Ask(entity, question, wire.Resource(apiResource(test.GetResource())))
	if test.GetResource().GetUrl() != "" {
		item = engine.AskRoute(entity, question, matchOf(policy.Routes, test))
	}
	call := &engine.Call{Items: []engine.Item{item}}
	if test.GetNow() != nil {
		call.Time = new(test.GetNow().AsTime())
	}
	result, err := engine.Offline(policy).Decide(ctx, call)
	if err != nil {
		return decision.Decision{}, err
	}
	return result.Decisions[0], nil
}

// apiResource converts a resource that has been validated. An invalid one would have no kind, and so be denied.
func apiResource(resource *posternv1.TestResource) *authzv2.Resource {
	converted, _ := bundle.ResourceOf(resource)
	return converted
}
