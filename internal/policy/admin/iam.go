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
		iam.OrganizationKind:   {parseKey: placeOfKey(func(key string) place { return place{organization: key} })},
		iam.AccountKind:        {parseKey: placeOfKey(func(key string) place { return place{account: key} }), partType: capabilityType},
		iam.PermissionKind:     {parseKey: placeOfKey(placeOfPermissionKey)},
		iam.DelegationKind:     {parseKey: placeOfKey(placeOfDelegationKey)},
		iam.ResourcePolicyKind: {parseKey: placeOfKey(func(key string) place { return place{account: accountOfFRN(key)} })},
		iam.PrincipalKind:      {},
		iam.GroupKind:          {},
		iam.PolicyKind:         {},
		iam.PolicySetKind:      {},
	}
	for kind, access := range table {
		access.resourceType, access.dimensions, access.placedByOthers = kind.Name, []string{"account", "organization"}, true
		access.scope = func(objects catalog.Catalog, object proto.Message) Scope {
			return atlas{stored: objects}.home(object).scope()
		}
		access.needs = func(tx *Tx, before, after proto.Message) {
			iamChange{atlas{tx.Catalog, tx.written}, tx}.need(kind, before, after)
		}
	}
	return table
}

// ReadCapabilities is what reading an account's capabilities needs. The account need not exist.
func ReadCapabilities(objects catalog.Catalog, account string) resolver.Resource {
	return atlas{stored: objects}.account(account).resource(capabilityType, Read)
}

// WriteCapabilities is what granting or revoking needs: a right over all accounts,
// or a rule for `iam.*` in one account or organization would let it qualify itself.
func WriteCapabilities() resolver.Resource { return everywhere.resource(capabilityType, Write) }

// iamChange works out what changes need. Each is judged against the stored
// objects, so nothing else in its batch can first bring an object within reach.
type iamChange struct {
	atlas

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
			c.needWherever(kind, action, object)
		}
	}
	if kind == iam.PrincipalKind {
		c.needPrincipal(action, as[*posternv1.Iam_Principal](before), as[*posternv1.Iam_Principal](after))
	}
	c.needUses(after)
}

func (c iamChange) needAccount(action string, before, after *posternv1.Iam_Account) {
	qualifies := !slices.Equal(before.GetCapabilities(), after.GetCapabilities())
	regroups := before.GetOrganization() != after.GetOrganization() || !slices.Equal(before.GetScps(), after.GetScps())
	if sameButForCapabilities(before, after) && (qualifies || c.allowsEverywhere(capabilityType, Write)) {
		c.tx.Need(WriteCapabilities())
		return
	}
	for _, account := range []*posternv1.Iam_Account{before, after} {
		if account == nil {
			continue
		}
		if c.needAt(iam.AccountKind.Name, action, c.home(account)); regroups {
			c.needAt(iam.AccountKind.Name, action, c.home(account).above())
		}
	}
	if qualifies {
		c.tx.Need(WriteCapabilities())
	}
	if after != nil {
		// An account uses its SCPs as its organization would.
		c.needUse(&posternv1.Iam_Organization{Id: after.GetOrganization()}, iam.PolicyKind, after.GetScps()...)
	}
}

func sameButForCapabilities(before, after *posternv1.Iam_Account) bool {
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
				c.needAt(iam.PrincipalKind.Name, action, c.home(principal).above())
			}
		}
	}
	if (before != nil && !dropsStatements(before, after)) || c.allowsEverywhere(iam.PrincipalKind.Name, Write) {
		return
	}
	// A new entry's Denies, boundary and SCPs count everywhere, so it must not lay claim
	// to another's user. For the same reason, a Deny that goes could widen access anywhere.
	for name := range iam.From(c.tx.Policies).GroupsOf(cmp.Or(after, before).GetId()) {
		for at := range c.places(c.get(iam.GroupKind, name)) {
			c.needAt(iam.PrincipalKind.Name, Write, at)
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
// its boundary. A root user is free of both at home, and may be a delegate abroad.
func loosensLimits(before, after *posternv1.Iam_Principal) bool {
	if before.GetRoot() || after.GetRoot() {
		return !proto.Equal(before, after)
	}
	return before != nil && (before.GetAccount() != after.GetAccount() || before.GetBoundary() != "" && before.GetBoundary() != after.GetBoundary())
}

// needUses covers the shared things that an object names.
func (c iamChange) needUses(user proto.Message) {
	switch user := user.(type) {
	case *posternv1.Iam_Organization:
		c.needUse(user, iam.PolicyKind, user.GetScps()...)
	case *posternv1.Iam_Principal:
		c.needUse(user, iam.PolicyKind, user.GetPolicies()...)
		c.needUse(user, iam.PolicyKind, user.GetBoundary())
	case *posternv1.Iam_PolicySet:
		c.needUse(user, iam.PolicyKind, user.GetPolicies()...)
	case *posternv1.Iam_Permission:
		c.needUse(user, iam.GroupKind, user.GetGroup())
		c.needUse(user, iam.PolicySetKind, user.GetPolicySet())
	}
}

// needUse treats bringing a shared thing to a new place as a change to it: whoever
// administers that place would gain a say in it, and those who had it alone lose theirs.
func (c iamChange) needUse(user proto.Message, kind *catalog.Kind, names ...string) {
	if c.allowsEverywhere(kind.Name, Write) {
		return
	}
	for _, name := range names {
		if used := c.get(kind, name); used != nil && !c.isWherever(used, user) {
			c.needWherever(kind, Write, used)
		}
	}
}

func (c iamChange) needWherever(kind *catalog.Kind, action string, object proto.Message) {
	// A policy may be used in every account, and then one need can stand for them all.
	if _, isShared := sharedKind(object); isShared && c.allowsEverywhere(kind.Name, action) {
		c.needAt(kind.Name, action, everywhere)
		return
	}
	for at := range c.places(object) {
		c.needAt(kind.Name, action, at)
	}
}

func (c iamChange) needAt(resourceType, action string, at place) {
	c.tx.Need(at.resource(resourceType, action))
}

func (c iamChange) allowsEverywhere(resourceType, action string) bool {
	return c.tx.filterFor != nil && c.tx.filter(resourceType, action).Allows(everywhere.scope())
}

func placeOfKey(placeOf func(key string) place) func(string) (string, Scope) {
	return func(key string) (string, Scope) { return key, placeOf(key).scope() }
}

func placeOfPermissionKey(key string) place {
	_, account, _ := iam.SplitKey(key)
	return place{account: account}
}

func placeOfDelegationKey(key string) place {
	organization, _, _ := iam.SplitKey(key)
	return place{organization: organization}
}
