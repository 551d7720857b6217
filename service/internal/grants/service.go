// Package grants lets callers administer the tuples that the relations model puts in their charge.
package grants

import (
	"context"
	"errors"
	"net/http"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/resolver"
	"github.com/postern-authz/postern/service/internal/api"
)

type handler struct {
	*api.Backend
}

// Services returns postern.v1.GrantService.
func Services(backend *api.Backend) []api.Service {
	handler := handler{backend}
	return []api.Service{{
		Descriptor: posternv1.File_postern_v1_grant_service_proto.Services().Get(0),
		Register:   handler.register,
		NewHandler: func(options ...connect.HandlerOption) (string, http.Handler) {
			return posternv1connect.NewGrantServiceHandler(handler, options...)
		},
	}}
}

// operation spares naming a function's types.
func operation[Request, Response proto.Message](run api.Operation[Request, Response]) api.Operation[Request, Response] {
	return run
}

func (h handler) register(scope *resolver.Scope) error {
	return errors.Join(
		resolver.Func(scope, "ListGrants", operation(listGrants).Resolver(h.Backend)),
		resolver.Func(scope, "AddGrants", operation(addGrants).Resolver(h.Backend)),
		resolver.Func(scope, "RemoveGrants", operation(removeGrants).Resolver(h.Backend)),
		resolver.Func(scope, "ListMembers", operation(listMembers).Resolver(h.Backend)),
		resolver.Func(scope, "AddMembers", operation(addMembers).Resolver(h.Backend)),
		resolver.Func(scope, "RemoveMembers", operation(removeMembers).Resolver(h.Backend)),
		resolver.Func(scope, "ListAssignees", operation(listAssignees).Resolver(h.Backend)),
		resolver.Func(scope, "AddAssignees", operation(addAssignees).Resolver(h.Backend)),
		resolver.Func(scope, "RemoveAssignees", operation(removeAssignees).Resolver(h.Backend)),
		resolver.Func(scope, "SetParent", operation(setParent).Resolver(h.Backend)),
		resolver.Func(scope, "CreateUser", operation(createUser).Resolver(h.Backend)),
		resolver.Func(scope, "CreateGroup", operation(createGroup).Resolver(h.Backend)),
	)
}

func (h handler) ListGrants(ctx context.Context, request *posternv1.ListGrantsRequest) (*posternv1.ListGrantsResponse, error) {
	return operation(listGrants).Handle(ctx, h.Backend, request)
}

func (h handler) AddGrants(ctx context.Context, request *posternv1.AddGrantsRequest) (*posternv1.AddGrantsResponse, error) {
	return operation(addGrants).Handle(ctx, h.Backend, request)
}

func (h handler) RemoveGrants(ctx context.Context, request *posternv1.RemoveGrantsRequest) (*posternv1.RemoveGrantsResponse, error) {
	return operation(removeGrants).Handle(ctx, h.Backend, request)
}

func (h handler) ListMembers(ctx context.Context, request *posternv1.ListMembersRequest) (*posternv1.ListMembersResponse, error) {
	return operation(listMembers).Handle(ctx, h.Backend, request)
}

func (h handler) AddMembers(ctx context.Context, request *posternv1.AddMembersRequest) (*posternv1.AddMembersResponse, error) {
	return operation(addMembers).Handle(ctx, h.Backend, request)
}

func (h handler) RemoveMembers(ctx context.Context, request *posternv1.RemoveMembersRequest) (*posternv1.RemoveMembersResponse, error) {
	return operation(removeMembers).Handle(ctx, h.Backend, request)
}

func (h handler) ListAssignees(ctx context.Context, request *posternv1.ListAssigneesRequest) (*posternv1.ListAssigneesResponse, error) {
	return operation(listAssignees).Handle(ctx, h.Backend, request)
}

func (h handler) AddAssignees(ctx context.Context, request *posternv1.AddAssigneesRequest) (*posternv1.AddAssigneesResponse, error) {
	return operation(addAssignees).Handle(ctx, h.Backend, request)
}

func (h handler) RemoveAssignees(ctx context.Context, request *posternv1.RemoveAssigneesRequest) (*posternv1.RemoveAssigneesResponse, error) {
	return operation(removeAssignees).Handle(ctx, h.Backend, request)
}

func (h handler) SetParent(ctx context.Context, request *posternv1.SetParentRequest) (*posternv1.SetParentResponse, error) {
	return operation(setParent).Handle(ctx, h.Backend, request)
}

func (h handler) CreateUser(ctx context.Context, request *posternv1.CreateUserRequest) (*posternv1.CreateUserResponse, error) {
	return operation(createUser).Handle(ctx, h.Backend, request)
}

func (h handler) CreateGroup(ctx context.Context, request *posternv1.CreateGroupRequest) (*posternv1.CreateGroupResponse, error) {
	return operation(createGroup).Handle(ctx, h.Backend, request)
}
