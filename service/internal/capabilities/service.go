// Package capabilities reads and changes the capabilities of iam accounts: the kinds of business that each is qualified for.
package capabilities

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/model/iam"
	"github.com/postern-authz/postern/internal/policy/admin"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/resolver"
	"github.com/postern-authz/postern/service/internal/api"
)

var (
	getOperation    api.Operation[*posternv1.GetCapabilitiesRequest, *posternv1.GetCapabilitiesResponse]       = get
	updateOperation api.Operation[*posternv1.UpdateCapabilitiesRequest, *posternv1.UpdateCapabilitiesResponse] = update
)

type handler struct {
	*api.Backend
}

// Services returns postern.v1.CapabilityService.
func Services(backend *api.Backend) []api.Service {
	return []api.Service{{
		Descriptor: posternv1.File_postern_v1_capability_service_proto.Services().Get(0),
		Register: func(scope *resolver.Scope) error {
			return errors.Join(
				resolver.Func(scope, "GetCapabilities", getOperation.Resolver(backend)),
				resolver.Func(scope, "UpdateCapabilities", updateOperation.Resolver(backend)),
			)
		},
		NewHandler: func(options ...connect.HandlerOption) (string, http.Handler) {
			return posternv1connect.NewCapabilityServiceHandler(handler{backend}, options...)
		},
	}}
}

func (h handler) GetCapabilities(ctx context.Context, request *posternv1.GetCapabilitiesRequest) (*posternv1.GetCapabilitiesResponse, error) {
	return getOperation.Handle(ctx, h.Backend, request)
}

func (h handler) UpdateCapabilities(ctx context.Context, request *posternv1.UpdateCapabilitiesRequest) (*posternv1.UpdateCapabilitiesResponse, error) {
	return updateOperation.Handle(ctx, h.Backend, request)
}

func get(tx *admin.Tx, request *posternv1.GetCapabilitiesRequest) (*posternv1.GetCapabilitiesResponse, error) {
	tx.Need(admin.ReadCapabilities(tx.Catalog, request.GetAccount()))
	account, err := find(tx, request.GetAccount())
	if err != nil {
		return nil, err
	}
	return &posternv1.GetCapabilitiesResponse{Capabilities: account.GetCapabilities(), Revision: tx.Revision}, nil
}

func update(tx *admin.Tx, request *posternv1.UpdateCapabilitiesRequest) (*posternv1.UpdateCapabilitiesResponse, error) {
	tx.Need(admin.WriteCapabilities())
	stored, err := find(tx, request.GetAccount())
	if err != nil {
		return nil, err
	}
	revoked := slices.Sorted(slices.Values(request.GetRevoke()))
	held := slices.DeleteFunc(slices.Concat(stored.GetCapabilities(), request.GetGrant()), func(capability string) bool {
		_, isRevoked := slices.BinarySearch(revoked, capability)
		return isRevoked
	})
	slices.Sort(held)
	account := proto.CloneOf(stored)
	account.Capabilities = slices.Compact(held)
	tx.Put(iam.AccountKind, account)
	result, err := tx.Result()
	if err != nil {
		return nil, err
	}
	response := &posternv1.UpdateCapabilitiesResponse{Capabilities: account.GetCapabilities(), Revision: tx.Revision}
	if len(result.Changes) > 0 {
		response.Revision++
	}
	return response, nil
}

func find(tx *admin.Tx, id string) (*posternv1.Iam_Account, error) {
	name := catalog.ID{Kind: iam.AccountKind.Name, Key: id}
	object, _ := tx.Catalog.Get(name)
	if account, ok := object.(*posternv1.Iam_Account); ok {
		return account, nil
	}
	return nil, connect.NewError(connect.CodeNotFound, fmt.Errorf("there is no %s", name))
}
