package cli

import (
	"path/filepath"
	"strings"
	"time"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/bundle"
	"github.com/postern-authz/postern/internal/decide"
)

// answer is a decision as the commands report it.
type answer struct {
	Decision    string   `json:"decision"`
	Reason      string   `json:"reason"`
	Rule        string   `json:"rule,omitempty"`
	Source      string   `json:"source,omitempty"`
	Detail      string   `json:"detail,omitempty"`
	Obligations []string `json:"obligations,omitempty"`
}

func answerOf(verdict decision.Decision) answer {
	return answer{verdict.Effect(), string(verdict.Code), verdict.Rule, verdict.Source(), verdict.Detail, verdict.Obligations}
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
}

// ask answers a question, which has the form of a test, from the folder dir.
func ask(snapshot *decide.Snapshot, dir string, question *posternv1.Test) answer {
	named := snapshot.Named(question.GetSubject())
	now := time.Now()
	if question.GetNow() != nil {
		now = question.GetNow().AsTime()
	}
	verdict := snapshot.Decide(&decide.Question{
		Chain:          []*decide.Entity{new(named.Assuming(question.GetRoles(), question.GetClaims()))},
		Action:         question.GetAction(),
		Context:        question.GetContext(),
		Now:            now,
		CallerClientID: question.GetCallerClientId(),
		Fulfillable:    question.GetFulfillableObligations(),
	}, decide.ResourceOf(apiResource(question.GetResource())))[0]
	if verdict.File != "" && snapshot.Guard != casbin.Builtin() {
		verdict.File = filepath.Join(dir, filepath.FromSlash(verdict.File))
	}
	return answerOf(verdict)
}

// apiResource is for a question that has been checked. A faulty resource would be of no kind, and so denied.
func apiResource(resource *posternv1.TestResource) *authzv2.Resource {
	converted, _ := bundle.ResourceOf(resource)
	return converted
}
