package iam

import (
	"errors"
	"fmt"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// Name is the model's name.
const Name = "iam"

// Definition describes the model.
var Definition = &model.Definition{
	Name: Name, Kinds: Kinds, RuleKinds: []*catalog.Kind{PolicyKind, ResourcePolicyKind, DelegationKind},
	Empty: new(adapter), ReadsContext: true, CheckSettings: checkSettings,
}

// Resource returns the resource that an FRN names.
func Resource(frn string) model.Resource {
	parsed, err := ParseFRN(frn)
	return model.Resource{
		PolicyScope: model.PolicyScope{Model: Name, Account: parsed.Account()},
		Type:        "frn", Names: []string{frn}, Malformed: err != nil,
	}
}

// From returns the model's own policy among a snapshot's.
func From(policies model.Policies) *Policy {
	return &policies[Name].(*adapter).policy //nolint:forcetypeassert // Apply returns no other.
}

func checkSettings(settings model.Settings) error {
	var errs []error
	for _, namespace := range settings.Delegable {
		if err := CheckDelegable(namespace); err != nil {
			errs = append(errs, fmt.Errorf("the setting delegable: %w", err))
		}
	}
	return errors.Join(errs...)
}

// adapter makes a [Policy] a [model.Policy].
type adapter struct {
	policy    Policy
	delegable []string
}

func (a *adapter) Apply(update model.Update) model.Policy {
	return &adapter{a.policy.Apply(update.Changes), update.Settings.Delegable}
}

func (a *adapter) Prepare(subject *model.Subject) model.Evaluator {
	return &evaluator{a.policy.Holder(subject.Principal), a.delegable}
}

// Suppresses drops the warning about a delegation whose namespace the settings make delegable.
func (a *adapter) Suppresses(warning catalog.Finding) bool {
	_, _, namespace := SplitKey(warning.ID.Key)
	return warning.ID.Kind == DelegationKind.Name && IsDelegable(namespace, a.delegable)
}

type evaluator struct {
	holder    *Holder
	delegable []string
}

func (e *evaluator) Decide(question *model.Question, resource *model.Resource) decision.Decision {
	return e.holder.Decide(Question{
		Action: question.Action, Resource: resource.Name(), Context: question.Context, Delegable: e.delegable, Explain: question.Explain,
	})
}
