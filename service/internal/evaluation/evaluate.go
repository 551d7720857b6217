package evaluation

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"strconv"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/internal/engine/limits"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/service/internal/api"
)

// maxExpansion is how many times the message limit a batch may have once each item
// has its defaults. Without it, a large default could be decided and audited a thousand times.
const maxExpansion = 4

// semantic says after which answer a batch stops.
type semantic string

const (
	executeAll          semantic = "execute_all"
	denyOnFirstDeny     semantic = "deny_on_first_deny"
	permitOnFirstPermit semantic = "permit_on_first_permit"
)

func (s semantic) stopsAt(verdict decision.Decision) bool {
	return s == denyOnFirstDeny && !verdict.Allowed || s == permitOnFirstPermit && verdict.Allowed
}

// evaluations is a request to either evaluation route.
type evaluations struct {
	*engine.Call

	// faults has, by index, what is wrong with each invalid item.
	faults map[int]error
	// single is set if the answer is one decision, and not a list of them.
	single      bool
	reasonCodes bool
}

type decisionReply struct {
	Decision bool            `json:"decision"`
	Context  decisionContext `json:"context,omitzero"`
}

type decisionContext struct {
	ReasonCode  decision.Code `json:"reason_code,omitempty"`
	Obligations []string      `json:"obligations,omitempty"`
	Error       itemError     `json:"error,omitzero"`
}

type itemError struct {
	Status  int    `json:"status"`
	Message string `json:"message"`
}

func (h handler) readEvaluation(ctx context.Context, base Base, body object) (translation, error) {
	d := &decoder{limits: h.Limits}
	item := d.item(ctx, base, d.evaluation(body))
	call := &engine.Call{Items: []engine.Item{item}, Scope: base.scope(), SingleRequest: true}
	return &evaluations{Call: call, single: true, reasonCodes: true}, d.fault
}

func (h handler) readEvaluations(ctx context.Context, base Base, body object) (translation, error) {
	d := &decoder{limits: h.Limits}
	defaults, options, listed := d.evaluation(body), d.object(body, "options"), d.list(body, "evaluations")
	reasonCodes := d.flag(options, "reason_codes")
	stop := semantic(cmp.Or(d.text(options, "evaluations_semantic"), string(executeAll)))
	if stop != executeAll && stop != denyOnFirstDeny && stop != permitOnFirstPermit {
		d.failf("options.evaluations_semantic is %.100q; use %s, %s or %s", stop, executeAll, denyOnFirstDeny, permitOnFirstPermit)
	}
	if err := cmp.Or(d.fault, limits.Counts(h.Limits).CheckEvaluations(len(listed))); err != nil {
		return nil, err
	}
	if len(listed) == 0 {
		return h.readEvaluation(ctx, base, body)
	}
	if err := h.checkExpansion(body, listed); err != nil {
		return nil, err
	}
	call := &engine.Call{Items: make([]engine.Item, len(listed)), StopAt: stop.stopsAt, Scope: base.scope(), SingleRequest: true}
	faults := map[int]error{}
	for i, value := range listed {
		d.fault = nil
		path := "evaluations[" + strconv.Itoa(i) + "]"
		if value.GetStructValue() == nil {
			d.failf("%s must be an object", path)
		}
		own := d.evaluation(object{value.GetStructValue(), path + "."})
		call.Items[i] = d.item(ctx, base, own.withDefaults(defaults))
		if d.fault != nil {
			faults[i] = d.fault
		}
	}
	return &evaluations{Call: call, faults: faults, reasonCodes: reasonCodes}, d.pastLimit
}

func (h handler) checkExpansion(body object, items []*structpb.Value) error {
	size, limit := 0, maxExpansion*h.Limits.MessageBytes
	for _, name := range [...]string{"subject", "action", "resource", "context"} {
		defaultSize := proto.Size(body.GetFields()[name])
		for _, item := range items {
			if model.IsAbsent(item.GetStructValue().GetFields()[name]) {
				size += defaultSize
			}
		}
	}
	if size > limit {
		return connect.NewError(connect.CodeResourceExhausted,
			fmt.Errorf("the defaults, counted for each item that takes them, are past the limit of %d bytes; send fewer items", limit))
	}
	return nil
}

// item translates an evaluation, which must have a subject, an action and a resource.
func (d *decoder) item(ctx context.Context, base Base, asked evaluation) engine.Item {
	d.requireReference("subject", asked.subject)
	d.requireAction(asked.action)
	d.requireReference("resource", asked.resource)
	var item engine.Item
	if d.fault == nil {
		item = engine.Ask(d.subjectFor(base, asked.subject), asked.question(ctx), d.resourceFor(base, asked.resource))
		item.Question.Fulfillable = d.fulfillable(base, asked.context)
	}
	if d.fault != nil {
		_, cause := describe(d.fault)
		return engine.InvalidItem(cause, api.Caller(ctx).ClientID)
	}
	return item
}

func (e *evaluations) answer(ctx context.Context, from *engine.Engine, writer http.ResponseWriter) error {
	result, err := from.Decide(ctx, e.Call)
	if err != nil {
		return err
	}
	replies := make([]decisionReply, len(result.Decisions))
	for i := range replies {
		replies[i] = e.decisionOf(&result.Decisions[i], e.faults[i])
	}
	if e.single {
		writeJSON(writer, replies[0])
	} else {
		writeJSON(writer, struct {
			Evaluations []decisionReply `json:"evaluations"`
		}{replies})
	}
	return nil
}

// decisionOf omits optional context from a permit, since a client may reject context that it does not understand.
func (e *evaluations) decisionOf(verdict *decision.Decision, fault error) decisionReply {
	reply := decisionReply{Decision: verdict.Allowed, Context: decisionContext{Obligations: verdict.Obligations}}
	switch {
	case fault != nil:
		reply.Context.Error.Status, reply.Context.Error.Message = describe(fault)
	case !verdict.Allowed && e.reasonCodes:
		reply.Context.ReasonCode = verdict.Code
	}
	return reply
}
