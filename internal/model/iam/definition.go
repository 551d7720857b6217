package iam

import (
	"errors"
	"fmt"
	"iter"

	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// Name is the model's name.
const Name = "iam"

// Definition describes the model.
var Definition = &model.Definition{
	Name: Name, Kinds: Kinds, RuleKinds: []*catalog.Kind{PolicyKind, ResourcePolicyKind, DelegationKind},
	Empty: new(policy), ReadsContext: true, CheckSettings: checkSettings,
}

// Resource returns the resource that an FRN names.
func Resource(frn string) model.Resource {
	parsed, err := ParseFRN(frn)
	return model.Resource{
		PolicyScope: model.PolicyScope{Model: Name, Account: parsed.Account()},
		Type:        "frn", Names: []string{frn}, Malformed: err != nil,
	}
}

// Policy is what administration reads of the model's policy. It is an interface so that
// importers do not compile the policy's maps again.
type Policy interface {
	// GroupsOf yields the names of a principal's groups, in no fixed order.
	GroupsOf(principal string) iter.Seq[string]
}

// From returns the model's own policy among a snapshot's.
func From(policies model.Policies) Policy {
	return policies[Name].(Policy) //nolint:forcetypeassert // Apply returns no other.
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

// Suppresses drops the warning about a delegation whose namespace the settings make delegable.
func (p *policy) Suppresses(warning catalog.Finding) bool {
	_, _, namespace := SplitKey(warning.ID.Key)
	return warning.ID.Kind == DelegationKind.Name && IsDelegable(namespace, p.delegable)
}
