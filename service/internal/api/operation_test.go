package api_test

import (
	"slices"
	"testing"

	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model/apps"
	"github.com/postern-authz/postern/internal/policy/admin"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/resolver"
	"github.com/postern-authz/postern/service/internal/api"
)

func TestOperationIsAuthorizedWithCascadesThatItDidNotAskFor(t *testing.T) {
	t.Parallel()
	stored, _, err := snapshot.Compile(bundle.Folder{Bundles: []source.File{{Name: "apps.yaml", Data: []byte(`
apps:
  tenants: [{name: t, applications: [{name: a}], roles: [{name: clerk, applications: [a]}]}]`)}}}, snapshot.Options{})
	if err != nil {
		t.Fatal(err)
	}
	backend := &api.Backend{Live: snapshot.NewLive()}
	backend.Live.Reload(stored)
	var op api.Operation[*emptypb.Empty, *emptypb.Empty] = func(tx *admin.Tx, request *emptypb.Empty) (*emptypb.Empty, error) {
		tx.Delete(apps.ApplicationKind, "t/a")
		return request, nil
	}
	authz := &resolver.AuthzContext{ResourceType: apps.ApplicationKind.Name, Action: admin.Delete}
	if err := op.Resolver(backend)(t.Context(), new(emptypb.Empty), authz); err != nil {
		t.Fatal(err)
	}
	if !slices.ContainsFunc(authz.Resources, func(need resolver.Resource) bool {
		return need.ResourceType == apps.RoleKind.Name && need.Action == admin.Write
	}) {
		t.Errorf("the guard is not asked about the role that loses the application: %+v", authz)
	}
}
