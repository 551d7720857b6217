package apps

import (
	"cmp"
	"context"
	"iter"

	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// Name is the model's name.
const Name = "apps"

// unnamed is a name that no policy can hold, since it is a control character.
const unnamed = "\x00"

// Definition describes the model.
var Definition = &model.Definition{
	Name: Name, Kinds: Kinds, RuleKinds: []*catalog.Kind{PolicyKind}, Empty: new(adapter), ReadsClaims: true, ReadsContext: true,
}

// ResourceOf returns the resource that a message describes.
func ResourceOf(app *posternv1.AppResource) model.Resource {
	return model.Resource{
		PolicyScope: model.PolicyScope{Model: Name, Tenant: app.GetTenant()},
		Type:        app.GetType(), Names: []string{app.GetName()}, Attributes: app.GetAttributes(), Malformed: app.GetTenant() == "",
	}
}

// From returns the model's own policy among a snapshot's.
func From(policies model.Policies) *Policy {
	return &policies[Name].(*adapter).policy //nolint:forcetypeassert // Apply returns no other.
}

// adapter makes a [Policy] a [model.Policy].
type adapter struct {
	policy Policy
}

func (a *adapter) Apply(update model.Update) model.Policy {
	return &adapter{a.policy.Apply(update.Changes)}
}

func (a *adapter) Prepare(subject *model.Subject) model.Evaluator {
	return &evaluator{&a.policy, subject, map[string]*Subject{}}
}

// ListSubjects is not exact, since conditions read each subject's claims.
func (a *adapter) ListSubjects(_ context.Context, question *model.Question, resource *model.Resource, subjectType string) (model.Walk, bool, error) {
	if err := checkQuery(resource.Tenant, resource.Name(), question.Action); err != nil {
		return nil, false, err
	}
	return model.WalkNames(func(after string) iter.Seq[string] {
		return a.policy.Assignees(resource.Tenant, subjectType, *questionOf(question, resource), after)
	}, false), false, nil
}

type evaluator struct {
	policy   *Policy
	subject  *model.Subject
	byTenant map[string]*Subject
}

func (e *evaluator) in(tenant string) *Subject {
	if e.byTenant[tenant] == nil {
		e.byTenant[tenant] = e.policy.Subject(tenant, *e.subject)
	}
	return e.byTenant[tenant]
}

func (e *evaluator) Decide(question *model.Question, resource *model.Resource) decision.Decision {
	return e.in(resource.Tenant).Decide(questionOf(question, resource))
}

func (e *evaluator) ListResources(question *model.Question, among *model.Resource, registeredOnly bool) (model.Walk, error) {
	if err := cmp.Or(checkQuery(among.Tenant, unnamed, question.Action), e.checkSubject()); err != nil {
		return nil, err
	}
	unregistered := *among
	unregistered.Names = []string{unnamed}
	open := e.Decide(question, &unregistered).Code != decision.UnknownResource
	if open && !registeredOnly {
		return nil, model.Errorf(model.ErrNotEnumerable,
			"%.100q is an open type, whose instances need not be registered; set registered_only to list those that are", among.Type)
	}
	return model.WalkNames(func(after string) iter.Seq[string] {
		return e.in(among.Tenant).Resources(among.Type, question.Action, after)
	}, open), nil
}

func (e *evaluator) ListActions(question *model.Question, resource *model.Resource) (model.Walk, error) {
	if err := cmp.Or(checkQuery(resource.Tenant, resource.Name(), unnamed), e.checkSubject()); err != nil {
		return nil, err
	}
	subject, anyOther := e.in(resource.Tenant), questionOf(question, resource)
	anyOther.Action = unnamed
	return model.WalkNames(func(after string) iter.Seq[string] {
		return subject.Actions(anyOther.Resource, after)
	}, subject.Decide(anyOther).Allowed), nil
}

func (e *evaluator) checkSubject() error {
	if e.subject.Principal == "" {
		return model.Errorf(model.ErrInvalid, "the subject names no principal")
	}
	return nil
}

func checkQuery(tenant, name, action string) error {
	switch {
	case tenant == "":
		return model.Errorf(model.ErrInvalid, "the apps model needs a tenant")
	case name == "":
		return model.Errorf(model.ErrInvalid, "the resource needs a name")
	case !isAction(action) || len(action) > model.MaxNameBytes:
		return model.Errorf(model.ErrInvalid, "the action must be one name, of at most %d bytes and without a star", model.MaxNameBytes)
	default:
		return nil
	}
}

func questionOf(question *model.Question, resource *model.Resource) *Question {
	return &Question{
		Action: question.Action, ActionAttributes: question.ActionAttributes, Context: question.Context, Now: question.Now, Explain: question.Explain,
		Resource: Resource{Name: resource.Name(), Type: resource.Type, Attributes: resource.Attributes},
	}
}
