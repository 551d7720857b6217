package iam

import (
	"strings"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/decision"
)

// delegatedRule is the rule of an allow that a delegation gives.
const delegatedRule = "DelegatedAdminAllow"

// Question asks whether a holder may take an action on all the resources that an FRN names.
type Question struct {
	Action, Resource string
	// Context is for conditions. It may be nil, and must not change while the holder is in use.
	Context *structpb.Struct
	// Delegable lists the namespaces that may be delegated besides audit and quota.
	Delegable []string
	// Explain asks for the decision's path and nearest rules.
	Explain bool
}

// inquiry is a question while it is being answered.
type inquiry struct {
	*Holder
	Question

	resource FRN
	// namespace is the action's [namespaceBit].
	namespace uint64
}

// finding is the statement that speaks for a holder's identity policies.
type finding struct {
	*statement

	// via is nil for a policy of the holder's own.
	via *binding
}

// Decide answers a question about the holder.
func (h *Holder) Decide(question Question) decision.Decision {
	resource, err := ParseFRN(question.Resource)
	switch {
	case err != nil:
		return decision.Deny(decision.InvalidResource, err.Error())
	case question.Action == "" || strings.Contains(question.Action, wildcard):
		return decision.Deny(decision.InvalidResource, "a question names one action, without a star")
	case h.id == "":
		return decision.Deny(decision.InvalidSubject, "the entity names no principal")
	}
	i := inquiry{Holder: h, Question: question, resource: resource, namespace: namespaceBit(question.Action)}
	return i.decide()
}

func (i *inquiry) decide() decision.Decision {
	if s := i.policy.resources.hear(i); s.denies() {
		return i.ruled(decision.ResourcePolicyDeny, s, nil)
	} else if s != nil {
		return i.ruled(decision.ResourcePolicyAllow, s, nil)
	}
	if i.root && i.atHome() {
		return i.asRoot()
	}
	identity := i.hearIdentity()
	if identity.denies() {
		return i.ruled(decision.ExplicitDeny, identity.statement, identity.via)
	}
	if refusal, refused := i.exceeds(i.organizationSCPs, decision.SCPDeny, "no SCP of the principal's organization allows this"); refused {
		return refusal
	}
	if refusal, refused := i.exceeds(i.accountSCPs, decision.SCPDeny, "no SCP of the principal's account allows this"); refused {
		return refusal
	}
	if identity.statement == nil && !i.isDelegate() {
		return i.unmatched()
	}
	if refusal, refused := i.exceeds(i.boundaryPolicy, decision.BoundaryDeny, "the principal's boundary does not allow this"); refused {
		return refusal
	}
	if identity.statement == nil {
		return i.asDelegate()
	}
	return i.ruled(decision.Allowed, identity.statement, identity.via)
}

// atHome reports whether the resource is in the holder's own account.
func (i *inquiry) atHome() bool { return i.resource.account == i.account }

// hearIdentity returns the first Deny, or else the first Allow that counts in the resource's account.
func (i *inquiry) hearIdentity() finding {
	var allow finding
	if s := i.hearAll(i.own); s.denies() {
		return finding{statement: s}
	} else if s != nil && i.atHome() {
		allow.statement = s
	}
	bindings := i.bindingsIn(i.resource.account)
	for n := range bindings {
		if s := i.hearAll(bindings[n].documents); s.denies() {
			return finding{s, &bindings[n]}
		} else if allow.statement == nil && i.resource.account != wildcard {
			allow = finding{s, &bindings[n]}
		}
	}
	return allow
}

// hearAll is [document.hear] for several documents.
func (i *inquiry) hearAll(documents []document) *statement {
	var allow *statement
	for _, document := range documents {
		if s := document.hear(i); s.denies() {
			return s
		} else if allow == nil {
			allow = s
		}
	}
	return allow
}

// exceeds returns the refusal of a limit that denies the request, or does not allow it.
func (i *inquiry) exceeds(limit []document, code decision.Code, detail string) (_ decision.Decision, refused bool) {
	switch s := i.hearAll(limit); {
	case s.denies():
		return i.ruled(code, s, nil), true
	case s != nil || limit == nil:
		return decision.Decision{}, false
	}
	refusal := decision.Deny(code, detail)
	if i.Explain && i.showsOwn() {
		refusal.Nearest = i.nearest(limit)
	}
	return refusal, true
}

func (i *inquiry) isDelegate() bool {
	if !i.root || i.home.organization == "" || !IsDelegable(namespaceOf(i.Action), i.Delegable) {
		return false
	}
	_, delegated := i.policy.delegations.Get(i.delegation())
	target, _ := i.policy.accounts.Get(i.resource.account)
	return delegated && (i.resource.account == wildcard || target.organization == i.home.organization)
}

func (i *inquiry) delegation() delegation {
	return delegation{i.home.organization, i.account, namespaceOf(i.Action)}
}
