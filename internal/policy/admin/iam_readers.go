package admin

import (
	"iter"

	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/iam"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// otherIAMReaders yields the scopes that may read an object without having it.
func otherIAMReaders(v *View, objects catalog.Catalog, object proto.Message) iter.Seq[Scope] {
	finder := scopeFinder{stored: objects}
	return func(yield func(Scope) bool) {
		offer := func(scope iamScope) bool { return yield(scope.dimensions()) }
		switch organization, isOrganization := object.(*posternv1.Iam_Organization); {
		case isOrganization:
			// It lists the SCPs that bind its accounts.
			finder.eachAccount(organization.GetId(), offer)
		case isShared(object):
			if scopes := v.someIAMScopes(iam.PolicyKind.Name, Read); len(scopes) > 0 {
				offer(scopes[0])
			}
		case finder.isPlatforms(object):
			offer(finder.scopeOfAllUses(object))
		default:
			if policy, isPolicy := object.(*posternv1.Iam_Policy); isPolicy {
				finder.eachLimitedBy(policy.GetName(), offer)
			}
		}
	}
}

// eachLimitedBy visits the scopes in which a policy is an SCP or a boundary, until visit returns false.
func (f scopeFinder) eachLimitedBy(policy string, visit func(iamScope) bool) {
	for id := range f.stored.Dependents(iam.LimitSymbol(policy)) {
		limited, _ := f.stored.Get(id)
		if !visit(f.ownScope(limited)) || id.Kind == iam.OrganizationKind.Name && !f.eachAccount(id.Key, visit) {
			return
		}
	}
}

// eachAccount visits an organization's accounts, and returns false as soon as visit does.
func (f scopeFinder) eachAccount(organization string, visit func(iamScope) bool) bool {
	for id := range f.stored.Dependents(iam.OrganizationSymbol(organization)) {
		if !visit(iamScope{id.Key, organization}) {
			return false
		}
	}
	return true
}

// someIAMScopes returns up to two of the organizations and accounts in which the caller may take an action.
// It has to try them in turn, since guard rules under a custom model cannot be read backwards.
func (v *View) someIAMScopes(resourceType, action string) []iamScope {
	key := [2]string{resourceType, action}
	if scopes, cached := v.iamScopes[key]; cached {
		return scopes
	}
	var scopes []iamScope
	filter, row := v.filter(resourceType, action), Scope{}
	for _, kind := range []*catalog.Kind{iam.OrganizationKind, iam.AccountKind} {
		for _, object := range v.Catalog.All(kind.Name) {
			if len(scopes) == 2 {
				break
			}
			scope := scopeFinder{}.ownScope(object)
			scope.write(row)
			if filter.Allows(row) {
				scopes = append(scopes, scope)
			}
		}
	}
	if v.iamScopes == nil {
		v.iamScopes = map[[2]string][]iamScope{}
	}
	v.iamScopes[key] = scopes
	return scopes
}
