// Package query serves the questions of postern.v1: decisions, lists of what they allow, and the guard's filters.
package query

import (
	"context"
	"net/http"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/casbin"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/service/internal/api"
)

type handler struct {
	*api.Backend
}

// Services returns postern.v1.QueryService and DecisionService.
func Services(backend *api.Backend) []api.Service {
	handler := handler{backend}
	return []api.Service{{
		Descriptor: posternv1.File_postern_v1_query_service_proto.Services().Get(0),
		Register:   register,
		NewHandler: func(options ...connect.HandlerOption) (string, http.Handler) {
			return posternv1connect.NewQueryServiceHandler(handler, options...)
		},
	}, {
		Descriptor: posternv1.File_postern_v1_decision_service_proto.Services().Get(0),
		Register:   handler.registerDecisions,
		NewHandler: func(options ...connect.HandlerOption) (string, http.Handler) {
			return posternv1connect.NewDecisionServiceHandler(handler, options...)
		},
	}}
}

// translated returns the query of a request whose subject, if it has one, is well formed.
func translated(ctx context.Context, subject *posternv1.QuerySubject) (*engine.Query, error) {
	if err := checkSubject(subject); err != nil {
		return nil, err
	}
	return api.Translated[*engine.Query](ctx)
}

func (h handler) ListResources(ctx context.Context, request *posternv1.ListResourcesRequest) (*posternv1.ListResourcesResponse, error) {
	query, err := translated(ctx, request.GetSubject())
	if err != nil {
		return nil, err
	}
	listing, err := h.Engine.ListResources(ctx, query, request.GetRegisteredOnly())
	if err != nil {
		return nil, err
	}
	return &posternv1.ListResourcesResponse{Resources: listing.Names, NextPageToken: listing.NextToken, Revision: listing.Revision}, nil
}

func (h handler) ListSubjects(ctx context.Context, request *posternv1.ListSubjectsRequest) (*posternv1.ListSubjectsResponse, error) {
	query, err := translated(ctx, nil)
	if err != nil {
		return nil, err
	}
	listing, err := h.Engine.ListSubjects(ctx, query, request.GetSubjectType())
	if err != nil {
		return nil, err
	}
	return &posternv1.ListSubjectsResponse{
		Subjects: listing.Names, Everyone: listing.Open, Excluded: listing.Excluded, NextPageToken: listing.NextToken, Revision: listing.Revision,
	}, nil
}

func (h handler) ListActions(ctx context.Context, request *posternv1.ListActionsRequest) (*posternv1.ListActionsResponse, error) {
	query, err := translated(ctx, request.GetSubject())
	if err != nil {
		return nil, err
	}
	listing, err := h.Engine.ListActions(ctx, query)
	if err != nil {
		return nil, err
	}
	return &posternv1.ListActionsResponse{
		Actions: listing.Names, UnnamedActions: listing.Open, NextPageToken: listing.NextToken, Revision: listing.Revision,
	}, nil
}

func (h handler) GetFilter(ctx context.Context, request *posternv1.GetFilterRequest) (*posternv1.GetFilterResponse, error) {
	query, err := translated(ctx, request.GetSubject())
	if err != nil {
		return nil, err
	}
	filter, err := h.Engine.Filter(ctx, query)
	if err != nil {
		return nil, err
	}
	return &posternv1.GetFilterResponse{
		Allow: messagesOf(filter.Allows), Deny: messagesOf(filter.Denies), Revision: filter.Revision, GuardDigest: filter.GuardDigest,
	}, nil
}

func messagesOf(conditions []casbin.Condition) []*posternv1.GetFilterResponse_Condition {
	messages := make([]*posternv1.GetFilterResponse_Condition, len(conditions))
	for i, condition := range conditions {
		messages[i] = &posternv1.GetFilterResponse_Condition{Dimensions: condition}
	}
	return messages
}
