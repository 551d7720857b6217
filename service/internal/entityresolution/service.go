// Package entityresolution serves what is known of entities.
package entityresolution

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net/http"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/anypb"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/gen/entity"
	entityresolutionv2 "github.com/postern-authz/postern/gen/entityresolution/v2"
	"github.com/postern-authz/postern/gen/entityresolution/v2/entityresolutionv2connect"
	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/internal/engine/limits"
	"github.com/postern-authz/postern/internal/engine/wire"
	"github.com/postern-authz/postern/internal/lib/partial"
	"github.com/postern-authz/postern/service/internal/api"
)

type handler struct {
	*api.Backend
}

// New returns entityresolution.v2.EntityResolutionService.
func New(backend *api.Backend) api.Service {
	handler := handler{backend}
	return api.Service{
		Descriptor:  entityresolutionv2.File_entityresolution_v2_entity_resolution_proto.Services().Get(0),
		CheckLimits: handler.checkLimits,
		NewHandler: func(options ...connect.HandlerOption) (string, http.Handler) {
			return entityresolutionv2connect.NewEntityResolutionServiceHandler(handler, options...)
		},
	}
}

func (h handler) ResolveEntities(ctx context.Context, request *entityresolutionv2.ResolveEntitiesRequest) (*entityresolutionv2.ResolveEntitiesResponse, error) {
	var item engine.Item
	for _, named := range request.GetEntities() {
		item.Chains = append(item.Chains, engine.Chain{wire.Entity(named)})
	}
	_, resolved, err := h.Engine.Resolve(ctx, &engine.Call{Items: []engine.Item{item}})
	if err != nil {
		return nil, err
	}
	response := new(entityresolutionv2.ResolveEntitiesResponse)
	for i, one := range resolved {
		answer := &entityresolutionv2.EntityRepresentation{
			OriginalId: api.EntityID(request.GetEntities()[i], i),
			Reason:     api.Reason(one.Refusal.Decision(), true),
		}
		if answer.GetReason() == nil {
			answer.AdditionalProps, answer.Principal, answer.Roles = one.Claims(), one.Principal, one.Roles
		} else if taken := one.Partial; taken != nil && taken.Refusal == nil && !taken.Unread.Incomplete {
			answer.AdditionalProps, answer.Principal = taken.Claims(), taken.Principal // For attribute decisions.
		}
		response.EntityRepresentations = append(response.EntityRepresentations, answer)
	}
	return response, nil
}

func (h handler) CreateEntityChainsFromTokens(ctx context.Context, request *entityresolutionv2.CreateEntityChainsFromTokensRequest) (*entityresolutionv2.CreateEntityChainsFromTokensResponse, error) {
	response := new(entityresolutionv2.CreateEntityChainsFromTokensResponse)
	for _, token := range request.GetTokens() {
		// A refused token gets an entity with no name, which every decision denies.
		subject := &entity.Entity{EphemeralId: api.TokenEntityID, Category: entity.Entity_CATEGORY_SUBJECT}
		principal, err := h.Verifier.Verify(ctx, token.GetJwt())
		if pastLimit := engine.TokenLimitError(err); pastLimit != nil {
			return nil, pastLimit
		}
		var verified *structpb.Struct
		if read, ok := errors.AsType[*partial.Error](err); ok {
			verified = read.Claims // Their roles are unreadable, so only attribute decisions will take them.
		} else if err == nil {
			verified = principal.Claims
		}
		if verified != nil {
			claims, err := anypb.New(withoutTimes(verified))
			if err != nil {
				return nil, connect.NewError(connect.CodeInvalidArgument, errors.New("a token's claims are not valid text"))
			}
			subject.EntityType = &entity.Entity_Claims{Claims: claims}
		}
		response.EntityChains = append(response.EntityChains, &entity.EntityChain{
			EphemeralId: token.GetEphemeralId(),
			Entities:    []*entity.Entity{subject},
		})
	}
	return response, nil
}

// withoutTimes leaves out what describes the token and not its subject.
func withoutTimes(claims *structpb.Struct) *structpb.Struct {
	fields := maps.Clone(claims.GetFields())
	for _, name := range []string{"exp", "iat", "nbf"} {
		delete(fields, name)
	}
	return &structpb.Struct{Fields: fields}
}

func (h handler) checkLimits(message proto.Message) error {
	switch request := message.(type) {
	case *entityresolutionv2.ResolveEntitiesRequest:
		return limits.Check(len(request.GetEntities()), h.Limits.EntitiesPerCall(), "entities per call")
	case *entityresolutionv2.CreateEntityChainsFromTokensRequest:
		return cmp.Or(
			limits.Check(len(request.GetTokens()), h.Limits.RequestsPerCall, "tokens per call"),
			limits.Counts(h.Limits).CheckResources(len(request.GetResources())),
		)
	default:
		return nil
	}
}
