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
	// organization is that of the principal's account, if any. Under either name, the account "*" stands for its accounts.
	organization string
	// listing is what follows from the principal's own object. It is zero if there is none.
	listing listing
	// resourceSCPs are those of the last resource's account. They bind a principal that has no account.
	resourceSCPs scps

	bindings    map[string][]binding
	globResults map[globInput]bool

	// alias is the principal under its second name, or nil. isAlias is set in that one.
	alias   *evaluator
	isAlias bool
}

// listing holds a listed principal's own policies and limits. A nil limit does not restrict, and an empty one allows nothing.
type listing struct {
	scps

	// own is the inline and attached policies.
	own, boundary []document
}

// scps are the limits of an account.
type scps struct {
	account, organization     string
	ofOrganization, ofAccount []document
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
		e.alias.organization, e.alias.isAlias = e.organization, true
	}
	return e
}

func (p *policy) newEvaluator(subject *model.Subject) *evaluator {
	found, _ := p.members.Get(subject.Principal)
	e := &evaluator{member: found, policy: p, id: subject.Principal, bindings: map[string][]binding{}, globResults: map[globInput]bool{}}
	if !e.listed {
		return e
	}
	e.listing = listing{scps: p.loadSCPs(e.account), own: p.load(e.policies), boundary: p.load(e.boundary)}
	e.organization = e.listing.organization
	if !e.inline.isEmpty() {
		e.listing.own = append(e.listing.own, e.inline)
	}
	return e
}

func (p *policy) loadSCPs(id string) scps {
	found, _ := p.accounts.Get(id)
	loaded := scps{account: id, organization: found.organization, ofAccount: p.load(found.scps)}
	if found.organization != "" {
		names, _ := p.organizations.Get(found.organization)
		loaded.ofOrganization = p.load(names)
		if len(names) == 0 {
			loaded.ofOrganization = []document{}
		}
	}
	return loaded
}

func (p *policy) organizationOf(id string) string {
	found, _ := p.accounts.Get(id)
	return found.organization
}

// noListing is shared, and never written.
var noListing listing

// listingIn returns the principal's listing if that counts in an account, and otherwise an empty one.
func (e *evaluator) listingIn(account string) *listing {
	home := e.listing.organization
	switch {
	case e.scope == InAllAccounts, account == e.account:
	case account == wildcard && home == e.organization && (home != "" || !e.isAlias):
	case e.scope == InOrganization && home != "" && home == e.policy.organizationOf(account):
	default:
		return &noListing
	}
	return &e.listing
}

// scpsIn returns the SCPs that bind the principal in an account, given its listing there.
func (e *evaluator) scpsIn(account string, listed *listing) *scps {
	// Most second names are not listed, and must not take the first one out of its account.
	if listed.account != "" || e.isAlias && (!e.listed || e.account != "") {
		return &listed.scps
	}
	if e.resourceSCPs.account != account {
		e.resourceSCPs = e.policy.loadSCPs(account)
	}
	return &e.resourceSCPs
}

// wildcardIncludes reports whether the account "*" stands for an account, in a question about this principal.
func (e *evaluator) wildcardIncludes(account string) bool {
	return e.organization == "" || e.organization == e.policy.organizationOf(account)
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

// bindingsIn returns the subject's bindings in an account, sorted. The wildcard selects every account that it stands for.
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
			if account == wildcard && !e.wildcardIncludes(permission.account) {
				continue
			}
			policies, _ := e.policy.sets.Get(permission.set)
			bindings = append(bindings, binding{permission, e.policy.load(policies)})
		}
	}
	slices.SortFunc(bindings, func(a, b binding) int {
		return cmp.Or(cmp.Compare(a.account, b.account), cmp.Compare(a.group, b.group), cmp.Compare(a.set, b.set))
	})
	return bindings
}
