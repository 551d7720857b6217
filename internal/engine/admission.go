package engine

import (
	"iter"
	"slices"
	"strconv"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/engine/limits"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/resolver"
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
}

// need is a right to ask within a scope.
type need struct {
	action string
	scope  model.PolicyScope
	// self is set if the question is about the caller alone.
	self bool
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
	return resolver.Resource{Action: n.action, Dimensions: dimensions}
}

// Needs returns `read` on each scope of the call, and `explain` too where that is asked.
// A malformed resource has no scope: it is denied alone, and should not cost the caller the whole call.
func (c *Call) Needs(caller Caller) []resolver.Resource {
	var resources []resolver.Resource
	seen := map[need]bool{}
	add := func(right need) {
		if !seen[right] {
			seen[right] = true
			resources = append(resources, right.resource())
		}
	}
	onlySelf := true
	for i := range c.Items {
		item := &c.Items[i]
		for _, self := range item.selfValues(caller) {
			onlySelf = onlySelf && self
			for scope := range c.scopesOf(item) {
				add(need{"read", scope, self})
				if item.Question.Explain {
					add(need{"explain", scope, self})
				}
			}
		}
	}
	if len(resources) == 0 {
		add(need{"read", c.Scope, onlySelf && c.Scope.Model == ""})
	}
	return resources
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

func (c *Call) scopesOf(item *Item) iter.Seq[model.PolicyScope] {
	return func(yield func(model.PolicyScope) bool) {
		if len(item.Resources) == 0 && c.Scope.Model != "" {
			yield(c.Scope)
		}
		for i := range item.Resources {
			if resource := &item.Resources[i]; resource.HasScope() && !yield(resource.PolicyScope) {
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
	return []resolver.Resource{need{"read", q.Scope, Chain{q.Subject}.isCaller(caller)}.resource()}
}
