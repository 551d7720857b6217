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

// place is where an iam object is. An empty field stands for all.
type place struct{ account, organization string }

var everywhere place

func (p place) scope() Scope {
	return Scope{"account": cmp.Or(p.account, resolver.Any), "organization": cmp.Or(p.organization, resolver.Any)}
}

func (p place) resource(resourceType, action string) resolver.Resource {
	return resolver.Resource{ResourceType: resourceType, Action: action, Dimensions: p.scope()}
}

// above returns an account's organization, or everywhere if it has none.
func (p place) above() place { return place{organization: p.organization} }

// with returns the least place that holds both.
func (p place) with(other place) place {
	switch {
	case p == other:
		return p
	case p.organization == other.organization:
		return p.above()
	default:
		return everywhere
	}
}

// shared is a policy, a policy set or a group.
type shared interface {
	GetName() string
	GetAccount() string
}

func sharedKind(object proto.Message) (*catalog.Kind, bool) {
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

// atlas finds the places of iam objects.
type atlas struct {
	stored catalog.Catalog
	// written has the puts of a batch, in which an account may come with its contents.
	written map[catalog.ID]proto.Message
}

// get returns a stored object, or nil.
func (a atlas) get(kind *catalog.Kind, key string) proto.Message {
	object, _ := a.stored.Get(catalog.ID{Kind: kind.Name, Key: key})
	return object
}

func (a atlas) account(id string) place {
	account := a.get(iam.AccountKind, id)
	if account == nil {
		account = a.written[catalog.ID{Kind: iam.AccountKind.Name, Key: id}]
	}
	return place{id, as[*posternv1.Iam_Account](account).GetOrganization()}
}

// home returns the one place whose administrators may read an object. For a
// shared thing without an owner, that is the least place that holds all its uses.
func (a atlas) home(object proto.Message) place {
	switch object := object.(type) {
	case *posternv1.Iam_Organization:
		return place{organization: object.GetId()}
	case *posternv1.Iam_Account:
		return place{object.GetId(), object.GetOrganization()}
	case *posternv1.Iam_Delegation:
		return place{organization: object.GetOrganization()}
	case *posternv1.Iam_ResourcePolicy:
		return a.account(accountOfFRN(object.GetResource()))
	case *posternv1.Iam_Principal:
		return a.account(object.GetAccount())
	case *posternv1.Iam_Permission:
		return a.account(object.GetAccount())
	}
	if thing, ok := object.(shared); ok && thing.GetAccount() != "" {
		return a.account(thing.GetAccount())
	}
	var around place
	first := true
	for at := range a.places(object) {
		if first {
			around, first = at, false
		}
		if around = around.with(at); around == everywhere {
			break
		}
	}
	return around
}

// places yields each place that an object bears on, perhaps more than once. A
// shared thing is with its owner and wherever it is used, or else everywhere.
func (a atlas) places(object proto.Message) iter.Seq[place] {
	kind, isShared := sharedKind(object)
	thing, _ := object.(shared)
	return func(yield func(place) bool) {
		if !isShared {
			yield(a.home(object))
			return
		}
		placed := thing.GetAccount() != ""
		if placed && !yield(a.account(thing.GetAccount())) {
			return
		}
		for id := range a.stored.Dependents(iam.Symbol(kind, thing.GetName())) {
			user, _ := a.stored.Get(id)
			for at := range a.uses(user, thing.GetName()) {
				if placed = true; !yield(at) {
					return
				}
			}
		}
		if !placed {
			yield(everywhere)
		}
	}
}

// uses yields the places to which a user brings a shared thing. An SCP, a boundary
// and a root user's policy are the organization's, or those whom they limit could lift them.
func (a atlas) uses(user proto.Message, name string) iter.Seq[place] {
	switch user := user.(type) {
	case *posternv1.Iam_Account:
		return slices.Values([]place{a.home(user).above()})
	case *posternv1.Iam_Principal:
		if user.GetRoot() || user.GetBoundary() == name {
			return slices.Values([]place{a.home(user), a.home(user).above()})
		}
	}
	return a.places(user)
}

// isWherever reports whether a shared thing is already in every place that its user is.
func (a atlas) isWherever(used, user proto.Message) bool {
	lacking := map[place]bool{}
	for at := range a.places(user) {
		lacking[at] = true
	}
	for at := range a.places(used) {
		if delete(lacking, at); len(lacking) == 0 {
			return true
		}
	}
	return false
}

// accountOfFRN returns "" for a malformed FRN, which could be anywhere.
func accountOfFRN(text string) string {
	resource, _ := iam.ParseFRN(text)
	return resource.Account()
}
