package admin

import (
	"cmp"
	"iter"
	"slices"

	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/iam"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/resolver"
)

// iamScope is the scope of an iam object. An empty field stands for all.
type iamScope struct{ account, organization string }

var everywhere iamScope

func (s iamScope) dimensions() Scope {
	row := make(Scope, 2)
	s.write(row)
	return row
}

func (s iamScope) write(row Scope) {
	row["account"], row["organization"] = cmp.Or(s.account, resolver.Any), cmp.Or(s.organization, resolver.Any)
}

func (s iamScope) resource(resourceType, action string) resolver.Resource {
	return resolver.Resource{ResourceType: resourceType, Action: action, Dimensions: s.dimensions()}
}

// parent returns an account's organization, or everywhere if it has none.
func (s iamScope) parent() iamScope { return iamScope{organization: s.organization} }

// contains reports whether all of another scope is in this one.
func (s iamScope) contains(other iamScope) bool { return s.union(other) == s }

// union returns the smallest scope that contains both.
func (s iamScope) union(other iamScope) iamScope {
	switch {
	case s == other:
		return s
	case s.organization == other.organization:
		return s.parent()
	default:
		return everywhere
	}
}

// reusableObject is a policy, a policy set or a group.
type reusableObject interface {
	GetName() string
	GetAccount() string
}

func reusableKind(object proto.Message) (*catalog.Kind, bool) {
	switch object.(type) {
	case *posternv1.Iam_Policy:
		return iam.PolicyKind, true
	case *posternv1.Iam_PolicySet:
		return iam.PolicySetKind, true
	case *posternv1.Iam_Group:
		return iam.GroupKind, true
	default:
		return nil, false
	}
}

// scopeFinder finds the scopes of iam objects.
type scopeFinder struct {
	stored catalog.Catalog
	// written has the puts of a batch, which may create an account together with its contents.
	written map[catalog.ID]proto.Message
}

// get returns a stored object, or nil.
func (f scopeFinder) get(kind *catalog.Kind, key string) proto.Message {
	object, _ := f.stored.Get(catalog.ID{Kind: kind.Name, Key: key})
	return object
}

func (f scopeFinder) account(id string) iamScope {
	account := f.get(iam.AccountKind, id)
	if account == nil {
		account = f.written[catalog.ID{Kind: iam.AccountKind.Name, Key: id}]
	}
	return iamScope{id, as[*posternv1.Iam_Account](account).GetOrganization()}
}

// isShared reports whether an object is a policy that the platform offers to all.
func isShared(object proto.Message) bool { return as[*posternv1.Iam_Policy](object).GetShared() }

// isPlatforms reports whether an object is a reusable one that neither an account nor an
// organization has. Its present users are not its owners: it may be meant for others too.
func (f scopeFinder) isPlatforms(object proto.Message) bool {
	kind, reusable := reusableKind(object)
	owned, _ := object.(reusableObject)
	if !reusable || isShared(object) {
		return reusable
	}
	return owned.GetAccount() == "" && (kind != iam.PolicyKind || !f.isMentioned(iam.LimitSymbol(owned.GetName())))
}

func (f scopeFinder) isMentioned(symbol catalog.Symbol) bool {
	for range f.stored.Dependents(symbol) {
		return true
	}
	return false
}

// ownScope returns the scope that an object belongs to.
func (f scopeFinder) ownScope(object proto.Message) iamScope {
	switch object := object.(type) {
	case *posternv1.Iam_Organization:
		return iamScope{organization: object.GetId()}
	case *posternv1.Iam_Account:
		return iamScope{object.GetId(), object.GetOrganization()}
	case *posternv1.Iam_Delegation:
		return iamScope{organization: object.GetOrganization()}
	case *posternv1.Iam_ResourcePolicy:
		return f.account(accountOfFRN(object.GetResource()))
	case *posternv1.Iam_Principal:
		return f.account(object.GetAccount())
	case *posternv1.Iam_Permission:
		return f.account(object.GetAccount())
	}
	if owned, ok := object.(reusableObject); ok && owned.GetAccount() != "" {
		return f.account(owned.GetAccount())
	}
	if f.isPlatforms(object) {
		return everywhere
	}
	return f.scopeOfAllUses(object)
}

// scopeOfAllUses returns the smallest scope that contains all that an object affects.
func (f scopeFinder) scopeOfAllUses(object proto.Message) iamScope {
	var all iamScope
	first := true
	for scope := range f.affectedScopes(object) {
		if first {
			all, first = scope, false
		}
		all = all.union(scope)
		if all == everywhere {
			break
		}
	}
	return all
}

// affectedScopes yields each scope that an object affects, perhaps more than once. For a reusable
// object those are its owner's and those where it is used, or everywhere if it has neither.
func (f scopeFinder) affectedScopes(object proto.Message) iter.Seq[iamScope] {
	kind, reusable := reusableKind(object)
	owned, _ := object.(reusableObject)
	return func(yield func(iamScope) bool) {
		if !reusable {
			yield(f.ownScope(object))
			return
		}
		hasScope := owned.GetAccount() != ""
		if hasScope && !yield(f.account(owned.GetAccount())) {
			return
		}
		for id := range f.stored.Dependents(iam.Symbol(kind, owned.GetName())) {
			referrer, _ := f.stored.Get(id)
			for scope := range f.scopesOfUse(referrer, owned.GetName()) {
				hasScope = true
				if !yield(scope) {
					return
				}
			}
		}
		if !hasScope {
			yield(everywhere)
		}
	}
}

// scopesOfUse yields the scopes in which a referrer uses a reusable object. An SCP, a boundary and a root
// user's policy are in the organization's scope, or the administrators whom they limit could change them.
func (f scopeFinder) scopesOfUse(referrer proto.Message, name string) iter.Seq[iamScope] {
	switch referrer := referrer.(type) {
	case *posternv1.Iam_Account:
		return slices.Values([]iamScope{f.ownScope(referrer).parent()})
	case *posternv1.Iam_Principal:
		if referrer.GetRoot() || referrer.GetBoundary() == name && iam.KeepsBoundary(referrer) {
			return slices.Values([]iamScope{f.ownScope(referrer), f.ownScope(referrer).parent()})
		}
	}
	return f.affectedScopes(referrer)
}

// coversScopes reports whether a reusable object already affects every scope that its referrer does.
func (f scopeFinder) coversScopes(used, referrer proto.Message) bool {
	missing := map[iamScope]bool{}
	for scope := range f.affectedScopes(referrer) {
		missing[scope] = true
	}
	for scope := range f.affectedScopes(used) {
		delete(missing, scope)
		if len(missing) == 0 {
			return true
		}
	}
	return false
}

// accountOfFRN returns "" for a malformed FRN, whose scope is then everywhere.
func accountOfFRN(text string) string {
	resource, _ := iam.ParseFRN(text)
	return resource.Account()
}
