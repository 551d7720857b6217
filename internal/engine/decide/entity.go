package decide

import (
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/model/directory"
	"github.com/postern-authz/postern/internal/model/memo"
)

// Entity is whom a question is about, once resolved. It keeps what the models
// work out about it, so it serves one call and one snapshot.
type Entity struct {
	model.Subject

	// Properties are the claims that a remote resolver gave. See [Entity.Claims].
	Properties []*structpb.Struct
	// Registered is set, in place of the subject, for a registered resource value.
	Registered string
	// Refusal, if it has a code, is the answer to every question about the entity.
	Refusal Refusal

	// Origin is how the entity was named, which lets another snapshot resolve it again.
	Origin Origin

	// storedClaims are the directory's, and address is in its spelling if it has one.
	storedClaims *structpb.Struct
	address      string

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
		again = s.Known(model.Subject{Principal: entity.Principal, ClientID: entity.ClientID})
	default:
		return Entity{Subject: entity.Subject, Properties: entity.Properties, Refusal: entity.Refusal, Origin: entity.Origin}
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
	assumed := Entity{
		Subject: e.Subject, Registered: e.Registered, Refusal: e.Refusal, Origin: e.Origin, storedClaims: e.storedClaims, address: e.address,
	}
	if len(e.Origin.StoredRoles) > 0 {
		assumed.Origin.StoredRoles = without(e.Origin.StoredRoles, UniteRoles(roles))
	}
	assumed.Roles, assumed.Given = UniteRoles(e.Roles, roles), overlay(e.Given, claims)
	for _, own := range e.Properties {
		assumed.Properties = append(assumed.Properties, overlay(own, claims))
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
func (s *Snapshot) Named(principal string) Entity {
	if err := directory.CheckPrincipal(principal); err != nil {
		return Refused(decision.InvalidSubject, err.Error())
	}
	return s.resolve(model.Subject{Principal: principal}, Origin{Form: audit.ByName})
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
	entity := s.resolve(model.Subject{Principal: principal}, origin)
	entity.address = email
	return entity
}

// Known adds what the directory stores about a subject.
func (s *Snapshot) Known(subject model.Subject) Entity {
	return s.resolve(subject, Origin{Form: audit.ByClaims})
}

func (s *Snapshot) resolve(subject model.Subject, origin Origin) Entity {
	if len(subject.Principal) > maxNameBytes {
		return Refused(decision.InvalidSubject, fmt.Sprintf("the principal is longer than %d bytes", maxNameBytes))
	}
	stored, ok := s.Directory.ByID(subject.Principal)
	if ok {
		origin.StoredRoles = without(UniteRoles(stored.GetRoles()), UniteRoles(subject.Roles))
		subject.Roles = UniteRoles(subject.Roles, stored.GetRoles())
	}
	return Entity{Subject: subject, Origin: origin, storedClaims: stored.GetClaims()}
}
