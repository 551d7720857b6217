package admin

import (
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/iam"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// Nothing proves whose a user is, and any administrator can list any name or add it to a group. So a
// listing counts only as far as its writer's rights reach, and a group has no say over its members.

// limitScope keeps a principal's scope within the caller's rights. One that is stored with a wider scope keeps that.
func limitScope(tx *Tx, stored, given proto.Message) error {
	c, before, after := changeIn(tx), as[*posternv1.Iam_Principal](stored), as[*posternv1.Iam_Principal](given)
	if after.GetAccount() == "" {
		return nil
	}
	wanted, widest := iam.ScopeOf(after), iam.InAccount
	if c.allowsEverywhere(iam.PrincipalKind.Name, Write) {
		widest = iam.InAllAccounts
	} else if tx.Allows(c.ownScope(after).parent().resource(iam.PrincipalKind.Name, Write)) {
		widest = iam.InOrganization
	}
	switch {
	case before != nil && iam.ScopeOf(before) < widest:
		after.Scope = before.GetScope()
	case before != nil && after.GetBoundary() != "" && after.GetBoundary() != before.GetBoundary():
		// A boundary that the organization sets must not be the account's to remove.
		after.Scope = max(min(wanted, iam.InOrganization), widest).String()
	default:
		after.Scope = max(wanted, widest).String()
	}
	if iam.ScopeOf(after) <= wanted {
		return nil
	}
	if _, denies := c.ownEffects(after); denies || after.GetBoundary() != "" {
		tx.warnf(iam.PrincipalKind, after.GetId(), "scope", "its Denies and boundary count only in its %s, until an administrator with wider rights applies it", after.GetScope())
	}
	return nil
}

func (c iamChange) needPrincipal(action string, before, after *posternv1.Iam_Principal) {
	loosens := loosensLimits(before, after)
	if before != nil && after != nil && before.GetAccount() != after.GetAccount() && c.canBeTakenOver(before) {
		before = nil
	}
	for _, principal := range []*posternv1.Iam_Principal{before, after} {
		if principal == nil {
			continue
		}
		c.needIn(iam.PrincipalKind.Name, action, c.ownScope(principal))
		if loosens {
			c.needIn(iam.PrincipalKind.Name, action, c.ownScope(principal).parent())
		}
	}
}

// loosensLimits reports whether a change could free a principal from its SCPs or its boundary. A root user is exempt
// from both in its own account, and may be a delegate in others. One that is deleted can be listed again without a boundary.
func loosensLimits(before, after *posternv1.Iam_Principal) bool {
	if before.GetRoot() || after.GetRoot() {
		return !proto.Equal(before, after)
	}
	moves := before != nil && after != nil && before.GetAccount() != after.GetAccount()
	return moves || iam.KeepsBoundary(before) && before.GetBoundary() != after.GetBoundary()
}

// canBeTakenOver reports whether a confined administrator listed a principal and has given
// it nothing, so that its move to another organization changes no decision that is that administrator's.
func (c iamChange) canBeTakenOver(principal *posternv1.Iam_Principal) bool {
	if iam.ScopeOf(principal) == iam.InAllAccounts || principal.GetRoot() || c.isMentioned(iam.NamedAccountSymbol(principal.GetAccount())) {
		return false
	}
	home := c.listingScope(principal)
	grants := func(permission *posternv1.Iam_Permission) bool {
		allows, _ := c.boundEffects(permission)
		return allows && home.contains(c.ownScope(permission))
	}
	for _, name := range bothNames(principal.GetId()) {
		if listed := c.principal(name); listed != nil && home.contains(c.ownScope(listed)) {
			if allows, _ := c.ownEffects(listed); allows || listed.GetRoot() {
				return false
			}
		}
		for group := range iam.From(c.tx.Policies).GroupsOf(name) {
			if slices.ContainsFunc(c.permissionsOf(group), grants) {
				return false
			}
		}
	}
	return true
}

// listingScope returns where a principal's Denies and limits count.
func (f scopeFinder) listingScope(principal *posternv1.Iam_Principal) iamScope {
	switch home := f.ownScope(principal); {
	case iam.ScopeOf(principal) == iam.InAllAccounts:
		return everywhere
	case iam.ScopeOf(principal) == iam.InOrganization && home.organization != "":
		return home.parent()
	default:
		return home
	}
}

// overlap reports whether a group is owned or bound inside a scope, and whether outside it.
func (f scopeFinder) overlap(group proto.Message, scope iamScope) (inside, outside bool) {
	if scope == everywhere {
		return true, false
	}
	for affected := range f.affectedScopes(group) {
		inside, outside = inside || scope.contains(affected), outside || !scope.contains(affected)
	}
	return inside, outside
}

// principal returns a stored principal, or nil.
func (f scopeFinder) principal(id string) *posternv1.Iam_Principal {
	return as[*posternv1.Iam_Principal](f.get(iam.PrincipalKind, id))
}

// bothNames returns a name as a user's and as a client's, since the Denies on one can reach the other.
func bothNames(principal string) []string {
	_, id, _ := strings.Cut(principal, ":")
	return []string{"user:" + id, "client:" + id}
}

// ownEffects reports whether a principal's own policies have an Allow, and whether they have a Deny.
func (f scopeFinder) ownEffects(principal *posternv1.Iam_Principal) (allows, denies bool) {
	inlineAllows, inlineDenies := iam.Effects(principal.GetInline())
	allows, denies = f.effects(principal.GetPolicies())
	return allows || inlineAllows, denies || inlineDenies
}

func (f scopeFinder) boundEffects(permission *posternv1.Iam_Permission) (allows, denies bool) {
	return f.effects(as[*posternv1.Iam_PolicySet](f.get(iam.PolicySetKind, permission.GetPolicySet())).GetPolicies())
}

// effects is [iam.Effects] for policies. A new one counts, but a stored one counts as it is stored.
func (f scopeFinder) effects(policies []string) (allows, denies bool) {
	for _, name := range policies {
		policy := f.get(iam.PolicyKind, name)
		if policy == nil {
			policy = f.written[catalog.ID{Kind: iam.PolicyKind.Name, Key: name}]
		}
		hasAllow, hasDeny := iam.Effects(as[*posternv1.Iam_Policy](policy).GetDocument())
		allows, denies = allows || hasAllow, denies || hasDeny
	}
	return allows, denies
}

// onlyLosesMembers reports whether a group has an owner, and changes in nothing but the loss of members.
func onlyLosesMembers(before, after *posternv1.Iam_Group) bool {
	was := setOf(before.GetMembers())
	return before.GetAccount() != "" && before.GetAccount() == after.GetAccount() &&
		!slices.ContainsFunc(after.GetMembers(), func(member string) bool { return !was[member] })
}

// needRemoval lets a group's owner remove members, wherever it is bound. The exception is an account
// in which that could grant something: the group has a Deny there, and a member has another way in.
func (c iamChange) needRemoval(before, after *posternv1.Iam_Group) {
	owner := c.ownScope(before)
	c.needIn(iam.GroupKind.Name, Write, owner)
	if c.allowsEverywhere(iam.GroupKind.Name, Write) {
		return
	}
	var hasWayInto func(account string) bool
	for _, permission := range c.permissionsOf(before.GetName()) {
		if _, denies := c.boundEffects(permission); !denies || permission.GetAccount() == owner.account {
			continue
		}
		if hasWayInto == nil {
			stays := setOf(after.GetMembers())
			hasWayInto = c.waysIn(slices.DeleteFunc(slices.Clone(before.GetMembers()), func(member string) bool { return stays[member] }), before.GetName())
		}
		if hasWayInto(permission.GetAccount()) {
			c.needIn(iam.GroupKind.Name, Write, c.account(permission.GetAccount()))
		}
	}
}

// waysIn returns a test of whether an identity policy or a delegation could let some member into an account, other than through one group.
func (c iamChange) waysIn(members []string, except string) func(account string) bool {
	accounts, organizations, seen := map[string]bool{}, map[string]bool{}, map[string]bool{except: true}
	for _, member := range members {
		for _, name := range bothNames(member) {
			listed := c.principal(name)
			accounts[listed.GetAccount()] = true
			if organization := c.account(listed.GetAccount()).organization; listed.GetRoot() && organization != "" {
				organizations[organization] = true
			}
			for group := range iam.From(c.tx.Policies).GroupsOf(name) {
				if seen[group] {
					continue
				}
				seen[group] = true
				for _, permission := range c.permissionsOf(group) {
					accounts[permission.GetAccount()] = true
				}
			}
		}
	}
	return func(account string) bool { return accounts[account] || organizations[c.account(account).organization] }
}

func (f scopeFinder) permissionsOf(group string) []*posternv1.Iam_Permission {
	var permissions []*posternv1.Iam_Permission
	for id := range f.stored.Dependents(iam.Symbol(iam.GroupKind, group)) {
		permissions = append(permissions, as[*posternv1.Iam_Permission](f.get(iam.PermissionKind, id.Key)))
	}
	return permissions
}
