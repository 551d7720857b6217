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

func checkOrganization(organization *posternv1.Iam_Organization, o *catalog.CheckResult) {
	provide(o, "id", organizationNoun, organization.GetId(), checkID)
	requirePolicies(o, "scps", organization.GetScps())
}

func checkAccount(account *posternv1.Iam_Account, o *catalog.CheckResult) {
	provide(o, "id", accountNoun, account.GetId(), checkID)
	if organization := account.GetOrganization(); organization != "" {
		require(o, "organization", organizationNoun, organization, checkID)
		o.Provide("organization", accountNoun, membership(o.Key, organization))
	}
	requirePolicies(o, "scps", account.GetScps())
	checkList(o, "capabilities", account.GetCapabilities(), checkID)
	if len(o.Errors) == 0 && !slices.IsSorted(account.GetCapabilities()) {
		slices.Sort(account.GetCapabilities())
	}
}

// membership is what a delegation requires, so that none outlives its account's stay in the organization.
func membership(account, organization string) string {
	return account + " in the organization " + organization
}

func checkPolicy(policy *posternv1.Iam_Policy, o *catalog.CheckResult) {
	provide(o, "name", policyNoun, policy.GetName(), checkName)
	allowAccount(o, policy.GetAccount())
	checkDocument(o, "document", &policy.Document, nil)
}

func checkPolicySet(set *posternv1.Iam_PolicySet, o *catalog.CheckResult) {
	provide(o, "name", policySetNoun, set.GetName(), checkName)
	allowAccount(o, set.GetAccount())
	requirePolicies(o, "policies", set.GetPolicies())
}

func checkPrincipal(principal *posternv1.Iam_Principal, o *catalog.CheckResult) {
	o.Key = principal.GetId()
	o.Passes("id", checkMember(o.Key))
	allowAccount(o, principal.GetAccount())
	if principal.GetRoot() && (principal.GetAccount() == "" || strings.HasPrefix(o.Key, "client:")) {
		o.Failf("root", "only a user with an account can be root")
	}
	requirePolicies(o, "policies", principal.GetPolicies())
	if principal.GetInline() != nil {
		checkDocument(o, "inline", &principal.Inline, nil)
	}
	if principal.GetBoundary() != "" {
		require(o, "boundary", policyNoun, principal.GetBoundary(), checkName)
	}
}

func checkGroup(group *posternv1.Iam_Group, o *catalog.CheckResult) {
	provide(o, "name", groupNoun, group.GetName(), checkName)
	allowAccount(o, group.GetAccount())
	checkList(o, "members", group.GetMembers(), checkMember)
}

func checkPermission(permission *posternv1.Iam_Permission, o *catalog.CheckResult) {
	o.Key = joinKey(permission.GetGroup(), permission.GetAccount(), permission.GetPolicySet())
	require(o, "group", groupNoun, permission.GetGroup(), checkName)
	require(o, "account", accountNoun, permission.GetAccount(), checkID)
	require(o, "policy_set", policySetNoun, permission.GetPolicySet(), checkName)
}

func checkDelegation(delegation *posternv1.Iam_Delegation, o *catalog.CheckResult) {
	organization, account, namespace := delegation.GetOrganization(), delegation.GetAccount(), delegation.GetNamespace()
	o.Key = joinKey(organization, account, namespace)
	isGiven(o, "organization", organization, checkID)
	isGiven(o, "account", account, checkID)
	if len(o.Errors) == 0 {
		o.Require("account", accountNoun, membership(account, organization))
	}
	// Whoever knows the settings drops this warning for the namespaces that they add.
	if isGiven(o, "namespace", namespace, CheckDelegable) && !IsDelegable(namespace, nil) {
		o.Warnf("namespace", "the namespace %q is not delegable, so this grants nothing: use audit or quota, or add it with --delegable", namespace)
	}
}

func checkResourcePolicy(policy *posternv1.Iam_ResourcePolicy, o *catalog.CheckResult) {
	o.Key = policy.GetResource()
	resource, err := ParseFRN(o.Key)
	switch {
	case !o.Passes("resource", err):
		resource = everything
	case !resource.isSingle():
		o.Failf("resource", "a resource policy is for one resource: remove the wildcards, or use a policy and a permission")
	default:
		o.Require("resource", accountNoun, resource.account)
	}
	checkDocument(o, "document", &policy.Document, &resource)
}

// checkID keeps stars out, as an id stands in FRNs and in guard rules.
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

// provide takes a name as the object's key.
func provide(o *catalog.CheckResult, field, noun, name string, check func(string) error) {
	if o.Key = name; isGiven(o, field, name, check) {
		o.Provide(field, noun, name)
	}
}

func require(o *catalog.CheckResult, field, noun, name string, check func(string) error) {
	if isGiven(o, field, name, check) {
		o.Require(field, noun, name)
	}
}

// isGiven names a missing field, for which a file has no place to point to.
func isGiven(o *catalog.CheckResult, field, name string, check func(string) error) bool {
	if name == "" {
		o.Failf(field, "a value is required for %s", field)
		return false
	}
	return o.Passes(field, check(name))
}

func allowAccount(o *catalog.CheckResult, account string) {
	if account != "" {
		require(o, "account", accountNoun, account, checkID)
	}
}

func requirePolicies(o *catalog.CheckResult, field string, names []string) {
	checkList(o, field, names, checkName)
	for i, name := range names {
		o.Require(model.Item(field, i), policyNoun, name)
	}
}

func checkList(o *catalog.CheckResult, field string, names []string, check func(string) error) {
	seen := make(map[string]bool, len(names))
	for i, name := range names {
		if o.Passes(model.Item(field, i), check(name)) && seen[name] {
			o.Failf(model.Item(field, i), "%s is listed twice: remove one", model.Quote(name))
		}
		seen[name] = true
	}
}
