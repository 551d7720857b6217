// Package iam evaluates policy on resources that are named by an FRN: statements
// that reach a principal through its groups or directly, resource policies, and
// the limits that organizations and boundaries set. A decision does no I/O and
// takes no locks.
package iam

import (
	"iter"
	"unique"

	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/immutable"
	"github.com/postern-authz/postern/internal/model"
)

// name is an interned name, which is hashed and compared without reading it.
type name = unique.Handle[string]

// Policy is an immutable set of objects, safe for concurrent use. The zero
// value is empty and denies. Objects refer to each other by name, so that a
// change to one never touches another.
type Policy struct { //nolint:recvcheck // Apply changes its own copy; questions share one.
	organizations immutable.Map[name, []name] // their SCPs
	accounts      immutable.Map[string, account]
	principals    immutable.Map[string, *principal]
	library       library
	groups        immutable.MultiMap[string, name, struct{}] // by member
	// permissions has each one under its account, and again under the wildcard.
	permissions immutable.MultiMap[audience, permission, struct{}]
	delegations immutable.Map[delegation, struct{}]
	resources   resourceIndex
}

type account struct {
	// organization is the zero name if there is none.
	organization name
	scps         []name
}

type principal struct {
	account  string
	root     bool
	policies []name
	inline   document
	// boundary has one name or none.
	boundary []name
}

type audience struct {
	group   name
	account string
}

type permission struct{ account, group, set name }

type delegation struct{ organization, account, namespace string }

// Apply returns the policy after the changes of one batch, which may come in any
// order. It ignores other models' objects.
func (p Policy) Apply(changes []model.Change) Policy {
	edit := new(immutable.Edit)
	for _, change := range changes {
		p.remove(edit, change.Before)
	}
	for _, change := range changes {
		p.add(edit, change.After)
	}
	return p
}

// GroupsOf yields the names of a principal's groups, in no fixed order.
func (p *Policy) GroupsOf(principal string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for group := range p.groups.Group(principal) {
			if !yield(group.Value()) {
				return
			}
		}
	}
}

func (p *Policy) add(edit *immutable.Edit, object proto.Message) {
	switch object := object.(type) {
	case *posternv1.Iam_Organization:
		p.organizations.Set(edit, unique.Make(object.GetId()), names(object.GetScps()...))
	case *posternv1.Iam_Account:
		added := account{scps: names(object.GetScps()...)}
		if object.GetOrganization() != "" {
			added.organization = unique.Make(object.GetOrganization())
		}
		p.accounts.Set(edit, intern(object.GetId()), added)
	case *posternv1.Iam_Principal:
		p.principals.Set(edit, intern(object.GetId()), principalOf(object))
	case *posternv1.Iam_Policy:
		p.library.setDocument(edit, unique.Make(object.GetName()), compile(PolicyKind, object.GetName(), object.GetDocument(), nil))
	case *posternv1.Iam_PolicySet:
		p.library.addSet(edit, unique.Make(object.GetName()), names(object.GetPolicies()...))
	case *posternv1.Iam_Group:
		for _, member := range object.GetMembers() {
			p.groups.Set(edit, intern(member), unique.Make(object.GetName()), struct{}{})
		}
	case *posternv1.Iam_Permission:
		added := permissionOf(object)
		p.permissions.Set(edit, audience{added.group, added.account.Value()}, added, struct{}{})
		p.permissions.Set(edit, audience{added.group, wildcard}, added, struct{}{})
	case *posternv1.Iam_Delegation:
		p.delegations.Set(edit, delegationOf(object), struct{}{})
	case *posternv1.Iam_ResourcePolicy:
		p.resources.add(edit, object)
	}
}

func (p *Policy) remove(edit *immutable.Edit, object proto.Message) {
	switch object := object.(type) {
	case *posternv1.Iam_Organization:
		p.organizations.Delete(edit, unique.Make(object.GetId()))
	case *posternv1.Iam_Account:
		p.accounts.Delete(edit, object.GetId())
	case *posternv1.Iam_Principal:
		p.principals.Delete(edit, object.GetId())
	case *posternv1.Iam_Policy:
		p.library.setDocument(edit, unique.Make(object.GetName()), document{})
	case *posternv1.Iam_PolicySet:
		p.library.removeSet(edit, unique.Make(object.GetName()))
	case *posternv1.Iam_Group:
		for _, member := range object.GetMembers() {
			p.groups.Delete(edit, member, unique.Make(object.GetName()))
		}
	case *posternv1.Iam_Permission:
		removed := permissionOf(object)
		p.permissions.Delete(edit, audience{removed.group, object.GetAccount()}, removed)
		p.permissions.Delete(edit, audience{removed.group, wildcard}, removed)
	case *posternv1.Iam_Delegation:
		p.delegations.Delete(edit, delegationOf(object))
	case *posternv1.Iam_ResourcePolicy:
		p.resources.remove(edit, object)
	}
}

func principalOf(object *posternv1.Iam_Principal) *principal {
	compiled := &principal{
		account: intern(object.GetAccount()), root: object.GetRoot(), policies: names(object.GetPolicies()...),
		inline: compile(PrincipalKind, object.GetId(), object.GetInline(), nil),
	}
	if object.GetBoundary() != "" {
		compiled.boundary = names(object.GetBoundary())
	}
	return compiled
}

func permissionOf(object *posternv1.Iam_Permission) permission {
	return permission{unique.Make(object.GetAccount()), unique.Make(object.GetGroup()), unique.Make(object.GetPolicySet())}
}

func delegationOf(object *posternv1.Iam_Delegation) delegation {
	return delegation{object.GetOrganization(), object.GetAccount(), object.GetNamespace()}
}

// intern returns the one copy of a text that objects repeat, which is likelier to be in the processor's cache.
func intern(text string) string { return unique.Make(text).Value() }

func names(texts ...string) []name {
	interned := make([]name, len(texts))
	for i, text := range texts {
		interned[i] = unique.Make(text)
	}
	return interned
}
