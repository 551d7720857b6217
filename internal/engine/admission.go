package engine

import (
	"cmp"
	"iter"
	"slices"
	"strconv"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/engine/limits"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/models"
	"github.com/postern-authz/postern/resolver"
)

// The actions on questions.
const (
	readAction    = "read"
	explainAction = "explain"
)

// Request is a [Call] or a [Query].
type Request interface {
	// Needs returns what the guard must allow the caller before the request is answered.
	// It is never empty. The resource type is left for the door to declare.
	Needs(caller Caller) []resolver.Resource
	checkLimits(bounds limits.Limits) error
}

// Caller is who sent a request.
type Caller struct {
	// Principal is "type:id".
	Principal string
	// Token is the one that the request came with. It may be empty.
	Token string
	// Rights may be nil, for a caller who is not confined.
	Rights Rights
}

// need is a right to ask within a scope.
type need struct {
	action string
	scope  model.PolicyScope
	// self is set if the question is about the caller alone.
	self bool
	// dimension, if set, is the model's [model.Definition.Dimension], and division its value.
	dimension, division string
}

// newNeed returns a need with its model's dimension, as "*", if the caller's rules for questions use it. Rules
// for every resource type had that dimension before questions did, and must not come to allow or deny them.
func newNeed(caller Caller, action string, scope model.PolicyScope, self bool) need {
	scope.Application = "" // It is a division.
	n := need{action: action, scope: scope, self: self}
	if definition := models.Named(scope.Model); definition != nil && definition.Dimension != "" &&
		caller.Rights != nil && caller.Rights.UsesDimension(action, definition.Dimension) {
		n.dimension, n.division = definition.Dimension, resolver.Any
	}
	return n
}

// forResource yields the need for each division that a resource lies in.
func (n need) forResource(resource *model.Resource) iter.Seq[need] {
	return func(yield func(need) bool) {
		var divisions []string
		if n.dimension != "" {
			divisions = models.Named(n.scope.Model).Divisions(resource)
		}
		if len(divisions) == 0 {
			yield(n)
		}
		for _, division := range divisions {
			if !yield(n.in(division)) {
				return
			}
		}
	}
}

// in returns the need in one division, or in all if that is empty.
func (n need) in(division string) need {
	if n.dimension != "" {
		n.division = cmp.Or(division, resolver.Any)
	}
	return n
}

func (n need) resource() resolver.Resource {
	dimensions := map[string]string{"model": n.scope.Model, "self": strconv.FormatBool(n.self)}
	if n.scope.Tenant != "" {
		dimensions["tenant"] = n.scope.Tenant
	}
	if n.scope.Account != "" {
		dimensions["account"] = n.scope.Account
	}
	if n.scope.RuleSet != "" {
		dimensions["rule_set"] = n.scope.RuleSet
	}
	if n.dimension != "" {
		dimensions[n.dimension] = n.division
	}
	return resolver.Resource{Action: n.action, Dimensions: dimensions}
}

// needSet gathers needs in order, without repeats.
type needSet struct {
	caller    Caller
	resources []resolver.Resource
	seen      map[need]bool
}

func (s *needSet) add(action string, resource *model.Resource, self bool) {
	for right := range newNeed(s.caller, action, resource.PolicyScope, self).forResource(resource) {
		if !s.seen[right] {
			s.seen[right] = true
			s.resources = append(s.resources, right.resource())
		}
	}
}

// Needs returns `read` on each scope of the call, and `explain` too where that is asked.
// A malformed resource has no scope: it is denied alone, and should not cost the caller the whole call.
// The call keeps the caller, so that no door can admit one and then tell it more than it may know.
func (c *Call) Needs(caller Caller) []resolver.Resource {
	c.caller = caller
	needs, onlySelf := needSet{caller: caller, seen: map[need]bool{}}, true
	for i := range c.Items {
		item := &c.Items[i]
		for _, self := range item.selfValues(caller) {
			onlySelf = onlySelf && self
			for resource := range c.resourcesOf(item) {
				needs.add(readAction, resource, self)
				if item.Question.Explain {
					needs.add(explainAction, resource, self)
				}
			}
		}
	}
	if len(needs.resources) == 0 {
		needs.add(readAction, &model.Resource{PolicyScope: c.Scope}, onlySelf && c.Scope.Model == "")
	}
	return needs.resources
}

// selfValues returns, once each, the values that the item's chains give the dimension "self".
func (i *Item) selfValues(caller Caller) []bool {
	var values []bool
	for _, chain := range i.Chains {
		if self := chain.isCaller(caller); !slices.Contains(values, self) {
			values = append(values, self)
		}
	}
	return values
}

// resourcesOf yields the item's resources that have a scope. If it has none at all, one stands for the call's whole scope.
func (c *Call) resourcesOf(item *Item) iter.Seq[*model.Resource] {
	return func(yield func(*model.Resource) bool) {
		if len(item.Resources) == 0 && c.Scope.Model != "" {
			yield(&model.Resource{PolicyScope: c.Scope})
		}
		for i := range item.Resources {
			if resource := &item.Resources[i]; resource.HasScope() && !yield(resource) {
				return
			}
		}
	}
}

// MayExplain reports whether [Call.Needs] covered telling the caller why a decision was made.
// Of a resource without a scope, the caller may learn only what is wrong with it.
func (i *Item) MayExplain(resource *model.Resource, verdict *decision.Decision) bool {
	return i.Question.Explain && (resource.HasScope() || verdict.Code == decision.InvalidResource)
}

// Needs returns `read` on the query's scope.
func (q *Query) Needs(caller Caller) []resolver.Resource {
	needs := needSet{caller: caller, seen: map[need]bool{}}
	needs.add(readAction, &model.Resource{PolicyScope: q.Scope, Names: q.Resource.Names}, Chain{q.Subject}.isCaller(caller))
	return needs.resources
}
