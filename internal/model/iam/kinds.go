package iam

import (
	"strings"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// The kinds of object. A permission's key is group/account/policy_set, a
// delegation's is organization/account/namespace, and a resource policy's is its
// FRN. The others are keyed by id or name.
var (
	OrganizationKind = catalog.NewKind("iam.organization",
		func(b *posternv1.Bundle) *[]*posternv1.Iam_Organization { return &sectionOf(b).Organizations },
		checkOrganization)
	AccountKind = catalog.NewKind("iam.account",
		func(b *posternv1.Bundle) *[]*posternv1.Iam_Account { return &sectionOf(b).Accounts },
		checkAccount)
	PolicyKind = catalog.NewKind("iam.policy",
		func(b *posternv1.Bundle) *[]*posternv1.Iam_Policy { return &sectionOf(b).Policies },
		checkPolicy)
	PolicySetKind = catalog.NewKind("iam.policy_set",
		func(b *posternv1.Bundle) *[]*posternv1.Iam_PolicySet { return &sectionOf(b).PolicySets },
		checkPolicySet)
	PrincipalKind = catalog.NewKind("iam.principal",
		func(b *posternv1.Bundle) *[]*posternv1.Iam_Principal { return &sectionOf(b).Principals },
		checkPrincipal)
	GroupKind = catalog.NewKind("iam.group",
		func(b *posternv1.Bundle) *[]*posternv1.Iam_Group { return &sectionOf(b).Groups },
		checkGroup)
	PermissionKind = catalog.NewKind("iam.permission",
		func(b *posternv1.Bundle) *[]*posternv1.Iam_Permission { return &sectionOf(b).Permissions },
		checkPermission)
	DelegationKind = catalog.NewKind("iam.delegation",
		func(b *posternv1.Bundle) *[]*posternv1.Iam_Delegation { return &sectionOf(b).Delegations },
		checkDelegation)
	ResourcePolicyKind = catalog.NewKind("iam.resource_policy",
		func(b *posternv1.Bundle) *[]*posternv1.Iam_ResourcePolicy { return &sectionOf(b).ResourcePolicies },
		checkResourcePolicy)
)

// Kinds lists every kind, with accounts before what is in them.
var Kinds = []*catalog.Kind{
	OrganizationKind, AccountKind, PolicyKind, PolicySetKind, PrincipalKind, GroupKind, PermissionKind, DelegationKind, ResourcePolicyKind,
}

// The nouns of the symbols that objects provide.
const (
	organizationNoun = "iam organization"
	accountNoun      = "iam account"
	policyNoun       = "iam policy"
	policySetNoun    = "iam policy set"
	groupNoun        = "iam group"
)

// Symbol returns what the users of a policy, a policy set or a group require.
func Symbol(kind *catalog.Kind, name string) catalog.Symbol {
	switch kind {
	case PolicySetKind:
		return catalog.Symbol{Noun: policySetNoun, Name: name}
	case GroupKind:
		return catalog.Symbol{Noun: groupNoun, Name: name}
	default:
		return catalog.Symbol{Noun: policyNoun, Name: name}
	}
}

// OrganizationSymbol returns what an organization's accounts require.
func OrganizationSymbol(id string) catalog.Symbol {
	return catalog.Symbol{Noun: organizationNoun, Name: id}
}

// LimitSymbol returns what is mentioned by the organizations and accounts that have a policy
// as an SCP, and by the principals that have it as a boundary which their organization keeps.
func LimitSymbol(policy string) catalog.Symbol {
	return catalog.Symbol{Noun: "iam limit", Name: policy}
}

// NamedAccountSymbol returns what is mentioned by the resource policies that have an account as a Principal.
// It is not the account's own symbol, as a store must go on following a release that lets such an account be deleted.
func NamedAccountSymbol(id string) catalog.Symbol {
	return catalog.Symbol{Noun: "iam Principal account", Name: id}
}

var keyEscaper = strings.NewReplacer("%", "%25", "/", "%2F")

func joinKey(first, account, last string) string {
	return keyEscaper.Replace(first) + "/" + keyEscaper.Replace(account) + "/" + keyEscaper.Replace(last)
}

// SplitKey returns the parts of a permission's or a delegation's key, still escaped.
func SplitKey(key string) (first, account, last string) {
	first, rest, _ := strings.Cut(key, "/")
	account, last, _ = strings.Cut(rest, "/")
	return first, account, last
}

func sectionOf(bundle *posternv1.Bundle) *posternv1.Iam {
	if bundle.GetIam() == nil {
		bundle.Iam = &posternv1.Iam{}
	}
	return bundle.GetIam()
}
