package iam

import (
	"slices"
	"strings"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/model"
)

// decidedBy returns the decision that a statement makes.
func (e *evaluation) decidedBy(code decision.Code, s *statement, via *binding) decision.Decision {
	answer := decision.Decision{Allowed: !s.deny, Code: code, Rule: s.rule, Object: s.object}
	if e.Explain {
		answer.Path = append(append([]string{e.id}, e.pathTo(code, s, via)...), "statement "+s.rule)
	}
	return answer
}

// pathTo returns the steps between the subject and a statement.
func (e *evaluation) pathTo(code decision.Code, s *statement, via *binding) []string {
	switch {
	case via != nil:
		return []string{
			"member of group " + via.group,
			"bound in account " + via.account + " to policy set " + via.set,
			"policy " + s.object.Key,
		}
	case s.object.Kind == ResourcePolicyKind.Name:
		return []string{"resource policy of " + s.object.Key}
	case !e.explainsLimit(code):
		return []string{"limited by its own account"}
	case code == decision.SCPDeny:
		return e.pathToSCP(s)
	case code == decision.BoundaryDeny:
		return []string{"boundary " + s.object.Key}
	case s.object.Kind == PrincipalKind.Name:
		return []string{"inline policy"}
	default:
		return []string{"attached policy " + s.object.Key}
	}
}

func (e *evaluation) pathToSCP(s *statement) []string {
	binding := e.scpsIn(e.resource.account, e.limits)
	path := []string{"in account " + binding.account}
	if e.limits.account == "" {
		path[0] = "has no account, so is limited as in account " + binding.account
	}
	if e.evaluateAll(binding.ofOrganization) == s {
		path = append(path, "in organization "+binding.organization)
	}
	return append(path, "SCP "+s.object.Key)
}

// explainsLimit reports whether an explanation may describe the policy of the subject's that gave a reason. The
// caller was admitted only for the resource's account, which may not be the subject's.
func (e *evaluation) explainsLimit(code decision.Code) bool {
	return e.sameAccount() || e.resource.account == wildcard || code == decision.SCPDeny && e.limits.account == ""
}

func (e *evaluation) allowAsRoot() decision.Decision {
	answer := decision.Decision{
		Allowed: true, Code: decision.RootUserBypass, Rule: "RootUserBypass",
		Object: decision.Object{Kind: PrincipalKind.Name, Key: e.id},
	}
	if e.Explain {
		answer.Path = []string{e.id, "root user of account " + e.account}
	}
	return answer
}

func (e *evaluation) allowAsDelegate() decision.Decision {
	d := e.delegation()
	answer := decision.Decision{
		Allowed: true, Code: decision.DelegatedAdmin, Rule: delegatedRule,
		Object: decision.Object{Kind: DelegationKind.Name, Key: joinKey(d.organization, d.account, d.namespace)},
	}
	if e.Explain {
		answer.Path = []string{e.id, "root user of account " + d.account, "delegate for " + d.namespace + " in organization " + d.organization}
	}
	return answer
}

func (e *evaluation) denyUnmatched() decision.Decision {
	if e.resource.account == wildcard {
		return decision.Deny(decision.NoMatch, "only a delegation can allow an action on all accounts")
	}
	denial := decision.Deny(decision.NoMatch, "no policy that counts in the resource's account allows this")
	if e.Explain {
		shared, _ := e.policy.resources.byFRN.Get(e.resourceName)
		documents := []document{shared}
		if e.sameAccount() {
			documents = append(documents, e.limits.own...)
		}
		for _, binding := range e.bindingsIn(e.resource.account) {
			documents = append(documents, binding.documents...)
		}
		denial.Nearest = e.nearest(documents)
	}
	return denial
}

// nearest returns the Allows that lack the least, among those that have the action or the resource.
func (e *evaluation) nearest(documents []document) []decision.Miss {
	type candidate struct {
		*statement

		lacks []string
	}
	var candidates []candidate
	seen := map[*statement]bool{}
	for _, document := range documents {
		for n := range document.statements {
			if s := &document.statements[n]; !s.deny && !seen[s] && (s.hasAction(e.Action) || s.hasResource(e.resource)) {
				seen[s] = true
				candidates = append(candidates, candidate{s, e.lacks(s)})
			}
		}
	}
	slices.SortStableFunc(candidates, func(a, b candidate) int { return len(a.lacks) - len(b.lacks) })
	var misses []decision.Miss
	for _, near := range candidates[:min(len(candidates), model.MaxNearest)] {
		misses = append(misses, decision.Miss{Rule: near.rule, Object: near.object, Missed: strings.Join(near.lacks, "; ")})
	}
	return misses
}

func (e *evaluation) lacks(s *statement) []string {
	var lacks []string
	if !s.hasPrincipal(e.evaluator) {
		lacks = append(lacks, "it is for other principals")
	}
	if !s.hasAction(e.Action) {
		lacks = append(lacks, "it is for other actions")
	}
	if !s.hasResource(e.resource) {
		lacks = append(lacks, "it does not cover the resource")
	}
	switch unmet := s.unmet(e); {
	case unmet == nil:
	case unmet.key == "":
		lacks = append(lacks, "its operator "+model.Quote(string(unmet.operator))+" is unknown")
	default:
		lacks = append(lacks, "its condition "+string(unmet.operator)+" on "+model.Quote(unmet.key)+" does not hold")
	}
	return lacks
}
