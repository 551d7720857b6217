package apps

import (
	"cmp"

	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
)

// rule is a compiled policy object.
type rule struct {
	node             node
	priority         int32
	denies, everyone bool
	actions          map[string]bool
	// targets has resources, applications and wholeTenant. A draft has none.
	targets   map[node]bool
	condition *condition
	name, key string
}

func compileRule(policy *posternv1.Apps_Policy) *rule {
	r := &rule{
		node:     policyNode.named(policy.GetName()),
		priority: defaultPriority,
		denies:   policy.GetEffect() != allow,
		everyone: policy.GetEveryone(),
		name:     policy.GetName(),
		key:      Key(policy.GetTenant(), policy.GetName()),
	}
	targets := append(resourceNode.all(policy.GetResources()), applicationNode.all(policy.GetApplications())...)
	if policy.GetTenantWide() {
		targets = append(targets, wholeTenant)
	}
	r.targets, r.actions = setOf(targets), setOf(policy.GetActions())
	if policy.Priority != nil {
		r.priority = policy.GetPriority()
	}
	compiled, err := conditionOf(policy)
	if err != nil {
		compiled = &condition{err: err} // Check refuses it, but it must never pass for no condition.
	}
	r.condition = compiled
	if r.denies {
		r.widen(policy)
	}
	return r
}

func (r *rule) hasAction(action string) bool { return r.actions[action] || r.actions[anyAction] }

func (r *rule) covers(target *resource) bool {
	return r.targets[target.application] || r.targets[target.node] || r.targets[wholeTenant]
}

func (r *rule) object() decision.Object { return decision.Object{Kind: PolicyKind.Name, Key: r.key} }

// precedence orders rules so that the first that applies decides.
func precedence(a, b *rule) int {
	if order := cmp.Compare(b.rank(), a.rank()); order != 0 {
		return order
	}
	return cmp.Compare(a.name, b.name)
}

// rank lets a DENY win a tie.
func (r *rule) rank() int32 {
	if r.denies {
		return 2*r.priority + 1
	}
	return 2 * r.priority
}
