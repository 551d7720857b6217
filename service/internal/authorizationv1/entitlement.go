package authorizationv1

import (
	"context"
	"errors"

	"connectrpc.com/connect"

	authzv1 "github.com/postern-authz/postern/gen/authorization"
	"github.com/postern-authz/postern/internal/decide"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/service/internal/api"
)

func (h handler) GetEntitlements(ctx context.Context, request *authzv1.GetEntitlementsRequest) (*authzv1.GetEntitlementsResponse, error) {
	if len(request.GetEntities()) == 0 {
		return nil, connect.NewError(connect.CodeInvalidArgument, errors.New("entities: at least one is required"))
	}
	if err := checkSupported(request.GetEntities()); err != nil {
		return nil, err
	}
	snapshot := h.Live.Snapshot()
	batch := h.Entities.NewBatch(snapshot)
	resolved := make([]*decide.Entity, len(request.GetEntities()))
	for i, named := range request.GetEntities() {
		resolved[i] = batch.Entity(entityOf(named))
	}
	if err := batch.Resolve(ctx); err != nil {
		return nil, err
	}

	inScope := map[string]bool{}
	for _, fqn := range request.GetScope().GetAttributeValueFqns() {
		inScope[abac.Lower(fqn)] = true
	}
	response := new(authzv1.GetEntitlementsResponse)
	for i, entity := range resolved {
		entitlements, refusal := snapshot.Entitlements(entity, request.GetWithComprehensiveHierarchy())
		entry := &authzv1.EntityEntitlements{EntityId: request.GetEntities()[i].GetId(), Reason: api.Reason(refusal, false)}
		for _, entitlement := range entitlements {
			if request.GetScope() == nil || inScope[entitlement.Value] {
				entry.AttributeValueFqns = append(entry.AttributeValueFqns, entitlement.Value)
			}
		}
		response.Entitlements = append(response.Entitlements, entry)
	}
	return response, nil
}
