package decide

import (
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
)

// Recording says what goes into the records of a server's answers.
type Recording struct {
	// Inputs records claims, context and attributes, which may be personal data.
	Inputs bool
	// Shadow, if set, returns the candidate policy to try beside a live one.
	Shadow func(live *Snapshot) *Snapshot
}

// AppendRecords appends the audit record of each decision that [Snapshot.Decide] returned.
func (s *Snapshot) AppendRecords(records []audit.Record, question *Question, resources []Resource, decisions []decision.Decision) []audit.Record {
	shared := s.recordOf(question)
	candidate, shadows := s.shadow(question, resources)
	for i, resource := range resources {
		records = append(records, shared)
		record := &records[len(records)-1]
		record.Decision = decisions[i]
		if resource != nil {
			record.Model = resource.Topic().Model
			resource.describe(record)
		}
		if app, ok := resource.(App); ok {
			record.ResourceAttributes = s.input(record, app.GetAttributes())
		}
		if shadows != nil && !shadows[i].SameOutcome(decisions[i]) {
			record.Shadow = &audit.Shadow{Decision: shadows[i], GuardDigest: candidate.Guard.Digest()}
		}
	}
	return records
}

func (s *Snapshot) recordOf(question *Question) audit.Record {
	record := audit.Record{
		Time: question.Now, Action: question.Action, Revision: s.Revision, GuardDigest: s.Guard.Digest(),
		AnyAction: question.AnyAction, CallerClientID: question.CallerClientID, Fulfillable: question.Fulfillable,
	}
	record.Context, record.ActionAttributes = s.input(&record, question.Context), s.input(&record, question.ActionAttributes)
	for i, entity := range question.Chain {
		subject := audit.Subject{
			Principal: entity.Principal, ClientID: entity.ClientID, Roles: entity.Roles,
			Form: entity.Origin.Form, Email: entity.Origin.Email, StoredRoles: entity.Origin.StoredRoles,
		}
		if entity.Registered != "" {
			subject.Principal, subject.Form = entity.Registered, audit.ByRegistration
		}
		hasClaims := len(entity.Given.GetFields()) > 0 || subject.Form == audit.ByResolver
		if subject.ClaimsWithheld = hasClaims && !s.Recording.Inputs; !subject.ClaimsWithheld {
			subject.Claims = entity.Given
			if subject.Form == audit.ByResolver {
				subject.Properties = entity.Properties
			}
		}
		if i == 0 {
			record.Subject = subject
		} else {
			record.Chain = append(record.Chain, subject)
		}
	}
	return record
}

// input returns an object if it is to be recorded, and otherwise notes that it is left out.
func (s *Snapshot) input(record *audit.Record, object *structpb.Struct) *structpb.Struct {
	if len(object.GetFields()) > 0 && s.Recording.Inputs {
		return object
	}
	record.ContextWithheld = record.ContextWithheld || len(object.GetFields()) > 0
	return nil
}

// shadow returns the candidate policy and its decisions, if there is one.
func (s *Snapshot) shadow(question *Question, resources []Resource) (candidate *Snapshot, decisions []decision.Decision) {
	if s.Recording.Shadow == nil {
		return nil, nil
	}
	// No fault in a candidate may reach the caller.
	defer func() {
		if recover() != nil {
			decisions = make([]decision.Decision, len(resources))
			for i := range decisions {
				decisions[i] = decision.Deny(decision.Error, "the shadow policy panicked")
			}
		}
	}()
	candidate = s.Recording.Shadow(s)
	again := *question
	again.Chain, again.Explain = make([]*Entity, len(question.Chain)), false
	for i, entity := range question.Chain {
		if entity.shadow == nil || entity.shadowOf != candidate {
			entity.shadow, entity.shadowOf = new(candidate.Again(entity)), candidate
		}
		again.Chain[i] = entity.shadow
	}
	return candidate, candidate.Decide(&again, resources...)
}

// Recorded returns the question and the resource behind the record of an answer,
// with its entities resolved by this snapshot. The resource is nil if it was of no kind.
func (s *Snapshot) Recorded(record *audit.Record) (*Question, Resource) {
	question := &Question{
		Action: record.Action, ActionAttributes: record.ActionAttributes, Context: record.Context, Now: record.Time,
		AnyAction: record.AnyAction, CallerClientID: record.CallerClientID, Fulfillable: record.Fulfillable,
	}
	for _, subject := range append([]audit.Subject{record.Subject}, record.Chain...) {
		entity := &Entity{Origin: Origin{Form: subject.Form, Email: subject.Email, StoredRoles: subject.StoredRoles}}
		switch subject.Form {
		case "":
			continue // The chain had no subject.
		case audit.ByRegistration:
			entity.Registered = subject.Principal
		default:
			entity.Principal, entity.ClientID, entity.Roles = subject.Principal, subject.ClientID, subject.Roles
			entity.Given, entity.Properties = subject.Claims, subject.Properties
		}
		question.Chain = append(question.Chain, new(s.Again(entity)))
	}
	return question, recordedResource(record)
}

func recordedResource(record *audit.Record) Resource {
	var name string
	if len(record.Resource) > 0 {
		name = record.Resource[0]
	}
	switch record.Model {
	case "guard":
		return Typed{Type: record.ResourceType, Dimensions: record.Dimensions}
	case "abac":
		if record.ResourceType == registeredType {
			return Registered(name)
		}
		return AttributeValues(record.Resource)
	case "iam":
		return FRN(name)
	case "relations":
		return Object(name)
	case "apps":
		return App{&posternv1.AppResource{Tenant: record.Tenant, Name: name, Type: record.ResourceType, Attributes: record.ResourceAttributes}}
	default:
		return nil
	}
}
