package engine

import (
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/model"
)

// record adds the audit record of a decision. [Replayer.Decide] does the reverse.
func (r *callRun) record(item *Item, chain []*model.Subject, question *model.Question, resource *model.Resource, verdict decision.Decision) {
	record := audit.Record{
		Time: question.Now, Revision: r.policy.Revision, GuardDigest: guardDigest(r.policy, resource.RuleSet), RuleSet: resource.RuleSet,
		Action: question.Action, AnyAction: question.AnyAction, CallerClientID: question.CallerClientID, Fulfillable: question.Fulfillable,
		Model: resource.Model, Tenant: resource.Tenant, Application: resource.Application,
		ResourceType: resource.Type, Resource: resource.Names, Dimensions: resource.Dimensions,
		Decision: verdict, Shadow: r.shadowDiff(item.match, chain, *question, resource, verdict),
	}
	if item.match != nil && item.match.Route != nil {
		record.Route = item.match.Route.GetName()
	}
	record.Context = r.input(&record, question.Context)
	record.ActionAttributes = r.input(&record, question.ActionAttributes)
	record.ResourceAttributes = r.input(&record, resource.Attributes)
	for i, subject := range chain {
		if i == 0 {
			record.Subject = r.subject(subject)
		} else {
			record.Chain = append(record.Chain, r.subject(subject))
		}
	}
	if item.Invalid != "" {
		scope := r.call.Scope
		record.Model, record.Tenant, record.RuleSet, record.Decision.Detail = scope.Model, scope.Tenant, scope.RuleSet, item.Invalid
		record.Application, record.GuardDigest = scope.Application, guardDigest(r.policy, scope.RuleSet)
	}
	if len(item.Actions) == 0 {
		r.records = append(r.records, record)
	}
	for _, action := range item.Actions {
		record.Action = action
		r.records = append(r.records, record)
	}
}

func (r *callRun) subject(subject *model.Subject) audit.Subject {
	recorded := audit.Subject{
		Principal: subject.Principal, ClientID: subject.ClientID, Roles: subject.Roles,
		Form: subject.Origin.Form, Email: subject.Origin.Email, StoredRoles: subject.Origin.StoredRoles,
	}
	if subject.Registered != "" {
		recorded.Principal, recorded.Form = subject.Registered, audit.ByRegistration
	}
	hasClaims := len(subject.Given.GetFields()) > 0 || recorded.Form == audit.ByResolver
	if hasClaims && !r.recordInputs {
		recorded.ClaimsWithheld = true
		return recorded
	}
	recorded.Claims = subject.Given
	if recorded.Form == audit.ByResolver {
		recorded.Properties = subject.Properties
	}
	return recorded
}

// input returns an object if it is to be recorded, and otherwise notes that it is left out.
func (r *callRun) input(record *audit.Record, object *structpb.Struct) *structpb.Struct {
	switch {
	case len(object.GetFields()) == 0:
		return nil
	case r.recordInputs:
		return object
	default:
		record.ContextWithheld = true
		return nil
	}
}
