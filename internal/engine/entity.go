package engine

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/anypb"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/engine/limits"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/directory"
)

// Entity is a subject as a request names it. Its types are comparable, and
// equal entities are resolved once in a call.
type Entity interface {
	// addTo returns the entity's subject, which is complete only after [batch.finish].
	addTo(ctx context.Context, entities *batch) *model.Subject
	isCaller(caller Caller) bool
}

// Chain is the entities that act together. Each must be allowed. A nil entity holds
// the place of one that is no subject, and counts only towards the limits.
type Chain []Entity

// isCaller reports whether the chain has a subject, and each is the caller.
func (c Chain) isCaller(caller Caller) bool {
	found := false
	for _, member := range c {
		if member == nil {
			continue
		}
		if !member.isCaller(caller) {
			return false
		}
		found = true
	}
	return found
}

// Principal is an entity that is named as "type:id".
type Principal string

func (p Principal) isCaller(caller Caller) bool { return string(p) == caller.Principal }

func (p Principal) addTo(_ context.Context, entities *batch) *model.Subject {
	return entities.lookUp(lookup{subject: directory.ResolveName(entities.directory, string(p))})
}

// Email is an entity that is named by its e-mail address.
type Email string

func (Email) isCaller(Caller) bool { return false }

func (e Email) addTo(_ context.Context, entities *batch) *model.Subject {
	return entities.lookUp(lookup{subject: directory.ResolveEmail(entities.directory, string(e)), email: string(e)})
}

// Token is an entity that is given by a token, which is verified like the caller's own.
type Token string

func (t Token) isCaller(caller Caller) bool { return t != "" && string(t) == caller.Token }

func (t Token) addTo(ctx context.Context, entities *batch) *model.Subject {
	principal, err := entities.config.Verifier.Verify(ctx, string(t))
	return entities.addClaims(string(t), principal, err)
}

// RequestToken is the caller, with the claims of the token that the request came with.
type RequestToken struct{}

func (RequestToken) isCaller(Caller) bool { return true }

func (RequestToken) addTo(ctx context.Context, entities *batch) *model.Subject {
	caller, ok := identity.FromContext(ctx)
	if !ok {
		return model.Refused(decision.InvalidSubject, "the request came with no token")
	}
	return entities.addClaims(CallerToken(ctx), caller, nil)
}

// CallerToken returns the token that an RPC came with, or "".
func CallerToken(ctx context.Context) string {
	call, ok := connect.CallInfoForHandlerContext(ctx)
	if !ok {
		return ""
	}
	_, token, _ := strings.Cut(call.RequestHeader().Get("Authorization"), " ")
	return strings.TrimSpace(token)
}

// PackedClaims returns the entity that is given by claims, which must be a packed Struct.
func PackedClaims(claims *anypb.Any) Entity {
	return packedClaims{claims.GetTypeUrl(), string(claims.GetValue())}
}

type packedClaims struct{ typeURL, value string }

func (packedClaims) isCaller(Caller) bool { return false }

func (p packedClaims) addTo(_ context.Context, entities *batch) *model.Subject {
	packed, claims := &anypb.Any{TypeUrl: p.typeURL, Value: []byte(p.value)}, new(structpb.Struct)
	if err := packed.UnmarshalTo(claims); err != nil {
		return model.Refused(decision.InvalidSubject,
			fmt.Sprintf("claims must be a packed google.protobuf.Struct, and %.100q could not be read as one", p.typeURL))
	}
	principal, err := entities.config.Verifier.Claims(claims)
	return entities.addClaims("", principal, err)
}

// Identity is an entity that the caller has read from a token itself. It is resolved as that token would be.
type Identity struct {
	// Principal is empty if the token names nobody.
	Principal, ClientID string
	Roles               []string
	Claims              *structpb.Struct
}

// isCaller is false, because nothing shows that the roles and claims are the caller's.
func (*Identity) isCaller(Caller) bool { return false }

func (i *Identity) addTo(_ context.Context, entities *batch) *model.Subject {
	bounds := entities.config.Limits
	entities.pastLimit = cmp.Or(entities.pastLimit,
		limits.Check(len(i.Roles), bounds.RolesPerToken, "roles per entity"),
		bounds.CheckNesting("an entity's claims", i.Claims))
	if err := cmp.Or(entities.pastLimit, i.checkNames()); err != nil {
		return model.Refused(decision.InvalidSubject, err.Error())
	}
	if err := i.checkIssuer(entities.config.Verifier); err != nil {
		return model.Refused(decision.InvalidSubject, err.Error())
	}
	return entities.addVerified(model.Subject{Principal: i.Principal, ClientID: i.ClientID, Roles: model.MergeRoles(i.Roles), Given: i.Claims}, "")
}

func (i *Identity) checkNames() (err error) {
	if i.Principal != "" {
		err = directory.CheckPrincipal(i.Principal)
	}
	if i.ClientID != "" {
		err = cmp.Or(err, directory.CheckPrincipal("client:"+i.ClientID))
	}
	return err
}

// checkIssuer refuses names that this server would not read from the same token. A service that
// trusts only a partner's issuer needs no prefix, and would pass the partner's alice off as ours.
func (i *Identity) checkIssuer(verifier *identity.Verifier) error {
	issuer := i.Claims.GetFields()["iss"].GetStringValue()
	if !slices.ContainsFunc(verifier.Status(), func(trusted identity.IssuerStatus) bool { return trusted.URL == issuer }) {
		return nil
	}
	own, err := verifier.Claims(i.Claims)
	if err != nil {
		return err
	}
	if own.Name() != i.Principal || own.ClientID != i.ClientID {
		return fmt.Errorf("the caller read %.200q of client %.200q from a token in which this server reads %.200q of client %.200q; give both the same prefix and claim names for the issuer %q",
			i.Principal, i.ClientID, own.Name(), own.ClientID, issuer)
	}
	return nil
}

// Registered is an entity that is a registered resource value, by its FQN in lower case.
type Registered string

func (Registered) isCaller(Caller) bool { return false }

func (r Registered) addTo(context.Context, *batch) *model.Subject {
	return &model.Subject{Registered: string(r)}
}

// Resolved is an entity that needs no resolving.
type Resolved struct{ *model.Subject }

func (Resolved) isCaller(Caller) bool { return false }

func (r Resolved) addTo(context.Context, *batch) *model.Subject { return r.Subject }

// Invalid is an entity that a door could not read, with the cause. Every decision denies it.
type Invalid string

// Unnamed is the entity of a message that names none.
const Unnamed Invalid = "the entity has no name, address or claims"

func (Invalid) isCaller(Caller) bool { return false }

func (i Invalid) addTo(context.Context, *batch) *model.Subject {
	return model.Refused(decision.InvalidSubject, string(i))
}

// Assuming returns an entity with further roles, and with properties laid over its claims.
func Assuming(base Entity, roles []string, properties *structpb.Struct) Entity {
	if len(roles) == 0 && properties == nil {
		return base
	}
	return &assumption{base, roles, properties}
}

type assumption struct {
	base       Entity
	roles      []string
	properties *structpb.Struct
}

// isCaller is false, because with roles or claims of the caller's choosing the entity could be anyone.
func (*assumption) isCaller(Caller) bool { return false }

func (a *assumption) addTo(ctx context.Context, entities *batch) *model.Subject {
	bounds := entities.config.Limits
	entities.pastLimit = cmp.Or(entities.pastLimit,
		limits.Check(len(a.roles), bounds.RolesPerToken, "roles per entity"),
		bounds.CheckNesting("an entity's properties", a.properties))
	base, assumed := entities.add(ctx, a.base), new(model.Subject)
	entities.afterLookups = append(entities.afterLookups, func() { *assumed = *base.Assuming(a.roles, a.properties) })
	return assumed
}
