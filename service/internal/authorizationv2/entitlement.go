package authorizationv2

import (
	"context"

	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
	"github.com/postern-authz/postern/gen/policy"
	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/service/internal/api"
)

func (h handler) GetEntitlements(ctx context.Context, request *authzv2.GetEntitlementsRequest) (*authzv2.GetEntitlementsResponse, error) {
	call, err := api.Translated[*engine.Call](ctx)
	if err != nil {
		return nil, err
	}
	snapshot, chain, err := h.Engine.Resolve(ctx, call)
	if err != nil {
		return nil, err
	}
	ids := subjectIDsOf(request.GetEntityIdentifier())
	response := &authzv2.GetEntitlementsResponse{Revision: snapshot.Revision, GuardDigest: snapshot.Guard.Digest()}
	actions := map[string]*policy.Action{}
	for i, subject := range chain {
		entitlements, refusal := abac.Entitlements(snapshot.Policies, subject, request.GetWithComprehensiveHierarchy())
		held := make(map[string]*authzv2.EntityEntitlements_ActionsList, len(entitlements))
		for _, entitlement := range entitlements {
			list := new(authzv2.EntityEntitlements_ActionsList)
			for _, name := range entitlement.Actions {
				if actions[name] == nil {
					actions[name] = &policy.Action{Id: actionID(snapshot, name), Name: name}
				}
				list.Actions = append(list.Actions, actions[name])
			}
			held[entitlement.Value] = list
		}
		response.Entitlements = append(response.Entitlements, &authzv2.EntityEntitlements{
			EphemeralId:                 ids[i],
			ActionsPerAttributeValueFqn: held,
			Reason:                      api.Reason(refusal.Decision(), false),
		})
	}
	return response, nil
}

// actionID returns the id that the administration API shows for the action without a namespace.
func actionID(snapshot *snapshot.Snapshot, name string) string {
	if declared, ok := snapshot.Catalog.Get(catalog.ID{Kind: abac.ActionKind.Name, Key: name}); ok {
		return abac.Parts(declared)[0].ID()
	}
	return abac.ActionID("", name)
}
