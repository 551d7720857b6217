package evaluation

import (
	"cmp"
	"context"
	"net/http"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/resolver"
	"github.com/postern-authz/postern/service/internal/api"
)

type authorizeReply struct {
	Decision bool `json:"decision"`
	Context  struct {
		ReasonCode decision.Code `json:"reason_code"`
		PolicyID   string        `json:"policy_id,omitempty"`
		AccessPath string        `json:"access_path,omitempty"`
	} `json:"context"`
}

func (h handler) resolveAuthorize(request *http.Request, authz *resolver.AuthzContext) error {
	authz.ResourceType, authz.Action = decisionType, "read"
	body, err := readBody(request, h.Limits, h.Limits.MessageBytes)
	var call *engine.Call
	if err == nil {
		call, err = h.decodeAuthorization(request.Context(), body)
	}
	if err != nil {
		resolveInvalid(authz, TenantBase(resolver.Any), err)
		return nil
	}
	authz.SetResources(api.Needs(request.Context(), decisionType, call)...)
	authz.Loaded = call
	return nil
}

func (h handler) decodeAuthorization(ctx context.Context, body *structpb.Struct) (*engine.Call, error) {
	d, in := &decoder{limits: h.Limits, strict: true}, object{Struct: body}
	d.allowMembers(in, "tenant", "application", "subject", "action", "resource", "context")
	asked, tenant := d.evaluation(in), d.text(in, "tenant")
	// An empty tenant is more likely a mistake than a request for the default one.
	if model.IsAbsent(body.GetFields()["tenant"]) {
		tenant = h.DefaultTenant
		if tenant == "" {
			d.failf("tenant is required, as this server has no default tenant")
		}
	}
	subject := cmp.Or(asked.subject, new(reference))
	d.requireReference("subject", subject)
	d.requireAction(asked.action)
	d.require("resource.id", cmp.Or(asked.resource, new(reference)).id)
	d.require("tenant", tenant)
	application := d.text(in, "application")
	if !model.IsAbsent(body.GetFields()["application"]) {
		d.require("application", application)
	}
	if d.fault != nil {
		return nil, d.fault
	}
	item := engine.Ask(subject.entity(nil), asked.question(ctx), asked.resource.app(tenant, application))
	return &engine.Call{Items: []engine.Item{item}}, nil
}

func (h handler) authorize(writer http.ResponseWriter, request *http.Request) {
	if err := invalidRequestError(request.Context()); err != nil {
		writeError(writer, request, err)
		return
	}
	_, result, err := h.Decide(request.Context())
	if err != nil {
		writeError(writer, request, err)
		return
	}
	verdict := result.Decisions[0]
	answer := authorizeReply{Decision: verdict.Allowed}
	answer.Context.ReasonCode = verdict.Code
	if verdict.Rule != "" && !api.View(request.Context(), h.Live.Snapshot()).Reading(verdict.Object).Confined {
		answer.Context.PolicyID, answer.Context.AccessPath = verdict.Rule, verdict.Access
	}
	writeJSON(writer, answer)
}
