package api

import (
	"context"
	"strconv"
	"strings"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/gen/entity"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/engine/decide"
	"github.com/postern-authz/postern/internal/engine/entities"
)

// Caller returns who is calling. Behind the guard there always is someone.
func Caller(ctx context.Context) *identity.Principal {
	if caller, ok := identity.FromContext(ctx); ok {
		return caller
	}
	return new(identity.Principal)
}

// NamesCaller reports whether an entity is the caller, by name. With claims
// or roles of the asker's choosing, it could be anyone.
func NamesCaller(ctx context.Context, named *entity.Entity) bool {
	if len(named.GetRoles()) > 0 || named.GetProperties() != nil {
		return false
	}
	principal, ok := entities.PrincipalOf(named)
	return ok && principal == Caller(ctx).Name()
}

// IsCallerToken reports whether token is the one that the call was made with.
func IsCallerToken(ctx context.Context, token string) bool {
	call, ok := connect.CallInfoForHandlerContext(ctx)
	if !ok {
		return false
	}
	_, presented, _ := strings.Cut(call.RequestHeader().Get("Authorization"), " ")
	return token != "" && token == strings.TrimSpace(presented)
}

// Topic is the dimensions on which the guard admits a question.
type Topic struct {
	decide.Topic

	// Self is whether the question is about the caller alone.
	Self bool
}

// Dimensions returns the topic as a resolver gives it. The map is new, since audit sinks get to see it.
func (t Topic) Dimensions() map[string]string {
	dimensions := map[string]string{"model": t.Model, "self": strconv.FormatBool(t.Self)}
	if t.Tenant != "" {
		dimensions["tenant"] = t.Tenant
	}
	if t.Account != "" {
		dimensions["account"] = t.Account
	}
	return dimensions
}

// ABACTopic returns the topic of a question about attribute values.
func ABACTopic(self bool) Topic {
	return Topic{decide.Topic{Model: "abac"}, self}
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
