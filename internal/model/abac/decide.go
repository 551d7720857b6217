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

// Question asks whether a chain of entities may take an action on a resource.
// Case is ignored in the action and in FQNs.
type Question struct {
	// Holders are the subject entities of the chain. Each must pass alone.
	Holders []*Holder
	Action  string
	// The resource is either Values, the FQNs of its attribute values, or
	// Registered, the FQN of a registered resource value.
	Values     []string
	Registered string
	// CallerClientID selects the triggers that are scoped to a client.
	CallerClientID string
	// Fulfillable lists the FQNs of the obligation values that the caller can fulfil.
	Fulfillable []string
	// Explain asks for the decision's path, or its nearest mappings.
	Explain bool
}

// Decide answers a question. The Rule of an allow lists the mappings, or
// registered resource values, whose grants were used, sorted and joined by ", ".
// Its Object is the first of them.
func (p *Policy) Decide(q Question) decision.Decision {
	switch {
	case len(q.Holders) == 0:
		return decision.Deny(decision.InvalidSubject, "there is no subject entity; environment entities play no part in a decision")
	case q.Action == "":
		return decision.Deny(decision.InvalidResource, "the action is empty")
	case len(q.Action) > maxNameLength:
		return decision.Deny(decision.InvalidResource, "the action is longer than "+strconv.Itoa(maxNameLength)+" bytes")
	case strings.Contains(q.Action, "*"):
		return decision.Deny(decision.InvalidResource, "the action has a star: ask about one action")
	case len(q.Values) == 0 && q.Registered == "":
		return decision.Deny(decision.InvalidResource, "the resource has neither attribute values nor a registered resource value")
	case len(q.Values) > 0 && q.Registered != "":
		return decision.Deny(decision.InvalidResource, "the resource has both attribute values and a registered resource value")
	}

	action, fqns := Lower(q.Action), q.Values
	if q.Registered != "" {
		registered, err := p.findRegistered(q.Registered)
		if err != nil {
			return decision.Deny(decision.UnknownResource, err.Error())
		}
		if fqns = registered.values[action]; len(fqns) == 0 {
			return decision.Deny(decision.NotEntitled, registered.fqn+" has no pair for the action "+model.Quote(action))
		}
	}
	values, fault := p.resolve(fqns)
	if fault != "" {
		return decision.Deny(decision.UnknownResource, fault)
	}
	d := p.judge(q.Holders, action, values)
	if q.Explain {
		p.explain(&d, q.Holders, action, values)
	}
	if !d.Allowed {
		return d
	}
	d.Obligations = p.triggered(action, values, q.CallerClientID)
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

// DecideAnyAction answers as version 1 of the API does: a grant of any action
// counts, and there are no obligations. With no holders or no values nothing is
// lacking, so it allows; an unknown or inactive value always denies.
func (p *Policy) DecideAnyAction(holders []*Holder, values []string) decision.Decision {
	resolved, fault := p.resolve(values)
	if fault != "" {
		return decision.Deny(decision.UnknownResource, fault)
	}
	return p.judge(holders, anyAction, resolved)
}

// resolve returns active values, without repeats, ordered by attribute and then
// by rank. If an FQN names none, fault says so.
func (p *Policy) resolve(fqns []string) (values []*value, fault string) {
	values = make([]*value, len(fqns))
	for i, fqn := range fqns {
		if values[i] = p.activeValue(Lower(fqn)); values[i] != nil {
			continue
		}
		if v, known := p.values.Get(Lower(fqn)); known {
			return nil, "the attribute value " + v.fqn + " is inactive"
		}
		return nil, "there is no attribute value " + model.Quote(fqn)
	}
	slices.SortFunc(values, func(a, b *value) int {
		return cmp.Or(strings.Compare(a.attribute.fqn, b.attribute.fqn), cmp.Compare(a.rank, b.rank))
	})
	return slices.Compact(values), ""
}

// judge holds each entity to the rule of each attribute among the resolved values.
func (p *Policy) judge(holders []*Holder, action string, values []*value) decision.Decision {
	var grantors []string
	for position, h := range holders {
		if !p.made(h) {
			return decision.Deny(decision.Error, "an entity was not prepared by this revision of the policy")
		}
		for group := range byAttribute(values) {
			var missing []*value
			if grantors, missing = p.applyRule(h, action, group, grantors); len(missing) > 0 {
				return decision.Deny(decision.NotEntitled, describeLack(h, position, action, missing))
			}
		}
	}
	grantors = sortedSet(grantors)
	d := decision.Decision{Allowed: true, Code: decision.Allowed, Rule: strings.Join(grantors, ", ")}
	if len(grantors) > 0 {
		d.Object = objectOfGrantor(holders, grantors[0])
	}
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

// applyRule tests values of one attribute. It appends the grantors that it
// used, and returns the values that are missing if the rule fails.
func (p *Policy) applyRule(h *Holder, action string, values []*value, grantors []string) (_ []string, missing []*value) {
	rule := values[0].attribute.rule
	if rule == hierarchy {
		values = values[:1] // The highest.
	}
	for _, v := range values {
		switch name := p.grantor(h, action, v); {
		case name == "":
			missing = append(missing, v)
		case rule == anyOf:
			return append(grantors, name), nil
		default:
			grantors = append(grantors, name)
		}
	}
	return grantors, missing
}

func describeLack(h *Holder, position int, action string, missing []*value) string {
	entity, a := h.nameAt(position), missing[0].attribute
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
func (p *Policy) triggered(action string, values []*value, callerClientID string) []string {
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
