package admin_test

import (
	"testing"

	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/model/models"
	"github.com/postern-authz/postern/internal/policy/admin"
)

func TestEveryKindIsGuardedEvenWhenItsObjectIsEmpty(t *testing.T) {
	t.Parallel()
	for _, kind := range models.Kinds {
		tx := admin.NewTx(admin.NewView(new(snapshot.Snapshot), nil), "method", admin.Write)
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
