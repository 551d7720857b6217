package admin

import (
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
		iam.OrganizationKind:   {parseKey: iamKeyParser(func(key string) iamScope { return iamScope{organization: key} }), alsoReadIn: otherIAMReaders},
		iam.AccountKind:        {parseKey: iamKeyParser(func(key string) iamScope { return iamScope{account: key} }), partType: capabilityType, cascade: cascadeIAMLater},
		iam.PermissionKind:     {parseKey: iamKeyParser(permissionKeyScope)},
		iam.DelegationKind:     {parseKey: iamKeyParser(delegationKeyScope)},
		iam.ResourcePolicyKind: {parseKey: iamKeyParser(func(key string) iamScope { return iamScope{account: accountOfFRN(key)} })},
		iam.PrincipalKind:      {prepare: limitScope, cascade: cascadeIAMLater},
		iam.GroupKind:          {alsoReadIn: otherIAMReaders},
		iam.PolicyKind:         {alsoReadIn: otherIAMReaders},
		iam.PolicySetKind:      {alsoReadIn: otherIAMReaders},
	}
	for kind, access := range table {
		access.resourceType, access.dimensions, access.scopeUsesCatalog = kind.Name, []string{"account", "organization"}, true
		access.scope = func(objects catalog.Catalog, object proto.Message) Scope {
			return scopeFinder{stored: objects}.ownScope(object).dimensions()
		}
		access.fillIn = func(tx *Tx, object proto.Message) { changeIn(tx).fillIn(kind, object) }
		access.needs = func(tx *Tx, before, after proto.Message) {
			changeIn(tx).need(kind, before, after)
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

func changeIn(tx *Tx) iamChange { return iamChange{scopeFinder{tx.Catalog, tx.written}, tx} }

func (c iamChange) need(kind *catalog.Kind, before, after proto.Message) {
	action := Write
	if after == nil {
		action = Delete
	}
	switch {
	case kind == iam.AccountKind:
		c.needAccount(action, as[*posternv1.Iam_Account](before), as[*posternv1.Iam_Account](after))
		return
	case kind == iam.PrincipalKind:
		c.needPrincipal(action, as[*posternv1.Iam_Principal](before), as[*posternv1.Iam_Principal](after))
	case accessByKind[kind].alsoReadIn != nil && before != nil && proto.Equal(before, after):
		// An export has objects that the caller may only read, and must apply again.
		if !c.tx.Can(kind, Write, before) && c.tx.Can(kind, Read, before) {
			action = Read
		}
		c.tx.NeedOn(kind, action, before)
		return
	case kind == iam.GroupKind && onlyLosesMembers(as[*posternv1.Iam_Group](before), as[*posternv1.Iam_Group](after)):
		c.needRemoval(as[*posternv1.Iam_Group](before), as[*posternv1.Iam_Group](after))
	default:
		for _, object := range []proto.Message{before, after} {
			if object != nil {
				c.needToChange(kind, action, object)
			}
		}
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
		c.needIn(iam.AccountKind.Name, action, c.ownScope(account))
		if changesOrganizationOrSCPs {
			c.needIn(iam.AccountKind.Name, action, c.ownScope(account).parent())
		}
	}
	if changesCapabilities {
		c.tx.Need(WriteCapabilities())
	}
	if after != nil {
		// An account uses its SCPs as its organization would.
		c.needUses(&posternv1.Iam_Organization{Id: after.GetOrganization(), Scps: after.GetScps()})
	}
	if before == nil {
		// A new account gets all that resource policies give to its name.
		for id := range c.stored.Dependents(iam.NamedAccountSymbol(after.GetId())) {
			c.needIn(id.Kind, Write, c.account(accountOfFRN(id.Key)))
		}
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

// needUses covers the reusable objects that an object names.
func (c iamChange) needUses(referrer proto.Message) {
	switch referrer := referrer.(type) {
	case *posternv1.Iam_Organization:
		c.needUse(referrer, iam.PolicyKind, referrer.GetScps()...)
		c.needLimits(referrer.GetScps()...)
	case *posternv1.Iam_Principal:
		c.needUse(referrer, iam.PolicyKind, referrer.GetPolicies()...)
		c.needUse(referrer, iam.PolicyKind, referrer.GetBoundary())
		if iam.KeepsBoundary(referrer) {
			c.needLimits(referrer.GetBoundary())
		}
	case *posternv1.Iam_PolicySet:
		c.needUse(referrer, iam.PolicyKind, referrer.GetPolicies()...)
	case *posternv1.Iam_Permission:
		c.needUse(referrer, iam.GroupKind, referrer.GetGroup())
		c.needUse(referrer, iam.PolicySetKind, referrer.GetPolicySet())
	}
}

// needUse treats using a reusable object in a new scope as a change to it: later changes
// need rights in that scope too, so its present administrators lose sole control.
func (c iamChange) needUse(referrer proto.Message, kind *catalog.Kind, names ...string) {
	if c.allowsEverywhere(kind.Name, Write) {
		return
	}
	for _, name := range names {
		if used := c.get(kind, name); used != nil && !isShared(used) && !c.coversScopes(used, referrer) {
			c.needInAllScopes(kind, Write, used)
		}
	}
}

// needLimits keeps an organization from taking a policy of the platform's by making it an SCP or a boundary.
func (c iamChange) needLimits(names ...string) {
	for _, name := range names {
		if policy := c.get(iam.PolicyKind, name); policy != nil && !isShared(policy) && c.isPlatforms(policy) {
			c.needIn(iam.PolicyKind.Name, Write, everywhere)
		}
	}
}

func (c iamChange) needToChange(kind *catalog.Kind, action string, object proto.Message) {
	if c.isPlatforms(object) {
		c.needIn(kind.Name, action, everywhere)
	} else {
		c.needInAllScopes(kind, action, object)
	}
}

func (c iamChange) needInAllScopes(kind *catalog.Kind, action string, object proto.Message) {
	// A policy may be used in every account, and then one need can replace them all.
	if _, reusable := reusableKind(object); reusable && c.allowsEverywhere(kind.Name, action) {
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
	return c.tx.filter(resourceType, action).Allows(everywhere.dimensions())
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
