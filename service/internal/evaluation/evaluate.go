package evaluation

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/gen/entity"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/engine/decide"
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

func (s semantic) stopsAt(allowed bool) bool {
	return s == denyOnFirstDeny && !allowed || s == permitOnFirstPermit && allowed
}

// evaluations is a request to either evaluation route.
type evaluations struct {
	*api.Backend

	base  Base
	items []item
	// single is set if the answer is one decision, and not a list of them.
	single      bool
	semantic    semantic
	reasonCodes bool
}

// item is one question in a model's terms, or else what is wrong with it.
type item struct {
	subject  *entity.Entity
	resource decide.Resource
	question decide.Question
	fault    error
}

type verdict struct {
	Decision bool           `json:"decision"`
	Context  verdictContext `json:"context,omitzero"`
}

type verdictContext struct {
	ReasonCode  decision.Code `json:"reason_code,omitempty"`
	Obligations []string      `json:"obligations,omitempty"`
	Error       itemError     `json:"error,omitzero"`
}

type itemError struct {
	Status  int    `json:"status"`
	Message string `json:"message"`
}

func (h handler) readEvaluation(base Base, body object) (inquiry, error) {
	d := &decoder{limits: h.Limits}
	only := d.item(base, d.evaluation(body))
	return &evaluations{Backend: h.Backend, base: base, items: []item{only}, single: true, reasonCodes: true}, d.fault
}

func (h handler) readEvaluations(base Base, body object) (inquiry, error) {
	d := &decoder{limits: h.Limits}
	defaults, options, listed := d.evaluation(body), d.object(body, "options"), d.list(body, "evaluations")
	batch := &evaluations{
		Backend: h.Backend, base: base, reasonCodes: d.flag(options, "reason_codes"),
		semantic: semantic(cmp.Or(d.text(options, "evaluations_semantic"), string(executeAll))),
	}
	if s := batch.semantic; s != executeAll && s != denyOnFirstDeny && s != permitOnFirstPermit {
		d.failf("options.evaluations_semantic is %.100q; use %s, %s or %s", s, executeAll, denyOnFirstDeny, permitOnFirstPermit)
	}
	if err := cmp.Or(d.fault, limits.Check(len(listed), h.Limits.ResourcesPerRequest, "evaluations per request")); err != nil {
		return nil, err
	}
	if len(listed) == 0 {
		return h.readEvaluation(base, body)
	}
	if err := h.checkExpansion(body, listed); err != nil {
		return nil, err
	}
	batch.items = make([]item, len(listed))
	for i, value := range listed {
		d.fault = nil
		path := "evaluations[" + strconv.Itoa(i) + "]"
		if value.GetStructValue() == nil {
			d.failf("%s must be an object", path)
		}
		own := d.evaluation(object{value.GetStructValue(), path + "."})
		batch.items[i] = d.item(base, own.over(defaults))
	}
	return batch, d.pastLimit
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

// item requires a whole question.
func (d *decoder) item(base Base, asked evaluation) item {
	d.requireParty("subject", asked.subject)
	d.requireAction(asked.action)
	d.requireParty("resource", asked.resource)
	if d.fault != nil {
		return item{fault: d.fault}
	}
	read := item{subject: d.subjectFor(base, asked.subject), resource: d.resourceFor(base, asked.resource), question: asked.question()}
	read.question.Fulfillable = d.fulfillable(base, asked.context)
	if d.fault != nil {
		return item{fault: d.fault}
	}
	return read
}

func (e *evaluations) topics(ctx context.Context) []api.Topic {
	var topics []api.Topic
	seen := map[api.Topic]bool{}
	for i := range e.items {
		if about, ok := decide.TopicOf(e.items[i].resource); ok {
			if topic := (api.Topic{Topic: about, Self: api.NamesCaller(ctx, e.items[i].subject)}); !seen[topic] {
				seen[topic], topics = true, append(topics, topic)
			}
		}
	}
	// What is malformed is denied alone, and needs no right unless it is all that there is.
	if len(topics) == 0 {
		return []api.Topic{{Topic: e.base.topic()}}
	}
	return topics
}

func (e *evaluations) answer(ctx context.Context, writer http.ResponseWriter) error {
	decisions, err := e.decide(ctx)
	if err != nil {
		return err
	}
	verdicts := make([]verdict, len(decisions))
	for i := range decisions {
		verdicts[i] = e.verdictOf(&decisions[i], e.items[i].fault)
	}
	if e.single {
		writeJSON(writer, verdicts[0])
	} else {
		writeJSON(writer, struct {
			Evaluations []verdict `json:"evaluations"`
		}{verdicts})
	}
	return nil
}

// decide answers and audits the items in order, from one snapshot, until the semantic stops it.
func (e *evaluations) decide(ctx context.Context) ([]decision.Decision, error) {
	snapshot, now, clientID := e.Live.Snapshot(), time.Now(), api.Caller(ctx).ClientID
	batch, chains := e.Entities.NewBatch(snapshot), map[*entity.Entity][]*decide.Entity{}
	for i := range e.items {
		item := &e.items[i]
		item.question.Now, item.question.CallerClientID = now, clientID
		if item.fault == nil && chains[item.subject] == nil {
			chains[item.subject] = []*decide.Entity{batch.Entity(item.subject)}
		}
		item.question.Chain = chains[item.subject]
	}
	if err := batch.Resolve(ctx); err != nil {
		return nil, err
	}
	decisions, records := make([]decision.Decision, 0, len(e.items)), make([]audit.Record, 0, len(e.items))
	for i := range e.items {
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		item := &e.items[i]
		decisions = append(decisions, snapshot.Decide(&item.question, item.resource)...)
		records = snapshot.AppendRecords(records, &item.question, []decide.Resource{item.resource}, decisions[i:])
		if record := &records[i]; item.fault != nil {
			record.Model, record.Tenant = e.base.model, e.base.tenant
			_, record.Decision.Detail = describe(item.fault)
		}
		if e.semantic.stopsAt(decisions[i].Allowed) {
			break
		}
	}
	return decisions, interceptor.Record(ctx, records)
}

// verdictOf gives a permit no context that it can do without, since a client may refuse one that it does not understand.
func (e *evaluations) verdictOf(made *decision.Decision, fault error) verdict {
	told := verdict{Decision: made.Allowed, Context: verdictContext{Obligations: made.Obligations}}
	switch {
	case fault != nil:
		told.Context.Error.Status, told.Context.Error.Message = describe(fault)
	case !made.Allowed && e.reasonCodes:
		told.Context.ReasonCode = made.Code
	}
	return told
}
