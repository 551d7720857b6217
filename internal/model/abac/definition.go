package abac

import (
	"iter"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/sorted"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// Name is the model's name.
const Name = "abac"

// What audit records call the two types of resource.
const (
	valuesType     = "attribute_values"
	registeredType = "registered_resource"
)

// Scope is the scope of every question to the model.
var Scope = model.PolicyScope{Model: Name}

// Definition describes the model.
var Definition = &model.Definition{
	Name: Name, Kinds: Kinds, RuleKinds: []*catalog.Kind{SubjectMappingKind}, Empty: new(adapter), ReadsClaims: true,
}

// ValuesResource returns the resource that has the attribute values of these FQNs.
func ValuesResource(fqns []string) model.Resource {
	return model.Resource{PolicyScope: Scope, Type: valuesType, Names: fqns}
}

// RegisteredResource returns the resource that is the registered resource value of an FQN.
func RegisteredResource(fqn string) model.Resource {
	return model.Resource{PolicyScope: Scope, Type: registeredType, Names: []string{fqn}}
}

// Entitlements lists the actions that a subject holds on each attribute value, as [Policy.Entitlements] does.
func Entitlements(policies model.Policies, subject *model.Subject, comprehensive bool) ([]Entitlement, *model.Refusal) {
	if subject.Refusal != nil {
		return nil, subject.Refusal
	}
	prepared := evaluatorOf(policies[Name], subject)
	if prepared.refusal != nil {
		return nil, prepared.refusal
	}
	return prepared.policy.Entitlements(prepared.holder, comprehensive), nil
}

// adapter makes a [Policy] a [model.Policy].
type adapter struct {
	policy Policy
}

func (a *adapter) Apply(update model.Update) model.Policy {
	return &adapter{a.policy.Apply(update.Changes)}
}

func (a *adapter) Prepare(subject *model.Subject) model.Evaluator {
	if subject.Registered == "" {
		return &evaluator{policy: &a.policy, holder: a.policy.Subject(subject.Principal, subject.Claims()...)}
	}
	holder, err := a.policy.Registered(subject.Registered)
	if err != nil {
		return &evaluator{refusal: &model.Refusal{Code: decision.InvalidSubject, Detail: err.Error()}}
	}
	return &evaluator{policy: &a.policy, holder: holder}
}

// DecideChain implements [model.ChainDecider], since a reason names the grants of all the subjects.
func (a *adapter) DecideChain(chain []*model.Subject, question *model.Question, resource *model.Resource) decision.Decision {
	holders := make([]*Holder, len(chain))
	for i, subject := range chain {
		prepared := evaluatorOf(a, subject)
		if prepared.refusal != nil {
			return prepared.refusal.Decision()
		}
		holders[i] = prepared.holder
	}
	return a.policy.answer(holders, question, resource)
}

func (p *Policy) answer(holders []*Holder, question *model.Question, resource *model.Resource) decision.Decision {
	asked := Question{
		Holders: holders, Action: question.Action, CallerClientID: question.CallerClientID,
		Fulfillable: question.Fulfillable, Explain: question.Explain,
	}
	if resource.Type == registeredType {
		asked.Registered = resource.Name()
	} else {
		asked.Values = resource.Names
	}
	if question.AnyAction {
		return p.DecideAnyAction(holders, asked.Values)
	}
	return p.Decide(asked)
}

// evaluator has a refusal, or else a policy and a holder.
type evaluator struct {
	policy  *Policy
	holder  *Holder
	refusal *model.Refusal
}

func evaluatorOf(policy model.Policy, subject *model.Subject) *evaluator {
	return subject.Evaluator(policy).(*evaluator) //nolint:forcetypeassert // Prepare returns no other.
}

func (e *evaluator) Decide(question *model.Question, resource *model.Resource) decision.Decision {
	if e.refusal != nil {
		return e.refusal.Decision()
	}
	return e.policy.answer([]*Holder{e.holder}, question, resource)
}

// ListActions walks the actions that the subject holds on any value. A decision
// allows no others, since a grant has no wildcards.
func (e *evaluator) ListActions(*model.Question, *model.Resource) (model.Walk, error) {
	if e.refusal != nil {
		return nil, e.refusal.Err()
	}
	var actions []string
	for _, entitlement := range e.policy.Entitlements(e.holder, false) {
		actions = append(actions, entitlement.Actions...)
	}
	return model.WalkNames(func(after string) iter.Seq[string] {
		return sorted.Names([]sorted.List{sorted.Of(actions)}, after)
	}, false), nil
}
