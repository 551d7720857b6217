package authorizationv1

import (
	"fmt"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"
)

// replyFactor bounds a reply, whose rows repeat much, as a multiple of the message limit.
const replyFactor = 16

func (h handler) checkReplySize(bytes int) error {
	limit := replyFactor * h.Limits.MessageBytes
	if bytes > limit {
		return connect.NewError(connect.CodeResourceExhausted, fmt.Errorf("the reply would be past the limit of %d bytes; ask for less at once", limit))
	}
	return nil
}

// echoedBytes is how much of the request its rows repeat.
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
