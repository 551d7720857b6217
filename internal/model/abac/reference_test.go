package abac_test

import (
	"fmt"
	"slices"
	"strings"

	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model"
)

// reference evaluates a policy the plain way: it flattens the claims, tests
// every mapping and searches every list.
type reference struct{ *posternv1.Abac }

// flatten stores each scalar under every path that spells its place.
func flatten(path string, value any, leaves map[string][]string) {
	switch value := value.(type) {
	case nil:
	case map[string]any:
		for key, field := range value {
			flatten(path+"."+key, field, leaves)
		}
	case []any:
		for i, element := range value {
			flatten(path+"[]", element, leaves)
			flatten(fmt.Sprintf("%s[%d]", path, i), element, leaves)
		}
	default:
		leaves[path] = append(leaves[path], fmt.Sprint(value))
	}
}

func plainHolds(when []*posternv1.ConditionGroup, claims map[string]any) bool {
	leaves := map[string][]string{}
	flatten("", claims, leaves)
	holds := func(c *posternv1.Condition) bool {
		path := strings.TrimSuffix(c.GetSelector(), "[]")
		for _, leaf := range slices.Concat(leaves[path], leaves[path+"[]"]) {
			if slices.Contains(c.GetNotIn(), leaf) {
				return false
			}
			if slices.Contains(c.GetIn(), leaf) || slices.ContainsFunc(c.GetInContains(), func(part string) bool { return strings.Contains(leaf, part) }) {
				return true
			}
		}
		return len(c.GetNotIn()) > 0
	}
	for _, group := range when {
		if slices.ContainsFunc(group.GetAll(), func(c *posternv1.Condition) bool { return !holds(c) }) ||
			len(group.GetAny()) > 0 && !slices.ContainsFunc(group.GetAny(), holds) {
			return false
		}
	}
	return len(when) > 0
}

func (r reference) namespaceIsActive(name string) bool {
	return slices.ContainsFunc(r.GetNamespaces(), func(n *posternv1.Namespace) bool { return n.GetName() == name && !n.GetInactive() })
}

// find returns the attribute and rank of an active value, or nil.
func (r reference) find(fqn string) (*posternv1.Attribute, int) {
	for _, a := range r.GetAttributes() {
		for rank, name := range a.GetValues() {
			if fqn == "https://"+a.GetNamespace()+"/attr/"+a.GetName()+"/value/"+name &&
				r.namespaceIsActive(a.GetNamespace()) && !a.GetInactive() && !slices.Contains(a.GetInactiveValues(), name) {
				return a, rank
			}
		}
	}
	return nil, 0
}

func (r reference) pairs(fqn string) (pairs []*posternv1.RegisteredResource_Pair, ok bool) {
	matches := 0
	for _, resource := range r.GetRegisteredResources() {
		for _, value := range resource.GetValues() {
			path := "reg_res/" + resource.GetName() + "/value/" + value.GetValue()
			if resource.GetNamespace() == "" && fqn == "https://"+path {
				return value.GetPairs(), true
			}
			if fqn == "https://"+path || fqn == "https://"+resource.GetNamespace()+"/"+path {
				matches++
				pairs, ok = value.GetPairs(), r.namespaceIsActive(resource.GetNamespace())
			}
		}
	}
	return pairs, ok && matches == 1
}

// granted returns the FQNs on which a subject has an action, or any action if that is empty.
func (r reference) granted(s model.Subject, action string) []string {
	var values []string
	pairs, _ := r.pairs(s.Registered)
	for _, pair := range pairs {
		if action == "" || pair.GetAction() == action {
			values = append(values, pair.GetValue())
		}
	}
	for _, mapping := range r.GetSubjectMappings() {
		when := mapping.GetWhen()
		for _, set := range r.GetConditionSets() {
			if set.GetName() == mapping.GetConditionSet() {
				when = set.GetWhen()
			}
		}
		for _, properties := range s.Properties {
			if (action == "" || slices.Contains(mapping.GetActions(), action)) && plainHolds(when, properties.AsMap()) {
				values = append(values, mapping.GetValue())
			}
		}
	}
	return values
}

// covers reports whether a grant on one value counts for another.
func (r reference) covers(granted, wanted string) bool {
	a, grantedRank := r.find(granted)
	b, wantedRank := r.find(wanted)
	return a == b && (grantedRank == wantedRank || a.GetRule() == "HIERARCHY" && grantedRank < wantedRank)
}

func (r reference) entitled(subjects []model.Subject, action string, values []string) decision.Code {
	for _, fqn := range values {
		if a, _ := r.find(fqn); a == nil {
			return decision.UnknownResource
		}
	}
	for _, s := range subjects {
		granted := r.granted(s, action)
		held, wanted := map[*posternv1.Attribute]int{}, map[*posternv1.Attribute]int{}
		for _, fqn := range values {
			a, _ := r.find(fqn)
			wanted[a]++
			if slices.ContainsFunc(granted, func(grant string) bool { return r.covers(grant, fqn) }) {
				held[a]++
			}
		}
		for a := range wanted {
			if held[a] == 0 || a.GetRule() != "ANY_OF" && held[a] < wanted[a] {
				return decision.NotEntitled
			}
		}
	}
	return decision.Allowed
}

func (r reference) decide(subjects []model.Subject, q request) (decision.Code, []string) {
	values := q.Values
	if q.Registered != "" {
		if _, ok := r.pairs(q.Registered); !ok {
			return decision.UnknownResource, nil
		}
		values = r.granted(model.Subject{Registered: q.Registered}, q.Action)
		if len(values) == 0 {
			return decision.NotEntitled, nil
		}
	}
	code := r.entitled(subjects, q.Action, values)
	if code != decision.Allowed {
		return code, nil
	}
	var fired []string
	for _, obligation := range r.GetObligations() {
		for _, value := range obligation.GetValues() {
			fqn := "https://" + obligation.GetNamespace() + "/obl/" + obligation.GetName() + "/value/" + value.GetValue()
			if slices.ContainsFunc(value.GetTriggers(), func(t *posternv1.Obligation_Trigger) bool {
				return t.GetAction() == q.Action && slices.Contains(values, t.GetValue()) && (t.GetClientId() == "" || t.GetClientId() == q.CallerClientID)
			}) {
				fired = append(fired, fqn)
			}
		}
	}
	if slices.ContainsFunc(fired, func(fqn string) bool { return !slices.Contains(q.Fulfillable, fqn) }) {
		code = decision.ObligationUnmet
	}
	slices.Sort(fired)
	return code, fired
}
