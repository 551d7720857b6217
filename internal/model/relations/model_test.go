package relations_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/relations"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// invalidModels holds the start of each one's first error. A document's first relation is on line 9.
var invalidModels = map[string]string{
	"# nothing":                              ": the model is empty",
	"type user":                              "line 1, column 1: syntax error",
	`{"schema_version": "1.1"}`:              "line 1, column 1: a model in JSON is not supported",
	"module core\ntype user":                 "line 1, column 1: modules are not supported",
	"model\n  schema 1.0\ntype user":         "line 2, column 10: schema 1.0 is not supported",
	"model\n  schema 1.1":                    "line 2, column 10: the model has no types",
	header + "extend type user":              "line 4, column 1: modules",
	header + "type user":                     "line 4, column 6: the type user is defined twice",
	header + "condition c(x: int) { x < 1 }": "line 4, column 1: conditions are not supported",
	header + strings.Repeat("#", 256<<10):    ": the model is past the limit",

	documents("a: [user with c]"):               "line 9, column 21: conditions are not supported",
	documents("a: [usr]"):                       `line 9, column 16: the model has no type "usr"; it has doc, group, user`,
	documents("a: [group#owner]"):               `line 9, column 22: the type group has no relation "owner"`,
	documents("a: [user] or b"):                 `line 9, column 25: the type doc has no relation "b"`,
	documents("a: [user]", "a: [user]"):         "line 10, column 12: doc#a is defined twice",
	documents("self: [user]"):                   `line 9, column 12: "self" is reserved`,
	documents("a: b", "b: a"):                   "line 9, column 12: nobody can have doc#a",
	documents("a: [user] and a"):                "line 9, column 12: nobody can have doc#a",
	documents("p: [doc]", "a: a from p"):        "line 10, column 12: nobody can have doc#a",
	documents("a: [user] or a from p"):          `line 9, column 32: the type doc has no relation "p"`,
	documents("a: x from p", "p: [group]"):      `line 9, column 15: no type that p takes has the relation "x"`,
	documents("p: [doc#p]", "a: p from p"):      `line 10, column 22: p stands after "from"`,
	documents("p: [doc:*]", "a: p from p"):      `line 10, column 22: p stands after "from"`,
	documents("p: [doc] or a", "a: p from p"):   `line 10, column 22: p stands after "from"`,
	documents("a: [user] or a and a"):           "line 9, column 26: syntax error",
	documents("a: " + strings.Repeat("(", 100)): "line 9, column 31: parentheses are nested past the limit",
}

func TestInvalidModelsAreRefused(t *testing.T) {
	t.Parallel()
	for text, want := range invalidModels {
		errs := relations.ModelKind.Check(&posternv1.RelationModel{Text: text}).Errors
		if len(errs) == 0 || !strings.HasPrefix(errs[0].Field+": "+errs[0].Message, want) {
			t.Errorf("%.200s\ngot %v, want %s", text, errs, want)
		}
	}
}

func TestModelAsPeopleWriteIt(t *testing.T) {
	t.Parallel()
	text := "\uFEFF# Documents\r\n\r\nmodel\r\n\tschema 1.1 # the only one\r\ntype user  \r\ntype my-org/doc.v2\r\n\trelations\r\n" +
		"\t\t# who\r\n\t\tdefine type : [\r\n\t\t\tuser,\t# people\r\n\t\t\tuser, my-org/doc.v2#type\r\n\t\t]\r\n\t\tdefine can-view: ((type) or (type and type))\r\n\r\n"
	if !allows(t, build(t, text, "my-org/doc.v2:a#type@user:b"), "my-org/doc.v2:a#can-view@user:b") {
		t.Error("denied")
	}
}

func TestSyntaxErrorsSayWhatToDo(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]string{
		"type user":                       `a model starts with the lines "model" and "schema 1.1"`,
		documents("a: [user] or a and a"): "group them with parentheses",
		documents("a: a or [user]"):       "must come first in a definition",
	} {
		_, err := catalog.Empty.Apply(drafts(text), nil)
		wantError(t, err, want)
	}
}

func FuzzModel(f *testing.F) {
	f.Add(new(relations.Policy).Model().Text())
	for text := range invalidModels {
		f.Add(text[:min(len(text), 500)])
	}
	f.Fuzz(func(t *testing.T, text string) {
		result, err := catalog.Empty.Apply(drafts(text), nil)
		if err != nil {
			return
		}
		policy := relations.From(result.Catalog)
		for _, objectType := range policy.Model().Types() {
			for _, relation := range policy.Model().Relations(objectType) {
				if allows(t, policy, fmt.Sprintf("%s:a#%s@%[1]s:b", objectType, relation)) {
					t.Errorf("%s#%s is allowed without tuples", objectType, relation)
				}
			}
		}
	})
}

var invalidTuples = map[string]string{
	"":                             "a tuple is object#relation@subject",
	"doc:a@user:b":                 "a tuple is object#relation@subject",
	"doc#viewer@user:b":            `the object "doc" is not type:id`,
	"doc:*#viewer@user:b":          "must be one object",
	"doc:a#@user:b":                `the relation "" is not a name`,
	"doc:a#viewer@bob":             `the subject "bob" is not type:id`,
	"doc:a #viewer@user:b":         "ends with a space",
	"doc:a#viewer@ user:b":         "is not a name",
	"doc:a#viewer@user:b\u200b":    `"user:b\u200b" holds a character that is invisible`,
	"doc:a#viewer@group:*#member":  "cannot have a relation",
	"doc:a#viewer@group:g#":        "is not a name",
	"dok:a#viewer@user:b":          `the model has no type "dok"`,
	"doc:a#owner@user:b":           `the type doc has no relation "owner"`,
	"doc:a#viewer@group:g":         "doc#viewer takes user, group#member, not group",
	"doc:a#viewer@user:*":          "not user:*",
	"doc:a#read@user:b":            "doc#read takes no tuples, as it follows from others: viewer",
	"doc:a#viewer@group:g#members": "not group#members",
}

var viewers = documents("viewer: [user, group#member]", "read: viewer")

func TestInvalidTuplesAreRefused(t *testing.T) {
	t.Parallel()
	objects := apply(t, catalog.Empty, drafts(viewers))
	for text, want := range invalidTuples {
		_, err := objects.Apply(drafts("", text), nil)
		wantError(t, err, want)
		if len(catalog.FindingsOf(err)) != 1 {
			t.Errorf("%q: got %v, want one error", text, err)
		}
	}
}

func FuzzTuple(f *testing.F) {
	f.Add("doc:a@b:c d#viewer@user:zoë@example.com")
	for text := range invalidTuples {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if tuple, err := relations.ParseTuple(text); err == nil && tuple.String() != text {
			t.Errorf("%q reads as %+v", text, tuple)
		}
	})
}

func TestModelChangesOrphanNothing(t *testing.T) {
	t.Parallel()
	grants := numbered(7, "doc:{n}#viewer@group:g#member")
	objects := apply(t, catalog.Empty, drafts(viewers, append(grants, "doc:a#viewer@user:b")...))
	narrower, modelID := documents("viewer: [user]", "owner: [user]"), catalog.ID{Kind: relations.ModelKind.Name, Key: relations.ModelKey}

	_, err := objects.Apply(drafts(narrower), nil)
	wantError(t, err, "the new model does not admit 7 of the stored tuples; delete them first, or in the same write: "+strings.Join(grants[:5], ", ")+" and 2 more")
	if !errors.Is(err, catalog.ErrInUse) {
		t.Errorf("got %v", err)
	}
	_, err = objects.Apply(drafts(narrower, grants[0]), tupleIDs(grants[1:]...))
	wantError(t, err, "does not admit 1 of the stored tuples")
	_, err = objects.Apply(nil, []catalog.ID{modelID})
	wantError(t, err, "the built-in model, which would apply, does not admit 8")
	_, err = objects.Apply(drafts("model", "doc:a#owner@user:b"), nil)
	if len(catalog.FindingsOf(err)) != 1 {
		t.Errorf("a faulty model is buried under its effects: %v", err)
	}

	moved := apply(t, objects, drafts(narrower, "doc:a#owner@user:b"), tupleIDs(slices.Concat(grants, grants[:1])...)...)
	if !allows(t, relations.From(moved), "doc:a#viewer@user:b") || !allows(t, relations.From(moved), "doc:a#owner@user:b") || moved.Len(relations.TupleKind.Name) != 2 {
		t.Error("a tuple is lost in the move")
	}
	back := apply(t, moved, drafts("", "group:g#admin@user:b"), append(tupleIDs("doc:a#viewer@user:b", "doc:a#owner@user:b"), modelID)...)
	if !allows(t, relations.From(back), "group:g#reader@user:b") || relations.From(back).Mentions("doc:a") || back.Len(modelID.Kind) != 0 {
		t.Error("the built-in model is not back")
	}
}
