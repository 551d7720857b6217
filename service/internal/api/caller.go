package api

import (
	"context"
	"strconv"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/gen/entity"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/policy/admin"
	"github.com/postern-authz/postern/resolver"
)

// Caller returns who sent the request. Behind the guard there is always a caller.
func Caller(ctx context.Context) *identity.Principal {
	if caller, ok := identity.FromContext(ctx); ok {
		return caller
	}
	return new(identity.Principal)
}

// View returns the caller's view of a snapshot.
func View(ctx context.Context, snapshot *snapshot.Snapshot) *admin.View {
	return admin.NewView(snapshot, filtersOf(ctx))
}

func filtersOf(ctx context.Context) admin.Filters {
	return func(resourceType, action string) *casbin.Filter {
		return interceptor.FilterFor(ctx, resourceType, action)
	}
}

// ListView is [View] for the handler of a list. The view does the filtering, so
// this tells the guard that the handler has taken its filter.
func ListView(ctx context.Context, snapshot *snapshot.Snapshot) *admin.View {
	interceptor.Filter(ctx)
	return View(ctx, snapshot)
}

// Needs returns what the guard must allow the caller, on a door's resource type, before the engine answers a request.
func Needs(ctx context.Context, resourceType string, request engine.Request) []resolver.Resource {
	return request.Needs(engine.Caller{
		Principal: Caller(ctx).Name(), Token: engine.CallerToken(ctx), Rights: &rights{resourceType: resourceType, filterFor: filtersOf(ctx)},
	})
}

// EntityID returns the id of the entity at an index of its chain.
func EntityID(named *entity.Entity, index int) string {
	if id := named.GetEphemeralId(); id != "" {
		return id
	}
	return "entity_idx_" + strconv.Itoa(index)
}

// TokenEntityID is the id of the one entity that a token stands for.
const TokenEntityID = "jwtentity-claims" //nolint:gosec // a name, not a credential
