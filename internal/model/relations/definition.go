package relations

import (
	"cmp"
	"context"
	"iter"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// Name is the model's name.
const Name = "relations"

// Definition describes the model.
var Definition = &model.Definition{Name: Name, Kinds: Kinds, Empty: new(adapter)}

// Resource returns the resource that is an object, given as "type:id". Its actions are relations.
func Resource(object string) model.Resource {
	return model.Resource{PolicyScope: model.PolicyScope{Model: Name}, Type: "object", Names: []string{object}}
}

// From returns the model's own policy in a catalog, which holds it as the collection of [Kinds].
func From(objects catalog.Catalog) *Policy {
	return &objects.Collection(TupleKind).(*collection).policy //nolint:forcetypeassert // Apply returns no other.
}

// adapter makes a [Policy] a [model.Policy].
type adapter struct {
	policy Policy
}

func (*adapter) Apply(update model.Update) model.Policy { return &adapter{*From(update.Catalog)} }

func (a *adapter) Prepare(subject *model.Subject) model.Evaluator {
	prepared := &evaluator{policy: &a.policy, principal: subject.Principal}
	name, err := a.policy.Principal(subject.Principal)
	if err == nil {
		prepared.checker, err = a.policy.Checker(name)
	}
	prepared.err = err
	return prepared
}

// ListSubjects is exact. A subject type may also be a userset, such as "group#member".
func (a *adapter) ListSubjects(ctx context.Context, question *model.Question, resource *model.Resource, subjectType string) (model.Walk, bool, error) {
	object, relation := resource.Name(), question.Action
	if err := CheckObject(object); err != nil {
		return nil, false, model.Errorf(model.ErrInvalid, "%v", err)
	}
	if err := a.policy.checkDefined(TypeOf(object), relation); err != nil {
		return nil, false, err
	}
	return func(after string, yield func(model.Candidate) bool) (bool, error) {
		audience, err := a.policy.Subjects(object, relation, subjectType)
		if err != nil {
			return false, unknownSubjectType(subjectType)
		}
		audience.Abandoned = func() bool { return ctx.Err() != nil }
		for member := range audience.Members(after) {
			if !yield(model.Candidate{Name: member.Subject, Excluded: member.Excluded}) {
				break
			}
		}
		return audience.Everyone, ctx.Err()
	}, true, nil
}

func (p *Policy) checkDefined(objectType, relation string) error {
	if !p.Model().Defines(objectType, relation) {
		return model.Errorf(model.ErrUnknown, "the model has no type %.100q with a relation %.100q", objectType, relation)
	}
	return nil
}

func unknownSubjectType(subjectType string) error {
	return model.Errorf(model.ErrUnknown, "the model has no subjects of the type %.100q", subjectType)
}

// evaluator has a checker, or else the error that says why the principal can be no subject.
type evaluator struct {
	policy    *Policy
	principal string
	checker   *Checker
	err       error
}

func (e *evaluator) Decide(question *model.Question, resource *model.Resource) decision.Decision {
	switch {
	case e.principal == "":
		return decision.Deny(decision.InvalidSubject, "the entity has no principal, and tuples know subjects only as type:id")
	case e.err != nil:
		return decision.Deny(decision.InvalidSubject, e.err.Error())
	case question.Explain:
		return e.checker.Explain(resource.Name(), question.Action)
	default:
		return e.checker.Check(resource.Name(), question.Action)
	}
}

func (e *evaluator) ListResources(question *model.Question, among *model.Resource, _ bool) (model.Walk, error) {
	if among.Tenant != "" {
		return nil, model.Errorf(model.ErrInvalid, "the relations model cannot list by tenant; leave it out")
	}
	if err := cmp.Or(question.Refusal().Err(), e.checkSubject(), e.policy.checkDefined(among.Type, question.Action)); err != nil {
		return nil, err
	}
	return model.WalkNames(func(after string) iter.Seq[string] {
		objects, _ := e.checker.Objects(among.Type, question.Action, after) // The model defines it.
		return objects
	}, false), nil
}

func (e *evaluator) ListActions(_ *model.Question, resource *model.Resource) (model.Walk, error) {
	object := resource.Name()
	if err := CheckObject(object); err != nil {
		return nil, model.Errorf(model.ErrInvalid, "%v", err)
	}
	if err := e.checkSubject(); err != nil {
		return nil, err
	}
	if err := e.policy.Model().checkType(TypeOf(object)); err != nil {
		return nil, model.Errorf(model.ErrUnknown, "the model has no type %.100q", TypeOf(object))
	}
	return model.WalkNames(func(after string) iter.Seq[string] {
		names, _ := e.checker.Relations(object, after) // The model has the type.
		return names
	}, false), nil
}

// checkSubject returns the error of a query about a principal that can be no subject.
func (e *evaluator) checkSubject() error {
	if _, err := e.policy.Principal(e.principal); err != nil {
		return model.Errorf(model.ErrInvalid, "%v", err)
	}
	if e.err != nil {
		return unknownSubjectType(TypeOf(e.principal))
	}
	return nil
}
