package bench_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go"
)

var wholeCedar = engine{"Cedar", func(tb testing.TB, p *policy) prepare {
	tb.Helper()
	set := cedarPolicies(tb, p.rules)
	return func(q question) func() bool { return askCedar(set, q) }
}}

// slicedCedar is given only the policies of the caller's roles, as a store in front of it would do.
var slicedCedar = engine{"Cedar, pre-sliced", func(tb testing.TB, _ *policy) prepare {
	tb.Helper()
	return func(q question) func() bool { return askCedar(cedarPolicies(tb, q.rules), q) }
}}

// cedarPolicies says all in the scope, which needs no condition to be evaluated.
func cedarPolicies(tb testing.TB, rules []rule) *cedar.PolicySet {
	tb.Helper()
	var text strings.Builder
	for _, rule := range rules {
		fmt.Fprintf(&text, "%s (principal in Role::%q, action == Action::%q, resource is %s in Namespace::%q);\n",
			map[bool]string{true: "permit", false: "forbid"}[rule.allow], rule.role, rule.action, rule.resourceType, rule.namespace)
	}
	return must(cedar.NewPolicySetFromBytes("rules.cedar", []byte(text.String())))(tb)
}

func askCedar(set *cedar.PolicySet, q question) func() bool {
	request := cedar.Request{
		Principal: uid("User", q.name), Action: uid("Action", q.action), Resource: uid(q.resourceType, "row"),
	}
	roles := make([]cedar.EntityUID, len(q.roles))
	for i, role := range q.roles {
		roles[i] = uid("Role", role)
	}
	entities := cedar.EntityMap{
		request.Principal: {UID: request.Principal, Parents: cedar.NewEntityUIDSet(roles...)},
		request.Resource:  {UID: request.Resource, Parents: cedar.NewEntityUIDSet(uid("Namespace", q.namespace))},
	}
	return func() bool {
		decision, _ := cedar.Authorize(set, entities, request)
		return decision == cedar.Allow
	}
}

func uid(kind, id string) cedar.EntityUID {
	return cedar.NewEntityUID(cedar.EntityType(kind), cedar.String(id))
}
