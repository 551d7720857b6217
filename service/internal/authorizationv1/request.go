package authorizationv1

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	authzv1 "github.com/postern-authz/postern/gen/authorization"
	"github.com/postern-authz/postern/gen/policy"
	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/internal/engine/limits"
	"github.com/postern-authz/postern/internal/engine/wire"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/resolver"
)

// request is a decision request, whether it names chains or tokens.
type request struct {
	// actions has one nil element if none were given, as the reply still needs rows.
	actions   []*policy.Action
	chains    []chain
	resources []*authzv1.ResourceAttribute
}

// chain has either entities or a token.
type chain struct {
	id       string
	entities []*authzv1.Entity
	token    *authzv1.Token
}

// requestsOf returns the requests that are to be translated into a call.
func (h handler) requestsOf(into *engine.Call, message proto.Message) []request {
	var requests []request
	add := func(actions []*policy.Action, chains []chain, resources []*authzv1.ResourceAttribute) {
		if len(actions) == 0 {
			actions = []*policy.Action{nil}
		}
		requests = append(requests, request{actions, chains, engine.Clip(into, resources, limits.Counts(h.Limits).CheckResources)})
	}
	switch call := message.(type) {
	case *authzv1.GetDecisionsRequest:
		for _, asked := range engine.Clip(into, call.GetDecisionRequests(), limits.Counts(h.Limits).CheckRequests) {
			chains := make([]chain, len(asked.GetEntityChains()))
			for i, named := range asked.GetEntityChains() {
				chains[i] = chain{id: named.GetId(), entities: named.GetEntities()}
			}
			add(asked.GetActions(), chains, asked.GetResourceAttributes())
		}
	case *authzv1.GetDecisionsByTokenRequest:
		for _, asked := range engine.Clip(into, call.GetDecisionRequests(), limits.Counts(h.Limits).CheckRequests) {
			chains := make([]chain, len(asked.GetTokens()))
			for i, token := range asked.GetTokens() {
				chains[i] = chain{id: token.GetId(), token: token}
			}
			add(asked.GetActions(), chains, asked.GetResourceAttributes())
		}
	}
	return requests
}

// call is a call to the engine, with the requests that its items were made from.
type call struct {
	*engine.Call

	requests []request
}

// Needs puts the right to ask about oneself first, whatever the order of the chains.
func (c call) Needs(caller engine.Caller) []resolver.Resource {
	needs := c.Call.Needs(caller)
	if needs[0].Dimensions["self"] == "false" {
		slices.Reverse(needs) // Unless they differ by namespace too, there are at most two.
	}
	return needs
}

func (h handler) decisionsCall(_ context.Context, message proto.Message) call {
	translated := call{Call: &engine.Call{Scope: abac.Scope, LongLists: true}}
	translated.requests = h.requestsOf(translated.Call, message)
	for _, request := range translated.requests {
		item := engine.Item{Question: model.Question{AnyAction: true}}
		for _, action := range request.actions {
			item.Actions = append(item.Actions, actionName(action))
		}
		for _, chain := range request.chains {
			item.Chains = append(item.Chains, chain.translate())
		}
		for _, resource := range request.resources {
			item.Resources = append(item.Resources, abac.ValuesResource(resource.GetAttributeValueFqns()))
		}
		translated.Items = append(translated.Items, item)
	}
	return translated
}

func entitlementsCall(_ context.Context, request *authzv1.GetEntitlementsRequest) call {
	var item engine.Item
	for _, named := range request.GetEntities() {
		item.Chains = append(item.Chains, engine.Chain{entityOf(named)})
	}
	return call{Call: &engine.Call{Items: []engine.Item{item}, Scope: abac.Scope}}
}

func (c chain) translate() engine.Chain {
	switch {
	case c.token != nil:
		return engine.Chain{engine.Token(c.token.GetJwt())}
	case len(c.entities) == 0:
		return engine.Chain{engine.Invalid("the chain has no entities")}
	}
	translated := make(engine.Chain, len(c.entities))
	for i, named := range c.entities {
		if named.GetCategory() != authzv1.Entity_CATEGORY_ENVIRONMENT {
			translated[i] = entityOf(named)
		}
	}
	return translated
}

func entityOf(named *authzv1.Entity) engine.Entity {
	switch form := named.GetEntityType().(type) {
	case *authzv1.Entity_EmailAddress:
		return engine.Email(form.EmailAddress)
	case *authzv1.Entity_UserName:
		return wire.User(form.UserName)
	case *authzv1.Entity_Uuid:
		return wire.User(form.Uuid)
	case *authzv1.Entity_ClientId:
		return wire.Client(form.ClientId)
	case *authzv1.Entity_Claims:
		return engine.PackedClaims(form.Claims)
	default:
		return engine.Unnamed
	}
}

func actionName(action *policy.Action) string {
	if standard := action.GetStandard(); standard != policy.Action_STANDARD_ACTION_UNSPECIFIED {
		return standard.String()
	}
	return cmp.Or(action.GetName(), action.GetCustom())
}

func checkSupported(named []*authzv1.Entity) error {
	for _, one := range named {
		switch one.GetEntityType().(type) {
		case *authzv1.Entity_RemoteClaimsUrl:
			return connect.NewError(connect.CodeUnimplemented, errors.New("remote_claims_url is never fetched; send the claims themselves"))
		case *authzv1.Entity_Custom:
			return connect.NewError(connect.CodeUnimplemented, errors.New("custom entities are not supported; send claims"))
		}
	}
	return nil
}

func resourceID(resource *authzv1.ResourceAttribute) string {
	if id, fqns := resource.GetResourceAttributesId(), resource.GetAttributeValueFqns(); id != "" || len(fqns) == 0 {
		return id
	}
	return resource.GetAttributeValueFqns()[0]
}
