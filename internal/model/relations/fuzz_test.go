package relations_test

import (
	"strings"
	"testing"

	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model/relations"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// FuzzTupleParts checks that valid parts parse back as themselves, so that none can pass for another.
func FuzzTupleParts(f *testing.F) {
	f.Add("doc:a@b:c", "viewer", "group:a@b#member")
	f.Add("doc:a#owner", "viewer@user:a", "user:*")
	f.Add("doc:é", "a.b/c", "user:*#member")
	f.Fuzz(func(t *testing.T, object, relation, subject string) {
		tuple := relations.Tuple{Object: object, Relation: relation, Subject: subject}
		again, err := relations.ParseTuple(tuple.String())
		if passes, readsBack := tuple.Check() == nil, err == nil && again == tuple; passes != readsBack {
			t.Fatalf("the check gives %v, but it reads back as %+v, %v", tuple.Check(), again, err)
		}
	})
}

// FuzzModelErrorsHaveAPosition checks that each error in a model's file is on a line that the file has.
func FuzzModelErrorsHaveAPosition(f *testing.F) {
	f.Add(documents("parent: [doc]", "a: ([user:*, group#member] or a from parent) but not b", "b: [user] and a # why"))
	f.Add(documents("a: [user with c]", "a: b or", "c: (c") + "condition c(x: int) {\n  x < 1\n}\n")
	f.Add("module m\r\nextend type é\r\n\trelations")
	f.Fuzz(func(t *testing.T, text string) {
		drafts, err := bundle.Decode([]source.File{{Name: "m.fga", Data: []byte(text)}})
		if err == nil {
			_, err = catalog.Empty.Apply(drafts, nil)
		}
		var problems source.Problems
		problems.AddError(err)
		for _, problem := range problems {
			if problem.File != "m.fga" || problem.Line < 1 || problem.Line > 1+strings.Count(text, "\n")+strings.Count(text, "\r") {
				t.Errorf("the file has no such place: %s", problem)
			}
		}
	})
}
