package engine

import (
	"cmp"
	"context"
	"time"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/model"
)

// Decide answers a call, and audits every decision before it returns any.
// A fault in an entity or a resource denies only the decisions that it touches.
func (e *Engine) Decide(ctx context.Context, call *Call) (Result, error) {
	entities, chains, err := e.prepare(ctx, call)
	if err != nil {
		return Result{}, err
	}
	for i, chain := range chains {
		chains[i] = entities.withMembers(chain)
	}
	policy, count := entities.policy, call.countRecords()
	run := &callRun{
		call: call, policy: policy, shadow: e.newShadow(policy), recordInputs: e.config.RecordInputs, now: *cmp.Or(call.Time, new(time.Now())),
		decisions: make([]decision.Decision, 0, count), records: make([]audit.Record, 0, count),
	}
	for i := 0; i < len(call.Items) && !run.stopped; i++ {
		item := &call.Items[i]
		if err := run.decideItem(ctx, item, chains[:len(item.Chains)]); err != nil {
			return Result{}, err
		}
		chains = chains[len(item.Chains):]
	}
	if err := e.audit(ctx, run.records); err != nil {
		return Result{}, err
	}
	return Result{VersionOf(policy), run.decisions}, nil
}

// callRun is a call while it is being decided.
type callRun struct {
	call         *Call
	policy       *snapshot.Snapshot
	shadow       *shadow
	recordInputs bool
	now          time.Time

	decisions []decision.Decision
	records   []audit.Record
	stopped   bool
	// viewer is reused for each decision.
	viewer viewer
}

func (r *callRun) decideItem(ctx context.Context, item *Item, chains [][]*model.Subject) error {
	question := item.Question
	question.Context = cmp.Or(question.Context, r.call.Context)
	question.Now = r.now
	for i := range item.Resources {
		resource := &item.Resources[i]
		for j, chain := range chains {
			if ctx.Err() != nil {
				return ctx.Err()
			}
			verdict, recorded, subjects := r.decideFor(item, item.Chains[j], chain, &question, resource)
			r.decisions = append(r.decisions, verdict)
			r.record(item, subjects, &question, resource, recorded)
			if r.call.StopAt != nil && r.call.StopAt(verdict) {
				r.stopped = true
				return nil
			}
		}
	}
	return nil
}
