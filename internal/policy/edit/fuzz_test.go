package edit_test

import (
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/models"
	"github.com/postern-authz/postern/internal/policy/edit"
)

// Whatever the kind, path and value, a change that succeeds can be made again, and then changes nothing.
func FuzzEditsAreIdempotent(f *testing.F) {
	for _, seed := range []string{
		"members=user:bob", "roles=[a, b]", `claims["a.b"].c=[1, {x: y}]`, "claims={}", "metadata.labels.a=b", "metadata.labels={}",
		"values={value: A}", "values.a.triggers={action: read}", "document.Statement={Sid: a}", "document.Statement.a.Action=x",
		"document=[]", "priority=7", "deleted=true", "live.files={name: a.csv, text: x}", "value_metadata.a={}", `claims["=x`, "when=[]",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		for _, kind := range models.Kinds {
			var edits []*posternv1.Edit
			if whole, err := edit.Parse(kind, text, false); err == nil {
				edits = append(edits, &posternv1.Edit{Set: []*posternv1.Edit_FieldValue{whole}}, &posternv1.Edit{Clear: []string{whole.GetField()}})
			}
			if item, err := edit.Parse(kind, text, true); err == nil {
				items := []*posternv1.Edit_FieldValue{item}
				edits = slices.Insert(edits, 0, &posternv1.Edit{Add: items}, &posternv1.Edit{Remove: items})
			}
			object := kind.New()
			for _, change := range edits {
				if edit.Apply(kind, object, change) != nil {
					object = kind.New()
					continue
				}
				again := proto.Clone(object)
				if err := edit.Apply(kind, again, change); err != nil || !proto.Equal(object, again) {
					t.Errorf("%s, %v: first %v, then %v, %v", kind.Name, change, object, again, err)
				}
			}
		}
	})
}
