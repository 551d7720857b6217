package identity

import (
	"context"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/structpb"
)

const (
	typeUser   = "user"
	typeClient = "client"

	rolePrefix = "role:"
	everyone   = "role:unknown"
)

// A Principal is the identity in a token or a set of claims. One that this
// package returns is shared between calls: copy it before changing a field, and
// leave its roles and claims as they are.
type Principal struct {
	// Type is "user" or "client". ID carries the issuer's prefix.
	Type, ID string
	// ClientID is the client that obtained the token, with the issuer's prefix.
	// It is empty if the token names none.
	ClientID string
	// Roles carry the issuer's prefix but not "role:". They are sorted, without repeats.
	Roles []string
	// Issuer is the URL of the issuer under whose settings the claims were read.
	Issuer string
	// Claims holds every claim. Integers of 2^53 and beyond, which a float64
	// cannot tell from their neighbours, are strings of their digits.
	Claims *structpb.Struct
	// Expires is the time from which the token is refused: exp plus the clock skew.
	Expires time.Time

	// name and subjects were computed for original, and do not hold for a copy,
	// whose fields may differ.
	original *Principal
	name     string
	subjects []string
}

// Name returns "type:id", or "" if the principal names nobody.
func (p *Principal) Name() string {
	switch {
	case p.original == p:
		return p.name
	case p.ID == "":
		return ""
	default:
		return p.Type + ":" + p.ID
	}
}

// Subjects returns the names by which a policy can refer to the principal, as
// [Subjects] lists them. The caller must not change the result.
func (p *Principal) Subjects() []string {
	if p.original == p {
		return p.subjects
	}
	return Subjects(p.Name(), p.ClientID, p.Roles)
}

func (p *Principal) precompute() {
	p.name, p.subjects = p.Name(), p.Subjects()
	p.original = p
}

// Subjects returns "role:<r>" for each role, the principal ("type:id"),
// "client:<id>" and "role:unknown", which everyone has. Empty parts are left
// out. A role may already start with "role:".
func Subjects(principal, clientID string, roles []string) []string {
	subjects := make([]string, 0, len(roles)+3)
	for _, role := range roles {
		role = rolePrefix + strings.TrimPrefix(role, rolePrefix)
		if role != rolePrefix && role != everyone {
			subjects = append(subjects, role)
		}
	}
	if principal != "" {
		subjects = append(subjects, principal)
	}
	if client := typeClient + ":" + clientID; clientID != "" && client != principal {
		subjects = append(subjects, client)
	}
	return slices.Clip(append(subjects, everyone))
}

type contextKey struct{}

// NewContext returns a context that carries the principal.
func NewContext(ctx context.Context, principal *Principal) context.Context {
	return context.WithValue(ctx, contextKey{}, principal)
}

// FromContext returns the principal that [NewContext] stored, if any.
func FromContext(ctx context.Context) (*Principal, bool) {
	principal, _ := ctx.Value(contextKey{}).(*Principal)
	return principal, principal != nil
}
