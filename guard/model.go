package guard

import (
	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/lib/custom"
)

// This file has what a policy with its own Casbin model needs beyond a built-in one.

// WithAuditClaims adds the caller's claims to the records while the policy's model, or the
// shadow's, reads claims. Replay needs them. They may be personal data.
func WithAuditClaims() Option {
	return optionFunc(func(s *settings) { s.auditClaims = true })
}

// customOf returns nil for a policy with a built-in model.
func customOf(policy *casbin.Policy) *custom.Policy {
	if policy == nil {
		return nil
	}
	return custom.Of(policy)
}

// recordClaims adds the claims on which a decision may depend, or notes that they are left out.
func (g *Guard) recordClaims(subject *audit.Subject, caller *identity.Principal) {
	if g.auditClaims {
		subject.Claims = caller.Claims
	} else {
		subject.ClaimsWithheld = true
	}
}

// takesMethod reports whether the rules get a route's HTTP method in place of an action, as in Casbin's
// RESTful model. They do if they name any, and the request is still the route's path and default action.
func (b backend) takesMethod(target target, resourceType, action string) bool {
	return target.method != "" && resourceType == target.path && action == target.action && customOf(b.Policy).TakesHTTPMethods()
}

// actionFor returns an action as the rules name it.
func (b backend) actionFor(target target, resourceType, action string) string {
	if b.takesMethod(target, resourceType, action) {
		return target.method
	}
	return action
}

// heedDefaultAction keeps a deny on "delete" in force for a request that was allowed as DELETE.
func (b backend) heedDefaultAction(target target, request Request, verdict decision.Decision) decision.Decision {
	if !verdict.Allowed || !b.takesMethod(target, request.ResourceType, request.Action) {
		return verdict
	}
	deny, denied := customOf(b.Policy).DenyByAction(custom.Request{
		Subjects: subjectsOf(request.Caller), Claims: request.Caller.Claims,
		ResourceType: request.ResourceType, Action: request.Action, Dimensions: request.Dimensions,
	})
	if denied {
		return deny
	}
	return verdict
}
