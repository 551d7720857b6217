// Package iam evaluates policy on resources that are named by an FRN: statements
// that reach a principal through its groups or directly, resource policies, and
// the limits that organizations and boundaries set. A decision does no I/O and
// takes no locks.
package iam

import (
	"iter"

	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/internal/policy/immutable"
)

// policy implements [model.Policy]. The zero value is empty and denies. Objects
// refer to each other by name, so that a change to one never touches another.
type policy struct {
	// delegable lists the namespaces that may be delegated besides audit and quota.
	delegable []string

	organizations immutable.Map[string, []string] // their SCPs
	accounts      immutable.Map[string, account]
	members       immutable.Map[string, member]
	documents     immutable.Map[string, document]
	sets          immutable.Map[string, []string] // their policies
	// permissions has each one under its account, and again under the wildcard.
	permissions immutable.MultiMap[groupInAccount, permission, struct{}]
	delegations immutable.Map[delegation, struct{}]
	resources   resourceIndex
}

type account struct {
	// organization is empty if there is none.
	organization string
	scps         []string
}

// member is a user or a client with its groups.
type member struct {
	// The principal is zero for one that is only in groups.
	principal

	groups immutable.Map[string, struct{}]
}

type principal struct {
	account  string
	listed   bool
	root     bool
	scope    Scope
	policies []string
	inline   document
	// boundary has one name or none.
	boundary []string
}

type groupInAccount struct{ group, account string }

type permission struct{ account, group, set string }

type delegation struct{ organization, account, namespace string }

func (p *policy) Apply(update model.Update) model.Policy {
	next := *p
	next.delegable = update.Settings.Delegable
	catalog.ApplyChanges(update.Changes, next.remove, next.add)
	return &next
}

func (p *policy) GroupsOf(principal string) iter.Seq[string] {
	return func(yield func(string) bool) {
		found, _ := p.members.Get(principal)
		for group := range found.groups.All() {
			if !yield(group) {
				return
			}
		}
	}
}

func (p *policy) add(edit *immutable.Edit, object proto.Message) {
	switch object := object.(type) {
	case *posternv1.Iam_Organization:
		p.organizations.Set(edit, object.GetId(), object.GetScps())
	case *posternv1.Iam_Account:
		p.accounts.Set(edit, object.GetId(), account{object.GetOrganization(), object.GetScps()})
	case *posternv1.Iam_Principal:
		p.editMember(edit, object.GetId(), func(m *member) { m.principal = principalOf(object) })
	case *posternv1.Iam_Policy:
		p.documents.Set(edit, object.GetName(), compile(PolicyKind, object.GetName(), object.GetDocument(), nil))
	case *posternv1.Iam_PolicySet:
		p.sets.Set(edit, object.GetName(), object.GetPolicies())
	case *posternv1.Iam_Group:
		for _, id := range object.GetMembers() {
			p.editMember(edit, id, func(m *member) { m.groups.Set(edit, object.GetName(), struct{}{}) })
		}
	case *posternv1.Iam_Permission:
		added := permissionOf(object)
		p.permissions.Set(edit, groupInAccount{added.group, object.GetAccount()}, added, struct{}{})
		p.permissions.Set(edit, groupInAccount{added.group, wildcard}, added, struct{}{})
	case *posternv1.Iam_Delegation:
		p.delegations.Set(edit, delegationOf(object), struct{}{})
	case *posternv1.Iam_ResourcePolicy:
		p.resources.add(edit, object)
	}
}

func (p *policy) remove(edit *immutable.Edit, object proto.Message) {
	switch object := object.(type) {
	case *posternv1.Iam_Organization:
		p.organizations.Delete(edit, object.GetId())
	case *posternv1.Iam_Account:
		p.accounts.Delete(edit, object.GetId())
	case *posternv1.Iam_Principal:
		p.editMember(edit, object.GetId(), func(m *member) { m.principal = principal{} })
	case *posternv1.Iam_Policy:
		p.documents.Delete(edit, object.GetName())
	case *posternv1.Iam_PolicySet:
		p.sets.Delete(edit, object.GetName())
	case *posternv1.Iam_Group:
		for _, id := range object.GetMembers() {
			p.editMember(edit, id, func(m *member) { m.groups.Delete(edit, object.GetName()) })
		}
	case *posternv1.Iam_Permission:
		removed := permissionOf(object)
		p.permissions.Delete(edit, groupInAccount{removed.group, object.GetAccount()}, removed)
		p.permissions.Delete(edit, groupInAccount{removed.group, wildcard}, removed)
	case *posternv1.Iam_Delegation:
		p.delegations.Delete(edit, delegationOf(object))
	case *posternv1.Iam_ResourcePolicy:
		p.resources.remove(edit, object)
	}
}

func (p *policy) editMember(edit *immutable.Edit, id string, change func(*member)) {
	m, _ := p.members.Get(id)
	change(&m)
	if !m.listed && m.groups.Len() == 0 {
		p.members.Delete(edit, id)
	} else {
		p.members.Set(edit, id, m)
	}
}

func principalOf(object *posternv1.Iam_Principal) principal {
	compiled := principal{
		account: object.GetAccount(), listed: true, root: object.GetRoot(), scope: ScopeOf(object), policies: object.GetPolicies(),
		inline: compile(PrincipalKind, object.GetId(), object.GetInline(), nil),
	}
	if object.GetBoundary() != "" {
		compiled.boundary = []string{object.GetBoundary()}
	}
	return compiled
}

func permissionOf(object *posternv1.Iam_Permission) permission {
	return permission{object.GetAccount(), object.GetGroup(), object.GetPolicySet()}
}

func delegationOf(object *posternv1.Iam_Delegation) delegation {
	return delegation{object.GetOrganization(), object.GetAccount(), object.GetNamespace()}
}
