package model

import (
	"slices"
	"strings"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
)

// Subject is whom a question is about, once resolved. It keeps the models'
// evaluators, so it serves one call and is not safe for concurrent use.
type Subject struct {
	// Principal is "type:id". It is empty for claims that name nobody.
	Principal string
	// ClientID is the client through which the principal acts, if known.
	ClientID string
	// Alias, if set, is the subject under the other name that its token could have
	// had. Every model that can deny applies its denies, and none applies its allows.
	Alias *Subject
	// Roles are role names, without the "role:" prefix.
	Roles []string
	// Given is those claims that came with the question or its token. It may be nil.
	Given *structpb.Struct
	// Properties are the claims that a remote resolver gave. See [Subject.Claims].
	Properties []*structpb.Struct
	// Registered is set, in place of all the above, for a registered resource value.
	Registered string
	// Refusal, if set, is the answer to every question about the subject.
	Refusal *Refusal
	// Partial may be set beside Refusal. See [Subject.ForAttributes].
	Partial *Subject
	// Unread is set in the subject that is another's Partial.
	Unread *Unread
	Origin Origin

	evaluators []preparedEvaluator
}

// Unread describes claims from which a subject's name or roles could not be read.
type Unread struct {
	Cause string
	// Incomplete is set if the subject may have more claims than are known.
	Incomplete bool
}

type preparedEvaluator struct {
	policy    Policy
	evaluator Evaluator
}

// Origin says how a subject was named and what the directory added, so that
// another directory can resolve it again.
type Origin struct {
	Form audit.Form
	// Email and Address are set for [audit.ByEmail]. Email is as the question spelled it, and
	// Address as the directory does, or another letter case would pass a NOT_IN on it.
	Email, Address string
	// StoredRoles are those roles that the subject has from the directory alone.
	StoredRoles []string
	// StoredClaims may be nil.
	StoredClaims *structpb.Struct
}

// Refused returns a subject that could not be resolved.
func Refused(code decision.Code, detail string) *Subject {
	return &Subject{Refusal: &Refusal{code, detail}}
}

// ForAttributes returns the subject for a decision on attribute values. That needs
// only claims, so it can take a subject that is refused for its name or its roles.
func (s *Subject) ForAttributes() *Subject {
	if s.Partial != nil {
		return s.Partial
	}
	return s
}

// Evaluator returns a policy's evaluator for the subject, which it prepares only once.
func (s *Subject) Evaluator(policy Policy) Evaluator {
	for _, prepared := range s.evaluators {
		if prepared.policy == policy {
			return prepared.evaluator
		}
	}
	evaluator := policy.Prepare(s)
	s.evaluators = append(s.evaluators, preparedEvaluator{policy, evaluator})
	return evaluator
}

// Assuming returns a copy of the subject with further roles, and with claims laid over its own.
func (s *Subject) Assuming(roles []string, claims *structpb.Struct) *Subject {
	assumed := &Subject{
		Principal: s.Principal, ClientID: s.ClientID, Registered: s.Registered, Refusal: s.Refusal, Unread: s.Unread, Origin: s.Origin,
		Roles: MergeRoles(s.Roles, roles), Given: Overlay(s.Given, claims),
	}
	if s.Alias != nil {
		assumed.Alias = s.Alias.Assuming(roles, claims)
	}
	if s.Partial != nil {
		assumed.Partial = s.Partial.Assuming(roles, claims)
	}
	if len(s.Origin.StoredRoles) > 0 {
		assumed.Origin.StoredRoles = RolesWithout(s.Origin.StoredRoles, MergeRoles(roles))
	}
	for _, own := range s.Properties {
		assumed.Properties = append(assumed.Properties, Overlay(own, claims))
	}
	return assumed
}

// MergeRoles returns the roles of all the lists: sorted, once each, and without "role:".
func MergeRoles(lists ...[]string) []string {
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

// RolesWithout returns the roles that are not among the others, which are sorted.
func RolesWithout(roles, others []string) []string {
	return slices.DeleteFunc(slices.Clone(roles), func(role string) bool {
		_, found := slices.BinarySearch(others, role)
		return found
	})
}
