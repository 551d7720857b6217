package authorizationv2

import (
	"context"
	"errors"

	"google.golang.org/protobuf/proto"

	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
	"github.com/postern-authz/postern/gen/entity"
	"github.com/postern-authz/postern/internal/decide"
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
	var resources []resolver.Resource
	seen := map[need]bool{}
	add := func(topic api.Topic, action string) {
		if !seen[need{topic, action}] {
			seen[need{topic, action}] = true
			resources = append(resources, resolver.Resource{Action: action, Dimensions: topic.Dimensions()})
		}
	}
	bulk, onlySelf := asBulk(message), true
	for _, request := range bulk.GetDecisionRequests() {
		self := isCaller(ctx, request.GetEntityIdentifier())
		onlySelf = onlySelf && self
		for _, resource := range request.GetResources() {
			about, ok := decide.TopicOf(decide.ResourceOf(resource))
			if !ok {
				continue
			}
			topic := api.Topic{Topic: about, Self: self}
			add(topic, "read")
			if bulk.GetExplain() || request.GetExplain() {
				add(topic, "explain")
			}
		}
	}
	authz.Dimensions = api.Topic{Self: onlySelf}.Dimensions() // In case there is no topic at all.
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
			if named.GetCategory() == entity.Entity_CATEGORY_ENVIRONMENT {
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
