package model

import "github.com/postern-authz/postern/decision"

// aliasEvaluator adds the denies on a subject's alias to its own decisions.
type aliasEvaluator struct {
	own    Evaluator
	policy Policy
	alias  *Subject
}

// withAlias keeps the lists that own offers. They need no change, as a decision confirms each candidate.
func withAlias(own Evaluator, policy Policy, alias *Subject) Evaluator {
	both := &aliasEvaluator{own, policy, alias}
	resources, listsResources := own.(ResourceLister)
	actions, listsActions := own.(ActionLister)
	switch {
	case listsResources && listsActions:
		return struct {
			Evaluator
			ResourceLister
			ActionLister
		}{both, resources, actions}
	case listsResources:
		return struct {
			Evaluator
			ResourceLister
		}{both, resources}
	case listsActions:
		return struct {
			Evaluator
			ActionLister
		}{both, actions}
	default:
		return both
	}
}

func (e *aliasEvaluator) Decide(question *Question, resource *Resource) decision.Decision {
	verdict := e.own.Decide(question, resource)
	if !verdict.Allowed {
		return verdict
	}
	// The other denials say only that the alias is not granted this, or is not known at all.
	other := e.alias.Evaluator(e.policy).Decide(question, resource)
	if other.Code == decision.ExplicitDeny || other.Code == decision.ResourcePolicyDeny || other.Code == decision.Error {
		return other
	}
	return verdict
}
