package snapshot_test

import (
	"context"
	"errors"
	"fmt"
	"testing"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/engine/paging"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/relations"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

func TestListOfSubjectsEndsWithItsCall(t *testing.T) {
	t.Parallel()
	section := &posternv1.Relations{
		Model: new("model\n  schema 1.1\ntype user\ntype doc\n  relations\n    define blocked: [user]\n    define viewer: [user] but not blocked\n"),
	}
	for i := range 2 * paging.MaxSize {
		section.Tuples = append(section.Tuples, fmt.Sprint("doc:d#viewer@user:", i), fmt.Sprint("doc:d#blocked@user:", i))
	}
	result, err := catalog.Empty.Apply(bundle.Drafts(&posternv1.Bundle{Relations: section}), nil)
	if err != nil {
		t.Fatal(err)
	}
	policy := snapshot.New(model.Settings{}).With(result)
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	for want, ctx := range map[error]context.Context{nil: t.Context(), context.Canceled: cancelled} {
		got, err := policy.ListSubjects(ctx, "user", nil, &model.Question{Action: "viewer"}, new(relations.Resource("doc:d")), paging.Page{})
		if !errors.Is(err, want) || got.Names != nil {
			t.Errorf("got %v and %v, want no names and %v", got, err, want)
		}
	}
}
