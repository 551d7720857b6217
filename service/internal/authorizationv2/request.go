package authorizationv2

import (
	"context"
	"strconv"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
	"github.com/postern-authz/postern/gen/entity"
	"github.com/postern-authz/postern/gen/policy"
	"github.com/postern-authz/postern/internal/engine/decide"
	"github.com/postern-authz/postern/internal/engine/entities"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/service/internal/api"
)

// request is a question about one resource or several.
type request interface {
	GetEntityIdentifier() *authzv2.EntityIdentifier
	GetAction() *policy.Action
	GetFulfillableObligationFqns() []string
	GetContext() *structpb.Struct
	GetMinRevision() uint64
	GetExplain() bool
}

// call gives the three decision RPCs one shape, so that they run the same code.
// It has a bulk request, or else only one request.
type call struct {
	bulk *authzv2.GetDecisionBulkRequest
	only request
}

// callOf returns a call without requests for any other message.
func callOf(message proto.Message) call {
	if bulk, ok := message.(*authzv2.GetDecisionBulkRequest); ok {
		return call{bulk: bulk}
	}
	only, _ := message.(request)
	return call{only: only}
}

func (c call) count() int {
	if c.only != nil {
		return 1
	}
	return len(c.bulk.GetDecisionRequests())
}

func (c call) at(index int) request { //nolint:ireturn // There are two messages.
	if c.only != nil {
		return c.only
	}
	return c.bulk.GetDecisionRequests()[index]
}

func (c call) explains(asked request) bool { return c.bulk.GetExplain() || asked.GetExplain() }

// resourcesOf is small enough to be inlined, which keeps a list of one off the heap.
func resourcesOf(asked request) []*authzv2.Resource {
	if single, ok := asked.(*authzv2.GetDecisionRequest); ok {
		return []*authzv2.Resource{single.GetResource()}
	}
	multi, _ := asked.(*authzv2.GetDecisionMultiResourceRequest)
	return multi.GetResources()
}

func resourceID(resource *authzv2.Resource, index int) string {
	if id := resource.GetEphemeralId(); id != "" {
		return id
	}
	return "resource-" + strconv.Itoa(index)
}

// subjectsOf adds an identifier's subject entities to the batch, and returns them.
func subjectsOf(ctx context.Context, batch *entities.Batch, identifier *authzv2.EntityIdentifier) (chain []*decide.Entity) {
	switch form := identifier.GetIdentifier().(type) {
	case *authzv2.EntityIdentifier_EntityChain:
		for _, named := range form.EntityChain.GetEntities() {
			if isSubject(named) {
				chain = append(chain, batch.Entity(named))
			}
		}
		return chain
	case *authzv2.EntityIdentifier_RegisteredResourceValueFqn:
		return []*decide.Entity{batch.Registered(abac.Lower(form.RegisteredResourceValueFqn))}
	case *authzv2.EntityIdentifier_Token:
		return []*decide.Entity{batch.Token(ctx, form.Token.GetJwt())}
	case *authzv2.EntityIdentifier_WithRequestToken:
		return []*decide.Entity{batch.Caller(api.Caller(ctx))}
	default:
		return nil
	}
}

// subjectIDsOf returns the id of each entity that [subjectsOf] returns.
func subjectIDsOf(identifier *authzv2.EntityIdentifier) (ids []string) {
	switch form := identifier.GetIdentifier().(type) {
	case *authzv2.EntityIdentifier_EntityChain:
		for i, named := range form.EntityChain.GetEntities() {
			if isSubject(named) {
				ids = append(ids, api.EntityID(named, i))
			}
		}
		return ids
	case *authzv2.EntityIdentifier_RegisteredResourceValueFqn:
		return []string{abac.Lower(form.RegisteredResourceValueFqn)}
	case *authzv2.EntityIdentifier_Token, *authzv2.EntityIdentifier_WithRequestToken:
		return []string{api.TokenEntityID}
	default:
		return nil
	}
}

func isSubject(named *entity.Entity) bool {
	return named.GetCategory() != entity.Entity_CATEGORY_ENVIRONMENT
}
