package iam

import (
	"cmp"
	"slices"
)

// Holder is a principal with the policies that bear on it, each loaded once for
// all the questions of a batch. It is not safe for concurrent use.
type Holder struct {
	member

	policy *Policy
	id     string
	// home is the principal's account.
	home account
	// own is the inline and attached policies.
	own []document
	// The limits are nil where there is none, and allow nothing where they are empty.
	organizationSCPs, accountSCPs, boundaryPolicy []document

	bindings map[string][]binding
	globbed  map[globbing]bool
}

// binding is a permission with the policies of its set.
type binding struct {
	permission

	documents []document
}

// Holder returns the holder for a principal, which need not be listed.
func (p *Policy) Holder(id string) *Holder {
	found, _ := p.members.Get(id)
	h := &Holder{member: found, policy: p, id: id, bindings: map[string][]binding{}}
	if !h.listed {
		return h
	}
	h.home, _ = p.accounts.Get(h.account)
	h.own, h.accountSCPs, h.boundaryPolicy = p.load(h.policies), p.load(h.home.scps), p.load(h.boundary)
	if !h.inline.isEmpty() {
		h.own = append(h.own, h.inline)
	}
	if h.home.organization != "" {
		scps, _ := p.organizations.Get(h.home.organization)
		if h.organizationSCPs = p.load(scps); len(scps) == 0 {
			h.organizationSCPs = []document{}
		}
	}
	return h
}

// load returns the named policies, and nil for no names.
func (p *Policy) load(policies []string) []document {
	if len(policies) == 0 {
		return nil
	}
	documents := make([]document, len(policies))
	for i, name := range policies {
		documents[i], _ = p.documents.Get(name)
	}
	return documents
}

// bindingsIn returns the holder's bindings for an account, or for the wildcard all, in order.
func (h *Holder) bindingsIn(account string) []binding {
	bindings, loaded := h.bindings[account]
	if !loaded {
		bindings = h.loadBindings(account)
		h.bindings[account] = bindings
	}
	return bindings
}

func (h *Holder) loadBindings(account string) []binding {
	var bindings []binding
	for group := range h.groups.All() {
		for permission := range h.policy.permissions.Group(audience{group, account}) {
			policies, _ := h.policy.sets.Get(permission.set)
			bindings = append(bindings, binding{permission, h.policy.load(policies)})
		}
	}
	slices.SortFunc(bindings, func(a, b binding) int {
		return cmp.Or(
			cmp.Compare(a.account, b.account),
			cmp.Compare(a.group, b.group),
			cmp.Compare(a.set, b.set))
	})
	return bindings
}
