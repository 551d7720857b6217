package authorizationv2

import (
	"cmp"

	"google.golang.org/protobuf/proto"

	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
	"github.com/postern-authz/postern/internal/engine/limits"
)

func (h handler) checkLimits(message proto.Message) error {
	if request, ok := message.(*authzv2.GetEntitlementsRequest); ok {
		return h.checkChain(request.GetEntityIdentifier())
	}
	call := callOf(message)
	if err := cmp.Or(
		limits.Check(call.count(), h.Limits.RequestsPerCall, "requests per call"),
		h.Limits.CheckNesting("the context", call.bulk.GetContext()),
	); err != nil {
		return err
	}
	decisions := 0
	for i := range call.count() {
		if err := h.checkRequest(call.at(i)); err != nil {
			return err
		}
		decisions += len(resourcesOf(call.at(i)))
	}
	return limits.Check(decisions, h.Limits.DecisionsPerCall, "decisions per call")
}

func (h handler) checkRequest(request request) error {
	resources := resourcesOf(request)
	if err := cmp.Or(
		limits.Check(len(resources), h.Limits.ResourcesPerRequest, "resources per request"),
		limits.Check(len(request.GetFulfillableObligationFqns()), h.Limits.Obligations, "fulfillable obligations per request"),
		h.checkChain(request.GetEntityIdentifier()),
		h.Limits.CheckNesting("the context", request.GetContext()),
	); err != nil {
		return err
	}
	for _, resource := range resources {
		if err := cmp.Or(
			limits.Check(len(resource.GetAttributeValues().GetFqns()), h.Limits.FQNsPerResource, "FQNs per resource"),
			h.Limits.CheckNesting("a resource's attributes", resource.GetApp().GetAttributes()),
		); err != nil {
			return err
		}
	}
	return nil
}

func (h handler) checkChain(identifier *authzv2.EntityIdentifier) error {
	return limits.Check(len(identifier.GetEntityChain().GetEntities()), h.Limits.EntitiesPerChain, "entities per chain")
}
