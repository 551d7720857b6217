package authorizationv1

import (
	"cmp"
	"context"
	"errors"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	authzv1 "github.com/postern-authz/postern/gen/authorization"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/model"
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
	asked, err := api.Translated[call](ctx)
	if err != nil {
		return nil, err
	}
	policy, subjects, err := h.Engine.Resolve(ctx, asked.Call)
	if err != nil {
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
	known := map[*model.Subject]*authzv1.EntityEntitlements{}
	for i, subject := range subjects {
		if known[subject] == nil {
			known[subject] = entitlementsOf(policy, subject, request.GetWithComprehensiveHierarchy(), inScope)
		}
		size += proto.Size(known[subject])
		if err := cmp.Or(ctx.Err(), h.checkReplySize(size)); err != nil {
			return nil, err
		}
		response.Entitlements = append(response.Entitlements, &authzv1.EntityEntitlements{
			EntityId: request.GetEntities()[i].GetId(), AttributeValueFqns: known[subject].GetAttributeValueFqns(), Reason: known[subject].GetReason(),
		})
	}
	return response, nil
}

// entitlementsOf lists a subject's values. A nil scope includes all. As in OpenTDF, a comprehensive
// list has the values below those that are held within the scope, even if they lie outside it.
func entitlementsOf(policy *snapshot.Snapshot, subject *model.Subject, comprehensive bool, scope map[string]bool) *authzv1.EntityEntitlements {
	entitlements, refusal := abac.Entitlements(policy.Policies, subject, comprehensive)
	entry := &authzv1.EntityEntitlements{Reason: api.Reason(refusal.Decision(), false)}
	for _, entitlement := range entitlements {
		if scope == nil || scope[entitlement.Value] {
			entry.AttributeValueFqns = append(entry.AttributeValueFqns, entitlement.Value)
		}
	}
	if comprehensive && scope != nil {
		entry.AttributeValueFqns = abac.WithLowerValues(policy.Policies, entry.GetAttributeValueFqns())
	}
	return entry
}
