// Package entities resolves the entities that a call names: from their claims
// and the directory, or through a remote server. All of it happens before any
// decision is made, so that deciding needs no I/O.
package entities

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/anypb"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/gen/entity"
	"github.com/postern-authz/postern/gen/entityresolution/v2/entityresolutionv2connect"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/engine/decide"
	"github.com/postern-authz/postern/internal/engine/limits"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/memo"
)

// Resolver knows where entities are resolved.
type Resolver struct {
	Verifier *identity.Verifier
	// Remote, if set, takes the place of the snapshot's directory.
	Remote entityresolutionv2connect.EntityResolutionServiceClient
	Limits limits.Limits
}

// Batch gathers the entities of one call. The entities that it returns are
// complete only after [Batch.Resolve].
type Batch struct {
	resolver *Resolver
	// local has the directory to consult, which is empty if a remote server stands in for it.
	local   *decide.Snapshot
	known   memo.Map[mention, *decide.Entity]
	pending []lookup
	// afterwards completes the entities that build on resolved ones.
	afterwards []func()
	// pastLimit fails the whole call, where any other fault denies one entity.
	pastLimit error
}

// mention is one way of naming an entity. Equal mentions are resolved once.
type mention struct{ form, text string }

// NewBatch starts the batch of a call.
func (r *Resolver) NewBatch(snapshot *decide.Snapshot) *Batch {
	if r.Remote != nil {
		snapshot = new(decide.Snapshot)
	}
	return &Batch{resolver: r, local: snapshot}
}

// Entity adds an entity of a chain.
func (b *Batch) Entity(named *entity.Entity) *decide.Entity {
	roles, properties := named.GetRoles(), named.GetProperties()
	if len(roles) == 0 && properties == nil {
		return b.own(named)
	}
	b.pastLimit = cmp.Or(b.pastLimit,
		limits.Check(len(roles), b.resolver.Limits.RolesPerToken, "roles per entity"),
		b.resolver.Limits.CheckNesting("an entity's properties", properties))
	// Only a remote look-up is worth sharing with another entity of the same name.
	if b.resolver.Remote == nil && b.pastLimit == nil {
		if principal, ok := PrincipalOf(named); ok {
			own := b.local.Named(principal)
			return new(own.Assuming(roles, properties))
		}
	}
	own, assumed := b.own(named), new(decide.Entity)
	b.afterwards = append(b.afterwards, func() { *assumed = own.Assuming(roles, properties) })
	return assumed
}

// PrincipalOf returns the "type:id" of an entity that is given by name.
func PrincipalOf(named *entity.Entity) (string, bool) {
	switch form := named.GetEntityType().(type) {
	case *entity.Entity_UserName:
		return "user:" + form.UserName, true
	case *entity.Entity_ClientId:
		return "client:" + form.ClientId, true
	case *entity.Entity_Principal:
		return form.Principal, true
	default:
		return "", false
	}
}

func (b *Batch) own(named *entity.Entity) *decide.Entity {
	if principal, ok := PrincipalOf(named); ok {
		return b.Principal(principal)
	}
	switch form := named.GetEntityType().(type) {
	case *entity.Entity_EmailAddress:
		return b.once(mention{"email", form.EmailAddress}, func() (decide.Entity, lookup) {
			return b.local.Addressed(form.EmailAddress), lookup{email: form.EmailAddress}
		})
	case *entity.Entity_Claims:
		return b.once(mention{form.Claims.GetTypeUrl() + " claims", string(form.Claims.GetValue())}, func() (decide.Entity, lookup) {
			return b.fromPrincipal(b.readClaims(form.Claims))
		})
	default:
		return new(decide.Refused(decision.InvalidSubject, "the entity has no name, address or claims"))
	}
}

// Principal adds an entity by its "type:id".
func (b *Batch) Principal(principal string) *decide.Entity {
	return b.once(mention{"principal", principal}, func() (decide.Entity, lookup) {
		return b.local.Named(principal), lookup{}
	})
}

// Token adds the entity of a token, which is verified like the caller's own.
func (b *Batch) Token(ctx context.Context, token string) *decide.Entity {
	return b.once(mention{"token", token}, func() (decide.Entity, lookup) {
		return b.fromPrincipal(b.resolver.Verifier.Verify(ctx, token))
	})
}

// Caller adds the entity of the caller's own token.
func (b *Batch) Caller(caller *identity.Principal) *decide.Entity {
	return b.once(mention{form: "caller"}, func() (decide.Entity, lookup) { return b.fromPrincipal(caller, nil) })
}

// Registered adds a registered resource value, which needs no resolving.
func (b *Batch) Registered(fqn string) *decide.Entity {
	key := mention{"registered", fqn}
	known, ok := b.known.Get(key)
	if !ok {
		known = &decide.Entity{Registered: fqn}
		b.known.Set(key, known)
	}
	return known
}

// Resolve completes the entities. Its error, for a limit, is ready for the client.
func (b *Batch) Resolve(ctx context.Context) error {
	if b.pastLimit != nil {
		return b.pastLimit
	}
	if len(b.pending) > 0 {
		b.resolver.askRemote(ctx, b.pending)
	}
	for _, complete := range b.afterwards {
		complete()
	}
	return nil
}

func (b *Batch) once(key mention, resolve func() (decide.Entity, lookup)) *decide.Entity {
	if known, ok := b.known.Get(key); ok {
		return known
	}
	resolved, remote := resolve()
	b.known.Set(key, &resolved)
	if b.resolver.Remote != nil && resolved.Refusal.Code == "" {
		remote.entity = &resolved
		b.pending = append(b.pending, remote)
	}
	return &resolved
}

func (b *Batch) readClaims(packed *anypb.Any) (*identity.Principal, error) {
	claims := new(structpb.Struct)
	if err := packed.UnmarshalTo(claims); err != nil {
		return nil, fmt.Errorf("claims must be a packed google.protobuf.Struct, and %.100q could not be read as one", packed.GetTypeUrl())
	}
	return b.resolver.Verifier.Claims(claims)
}

func (b *Batch) fromPrincipal(principal *identity.Principal, err error) (decide.Entity, lookup) {
	switch {
	case err == nil:
		subject := model.Subject{Principal: principal.Name(), ClientID: principal.ClientID, Roles: principal.Roles, Given: principal.Claims}
		return b.local.Known(subject), lookup{claims: principal.Claims}
	case errors.Is(err, identity.ErrUnavailable):
		return decide.Refused(decision.Error, err.Error()), lookup{}
	default:
		b.pastLimit = cmp.Or(b.pastLimit, LimitError(err))
		return decide.Refused(decision.InvalidSubject, err.Error()), lookup{}
	}
}

// LimitError returns the client's error if a token or claims were refused for
// being past a limit, and otherwise nil.
func LimitError(refusal error) error {
	switch {
	case errors.Is(refusal, identity.ErrTooLarge):
		return connect.NewError(connect.CodeResourceExhausted, fmt.Errorf("an entity: %w", refusal))
	case errors.Is(refusal, identity.ErrTooMany):
		return connect.NewError(connect.CodeInvalidArgument, fmt.Errorf("an entity: %w", refusal))
	default:
		return nil
	}
}
