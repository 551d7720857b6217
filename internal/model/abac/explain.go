package abac

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

const (
	// maxRanksAbove is how far up a hierarchy to look for mappings that came close.
	maxRanksAbove = 64
	// maxListed is how many values, actions or conditions an explanation names in a row.
	maxListed = 5
)

// explain adds the grants behind an allow, or the mappings that came closest to allowing. It leaves out what the viewer does not see.
func explain(d *decision.Decision, q *model.Question, chain []*evaluator, action string, values []*value) {
	var seen []string
	for position, e := range chain {
		for group := range byAttribute(values) {
			used, missing := e.applyRule(action, group)
			switch {
			case len(missing) > 0:
				d.Nearest = e.nearest(q, action, missing)
				if !q.Sees(missing[0].attribute.object()) {
					d.Detail = model.Withheld
				}
				return
			case !d.Allowed:
			case slices.ContainsFunc(used, func(name string) bool { return !q.Sees(objectOfGrantor(chain, name)) }):
				d.Path = append(d.Path, "a grant that you may not read")
			default:
				d.Path, seen = e.appendGrants(d.Path, e.nameAt(position), action, group), append(seen, used...)
			}
		}
	}
	d.Rule, d.Object = ruleOf(chain, seen)
}

// ruleOf returns the Rule and the Object of an allow by some grantors.
func ruleOf(chain []*evaluator, grantors []string) (string, decision.Object) {
	if len(grantors) == 0 {
		return "", decision.Object{}
	}
	grantors = sortedSet(grantors)
	return strings.Join(grantors, ", "), objectOfGrantor(chain, grantors[0])
}

func (a *attribute) object() decision.Object {
	return decision.Object{Kind: AttributeKind.Name, Key: a.fqn}
}

// appendGrants appends the steps by which the subject meets the rule of one attribute.
func (e *evaluator) appendGrants(steps []string, entity, action string, values []*value) []string {
	for _, v := range values {
		name := e.grantor(action, v)
		if name == "" {
			continue
		}
		var granted *value
		if e.registered == nil {
			m, _ := e.policy.mappings.Get(name)
			granted, _ = e.policy.values.Get(m.value)
			steps = append(steps, fmt.Sprintf("the mapping %s gives %s %s on %s", model.Quote(name), entity, action, granted.fqn))
		} else {
			for granted = v; e.directGrantor(action, granted) == ""; {
				granted = &v.attribute.values[granted.rank-1]
			}
			steps = append(steps, fmt.Sprintf("%s is paired with %s on %s", entity, action, granted.fqn))
		}
		if granted.rank != v.rank {
			steps = append(steps, fmt.Sprintf("%s is above %s in the hierarchy %s", granted.name(), v.name(), v.attribute.fqn))
		}
		if v.attribute.rule != allOf {
			break
		}
	}
	return steps
}

// nearMapping is a mapping that does not give the subject an action on its value.
type nearMapping struct {
	name string
	// conditionSet is empty if the mapping has its own conditions.
	conditionSet string
	value        *value
	// failed counts the clauses that do not hold, and clause is the first of them.
	failed int
	clause []condition
	object *claims
	// otherAction is set if the mapping is not for the action.
	otherAction bool
}

func (n nearMapping) distance() int {
	if n.otherAction {
		return 2*n.failed + 3 // Between one failed clause and two.
	}
	return 2 * n.failed
}

func keepNearest(near []nearMapping) []nearMapping {
	slices.SortFunc(near, func(a, b nearMapping) int {
		// In a hierarchy, the lowest grant that would do comes first.
		return cmp.Or(a.distance()-b.distance(), b.value.rank-a.value.rank, strings.Compare(a.name, b.name))
	})
	return near[:min(len(near), model.MaxNearest)]
}

func (e *evaluator) nearest(q *model.Question, action string, missing []*value) []decision.Miss {
	if e.registered != nil {
		return nil // No mapping applies to it.
	}
	var near []nearMapping
	for _, v := range missing {
		top := v.rank
		if v.attribute.rule == hierarchy {
			top = max(0, v.rank-maxRanksAbove)
		}
		for rank := top; rank <= v.rank; rank++ {
			near = keepNearest(append(near, e.nearMappings(q, action, &v.attribute.values[rank])...))
		}
	}
	var misses []decision.Miss
	for _, n := range near {
		misses = append(misses, decision.Miss{
			Rule: n.name, Object: decision.Object{Kind: SubjectMappingKind.Name, Key: n.name}, Missed: e.policy.describeMiss(q, n, action),
		})
	}
	return misses
}

// nearMappings returns the nearest mappings on a value that the subject lacks.
func (e *evaluator) nearMappings(q *model.Question, action string, v *value) []nearMapping {
	near, known := e.near[pair{action, v.fqn}]
	if known || v.inactive {
		return near
	}
	objects := e.objects
	if len(objects) == 0 {
		objects = make([]claims, 1)
	}
	for name, required := range e.policy.mappingsByGrant.Group(pair{anyAction, v.fqn}) {
		if !q.Sees(decision.Object{Kind: SubjectMappingKind.Name, Key: name}) {
			continue
		}
		when := &required.when
		if shared, ok := e.policy.conditionSets.Get(required.conditionSet); ok {
			when = shared
		}
		_, forAction := e.policy.mappingsByGrant.Get(pair{action, v.fqn}, name)
		n := nearMapping{name: name, conditionSet: required.conditionSet, value: v, otherAction: !forAction}
		for i := range objects {
			if failed, clause := when.failures(&objects[i]); i == 0 || failed < n.failed {
				n.failed, n.clause, n.object = failed, clause, &objects[i]
			}
		}
		near = keepNearest(append(near, n))
	}
	if e.near == nil {
		e.near = map[pair][]nearMapping{}
	}
	e.near[pair{action, v.fqn}] = near
	return near
}

// failures returns how many clauses do not hold, and the first of them.
func (c *conditions) failures(object *claims) (count int, first []condition) {
	start, holds := 0, false
	for i := range c.list {
		holds = holds || c.list[i].holdsFor(object)
		if !c.list[i].endsClause {
			continue
		}
		if !holds {
			count++
			if count == 1 {
				first = c.list[start : i+1]
			}
		}
		start, holds = i+1, false
	}
	return count, first
}

// describeMiss quotes the policy but never the subject's claims, which the caller may have no right to read.
func (p *policy) describeMiss(q *model.Question, n nearMapping, action string) string {
	var reasons []string
	if m, ok := p.mappings.Get(n.name); ok && n.otherAction {
		reasons = append(reasons, "gives "+listOf(m.actions, ", ", model.Clip)+", not "+model.Clip(action))
	}
	switch {
	case n.failed == 0:
	case n.conditionSet != "" && !q.Sees(decision.Object{Kind: ConditionSetKind.Name, Key: n.conditionSet}):
		reasons = append(reasons, "needs a condition set that you may not read")
	default:
		reasons = append(reasons, "needs "+listOf(n.clause, " or ", func(c condition) string { return c.describe(n.object) }))
		if n.failed > 1 {
			reasons = append(reasons, fmt.Sprintf("has %d conditions that fail in all", n.failed))
		}
	}
	if len(reasons) == 0 {
		reasons = append(reasons, "applies only to an entity with claims")
	}
	return "for " + n.value.fqn + " it " + strings.Join(reasons, ", and ")
}

func (c *condition) describe(object *claims) string {
	text := c.path + [...]string{in: " in [", notIn: " not_in [", inContains: " in_contains ["}[c.operator] + listOf(c.listed, ", ", model.Quote) + "]"
	switch selected := object.selectAt(c.path); {
	case len(selected.texts) > 0:
	case selected.named != nil:
		text += " (the claim holds an object)"
	default:
		text += " (the claim is absent)"
	}
	return text
}

func listOf[T any](items []T, separator string, show func(T) string) string {
	var texts []string
	for _, item := range items[:min(len(items), maxListed)] {
		texts = append(texts, show(item))
	}
	if rest := len(items) - maxListed; rest > 0 {
		texts = append(texts, fmt.Sprintf("%d more", rest))
	}
	return strings.Join(texts, separator)
}

func objectOfGrantor(chain []*evaluator, name string) decision.Object {
	for _, e := range chain {
		if e.registered != nil && e.registered.fqn == name {
			return objectOfValue(RegisteredResourceKind, name)
		}
	}
	return decision.Object{Kind: SubjectMappingKind.Name, Key: name}
}

// objectOfValue returns the object that holds the value with an FQN.
func objectOfValue(kind *catalog.Kind, fqn string) decision.Object {
	parent := fqn[:strings.LastIndexByte(fqn, '/')]
	return decision.Object{Kind: kind.Name, Key: strings.TrimSuffix(parent, "/value")}
}
