package iam

import (
	"strings"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/model"
)

// delegatedRule is the rule of an allow that a delegation gives.
const delegatedRule = "DelegatedAdminAllow"

// evaluation is the state of one decision.
type evaluation struct {
	*evaluator
	*model.Question

	// resourceName is the text of resource.
	resourceName string
	resource     FRN
	// namespace is the action's [namespaceBit].
	namespace uint64
	// limits is the principal's listing, as far as it counts in the resource's account.
	limits *listing
}

// identityMatch is the deciding statement among a subject's identity policies.
type identityMatch struct {
	*statement

	// via is nil for an inline or attached policy.
	via *binding
}

// Decide says whether the subject may take the action on all the resources that an FRN names.
func (e *evaluator) Decide(question *model.Question, resource *model.Resource) decision.Decision {
	frn, err := ParseFRN(resource.Name())
	switch {
	case err != nil:
		return decision.Deny(decision.InvalidResource, err.Error())
	case question.Action == "" || strings.Contains(question.Action, wildcard):
		return decision.Deny(decision.InvalidResource, "a question names one action, without a star")
	case e.id == "":
		return decision.Deny(decision.InvalidSubject, "the entity names no principal")
	}
	current := evaluation{evaluator: e, Question: question, resourceName: resource.Name(), resource: frn, namespace: namespaceBit(question.Action)}
	verdict := current.decide()
	if verdict.Allowed && e.alias != nil {
		current.evaluator = e.alias
		if denial, denied := current.findDenial(); denied {
			return denial
		}
	}
	return verdict
}

// findDenial returns what would deny the request even if an identity policy allowed it.
func (e *evaluation) findDenial() (_ decision.Decision, denied bool) {
	verdict := e.decide()
	if verdict.Code == decision.NoMatch {
		return e.checkBoundary()
	}
	return verdict, !verdict.Allowed
}

func (e *evaluation) decide() decision.Decision {
	e.limits = e.listingIn(e.resource.account)
	switch s := e.policy.resources.evaluate(e); {
	case s.denies():
		return e.decidedBy(decision.ResourcePolicyDeny, s, nil)
	case s != nil:
		return e.decidedBy(decision.ResourcePolicyAllow, s, nil)
	case e.root && e.sameAccount():
		return e.allowAsRoot()
	}
	identity := e.evaluateIdentity()
	if identity.denies() {
		return e.decidedBy(decision.ExplicitDeny, identity.statement, identity.via)
	}
	if denial, denied := e.checkSCPs(); denied {
		return denial
	}
	if identity.statement == nil && !e.isDelegate() {
		return e.denyUnmatched()
	}
	if denial, denied := e.checkBoundary(); denied {
		return denial
	}
	if identity.statement == nil {
		return e.allowAsDelegate()
	}
	return e.decidedBy(decision.Allowed, identity.statement, identity.via)
}

// sameAccount reports whether the resource is in the subject's own account.
func (e *evaluation) sameAccount() bool { return e.resource.account == e.account }

// evaluateIdentity returns the first Deny, or else the first Allow that counts in the resource's account.
func (e *evaluation) evaluateIdentity() identityMatch {
	var allow identityMatch
	if s := e.evaluateAll(e.limits.own); s.denies() {
		return identityMatch{statement: s}
	} else if s != nil && e.sameAccount() {
		allow.statement = s
	}
	bindings := e.bindingsIn(e.resource.account)
	for n := range bindings {
		if s := e.evaluateAll(bindings[n].documents); s.denies() {
			return identityMatch{s, &bindings[n]}
		} else if allow.statement == nil && e.resource.account != wildcard {
			allow = identityMatch{s, &bindings[n]}
		}
	}
	return allow
}

// evaluateAll is [document.evaluate] for several documents.
func (e *evaluation) evaluateAll(documents []document) *statement {
	var allow *statement
	for _, document := range documents {
		if s := document.evaluate(e); s.denies() {
			return s
		} else if allow == nil {
			allow = s
		}
	}
	return allow
}

func (e *evaluation) checkSCPs() (_ decision.Decision, denied bool) {
	binding := e.scpsIn(e.resource.account, e.limits)
	inOrganization, inAccount := "no SCP of the principal's organization allows this", "no SCP of the principal's account allows this"
	if e.limits.account == "" {
		inOrganization, inAccount = "no SCP of the resource's organization allows this", "no SCP of the resource's account allows this"
	}
	if denial, denied := e.checkLimit(binding.ofOrganization, decision.SCPDeny, inOrganization); denied {
		return denial, true
	}
	return e.checkLimit(binding.ofAccount, decision.SCPDeny, inAccount)
}

func (e *evaluation) checkBoundary() (_ decision.Decision, denied bool) {
	return e.checkLimit(e.limits.boundary, decision.BoundaryDeny, "the principal's boundary does not allow this")
}

// checkLimit returns a denial if an SCP or a boundary denies the request, or does not allow it.
func (e *evaluation) checkLimit(limit []document, code decision.Code, detail string) (_ decision.Decision, denied bool) {
	switch s := e.evaluateAll(limit); {
	case s.denies():
		return e.decidedBy(code, s, nil), true
	case s != nil || limit == nil:
		return decision.Decision{}, false
	}
	denial := decision.Deny(code, detail)
	if e.Explain && e.explainsLimit(code) {
		denial.Nearest = e.nearest(limit)
	}
	return denial, true
}

func (e *evaluation) isDelegate() bool {
	if !e.root || e.limits.organization == "" || !IsDelegable(namespaceOf(e.Action), e.policy.delegable) {
		return false
	}
	_, delegated := e.policy.delegations.Get(e.delegation())
	return delegated && (e.resource.account == wildcard || e.policy.organizationOf(e.resource.account) == e.limits.organization)
}

func (e *evaluation) delegation() delegation {
	return delegation{e.limits.organization, e.account, namespaceOf(e.Action)}
}
