package apps

import (
	"cmp"
	"unique"

	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
)

// rule is a compiled policy object.
type rule struct {
	node             node
	priority         int32
	denies, everyone bool
	actions          set[string]
	// targets has resources, applications and wholeTenant. A draft has none.
	targets   nodeSet
	condition *condition
	name, key string
	// Short lists stay next to the rest in memory.
	actionRoom [3]string
	targetRoom [2]node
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
	targets := applicationNode.appendAll(resourceNode.appendAll(r.targetRoom[:0], policy.GetResources()), policy.GetApplications())
	if policy.GetTenantWide() {
		targets = append(targets, wholeTenant)
	}
	actions := r.actionRoom[:0]
	for _, action := range policy.GetActions() {
		actions = append(actions, unique.Make(action).Value()) // Rules that are loaded together share the bytes.
	}
	r.targets, r.actions = setOf(targets), setOf(actions)
	if policy.Priority != nil {
		r.priority = policy.GetPriority()
	}
	var err error
	if r.condition, err = conditionOf(policy); err != nil {
		r.condition = &condition{fault: err} // Check refuses it, but it must never pass for no condition.
	}
	return r
}

func (r *rule) names(action string) bool { return r.actions.has(action) || r.actions.has(anyAction) }

func (r *rule) covers(target *resource) bool {
	return r.targets.has(target.application) || r.targets.has(target.node) || r.targets.has(wholeTenant)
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
