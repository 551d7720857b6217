package cli

import (
	"context"
	"path/filepath"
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
	Decision    string   `json:"decision"`
	Reason      string   `json:"reason"`
	Rule        string   `json:"rule,omitempty"`
	Source      string   `json:"source,omitempty"`
	Detail      string   `json:"detail,omitempty"`
	Path        []string `json:"path,omitempty"`
	Nearest     []miss   `json:"nearest,omitempty"`
	Obligations []string `json:"obligations,omitempty"`
}

type miss struct {
	Rule   string `json:"rule"`
	Source string `json:"source,omitempty"`
	Missed string `json:"missed"`
}

// answerOf gives files as paths from here to the policy folder dir.
func answerOf(verdict decision.Decision, dir string) answer {
	place := func(source string) string {
		if source == "" || strings.HasPrefix(source, "builtin.csv:") {
			return source
		}
		return filepath.Join(dir, filepath.FromSlash(source))
	}
	got := answer{
		Decision: verdict.Effect(), Reason: string(verdict.Code), Rule: verdict.Rule, Source: place(verdict.Source()),
		Detail: verdict.Detail, Path: verdict.Path, Obligations: verdict.Obligations,
	}
	for _, near := range verdict.Nearest {
		got.Nearest = append(got.Nearest, miss{near.Rule, place(near.Source()), near.Missed})
	}
	return got
}

// explain prints why, indented below a line that has the decision.
func (a answer) explain(terminal *Terminal) {
	for _, field := range [][2]string{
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

// ask answers a question, which has the form of a test, from the folder dir.
func ask(snapshot *snapshot.Snapshot, dir string, question *posternv1.Test) answer {
	return answerOf(decideTest(snapshot, question), dir)
}

func decideTest(snapshot *snapshot.Snapshot, test *posternv1.Test) decision.Decision {
	question := model.Question{
		Action:           test.GetAction(),
		Context:          test.GetContext(),
		ActionAttributes: test.GetActionAttributes(),
		Explain:          true,
		CallerClientID:   test.GetCallerClientId(),
		Fulfillable:      test.GetFulfillableObligations(),
	}
	if test.GetNow() != nil {
		question.Now = test.GetNow().AsTime()
	}
	subject := engine.Assuming(engine.Principal(test.GetSubject()), test.GetRoles(), test.GetClaims())
	item := engine.Ask(subject, question, wire.Resource(apiResource(test.GetResource())))
	result, err := engine.Offline(snapshot).Decide(context.Background(), &engine.Call{Items: []engine.Item{item}})
	if err != nil {
		return decision.Deny(decision.Error, err.Error())
	}
	return result.Decisions[0]
}

// apiResource is for a question that has been checked. A faulty resource would be of no kind, and so denied.
func apiResource(resource *posternv1.TestResource) *authzv2.Resource {
	converted, _ := bundle.ResourceOf(resource)
	return converted
}
