package authorizationv2

import (
	"context"
	"errors"

	"google.golang.org/protobuf/proto"

	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
	"github.com/postern-authz/postern/internal/engine/decide"
	"github.com/postern-authz/postern/internal/model/memo"
	"github.com/postern-authz/postern/resolver"
	"github.com/postern-authz/postern/service/internal/api"
)

func register(scope *resolver.Scope) error {
	return errors.Join(
		resolver.Func(scope, "GetDecision", resolveDecisions),
		resolver.Func(scope, "GetDecisionMultiResource", resolveDecisions),
		resolver.Func(scope, "GetDecisionBulk", resolveDecisions),
		resolver.Func(scope, "GetEntitlements", resolveEntitlements),
	)
}

// resolveDecisions needs `read` on each topic of the call, and `explain` too
// where that is asked. A malformed resource has no topic: it is denied
// alone, and should not cost the caller the whole call.
func resolveDecisions(ctx context.Context, message proto.Message, authz *resolver.AuthzContext) error {
	type need struct {
		api.Topic

		action string
	}
	var seen memo.Map[need, struct{}]
	resources := make([]resolver.Resource, 0, 2)
	add := func(topic api.Topic, action string) {
		if _, known := seen.Get(need{topic, action}); !known {
			seen.Set(need{topic, action}, struct{}{})
			resources = append(resources, resolver.Resource{Action: action, Dimensions: topic.Dimensions()})
		}
	}
	call, onlySelf := callOf(message), true
	for i := range call.count() {
		request := call.at(i)
		self := isCaller(ctx, request.GetEntityIdentifier())
		onlySelf = onlySelf && self
		for _, resource := range resourcesOf(request) {
			about, ok := decide.TopicOf(decide.ResourceOf(resource))
			if !ok {
				continue
			}
			topic := api.Topic{Topic: about, Self: self}
			add(topic, "read")
			if call.explains(request) {
				add(topic, "explain")
			}
		}
	}
	if len(resources) == 0 {
		authz.Dimensions = api.Topic{Self: onlySelf}.Dimensions()
	}
	authz.SetResources(resources...)
	return nil
}

func resolveEntitlements(ctx context.Context, request *authzv2.GetEntitlementsRequest, authz *resolver.AuthzContext) error {
	authz.Dimensions = api.ABACTopic(isCaller(ctx, request.GetEntityIdentifier())).Dimensions()
	return nil
}

// isCaller reports whether every subject that the identifier names is the caller.
func isCaller(ctx context.Context, identifier *authzv2.EntityIdentifier) bool {
	switch form := identifier.GetIdentifier().(type) {
	case *authzv2.EntityIdentifier_WithRequestToken:
		return true
	case *authzv2.EntityIdentifier_Token:
		return api.IsCallerToken(ctx, form.Token.GetJwt())
	case *authzv2.EntityIdentifier_EntityChain:
		found := false
		for _, named := range form.EntityChain.GetEntities() {
			if !isSubject(named) {
				continue
			}
			if found = api.NamesCaller(ctx, named); !found {
				return false
			}
		}
		return found
	default:
		return false
	}
}
