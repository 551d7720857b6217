package abac

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/model"
)

// DecideChain implements [model.ChainDecider], since a reason names the grants of all the subjects.
func (p *policy) DecideChain(subjects []*model.Subject, question *model.Question, resource *model.Resource) decision.Decision {
	chain := make([]*evaluator, len(subjects))
	for i, subject := range subjects {
		chain[i] = evaluatorOf(p, subject)
	}
	return p.decide(chain, question, resource)
}

func (e *evaluator) Decide(question *model.Question, resource *model.Resource) decision.Decision {
	return e.policy.decide([]*evaluator{e}, question, resource)
}

// decide ignores case in the action and in FQNs. The Rule of an allow lists the mappings, or registered
// resource values, whose grants were used, sorted and joined by ", ". Its Object is the first of them.
func (p *policy) decide(chain []*evaluator, q *model.Question, resource *model.Resource) decision.Decision {
	for _, e := range chain {
		if e.refusal != nil {
			return e.refusal.Decision()
		}
	}
	switch {
	case q.AnyAction:
		return p.decideAnyAction(chain, q, resource.Names)
	case len(chain) == 0:
		return decision.Deny(decision.InvalidSubject, "there is no subject entity; environment entities play no part in a decision")
	case q.Action == "":
		return decision.Deny(decision.InvalidResource, "the action is empty")
	case len(q.Action) > maxNameLength:
		return decision.Deny(decision.InvalidResource, "the action is longer than "+strconv.Itoa(maxNameLength)+" bytes")
	case strings.Contains(q.Action, "*"):
		return decision.Deny(decision.InvalidResource, "the action has a star: ask about one action")
	case len(resource.Names) == 0, resource.Type == registeredType && resource.Name() == "":
		return decision.Deny(decision.InvalidResource, "the resource has neither attribute values nor a registered resource value")
	}

	action, fqns := Lower(q.Action), resource.Names
	if resource.Type == registeredType {
		registered, err := p.findRegistered(resource.Name())
		if err != nil {
			return decision.Deny(decision.UnknownResource, err.Error())
		}
		if q.Explain && !q.Sees(objectOfValue(RegisteredResourceKind, registered.fqn)) {
			return p.decideUnexplained(chain, *q, resource)
		}
		fqns = registered.values[action]
		if len(fqns) == 0 {
			return decision.Deny(decision.NotEntitled, registered.fqn+" has no pair for the action "+model.Quote(action))
		}
	}
	values, problem := p.resolve(q, fqns)
	if problem != "" {
		return decision.Deny(decision.UnknownResource, problem)
	}
	d := checkEntitled(chain, action, values)
	if q.Explain && d.Code != decision.InvalidSubject {
		explain(&d, q, chain, action, values)
	}
	if !d.Allowed {
		return d
	}
	return p.withObligations(d, q, values)
}

// decideUnexplained answers a viewer that does not see the resource, all of whose reasons would tell of its pairs.
func (p *policy) decideUnexplained(chain []*evaluator, q model.Question, resource *model.Resource) decision.Decision {
	q.Explain = false
	d := p.decide(chain, &q, resource)
	return decision.Decision{Allowed: d.Allowed, Code: d.Code, Obligations: d.Obligations, Detail: model.Withheld}
}

// withObligations adds the obligations that fire to an allow, and denies if the caller cannot fulfil them all.
func (p *policy) withObligations(d decision.Decision, q *model.Question, values []*value) decision.Decision {
	d.Obligations = p.triggered(Lower(q.Action), values, q.CallerClientID)
	if missing := unmet(d.Obligations, q.Fulfillable); len(missing) > 0 {
		return decision.Decision{
			Code:        decision.ObligationUnmet,
			Detail:      "the caller cannot fulfil " + strings.Join(missing, ", "),
			Object:      objectOfValue(ObligationKind, missing[0]),
			Obligations: d.Obligations,
			Path:        d.Path,
		}
	}
	return d
}

// decideAnyAction answers as version 1 of the API does: a grant of any action counts, and there are no
// obligations. It allows an empty chain or an empty list of values; an unknown or inactive value always
// denies.
func (p *policy) decideAnyAction(chain []*evaluator, q *model.Question, values []string) decision.Decision {
	resolved, problem := p.resolve(q, values)
	if problem != "" {
		return decision.Deny(decision.UnknownResource, problem)
	}
	return checkEntitled(chain, anyAction, resolved)
}

// resolve returns active values, without repeats, ordered by attribute and then by rank. If an FQN names
// none, it returns the problem instead.
func (p *policy) resolve(q *model.Question, fqns []string) (values []*value, problem string) {
	values = make([]*value, len(fqns))
	for i, fqn := range fqns {
		values[i] = p.activeValue(Lower(fqn))
		if values[i] != nil {
			continue
		}
		if v, known := p.values.Get(Lower(fqn)); known && q.Sees(v.attribute.object()) {
			return nil, "the attribute value " + v.fqn + " is inactive"
		} else if known {
			return nil, model.Withheld
		}
		return nil, "there is no attribute value " + model.Quote(fqn)
	}
	slices.SortFunc(values, func(a, b *value) int {
		return cmp.Or(strings.Compare(a.attribute.fqn, b.attribute.fqn), cmp.Compare(a.rank, b.rank))
	})
	return slices.Compact(values), ""
}

// checkEntitled tests each subject against the rule of each attribute among the resolved values.
func checkEntitled(chain []*evaluator, action string, values []*value) decision.Decision {
	var grantors []string
	for position, e := range chain {
		for group := range byAttribute(values) {
			used, missing := e.applyRule(action, group)
			if len(missing) > 0 {
				return e.denial(position, action, group, missing)
			}
			grantors = append(grantors, used...)
		}
	}
	d := decision.Decision{Allowed: true, Code: decision.Allowed}
	d.Rule, d.Object = ruleOf(chain, grantors)
	return d
}

// byAttribute yields each run of resolved values that share an attribute.
func byAttribute(values []*value) iter.Seq[[]*value] {
	return func(yield func([]*value) bool) {
		for rest := values; len(rest) > 0; {
			count := 1
			for count < len(rest) && rest[count].attribute == rest[0].attribute {
				count++
			}
			if !yield(rest[:count]) {
				return
			}
			rest = rest[count:]
		}
	}
}

// applyRule tests values of one attribute. It returns the grantors that it
// used, and the values that are missing if the rule fails.
func (e *evaluator) applyRule(action string, values []*value) (grantors []string, missing []*value) {
	rule := values[0].attribute.rule
	if rule == hierarchy {
		values = values[:1] // The highest.
	}
	for _, v := range values {
		switch name := e.grantor(action, v); {
		case name == "":
			missing = append(missing, v)
		case rule == anyOf:
			return []string{name}, nil
		default:
			grantors = append(grantors, name)
		}
	}
	return grantors, missing
}

// denial says why a subject fails the rule for some values of one attribute.
func (e *evaluator) denial(position int, action string, values, missing []*value) decision.Decision {
	if e.asGiven != nil {
		if _, stillMissing := e.asGiven.applyRule(action, values); len(stillMissing) == 0 {
			return decision.Deny(decision.InvalidSubject, "a not_in depends on claims that cannot be read: "+e.objects[0].unread.Cause)
		}
	}
	return decision.Deny(decision.NotEntitled, describeMissing(e, position, action, missing))
}

func describeMissing(e *evaluator, position int, action string, missing []*value) string {
	entity, a := e.nameAt(position), missing[0].attribute
	if action == anyAction {
		action = "a grant"
	}
	conjunction, suffix := " and ", ""
	if a.rule == anyOf {
		conjunction = " or "
	} else if a.rule == hierarchy && missing[0].rank > 0 {
		suffix = " or above"
	}
	names := make([]string, 0, len(missing))
	for _, v := range missing {
		names = append(names, v.name())
	}
	return fmt.Sprintf("%s lacks %s on %s%s in %s (%s)", entity, action, strings.Join(names, conjunction), suffix, a.fqn, a.rule)
}

// triggered returns the sorted FQNs of the obligation values that fire.
func (p *policy) triggered(action string, values []*value, callerClientID string) []string {
	var fired []string
	for _, v := range values {
		for _, clientID := range slices.Compact([]string{"", callerClientID}) {
			for fqn := range p.obligations.Group(trigger{pair{action, v.fqn}, clientID}) {
				fired = append(fired, fqn)
			}
		}
	}
	return sortedSet(fired)
}

// unmet returns those of the sorted obligations that are not fulfillable.
func unmet(obligations, fulfillable []string) []string {
	if len(obligations) == 0 {
		return nil
	}
	missing := slices.Clone(obligations)
	for _, fqn := range fulfillable {
		if len(fqn) > maxFQNLength { // The list comes again with every resource, so do not fold what cannot match.
			continue
		}
		if i, found := slices.BinarySearch(obligations, Lower(fqn)); found {
			missing[i] = ""
		}
	}
	return slices.DeleteFunc(missing, func(fqn string) bool { return fqn == "" })
}
