package engine

import (
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/model"
)

// Rights is what the guard lets a caller do. Its actions are on the door's own resource type.
type Rights interface {
	// UsesDimension is as [casbin.Filter.UsesDimension].
	UsesDimension(action, dimension string) bool
	Allows(action string, dimensions map[string]string) bool
	// Reading returns the caller's right to read an object of a snapshot.
	Reading(policy *snapshot.Snapshot, object decision.Object) Reading
}

// Reading is a caller's right to read one object.
type Reading struct {
	Allowed bool
	// Confined is set if the caller may read some objects of that kind, but not this one.
	Confined bool
	// Scope is the dimensions of the object.
	Scope map[string]string
}

// viewer is the caller of one decision. It implements [model.Viewer].
type viewer struct {
	caller   Caller
	policy   *snapshot.Snapshot
	chain    Chain
	scope    model.PolicyScope
	explains bool
	// withheld is set once the answer may differ from that for a caller who is told everything.
	withheld bool
}

// Sees keeps a caller whose reading is confined to what it may read. One that
// may read nothing of the kind goes by its right to `explain`, in the object's own division.
func (v *viewer) Sees(object decision.Object) bool {
	if !v.explains {
		return true // The door tells it only the code.
	}
	reading := v.caller.Rights.Reading(v.policy, object)
	sees := reading.Allowed
	if !sees && !reading.Confined {
		right := newNeed(v.caller, explainAction, v.scope, v.chain.isCaller(v.caller))
		sees = right.dimension == "" || v.allows(right.in(reading.Scope[right.dimension]))
	}
	v.withheld = v.withheld || !sees
	return sees
}

func (v *viewer) IsSelfOnly() bool {
	selfOnly := v.chain.isCaller(v.caller) && !v.allows(newNeed(v.caller, readAction, v.scope, false).in(v.scope.Application))
	v.withheld = v.withheld || selfOnly
	return selfOnly
}

func (v *viewer) allows(right need) bool {
	return v.caller.Rights.Allows(right.action, right.resource().Dimensions)
}

// decideFor returns a decision as the caller is to get it, and as the audit log is, which withholds nothing.
// The subjects are those of [callRun.decideChain].
func (r *callRun) decideFor(item *Item, asked Chain, chain []*model.Subject, question *model.Question, resource *model.Resource) (told, recorded decision.Decision, subjects []*model.Subject) {
	r.viewer = viewer{caller: r.call.caller, policy: r.policy, chain: asked, scope: resource.PolicyScope, explains: question.Explain}
	if r.call.caller.Rights != nil {
		question.Viewer = &r.viewer
	}
	told, subjects = r.decideChain(item, chain, question, resource)
	question.Viewer = nil
	if !r.viewer.withheld {
		return told, told, subjects
	}
	whole := *question
	whole.Explain = false
	return told, decide(r.policy, item.match, subjects, &whole, resource), subjects
}
