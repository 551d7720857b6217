package apps

import (
	"fmt"
	"iter"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/decision"
)

// Question asks about an action on a resource of the subject's tenant.
type Question struct {
	Action   string
	Resource Resource
	// ActionAttributes and Context are for conditions. Either may be nil.
	ActionAttributes, Context *structpb.Struct
	Now                       time.Time
	// Explain asks for the decision's path and nearest rules.
	Explain bool
}

// Resource is a resource as a question names it.
type Resource struct {
	Name string
	// Type may be left out for a registered resource.
	Type string
	// Attributes are laid over the stored ones. They may be nil.
	Attributes *structpb.Struct
}

// maxScan is the number of rules up to which the choice of an index does not matter.
const maxScan = 16

// match is a rule that applies unless its condition says otherwise.
type match struct {
	*rule

	via route
}

// Decide answers a question.
func (s *Subject) Decide(question *Question) decision.Decision {
	if !isAction(question.Action) {
		return decision.Deny(decision.InvalidResource, "the action must be one name, without a star")
	}
	target, refusal := s.admit(question.Resource)
	if refusal.Code != "" {
		return refusal
	}
	matches := s.matches(question.Action, &target)
	return s.judge(question, &target, matches)
}

func isAction(name string) bool { return name != "" && !strings.Contains(name, "*") }

// admit finds a resource. The refusal has a code if no policy need be looked at.
func (s *Subject) admit(named Resource) (_ resource, refusal decision.Decision) {
	switch {
	case s.who.Principal == "":
		return resource{}, decision.Deny(decision.InvalidSubject, "the entity names no principal")
	case s.tenantName == "" || named.Name == "":
		return resource{}, decision.Deny(decision.InvalidResource, "a resource needs a tenant and a name")
	case len(named.Name) > maxNameBytes:
		return resource{}, decision.Deny(decision.InvalidResource, fmt.Sprintf("the resource's name is longer than %d bytes", maxNameBytes))
	case s.tenant == nil:
		return resource{}, decision.Deny(decision.UnknownResource, fmt.Sprintf("there is no tenant %.100q", s.tenantName))
	}
	target, missing := s.tenant.find(named)
	switch {
	case missing != "":
		return resource{}, decision.Deny(decision.UnknownResource, missing)
	case len(s.routes) == 0:
		return resource{}, decision.Deny(decision.UnknownSubject, "the tenant has no such subject, or it is deleted")
	default:
		return target, refusal
	}
}

// find returns a resource, or else says why there is none.
func (t *tenant) find(named Resource) (_ resource, missing string) {
	if registered, _ := t.resources.Get(named.Name); registered.isRegistered() {
		if named.Type != "" && named.Type != registered.resourceType {
			return resource{}, fmt.Sprintf("the resource is registered with the type %.100q", registered.resourceType)
		}
		return registered, ""
	}
	if application, ok := t.openTypes.Get(named.Type); ok {
		return resource{application: application, resourceType: named.Type}, ""
	}
	return resource{}, "the resource is not registered, and is not of an open type"
}

// matches returns the rules for the subject, action and resource, in order
// of precedence. Each of the three has an index, and it walks the shortest.
func (s *Subject) matches(action string, target *resource) []match {
	var matches []match
	t := s.tenant
	consider := func(r *rule) {
		if r.names(action) && r.covers(target) {
			if via, held := s.routeTo(r); held {
				matches = append(matches, match{r, via})
			}
		}
	}
	linked := target.rules.Len() + t.linked.Len(target.application) + t.linked.Len(wholeTenant)
	named := linked
	if min(linked, s.held) > maxScan {
		named = t.byAction.Len(action) + t.byAction.Len(anyAction)
	}
	switch {
	case s.held < min(linked, named)*(1+len(s.routes)/maxScan): // The other walks try every route for each rule.
		for r, via := range s.rules() {
			if r.names(action) && r.covers(target) {
				matches = append(matches, match{r, via})
			}
		}
	case named < linked:
		for _, name := range [...]string{action, anyAction} {
			for _, r := range t.byAction.Group(name) {
				consider(r)
			}
		}
	default:
		for r := range t.covering(target) {
			consider(r)
		}
	}
	// The sort is stable so that a rule keeps its first route.
	slices.SortStableFunc(matches, func(a, b match) int { return precedence(a.rule, b.rule) })
	return slices.CompactFunc(matches, func(a, b match) bool { return a.rule == b.rule })
}

// covering yields the rules that are linked to a resource, once for each link.
func (t *tenant) covering(target *resource) iter.Seq[*rule] {
	return func(yield func(*rule) bool) {
		for _, r := range target.rules.All() {
			if !yield(r) {
				return
			}
		}
		for _, link := range [...]node{target.application, wholeTenant} {
			for _, r := range t.linked.Group(link) {
				if !yield(r) {
					return
				}
			}
		}
	}
}

// judge lets the first of the matches that applies decide.
func (s *Subject) judge(question *Question, target *resource, matches []match) decision.Decision {
	var (
		known  *facts
		detail string
	)
	for _, m := range matches {
		var fault error
		if m.condition != nil {
			if known == nil {
				known = s.factsOf(question, target)
			}
			var holds bool
			if holds, fault = m.condition.holds(known); fault != nil && (m.denies || detail == "") {
				detail = fmt.Sprintf("the condition of %.100q could not be evaluated: %.200v", m.name, fault)
			}
			if !holds && (fault == nil || !m.denies) {
				continue
			}
		}
		verdict := decision.Decision{Allowed: true, Code: decision.Allowed, Rule: m.name, Object: m.object(), Access: s.access(m.via)}
		if m.denies {
			verdict.Allowed, verdict.Code = false, decision.ExplicitDeny
		}
		if fault != nil {
			verdict.Detail = detail
		}
		if question.Explain {
			verdict.Path = s.pathOf(m, target, question.Resource.Name)
		}
		return verdict
	}
	verdict := decision.Deny(decision.NoMatch, detail)
	if question.Explain {
		verdict.Nearest = s.nearest(question, target)
	}
	return verdict
}
