package iam

import (
	"slices"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// Scope is where a principal's Denies, boundary and SCPs count. A greater one is narrower.
type Scope int

// The scopes.
const (
	InAllAccounts Scope = iota
	InOrganization
	InAccount
)

var scopeNames = []string{"", "organization", "account"}

// ScopeOf returns the scope of a principal, which may be nil.
func ScopeOf(principal *posternv1.Iam_Principal) Scope {
	return max(Scope(slices.Index(scopeNames, principal.GetScope())), InAllAccounts)
}

// String returns the value of a principal's field.
func (s Scope) String() string { return scopeNames[s] }

// KeepsBoundary reports whether a principal has a boundary that is its organization's to change.
func KeepsBoundary(principal *posternv1.Iam_Principal) bool {
	return principal.GetBoundary() != "" && ScopeOf(principal) != InAccount
}

func checkScope(principal *posternv1.Iam_Principal, result *catalog.CheckResult) {
	switch scope := ScopeOf(principal); {
	case scope.String() != principal.GetScope():
		result.Failf("scope", "%s is no scope: write account or organization, or leave it out", model.Quote(principal.GetScope()))
	case scope != InAllAccounts && principal.GetAccount() == "":
		result.Failf("scope", "only a principal with an account can have a scope")
	case scope == InAccount && principal.GetRoot():
		result.Failf("scope", "a root user may be a delegate in other accounts: write organization, or leave it out")
	}
}
