package evaluation

import (
	"cmp"
	"context"
	"net/http"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/model"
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

func (h handler) resolveAuthorize(request *http.Request, authz *resolver.AuthzContext) error {
	asked := new(authorization)
	if body, err := readBody(request, h.Limits, h.Limits.MessageBytes); err != nil {
		asked.fault = err
	} else {
		asked = h.decodeAuthorization(body)
	}
	authz.ResourceType, authz.Action, authz.Loaded = decisionType, "read", asked
	if asked.fault != nil {
		// A broken body has no topic. Whoever could ask some question of this model is told the cause.
		authz.Dimensions, authz.List = TenantBase(resolver.Any).anyTopic(), true
	} else {
		authz.Dimensions = api.Topic{Topic: asked.resource.app(asked.tenant).Topic(), Self: api.NamesCaller(request.Context(), asked.subject.entity())}.Dimensions()
	}
	return nil
}

func (h handler) decodeAuthorization(body *structpb.Struct) *authorization {
	d, in := &decoder{limits: h.Limits, strict: true}, object{Struct: body}
	d.only(in, "tenant", "subject", "action", "resource", "context")
	asked := &authorization{evaluation: d.evaluation(in), tenant: d.text(in, "tenant")}
	// An empty tenant is more likely a caller's slip than a wish for the default one.
	if model.IsAbsent(body.GetFields()["tenant"]) {
		if asked.tenant = h.DefaultTenant; asked.tenant == "" {
			d.failf("tenant is required, as this server has no default tenant")
		}
	}
	subject := cmp.Or(asked.subject, new(party))
	d.requireParty("subject", subject)
	d.requireAction(asked.action)
	d.require("resource.id", cmp.Or(asked.resource, new(party)).id)
	d.require("tenant", asked.tenant)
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
		return decision.Decision{}, connect.NewError(connect.CodeInternal, errNotResolved)
	}
	if asked.fault != nil {
		interceptor.Filter(ctx) // The call was let in as a list, and a fault has no rows.
		return decision.Decision{}, asked.fault
	}
	only := item{subject: asked.subject.entity(), resource: asked.resource.app(asked.tenant), question: asked.question()}
	decisions, err := (&evaluations{Backend: h.Backend, items: []item{only}}).decide(ctx)
	if err != nil {
		return decision.Decision{}, err
	}
	return decisions[0], nil
}
