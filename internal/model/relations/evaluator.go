package relations

import (
	"cmp"
	"context"
	"iter"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/model"
)

// Prepare implements [model.Policy].
func (p *Policy) Prepare(subject *model.Subject) model.Evaluator {
	prepared := &evaluator{policy: p, principal: subject.Principal}
	prepared.checker, prepared.err = p.checkerOf(subject)
	prepared.decider = prepared.checker
	if prepared.err == nil && subject.Alias != nil {
		// A name that can be no subject is in no tuple.
		if alias, err := p.checkerOf(subject.Alias); err == nil {
			prepared.decider = prepared.checker.withAlias(alias)
		}
	}
	return prepared
}

func (p *Policy) checkerOf(subject *model.Subject) (*Checker, error) {
	name, err := p.Principal(subject.Principal)
	if err != nil {
		return nil, err
	}
	return p.Checker(name)
}

// ListSubjects implements [model.SubjectLister], and is exact. A subject type may also be a userset, such as "group#member".
func (p *Policy) ListSubjects(ctx context.Context, question *model.Question, resource *model.Resource, subjectType string) (model.Walk, bool, error) {
	object, relation := resource.Name(), question.Action
	if err := CheckObject(object); err != nil {
		return nil, false, model.Errorf(model.ErrInvalid, "%v", err)
	}
	if err := p.checkDefined(TypeOf(object), relation); err != nil {
		return nil, false, err
	}
	return func(after string, yield func(model.Candidate) bool) (bool, error) {
		subjects, err := p.Subjects(object, relation, subjectType)
		if err != nil {
			return false, unknownSubjectType(subjectType)
		}
		subjects.Canceled = func() bool { return ctx.Err() != nil }
		for member := range subjects.Members(after) {
			if !yield(model.Candidate{Name: member.Subject, Excluded: member.Excluded}) {
				break
			}
		}
		return subjects.Everyone, ctx.Err()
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
	// checker finds the candidates of lists, which are cached by principal. So only decider knows the alias.
	checker, decider *Checker
	err              error
}

func (e *evaluator) Decide(question *model.Question, resource *model.Resource) decision.Decision {
	switch {
	case e.principal == "":
		return decision.Deny(decision.InvalidSubject, "the entity has no principal, and tuples know subjects only as type:id")
	case e.err != nil:
		return decision.Deny(decision.InvalidSubject, e.err.Error())
	case question.Explain:
		return e.decider.Explain(resource.Name(), question.Action)
	default:
		return e.decider.Check(resource.Name(), question.Action)
	}
}

func (e *evaluator) ListResources(question *model.Question, among *model.Resource, _ bool) (model.Walk, error) {
	if among.Tenant != "" {
		return nil, model.Errorf(model.ErrInvalid, "the relations model cannot list by tenant; leave it out")
	}
	if among.Application != "" {
		return nil, model.Errorf(model.ErrInvalid, "the relations model cannot list by application; leave it out")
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
