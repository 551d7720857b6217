package iam

import (
	"cmp"
	"slices"

	"github.com/postern-authz/postern/internal/model"
)

// evaluator holds a principal's policies, each loaded once for all the questions of a call.
type evaluator struct {
	member

	policy *policy
	id     string
	// ownAccount is the principal's account.
	ownAccount account
	// own is the inline and attached policies.
	own []document
	// A nil limit does not restrict. An empty one allows nothing.
	organizationSCPs, accountSCPs, boundaryPolicy []document

	bindings    map[string][]binding
	globResults map[globInput]bool

	// alias is the principal under its second name, or nil.
	alias *evaluator
}

// binding is a permission with the policies of its set.
type binding struct {
	permission

	documents []document
}

// Prepare accepts any principal, listed or not.
func (p *policy) Prepare(subject *model.Subject) model.Evaluator {
	e := p.newEvaluator(subject)
	if subject.Alias != nil {
		e.alias = p.newEvaluator(subject.Alias)
	}
	return e
}

func (p *policy) newEvaluator(subject *model.Subject) *evaluator {
	found, _ := p.members.Get(subject.Principal)
	e := &evaluator{member: found, policy: p, id: subject.Principal, bindings: map[string][]binding{}, globResults: map[globInput]bool{}}
	if !e.listed {
		return e
	}
	e.ownAccount, _ = p.accounts.Get(e.account)
	e.own = p.load(e.policies)
	e.accountSCPs = p.load(e.ownAccount.scps)
	e.boundaryPolicy = p.load(e.boundary)
	if !e.inline.isEmpty() {
		e.own = append(e.own, e.inline)
	}
	if e.ownAccount.organization != "" {
		scps, _ := p.organizations.Get(e.ownAccount.organization)
		e.organizationSCPs = p.load(scps)
		if len(scps) == 0 {
			e.organizationSCPs = []document{}
		}
	}
	return e
}

// load returns the named policies, and nil for no names.
func (p *policy) load(policies []string) []document {
	if len(policies) == 0 {
		return nil
	}
	documents := make([]document, len(policies))
	for i, name := range policies {
		documents[i], _ = p.documents.Get(name)
	}
	return documents
}

// bindingsIn returns the subject's bindings in an account, sorted. The wildcard selects every account.
func (e *evaluator) bindingsIn(account string) []binding {
	bindings, loaded := e.bindings[account]
	if !loaded {
		bindings = e.loadBindings(account)
		e.bindings[account] = bindings
	}
	return bindings
}

func (e *evaluator) loadBindings(account string) []binding {
	var bindings []binding
	for group := range e.groups.All() {
		for permission := range e.policy.permissions.Group(groupInAccount{group, account}) {
			policies, _ := e.policy.sets.Get(permission.set)
			bindings = append(bindings, binding{permission, e.policy.load(policies)})
		}
	}
	slices.SortFunc(bindings, func(a, b binding) int {
		return cmp.Or(cmp.Compare(a.account, b.account), cmp.Compare(a.group, b.group), cmp.Compare(a.set, b.set))
	})
	return bindings
}
