package decide

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/memo"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/model/directory"
)

// Entity is whom a question is about, once resolved. It keeps what the models
// work out about it, so it serves one call and one snapshot.
type Entity struct {
	model.Subject

	// Registered is set, in place of the subject, for a registered resource value.
	Registered string
	// Refusal, if it has a code, is the answer to every question about the entity.
	Refusal Refusal

	// Origin is how the entity was named, which lets another snapshot resolve it again.
	Origin Origin

	// shadow is the entity as the candidate policy shadowOf resolves it.
	shadow        *Entity
	shadowOf      *Snapshot
	guardSubjects []string
	filters       memo.Map[filterKey, *casbin.Filter]
	holder        *abac.Holder
	iam           iamMemo
	relations     relationsMemo
	apps          appsMemo
}

// Refusal is why no model can be asked about an entity. The zero value is none.
type Refusal struct {
	Code   decision.Code
	Detail string
}

// Decision returns the refusal as an answer.
func (r Refusal) Decision() decision.Decision { return decision.Deny(r.Code, r.Detail) }

// Origin is what a question said of an entity, besides its principal and given claims.
type Origin struct {
	Form audit.Form
	// Email is set for [audit.ByEmail].
	Email string
	// StoredRoles are those roles that the entity has from the directory alone.
	StoredRoles []string
}

// Again resolves an entity, which another snapshot has resolved, by this one's directory.
func (s *Snapshot) Again(entity *Entity) Entity {
	var again Entity
	switch {
	case entity.Registered != "":
		return Entity{Registered: entity.Registered}
	case entity.Origin.Form == audit.ByName:
		again = s.Named(entity.Principal)
	case entity.Origin.Form == audit.ByEmail:
		again = s.Addressed(entity.Origin.Email)
	case entity.Origin.Form == audit.ByClaims:
		again = s.Known(model.Subject{Principal: entity.Principal, ClientID: entity.ClientID}, nil)
	default:
		return Entity{Subject: entity.Subject, Refusal: entity.Refusal, Origin: entity.Origin}
	}
	return again.Assuming(without(entity.Roles, entity.Origin.StoredRoles), entity.Given)
}

// without returns the roles that are not among the others, which are sorted.
func without(roles, others []string) []string {
	return slices.DeleteFunc(slices.Clone(roles), func(role string) bool {
		_, found := slices.BinarySearch(others, role)
		return found
	})
}

// Refused returns an entity that could not be resolved.
func Refused(code decision.Code, detail string) Entity {
	return Entity{Refusal: Refusal{code, detail}}
}

// Assuming returns the entity with further roles, and with claims laid over its own.
func (e *Entity) Assuming(roles []string, claims *structpb.Struct) Entity {
	assumed := Entity{Subject: e.Subject, Registered: e.Registered, Refusal: e.Refusal, Origin: e.Origin}
	if len(e.Origin.StoredRoles) > 0 {
		assumed.Origin.StoredRoles = without(e.Origin.StoredRoles, UniteRoles(roles))
	}
	assumed.Roles, assumed.Given = UniteRoles(e.Roles, roles), overlay(e.Given, claims)
	assumed.Properties = make([]*structpb.Struct, len(e.Properties))
	for i, own := range e.Properties {
		assumed.Properties[i] = overlay(own, claims)
	}
	return assumed
}

// UniteRoles returns the roles of all the lists: sorted, once each, and without "role:".
func UniteRoles(lists ...[]string) []string {
	roles := slices.Concat(lists...)
	for i, role := range roles {
		// A doubled prefix is kept, or dropping one at each step would make it another role.
		if name := strings.TrimPrefix(role, "role:"); !strings.HasPrefix(name, "role:") {
			roles[i] = name
		}
	}
	slices.Sort(roles)
	return slices.Compact(roles)
}

// Named returns the entity of a principal that is given as "type:id".
func (s *Snapshot) Named(principal string) Entity { return s.named(principal, nil) }

// NamedAssuming is [Snapshot.Named] and then [Entity.Assuming], with one copy of the claims fewer.
func (s *Snapshot) NamedAssuming(principal string, roles []string, claims *structpb.Struct) Entity {
	named := s.named(principal, claims)
	named.Given = overlay(nil, claims)
	return named.Assuming(roles, nil)
}

func (s *Snapshot) named(principal string, given *structpb.Struct) Entity {
	if err := directory.CheckPrincipal(principal); err != nil {
		return Refused(decision.InvalidSubject, err.Error())
	}
	claims := given
	switch kind, id, _ := strings.Cut(principal, ":"); kind {
	case "user":
		claims = layOver(claim("userName", id), given)
	case "client":
		claims = layOver(claim("clientId", id), given)
	}
	return s.resolve(model.Subject{Principal: principal}, claims, Origin{Form: audit.ByName})
}

// Addressed returns the entity that has an e-mail address. If none is stored,
// that is the user whose id is the address.
func (s *Snapshot) Addressed(email string) Entity {
	principal, origin := "user:"+email, Origin{Form: audit.ByEmail, Email: email}
	if err := directory.CheckPrincipal(principal); err != nil {
		return Refused(decision.InvalidSubject, err.Error())
	}
	if stored, ok := s.Directory.ByEmail(email); ok {
		// The stored spelling, or another letter case would pass a NOT_IN on the address.
		principal, email = stored.GetId(), stored.GetEmail()
	}
	return s.resolve(model.Subject{Principal: principal}, claim("emailAddress", email), origin)
}

// Known adds what the directory stores about a subject. The given claims
// override the stored ones.
func (s *Snapshot) Known(subject model.Subject, claims *structpb.Struct) Entity {
	return s.resolve(subject, claims, Origin{Form: audit.ByClaims})
}

func (s *Snapshot) resolve(subject model.Subject, claims *structpb.Struct, origin Origin) Entity {
	if len(subject.Principal) > maxNameBytes {
		return Refused(decision.InvalidSubject, fmt.Sprintf("the principal is longer than %d bytes", maxNameBytes))
	}
	if stored, ok := s.Directory.ByID(subject.Principal); ok {
		claims = overlay(stored.GetClaims(), claims)
		origin.StoredRoles = without(UniteRoles(stored.GetRoles()), UniteRoles(subject.Roles))
		subject.Roles = UniteRoles(subject.Roles, stored.GetRoles())
	}
	if claims == nil {
		claims = new(structpb.Struct)
	}
	subject.Properties = []*structpb.Struct{claims}
	return Entity{Subject: subject, Origin: origin}
}

func claim(name, value string) *structpb.Struct {
	return &structpb.Struct{Fields: map[string]*structpb.Value{name: structpb.NewStringValue(value)}}
}

// overlay changes neither argument. A null counts as absent, so it hides nothing.
func overlay(below, above *structpb.Struct) *structpb.Struct {
	if len(above.GetFields()) == 0 {
		return below
	}
	if len(below.GetFields()) == 0 {
		return above
	}
	return layOver(&structpb.Struct{Fields: maps.Clone(below.GetFields())}, above)
}

// layOver is overlay in place, onto claims that nothing else has yet.
func layOver(below, above *structpb.Struct) *structpb.Struct {
	for name, value := range above.GetFields() {
		if !model.IsAbsent(value) {
			below.Fields[name] = value
		}
	}
	return below
}
