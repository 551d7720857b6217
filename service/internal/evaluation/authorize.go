package evaluation

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/decide"
	"github.com/postern-authz/postern/resolver"
	"github.com/postern-authz/postern/service/internal/api"
)

// authorization is the body of /v1/authorize, or else what is wrong with it.
type authorization struct {
	evaluation

	tenant string
	fault  error
}

type authorizeAnswer struct {
	Decision bool `json:"decision"`
	Context  struct {
		ReasonCode decision.Code `json:"reason_code"`
		PolicyID   string        `json:"policy_id,omitempty"`
		AccessPath string        `json:"access_path,omitempty"`
	} `json:"context"`
}

func (a *authorization) app() decide.App {
	return decide.App{AppResource: &posternv1.AppResource{Tenant: a.tenant, Name: a.resource.id, Type: a.resource.kind, Attributes: a.resource.properties}}
}

func (h handler) resolveAuthorize(request *http.Request, authz *resolver.AuthzContext) error {
	asked := new(authorization)
	if body, err := readBody(request, h.Limits); err != nil {
		asked.fault = err
	} else {
		asked = h.decodeAuthorization(body)
	}
	authz.ResourceType, authz.Action, authz.Loaded = "authorization.decision", "read", asked
	if asked.fault != nil {
		// A broken body has no topic. Whoever could ask some question of this model is told the cause.
		authz.Dimensions, authz.List = map[string]string{"model": decide.App{}.Topic().Model, "tenant": resolver.Any, "self": resolver.Any}, true
	} else {
		authz.Dimensions = api.Topic{Topic: asked.app().Topic(), Self: api.NamesCaller(request.Context(), asked.subject.entity())}.Dimensions()
	}
	return nil
}

func (h handler) decodeAuthorization(body *structpb.Struct) *authorization {
	d, in := &decoder{limits: h.Limits, strict: true}, object{Struct: body}
	d.only(in, "tenant", "subject", "action", "resource", "context")
	asked := &authorization{evaluation: d.evaluation(in), tenant: d.text(in, "tenant")}
	// An empty tenant is more likely a caller's slip than a wish for the default one.
	if isAbsent(body.GetFields()["tenant"]) {
		if asked.tenant = h.DefaultTenant; asked.tenant == "" {
			d.failf("tenant is required, as this server has no default tenant")
		}
	}
	subject, resource := cmp.Or(asked.subject, new(party)), cmp.Or(asked.resource, new(party))
	for _, member := range [...]struct{ path, value string }{
		{"subject.type", subject.kind},
		{"subject.id", subject.id},
		{"action.name", cmp.Or(asked.action, new(action)).name},
		{"resource.id", resource.id},
		{"tenant", asked.tenant},
	} {
		if member.value == "" {
			d.failf("%s is missing or empty", member.path)
		}
	}
	asked.fault = d.fault
	return asked
}

func (h handler) authorize(writer http.ResponseWriter, request *http.Request) {
	verdict, err := h.decide(request.Context())
	if err != nil {
		writeError(writer, request, err)
		return
	}
	answer := authorizeAnswer{Decision: verdict.Allowed}
	answer.Context.ReasonCode, answer.Context.PolicyID, answer.Context.AccessPath = verdict.Code, verdict.Rule, verdict.Access
	writeJSON(writer, answer)
}

func (h handler) decide(ctx context.Context) (decision.Decision, error) {
	asked, ok := interceptor.Loaded[*authorization](ctx)
	if !ok {
		return decision.Decision{}, connect.NewError(connect.CodeInternal, errors.New("the call was not resolved"))
	}
	if asked.fault != nil {
		interceptor.Filter(ctx) // The call was let in as a list, and a fault has no rows.
		return decision.Decision{}, asked.fault
	}
	snapshot := h.Live.Snapshot()
	batch := h.Entities.NewBatch(snapshot)
	question := &decide.Question{
		Chain:            []*decide.Entity{batch.Entity(asked.subject.entity())},
		Action:           asked.action.name,
		ActionAttributes: asked.action.properties,
		Context:          asked.context,
		Now:              time.Now(),
		CallerClientID:   api.Caller(ctx).ClientID,
	}
	if err := batch.Resolve(ctx); err != nil {
		return decision.Decision{}, err
	}
	resources := []decide.Resource{asked.app()}
	decisions := snapshot.Decide(question, resources...)
	return decisions[0], interceptor.Record(ctx, snapshot.AppendRecords(nil, question, resources, decisions))
}
