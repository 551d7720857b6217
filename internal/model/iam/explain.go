package iam

import (
	"slices"
	"strings"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/model"
)

// ruled returns the decision that a statement makes.
func (i *inquiry) ruled(code decision.Code, s *statement, via *binding) decision.Decision {
	verdict := decision.Decision{Allowed: !s.deny, Code: code, Rule: s.rule, Object: s.object}
	if i.Explain {
		verdict.Path = append(append([]string{i.id}, i.route(code, s, via)...), "statement "+s.rule)
	}
	return verdict
}

// route returns the steps between the holder and a statement.
func (i *inquiry) route(code decision.Code, s *statement, via *binding) []string {
	switch {
	case via != nil:
		return []string{
			"member of group " + via.group,
			"bound in account " + via.account + " to policy set " + via.set,
			"policy " + s.object.Key,
		}
	case s.object.Kind == ResourcePolicyKind.Name:
		return []string{"resource policy of " + s.object.Key}
	case !i.showsOwn():
		return []string{"limited by its own account"}
	case code == decision.SCPDeny && i.hearAll(i.organizationSCPs) == s:
		return []string{"in account " + i.account, "in organization " + i.home.organization, "SCP " + s.object.Key}
	case code == decision.SCPDeny:
		return []string{"in account " + i.account, "SCP " + s.object.Key}
	case code == decision.BoundaryDeny:
		return []string{"boundary " + s.object.Key}
	case s.object.Kind == PrincipalKind.Name:
		return []string{"inline policy"}
	default:
		return []string{"attached policy " + s.object.Key}
	}
}

// showsOwn reports whether an explanation may tell of the holder's own account.
// Who asks was admitted for the resource's account, which may be another.
func (i *inquiry) showsOwn() bool { return i.atHome() || i.resource.account == wildcard }

func (i *inquiry) asRoot() decision.Decision {
	verdict := decision.Decision{
		Allowed: true, Code: decision.RootUserBypass, Rule: "RootUserBypass",
		Object: decision.Object{Kind: PrincipalKind.Name, Key: i.id},
	}
	if i.Explain {
		verdict.Path = []string{i.id, "root user of account " + i.account}
	}
	return verdict
}

func (i *inquiry) asDelegate() decision.Decision {
	d := i.delegation()
	verdict := decision.Decision{
		Allowed: true, Code: decision.DelegatedAdmin, Rule: delegatedRule,
		Object: decision.Object{Kind: DelegationKind.Name, Key: joinKey(d.organization, d.account, d.namespace)},
	}
	if i.Explain {
		verdict.Path = []string{i.id, "root user of account " + d.account, "delegate for " + d.namespace + " in organization " + d.organization}
	}
	return verdict
}

func (i *inquiry) unmatched() decision.Decision {
	if i.resource.account == wildcard {
		return decision.Deny(decision.NoMatch, "only a delegation can allow an action on all accounts")
	}
	refusal := decision.Deny(decision.NoMatch, "no policy that counts in the resource's account allows this")
	if i.Explain {
		shared, _ := i.policy.resources.byFRN.Get(i.Resource)
		documents := []document{shared}
		if i.atHome() {
			documents = append(documents, i.own...)
		}
		for _, binding := range i.bindingsIn(i.resource.account) {
			documents = append(documents, binding.documents...)
		}
		refusal.Nearest = i.nearest(documents)
	}
	return refusal
}

// nearest returns the Allows that lack the least, among those that have the action or the resource.
func (i *inquiry) nearest(documents []document) []decision.Miss {
	type candidate struct {
		*statement

		lacks []string
	}
	var candidates []candidate
	seen := map[*statement]bool{}
	for _, document := range documents {
		for n := range document.statements {
			if s := &document.statements[n]; !s.deny && !seen[s] && (s.hasAction(i.Action) || s.hasResource(i.resource)) {
				seen[s], candidates = true, append(candidates, candidate{s, i.lacks(s)})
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

func (i *inquiry) lacks(s *statement) []string {
	var lacks []string
	if !s.hasPrincipal(i.Holder) {
		lacks = append(lacks, "it is for other principals")
	}
	if !s.hasAction(i.Action) {
		lacks = append(lacks, "it is for other actions")
	}
	if !s.hasResource(i.resource) {
		lacks = append(lacks, "it does not cover the resource")
	}
	switch unmet := s.unmet(i); {
	case unmet == nil:
	case unmet.key == "":
		lacks = append(lacks, "its operator "+model.Quote(string(unmet.operator))+" is unknown")
	default:
		lacks = append(lacks, "its condition "+string(unmet.operator)+" on "+model.Quote(unmet.key)+" does not hold")
	}
	return lacks
}
