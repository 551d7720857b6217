package authorizationv1

import (
	"cmp"
	"context"
	"errors"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	authzv1 "github.com/postern-authz/postern/gen/authorization"
	"github.com/postern-authz/postern/internal/engine/decide"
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

	var inScope map[string]bool
	if request.GetScope() != nil {
		inScope = map[string]bool{}
		for _, fqn := range request.GetScope().GetAttributeValueFqns() {
			inScope[abac.Lower(fqn)] = true
		}
	}
	response, size := new(authzv1.GetEntitlementsResponse), 0
	known := map[*decide.Entity]*authzv1.EntityEntitlements{}
	for i, entity := range resolved {
		if known[entity] == nil {
			known[entity] = held(snapshot, entity, request.GetWithComprehensiveHierarchy(), inScope)
		}
		size += proto.Size(known[entity])
		if err := cmp.Or(ctx.Err(), h.checkReplySize(size)); err != nil {
			return nil, err
		}
		response.Entitlements = append(response.Entitlements, &authzv1.EntityEntitlements{
			EntityId: request.GetEntities()[i].GetId(), AttributeValueFqns: known[entity].GetAttributeValueFqns(), Reason: known[entity].GetReason(),
		})
	}
	return response, nil
}

// held lists an entity's values. A nil scope admits all.
func held(snapshot *decide.Snapshot, entity *decide.Entity, comprehensive bool, scope map[string]bool) *authzv1.EntityEntitlements {
	entitlements, refusal := snapshot.Entitlements(entity, comprehensive)
	entry := &authzv1.EntityEntitlements{Reason: api.Reason(refusal, false)}
	for _, entitlement := range entitlements {
		if scope == nil || scope[entitlement.Value] {
			entry.AttributeValueFqns = append(entry.AttributeValueFqns, entitlement.Value)
		}
	}
	return entry
}
