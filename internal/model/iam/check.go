package iam

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/directory"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

const (
	maxNameBytes      = 256
	maxPrincipalBytes = 2048
)

func checkOrganization(organization *posternv1.Iam_Organization, result *catalog.CheckResult) {
	provide(result, "id", organizationNoun, organization.GetId(), checkID)
	requireSCPs(result, organization.GetScps())
}

func checkAccount(account *posternv1.Iam_Account, result *catalog.CheckResult) {
	provide(result, "id", accountNoun, account.GetId(), checkID)
	if organization := account.GetOrganization(); organization != "" {
		require(result, "organization", organizationNoun, organization, checkID)
		result.Provide("organization", accountNoun, membership(result.Key, organization))
	}
	requireSCPs(result, account.GetScps())
	checkList(result, "capabilities", account.GetCapabilities(), checkID)
	if len(result.Errors) == 0 && !slices.IsSorted(account.GetCapabilities()) {
		slices.Sort(account.GetCapabilities())
	}
}

// membership names the symbol that a delegation requires, so that an account cannot leave its organization while it has one.
func membership(account, organization string) string {
	return account + " in the organization " + organization
}

func checkPolicy(policy *posternv1.Iam_Policy, result *catalog.CheckResult) {
	provide(result, "name", policyNoun, policy.GetName(), checkName)
	checkOptionalAccount(result, policy.GetAccount())
	if policy.GetShared() && policy.GetAccount() != "" {
		result.Failf("shared", "a shared policy is the platform's: remove account, or shared")
	}
	checkDocument(result, "document", &policy.Document, nil)
}

func checkPolicySet(set *posternv1.Iam_PolicySet, result *catalog.CheckResult) {
	provide(result, "name", policySetNoun, set.GetName(), checkName)
	checkOptionalAccount(result, set.GetAccount())
	requirePolicies(result, "policies", set.GetPolicies())
}

func checkPrincipal(principal *posternv1.Iam_Principal, result *catalog.CheckResult) {
	result.Key = principal.GetId()
	result.Passes("id", checkMember(result.Key))
	checkFilledPrincipal(principal, result)
	checkOptionalAccount(result, principal.GetAccount())
	if principal.GetRoot() && (principal.GetAccount() == "" || strings.HasPrefix(result.Key, "client:")) {
		result.Failf("root", "only a user with an account can be root")
	}
	checkScope(principal, result)
	requirePolicies(result, "policies", principal.GetPolicies())
	if principal.GetInline() != nil {
		checkDocument(result, "inline", &principal.Inline, nil)
	}
	if principal.GetBoundary() != "" {
		require(result, "boundary", policyNoun, principal.GetBoundary(), checkName)
	}
	if KeepsBoundary(principal) {
		result.Mention("boundary", LimitSymbol(principal.GetBoundary()))
	}
}

func checkGroup(group *posternv1.Iam_Group, result *catalog.CheckResult) {
	provide(result, "name", groupNoun, group.GetName(), checkName)
	checkOptionalAccount(result, group.GetAccount())
	checkList(result, "members", group.GetMembers(), checkMember)
	checkFilledMembers(group, result)
}

func checkPermission(permission *posternv1.Iam_Permission, result *catalog.CheckResult) {
	result.Key = joinKey(permission.GetGroup(), permission.GetAccount(), permission.GetPolicySet())
	require(result, "group", groupNoun, permission.GetGroup(), checkName)
	require(result, "account", accountNoun, permission.GetAccount(), checkID)
	require(result, "policy_set", policySetNoun, permission.GetPolicySet(), checkName)
}

func checkDelegation(delegation *posternv1.Iam_Delegation, result *catalog.CheckResult) {
	organization, account, namespace := delegation.GetOrganization(), delegation.GetAccount(), delegation.GetNamespace()
	result.Key = joinKey(organization, account, namespace)
	checkRequired(result, "organization", organization, checkID)
	checkRequired(result, "account", account, checkID)
	if len(result.Errors) == 0 {
		result.Require("account", accountNoun, membership(account, organization))
	}
	// Suppresses drops this warning for the namespaces that the settings add.
	if checkRequired(result, "namespace", namespace, CheckDelegable) && !IsDelegable(namespace, nil) {
		result.Warnf("namespace", "the namespace %q is not delegable, so this grants nothing: use audit or quota, or add it with --delegable", namespace)
	}
}

func checkResourcePolicy(policy *posternv1.Iam_ResourcePolicy, result *catalog.CheckResult) {
	result.Key = policy.GetResource()
	resource, err := ParseFRN(result.Key)
	switch {
	case !result.Passes("resource", err):
		resource = everything
	case !resource.isSingle():
		result.Failf("resource", "a resource policy is for one resource: remove the wildcards, or use a policy and a permission")
	default:
		result.Require("resource", accountNoun, resource.account)
	}
	checkDocument(result, "document", &policy.Document, &resource)
	model.CheckFilled(result, "resource", result.Key, func(catalog.Catalog) bool { return hasDeny(policy.GetDocument()) })
}

// checkID refuses stars, because an id appears in FRNs and in guard rules.
func checkID(id string) error {
	if err := checkName(id); err != nil {
		return err
	}
	if strings.ContainsFunc(id, func(char rune) bool { return !isIDChar(char) }) {
		return fmt.Errorf("%s may hold only letters, digits and _.-", model.Quote(id))
	}
	return nil
}

func checkName(name string) error {
	switch {
	case name == "":
		return errors.New("a name is required")
	case len(name) > maxNameBytes:
		return fmt.Errorf("%s is longer than the limit of %d bytes", model.Quote(name), maxNameBytes)
	case name != strings.TrimSpace(name) || strings.ContainsFunc(name, unicode.IsControl):
		return fmt.Errorf("%s has a space at an end, or a control character: remove it", model.Quote(name))
	default:
		return nil
	}
}

func checkMember(principal string) error {
	if err := directory.CheckPrincipal(principal); err != nil {
		return err
	}
	switch kind, id, _ := strings.Cut(principal, ":"); {
	case kind != "user" && kind != "client":
		return fmt.Errorf("%s is neither a user nor a client: write user:<id> or client:<id>", model.Quote(principal))
	case id == wildcard:
		return fmt.Errorf("%s would be taken literally: name each %s", model.Quote(principal), kind)
	case len(principal) > maxPrincipalBytes:
		return fmt.Errorf("%s is longer than the limit of %d bytes", model.Quote(principal), maxPrincipalBytes)
	default:
		return nil
	}
}

// provide makes a name the object's key, and provides it as a symbol.
func provide(result *catalog.CheckResult, field, noun, name string, check func(string) error) {
	result.Key = name
	if checkRequired(result, field, name, check) {
		result.Provide(field, noun, name)
	}
}

func require(result *catalog.CheckResult, field, noun, name string, check func(string) error) {
	if checkRequired(result, field, name, check) {
		result.Require(field, noun, name)
	}
}

// checkRequired names a missing field in its message, because the error can have no position of its own.
func checkRequired(result *catalog.CheckResult, field, name string, check func(string) error) bool {
	if name == "" {
		result.Failf(field, "a value is required for %s", field)
		return false
	}
	return result.Passes(field, check(name))
}

func checkOptionalAccount(result *catalog.CheckResult, account string) {
	if account != "" {
		require(result, "account", accountNoun, account, checkID)
	}
}

func requirePolicies(result *catalog.CheckResult, field string, names []string) {
	checkList(result, field, names, checkName)
	for i, name := range names {
		result.Require(model.Element(field, i), policyNoun, name)
	}
}

func requireSCPs(result *catalog.CheckResult, names []string) {
	requirePolicies(result, "scps", names)
	for _, name := range names {
		result.Mention("scps", LimitSymbol(name))
	}
}

func checkList(result *catalog.CheckResult, field string, names []string, check func(string) error) {
	seen := make(map[string]bool, len(names))
	for i, name := range names {
		if result.Passes(model.Element(field, i), check(name)) && seen[name] {
			result.Failf(model.Element(field, i), "%s is listed twice: remove one", model.Quote(name))
		}
		seen[name] = true
	}
}
