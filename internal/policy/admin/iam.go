package admin

import (
	"cmp"
	"slices"

	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/iam"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/resolver"
)

// capabilityType guards an account's capabilities, apart from the account.
const capabilityType = "iam.capability"

func iamAccess() map[*catalog.Kind]*access {
	table := map[*catalog.Kind]*access{
		iam.OrganizationKind:   {parseKey: iamKeyParser(func(key string) iamScope { return iamScope{organization: key} })},
		iam.AccountKind:        {parseKey: iamKeyParser(func(key string) iamScope { return iamScope{account: key} }), partType: capabilityType},
		iam.PermissionKind:     {parseKey: iamKeyParser(permissionKeyScope)},
		iam.DelegationKind:     {parseKey: iamKeyParser(delegationKeyScope)},
		iam.ResourcePolicyKind: {parseKey: iamKeyParser(func(key string) iamScope { return iamScope{account: accountOfFRN(key)} })},
		iam.PrincipalKind:      {},
		iam.GroupKind:          {},
		iam.PolicyKind:         {},
		iam.PolicySetKind:      {},
	}
	for kind, access := range table {
		access.resourceType, access.dimensions, access.scopeUsesCatalog = kind.Name, []string{"account", "organization"}, true
		access.scope = func(objects catalog.Catalog, object proto.Message) Scope {
			return scopeFinder{stored: objects}.readScope(object).dimensions()
		}
		access.needs = func(tx *Tx, before, after proto.Message) {
			iamChange{scopeFinder{tx.Catalog, tx.written}, tx}.need(kind, before, after)
		}
	}
	return table
}

// ReadCapabilities is what reading an account's capabilities needs. The account need not exist.
func ReadCapabilities(objects catalog.Catalog, account string) resolver.Resource {
	return scopeFinder{stored: objects}.account(account).resource(capabilityType, Read)
}

// WriteCapabilities is what granting or revoking needs: a right over all accounts. Otherwise
// a rule for `iam.*` in one account or organization would let its administrator grant it capabilities.
func WriteCapabilities() resolver.Resource { return everywhere.resource(capabilityType, Write) }

// iamChange works out what changes need. Each is judged against the stored
// objects, so another change in its batch cannot first move an object into the caller's scope.
type iamChange struct {
	scopeFinder

	tx *Tx
}

func (c iamChange) need(kind *catalog.Kind, before, after proto.Message) {
	action := Write
	if after == nil {
		action = Delete
	}
	if kind == iam.AccountKind {
		c.needAccount(action, as[*posternv1.Iam_Account](before), as[*posternv1.Iam_Account](after))
		return
	}
	for _, object := range []proto.Message{before, after} {
		if object != nil {
			c.needInAllScopes(kind, action, object)
		}
	}
	if kind == iam.PrincipalKind {
		c.needPrincipal(action, as[*posternv1.Iam_Principal](before), as[*posternv1.Iam_Principal](after))
	}
	c.needUses(after)
}

func (c iamChange) needAccount(action string, before, after *posternv1.Iam_Account) {
	changesCapabilities := !slices.Equal(before.GetCapabilities(), after.GetCapabilities())
	changesOrganizationOrSCPs := before.GetOrganization() != after.GetOrganization() || !slices.Equal(before.GetScps(), after.GetScps())
	if equalExceptCapabilities(before, after) && (changesCapabilities || c.allowsEverywhere(capabilityType, Write)) {
		c.tx.Need(WriteCapabilities())
		return
	}
	for _, account := range []*posternv1.Iam_Account{before, after} {
		if account == nil {
			continue
		}
		c.needIn(iam.AccountKind.Name, action, c.readScope(account))
		if changesOrganizationOrSCPs {
			c.needIn(iam.AccountKind.Name, action, c.readScope(account).parent())
		}
	}
	if changesCapabilities {
		c.tx.Need(WriteCapabilities())
	}
	if after != nil {
		// An account uses its SCPs as its organization would.
		c.needUse(&posternv1.Iam_Organization{Id: after.GetOrganization()}, iam.PolicyKind, after.GetScps()...)
	}
}

func equalExceptCapabilities(before, after *posternv1.Iam_Account) bool {
	if before == nil || after == nil {
		return false
	}
	rest := proto.CloneOf(after)
	rest.Capabilities = before.GetCapabilities()
	return proto.Equal(before, rest)
}

func (c iamChange) needPrincipal(action string, before, after *posternv1.Iam_Principal) {
	if loosensLimits(before, after) {
		for _, principal := range []*posternv1.Iam_Principal{before, after} {
			if principal != nil {
				c.needIn(iam.PrincipalKind.Name, action, c.readScope(principal).parent())
			}
		}
	}
	if (before != nil && !dropsStatements(before, after)) || c.allowsEverywhere(iam.PrincipalKind.Name, Write) {
		return
	}
	// A principal's Denies, boundary and SCPs apply in every account. So creating one restricts, and
	// dropping a statement can widen, its access in each account where it is a member of a group.
	for name := range iam.From(c.tx.Policies).GroupsOf(cmp.Or(after, before).GetId()) {
		for scope := range c.affectedScopes(c.get(iam.GroupKind, name)) {
			c.needIn(iam.PrincipalKind.Name, Write, scope)
		}
	}
}

// dropsStatements reports whether a principal loses a policy of its own, or has its inline one changed.
func dropsStatements(before, after *posternv1.Iam_Principal) bool {
	kept := setOf(after.GetPolicies())
	return slices.ContainsFunc(before.GetPolicies(), func(name string) bool { return !kept[name] }) ||
		(before.GetInline() != nil && !proto.Equal(before.GetInline(), after.GetInline()))
}

// loosensLimits reports whether a change could free a principal from its SCPs or
// its boundary. A root user is exempt from both in its own account, and may be a delegate in others.
func loosensLimits(before, after *posternv1.Iam_Principal) bool {
	if before.GetRoot() || after.GetRoot() {
		return !proto.Equal(before, after)
	}
	return before != nil && (before.GetAccount() != after.GetAccount() || before.GetBoundary() != "" && before.GetBoundary() != after.GetBoundary())
}

// needUses covers the shared objects that an object names.
func (c iamChange) needUses(referrer proto.Message) {
	switch referrer := referrer.(type) {
	case *posternv1.Iam_Organization:
		c.needUse(referrer, iam.PolicyKind, referrer.GetScps()...)
	case *posternv1.Iam_Principal:
		c.needUse(referrer, iam.PolicyKind, referrer.GetPolicies()...)
		c.needUse(referrer, iam.PolicyKind, referrer.GetBoundary())
	case *posternv1.Iam_PolicySet:
		c.needUse(referrer, iam.PolicyKind, referrer.GetPolicies()...)
	case *posternv1.Iam_Permission:
		c.needUse(referrer, iam.GroupKind, referrer.GetGroup())
		c.needUse(referrer, iam.PolicySetKind, referrer.GetPolicySet())
	}
}

// needUse treats using a shared object in a new scope as a change to it: later changes
// need rights in that scope too, so its present administrators lose sole control.
func (c iamChange) needUse(referrer proto.Message, kind *catalog.Kind, names ...string) {
	if c.allowsEverywhere(kind.Name, Write) {
		return
	}
	for _, name := range names {
		if used := c.get(kind, name); used != nil && !c.coversScopes(used, referrer) {
			c.needInAllScopes(kind, Write, used)
		}
	}
}

func (c iamChange) needInAllScopes(kind *catalog.Kind, action string, object proto.Message) {
	// A policy may be used in every account, and then one need can replace them all.
	if _, isShared := sharedKind(object); isShared && c.allowsEverywhere(kind.Name, action) {
		c.needIn(kind.Name, action, everywhere)
		return
	}
	for scope := range c.affectedScopes(object) {
		c.needIn(kind.Name, action, scope)
	}
}

func (c iamChange) needIn(resourceType, action string, scope iamScope) {
	c.tx.Need(scope.resource(resourceType, action))
}

func (c iamChange) allowsEverywhere(resourceType, action string) bool {
	return c.tx.filterFor != nil && c.tx.filter(resourceType, action).Allows(everywhere.dimensions())
}

func iamKeyParser(scopeOf func(key string) iamScope) func(string) (string, Scope) {
	return func(key string) (string, Scope) { return key, scopeOf(key).dimensions() }
}

func permissionKeyScope(key string) iamScope {
	_, account, _ := iam.SplitKey(key)
	return iamScope{account: account}
}

func delegationKeyScope(key string) iamScope {
	organization, _, _ := iam.SplitKey(key)
	return iamScope{organization: organization}
}
