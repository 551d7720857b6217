package authorizationv1

import (
	"cmp"
	"fmt"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	authzv1 "github.com/postern-authz/postern/gen/authorization"
	"github.com/postern-authz/postern/internal/engine/limits"
)

// replyFactor bounds a reply, whose rows repeat much, as a multiple of the message limit.
const replyFactor = 16

func (h handler) checkLimits(message proto.Message) error {
	if request, ok := message.(*authzv1.GetEntitlementsRequest); ok {
		return limits.Check(len(request.GetEntities()), h.Limits.EntitiesPerCall(), "entities per call")
	}
	requests := requestsOf(message)
	if err := limits.Check(len(requests), h.Limits.RequestsPerCall, "requests per call"); err != nil {
		return err
	}
	var rows, entities, echoed int
	for _, request := range requests {
		if err := h.checkRequest(request); err != nil {
			return err
		}
		rows += len(request.resources) * len(request.chains) * len(request.actions)
		for _, chain := range request.chains {
			entities += max(len(chain.entities), 1)
		}
		echoed += request.echoedBytes()
	}
	if err := cmp.Or(
		limits.Check(rows, h.Limits.DecisionsPerCall, "decisions per call"),
		limits.Check(entities, h.Limits.EntitiesPerCall(), "entities per call"),
	); err != nil {
		return err
	}
	return h.checkReplySize(echoed)
}

func (h handler) checkReplySize(bytes int) error {
	if limit := replyFactor * h.Limits.MessageBytes; bytes > limit {
		return connect.NewError(connect.CodeResourceExhausted, fmt.Errorf("the reply would be past the limit of %d bytes; ask for less at once", limit))
	}
	return nil
}

func (h handler) checkRequest(request request) error {
	err := limits.Check(len(request.resources), h.Limits.ResourcesPerRequest, "resources per request")
	for _, resource := range request.resources {
		err = cmp.Or(err, limits.Check(len(resource.GetAttributeValueFqns()), h.Limits.FQNsPerResource, "FQNs per resource"))
	}
	for _, chain := range request.chains {
		err = cmp.Or(err, limits.Check(len(chain.entities), h.Limits.EntitiesPerChain, "entities per chain"))
	}
	return err
}

func (r request) echoedBytes() int {
	var actions, chains, resources int
	for _, action := range r.actions {
		actions += proto.Size(action)
	}
	for _, chain := range r.chains {
		chains += len(chain.id)
	}
	for _, resource := range r.resources {
		resources += proto.Size(resource)
	}
	return actions*len(r.chains)*len(r.resources) + chains*len(r.actions)*len(r.resources) + resources*len(r.actions)*len(r.chains)
}
