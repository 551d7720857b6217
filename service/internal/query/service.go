// Package query lists what decisions allow, and hands out the guard's filters.
package query

import (
	"context"
	"net/http"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/casbin"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/engine/decide"
	"github.com/postern-authz/postern/internal/engine/limits"
	"github.com/postern-authz/postern/service/internal/api"
)

type handler struct {
	*api.Backend
}

// Services returns postern.v1.QueryService.
func Services(backend *api.Backend) []api.Service {
	handler := handler{backend}
	return []api.Service{{
		Descriptor:  posternv1.File_postern_v1_query_service_proto.Services().Get(0),
		Register:    register,
		CheckLimits: handler.checkLimits,
		NewHandler: func(options ...connect.HandlerOption) (string, http.Handler) {
			return posternv1connect.NewQueryServiceHandler(handler, options...)
		},
	}}
}

func (h handler) ListResources(ctx context.Context, request *posternv1.ListResourcesRequest) (*posternv1.ListResourcesResponse, error) {
	snapshot, subject, err := h.open(ctx, request)
	if err != nil {
		return nil, err
	}
	question := questionOf(request.GetAction(), request.GetContext(), subject)
	listing, err := snapshot.ListResources(question, collectionOf(request), pageOf(request))
	if err != nil {
		return nil, api.QueryError(err)
	}
	return &posternv1.ListResourcesResponse{Resources: listing.Names, NextPageToken: listing.NextToken, Revision: snapshot.Revision}, nil
}

func (h handler) ListSubjects(ctx context.Context, request *posternv1.ListSubjectsRequest) (*posternv1.ListSubjectsResponse, error) {
	snapshot, err := h.Snapshot(ctx, request.GetMinRevision())
	if err != nil {
		return nil, err
	}
	audience := h.Audience(ctx, snapshot, request.GetSubjectType())
	question := questionOf(request.GetAction(), request.GetContext())
	listing, err := snapshot.ListSubjects(question, resourceOf(request.GetResource()), audience, pageOf(request))
	if err != nil {
		return nil, api.QueryError(err)
	}
	return &posternv1.ListSubjectsResponse{
		Subjects: listing.Names, Everyone: listing.Open, Excluded: listing.Excluded, NextPageToken: listing.NextToken, Revision: snapshot.Revision,
	}, nil
}

func (h handler) ListActions(ctx context.Context, request *posternv1.ListActionsRequest) (*posternv1.ListActionsResponse, error) {
	if err := limits.Check(len(request.GetFulfillableObligationFqns()), h.Limits.Obligations, "fulfillable obligations per request"); err != nil {
		return nil, err
	}
	snapshot, subject, err := h.open(ctx, request)
	if err != nil {
		return nil, err
	}
	question := questionOf("", request.GetContext(), subject)
	question.CallerClientID, question.Fulfillable = api.Caller(ctx).ClientID, request.GetFulfillableObligationFqns()
	listing, err := snapshot.ListActions(question, resourceOf(request.GetResource()), pageOf(request))
	if err != nil {
		return nil, api.QueryError(err)
	}
	return &posternv1.ListActionsResponse{
		Actions: listing.Names, UnnamedActions: listing.Open, NextPageToken: listing.NextToken, Revision: snapshot.Revision,
	}, nil
}

func (h handler) GetFilter(ctx context.Context, request *posternv1.GetFilterRequest) (*posternv1.GetFilterResponse, error) {
	snapshot, subject, err := h.open(ctx, request)
	if err != nil {
		return nil, err
	}
	allows, denies, err := snapshot.Conditions(subject, request.GetType(), request.GetAction())
	if err != nil {
		return nil, api.QueryError(err)
	}
	return &posternv1.GetFilterResponse{
		Allow: messagesOf(allows), Deny: messagesOf(denies), Revision: snapshot.Revision, GuardDigest: snapshot.Guard.Digest(),
	}, nil
}

func questionOf(action string, facts *structpb.Struct, chain ...*decide.Entity) *decide.Question {
	return &decide.Question{Chain: chain, Action: action, Context: facts, Now: time.Now()}
}

func messagesOf(conditions []casbin.Condition) []*posternv1.GetFilterResponse_Condition {
	messages := make([]*posternv1.GetFilterResponse_Condition, len(conditions))
	for i, condition := range conditions {
		messages[i] = &posternv1.GetFilterResponse_Condition{Dimensions: condition}
	}
	return messages
}
