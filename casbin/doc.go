// Package casbin decides requests by an operator's rules, written in Casbin's
// CSV format:
//
//	# subject, resource type, action, dimensions, effect
//	p, role:hr-admin, policy.*, *, namespace=hr.io, allow
//	p, role:contractor, policy.*, delete, *, deny
//	g, user:alice, role:hr-admin
//
// [Load] and [Parse] compile such files into a [Policy], or refuse them whole.
// [Watch] follows a folder as it changes, and [FromAdapter] reads any Casbin adapter.
// [Policy.Enforce] decides one request, and [Policy.Filter] prepares to decide
// many rows. [Policy.Explain] says why. One decision covers all of a caller's
// subjects: any matching deny refuses the request, and without one a matching
// allow permits it.
//
// Rules with a model.conf beside them follow that model instead: see [WithModelFile].
//
// Stock Casbin tests every rule on every call. A Policy instead follows the
// role links itself, finds the rules that bear on the request in an index, and
// gives a Casbin enforcer only those, so a decision costs about the same
// whatever the size of the policy.
package casbin
