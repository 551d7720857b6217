package admin

import (
	"cmp"
	"iter"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/resolver"
)

// Filters returns the guard's filter for the caller, a resource type and an action.
type Filters func(resourceType, action string) *casbin.Filter

// View is a snapshot as one caller may see it. It is not safe for concurrent use.
type View struct {
	*snapshot.Snapshot

	filterFor Filters
	filters   map[[2]string]*casbin.Filter
	// iamScopes caches [View.someIAMScopes].
	iamScopes map[[2]string][]iamScope
}

// Unconfined is the [Filters] of an operator's tool, which may do everything.
func Unconfined(string, string) *casbin.Filter {
	return casbin.ConstantFilter(decision.Decision{Allowed: true, Code: decision.Allowed})
}

// NewView returns a caller's view of a snapshot.
func NewView(snapshot *snapshot.Snapshot, filters Filters) *View {
	return &View{Snapshot: snapshot, filterFor: filters, filters: map[[2]string]*casbin.Filter{}}
}

// Can reports whether the caller may take an action in an object's scope.
func (v *View) Can(kind *catalog.Kind, action string, object proto.Message) bool {
	return v.Allows(v.resourceOf(accessByKind[kind], v.Catalog, action, object))
}

// resourceOf returns what an action on an object needs. Of several resources that would each do, it picks one that is allowed.
func (v *View) resourceOf(access *access, objects catalog.Catalog, action string, object proto.Message) resolver.Resource {
	own := access.resourceOf(objects, action, object)
	if action == Read && access.alsoReadIn != nil && !v.Allows(own) {
		for scope := range access.alsoReadIn(v, objects, object) {
			if other := access.resource(Read, scope); v.Allows(other) {
				return other
			}
		}
	}
	return own
}

// Reader returns [View.Can] for reading many objects of one kind, or nil if the
// caller could read none. It looks at no object if the caller may read them all.
func (v *View) Reader(kind *catalog.Kind) func(object proto.Message) bool {
	all := Everywhere(kind, Read)
	switch filter := v.filter(all.ResourceType, Read); {
	case filter.Allows(all.Dimensions):
		return func(proto.Message) bool { return true }
	case accessByKind[kind].scope == nil || !filter.DecideList(all.Dimensions).Allowed:
		return nil
	case accessByKind[kind].alsoReadIn != nil:
		return func(object proto.Message) bool { return v.Can(kind, Read, object) }
	default:
		access := accessByKind[kind]
		return func(object proto.Message) bool {
			scope := access.scope(v.Catalog, object)
			for _, name := range access.dimensions {
				all.Dimensions[name] = cmp.Or(scope[name], resolver.Any)
			}
			return filter.Allows(all.Dimensions)
		}
	}
}

// Allows reports whether the caller may take an action on a guard resource.
func (v *View) Allows(resource resolver.Resource) bool {
	return v.filter(resource.ResourceType, resource.Action).Allows(resource.Dimensions)
}

// ScopeOf returns an object's scope.
func (v *View) ScopeOf(kind *catalog.Kind, object proto.Message) Scope {
	return accessByKind[kind].resourceOf(v.Catalog, Read, object).Dimensions
}

// Readable yields the objects of a kind that the caller may read, with their keys, in no fixed order.
func (v *View) Readable(kind *catalog.Kind) iter.Seq2[string, proto.Message] {
	return func(yield func(string, proto.Message) bool) {
		for key, object := range v.Catalog.All(kind.Name) {
			if v.Can(kind, Read, object) && !yield(key, object) {
				return
			}
		}
	}
}

// Admission returns the resource on which the guard should admit the caller to a method
// that spans kinds: that of the first kind on which it could take one of the actions.
// If there is none, it returns a resource that the guard will refuse.
func (v *View) Admission(kinds []*catalog.Kind, actions ...string) (_ resolver.Resource, admitted bool) {
	for _, action := range actions {
		for _, kind := range kinds {
			all := Everywhere(kind, action)
			if v.filter(all.ResourceType, action).DecideList(all.Dimensions).Allowed {
				return all, true
			}
			all.ResourceType = accessByKind[kind].partType
			if action == Write && all.ResourceType != "" && v.filter(all.ResourceType, action).Allows(all.Dimensions) {
				return all, true
			}
		}
	}
	return Everywhere(kinds[0], actions[0]), false
}

func (v *View) filter(resourceType, action string) *casbin.Filter {
	key := [2]string{resourceType, action}
	if v.filters[key] == nil {
		v.filters[key] = v.filterFor(resourceType, action)
	}
	return v.filters[key]
}
