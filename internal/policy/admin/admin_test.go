package admin_test

import (
	"testing"

	"github.com/postern-authz/postern/internal/engine/decide"
	"github.com/postern-authz/postern/internal/policy/admin"
	"github.com/postern-authz/postern/internal/policy/bundle"
)

func TestEveryKindIsGuardedEvenWhenItsObjectIsEmpty(t *testing.T) {
	t.Parallel()
	for _, kind := range bundle.Kinds {
		tx := admin.NewTx(admin.NewView(new(decide.Snapshot), nil), "method", admin.Write)
		tx.Put(kind, kind.New())
		need := tx.Needs()[0]
		if need.ResourceType == "method" || need.ResourceType != admin.Everywhere(kind, admin.Write).ResourceType {
			t.Errorf("%s needs %v", kind.Name, need)
		}
		for name, value := range need.Dimensions {
			if value != "*" {
				t.Errorf("%s: an object that does not say where it is has %s=%s", kind.Name, name, value)
			}
		}
	}
}
