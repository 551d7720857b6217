package relations_test

import (
	"strings"
	"testing"

	"pgregory.net/rapid"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/relations"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

const header = "model\n  schema 1.1\ntype user\n"

// documents returns a model with groups, and documents that have the given relations.
func documents(definitions ...string) string {
	return header + "type group\n  relations\n    define member: [user, group#member]\n" +
		"type doc\n  relations\n    define " + strings.Join(definitions, "\n    define ") + "\n"
}

// drafts leaves the model out if it is empty.
func drafts(model string, tuples ...string) []catalog.Draft {
	section := &posternv1.Relations{Tuples: tuples}
	if model != "" {
		section.Model = &model
	}
	return bundle.Drafts(&posternv1.Bundle{Relations: section})
}

func tupleIDs(tuples ...string) []catalog.ID {
	ids := make([]catalog.ID, len(tuples))
	for i, tuple := range tuples {
		ids[i] = catalog.ID{Kind: relations.TupleKind.Name, Key: tuple}
	}
	return ids
}

func apply(t rapid.TB, to catalog.Catalog, puts []catalog.Draft, deletes ...catalog.ID) catalog.Catalog {
	t.Helper()
	result, err := to.Apply(puts, deletes)
	if err != nil {
		t.Fatal(err)
	}
	return result.Catalog
}

func build(t rapid.TB, model string, tuples ...string) *relations.Policy {
	t.Helper()
	return relations.From(apply(t, catalog.Empty, drafts(model, tuples...)))
}

func checker(t rapid.TB, policy *relations.Policy, subject string) *relations.Checker {
	t.Helper()
	made, err := policy.Checker(subject)
	if err != nil {
		t.Fatal(err)
	}
	return made
}

func parse(t rapid.TB, text string) relations.Tuple {
	t.Helper()
	tuple, err := relations.ParseTuple(text)
	if err != nil {
		t.Fatal(err)
	}
	return tuple
}

// allows asks a question that has the form of a tuple.
func allows(t rapid.TB, policy *relations.Policy, question string) bool {
	t.Helper()
	asked := parse(t, question)
	answer := checker(t, policy, asked.Subject).Check(asked.Object, asked.Relation)
	if !answer.Allowed && answer.Code != "NO_MATCH" {
		t.Fatalf("%s: %s", question, answer.Detail)
	}
	return answer.Allowed
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want an error with %q", err, text)
	}
}
