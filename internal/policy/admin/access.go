// Package admin reads and changes policy objects on a caller's behalf. An operation
// runs against a [Tx], which records the rights that the caller needs for it. So the
// rules of who may change what exist once, for every API.
//
// Each model's rules are in the file of its name, and are pinned in testdata/NAME.yaml.
package admin

import (
	"cmp"
	"iter"
	"maps"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/internal/model/directory"
	"github.com/postern-authz/postern/internal/model/gateway"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/resolver"
)

// The actions of administration.
const (
	Read   = "read"
	Write  = "write"
	Delete = "delete"
	// Unsafe is a change that can widen access to data that is labelled already.
	Unsafe = "unsafe"
)

// Scope is the dimensions of a guard resource.
type Scope = map[string]string

// access says which rights guard one kind of object. Only resourceType is required.
// In each function, before is nil for a creation and after is nil for a deletion.
type access struct {
	resourceType string
	// dimensions are those of the resource type.
	dimensions []string
	// scope returns an object's scope, which also decides who may read it.
	scope func(objects catalog.Catalog, object proto.Message) Scope
	// alsoReadIn yields the other scopes whose readers may read an object.
	alsoReadIn func(v *View, objects catalog.Catalog, object proto.Message) iter.Seq[Scope]
	// changeScope, if set, replaces scope for every action but Read.
	changeScope func(objects catalog.Catalog, object proto.Message) Scope
	// scopeUsesCatalog must be set if scope looks at other objects.
	scopeUsesCatalog bool
	// alsoAffects returns the other scopes in which a change to an object needs the same actions.
	alsoAffects func(objects catalog.Catalog, object proto.Message) []Scope
	// extraNeeds returns any other rights that a change needs.
	extraNeeds func(objects catalog.Catalog, before, after proto.Message) []resolver.Resource
	// actions returns the actions that a change needs. The default is Write, or Delete for a deletion.
	actions func(before, after proto.Message) []string
	// needs, if set, records all that a change needs, in place of scope, alsoAffects, extraNeeds and actions.
	needs func(tx *Tx, before, after proto.Message)
	// partType is a resource type whose rights alone can be enough to change a part of an object.
	partType string
	// checkReplace returns why an object may not be replaced by another, or nil.
	checkReplace func(before, after proto.Message) error
	// maxBytes, if set, replaces the usual limit on an object's size.
	maxBytes int
	// fillIn supplies what the caller may leave out of an object that it gives whole. The object is yet to be checked.
	fillIn func(tx *Tx, object proto.Message)
	// prepare completes a valid object that is being put, and may make the changes that follow from that.
	prepare func(tx *Tx, before, after proto.Message) error
	// ignores is set for objects that the store makes itself. It reports whether a put of one is passed over.
	ignores func(tx *Tx, object proto.Message) bool
	// cascade makes the changes that follow from deleting an object. It runs after the
	// operation's own changes, and must skip the objects that those have put or deleted.
	cascade func(tx *Tx, deleted proto.Message)
	// parseKey returns a key's stored form, and the scope that the key alone implies.
	parseKey func(key string) (string, Scope)
}

// accessByKind has an entry for every kind, which a test checks.
var accessByKind = map[*catalog.Kind]*access{
	directory.Kind: {resourceType: "entity.directory"},
	// Routes have no scope. One can take requests from any other, and can name any rule set or tenant.
	gateway.Kind: {resourceType: gateway.Kind.Name},
}

//nolint:gochecknoinits // cascades read the table, so an initializer would be a cycle
func init() {
	maps.Copy(accessByKind, guardAccess())
	maps.Copy(accessByKind, abacAccess())
	maps.Copy(accessByKind, iamAccess())
	maps.Copy(accessByKind, relationsAccess())
	maps.Copy(accessByKind, appsAccess())
}

// Everywhere returns the resource that stands for an action on all objects of a kind.
func Everywhere(kind *catalog.Kind, action string) resolver.Resource {
	return accessByKind[kind].resource(action, nil)
}

// resource supplies every dimension, since a deny on a dimension that is missing would not match.
func (a *access) resource(action string, scope Scope) resolver.Resource {
	dimensions := make(Scope, len(a.dimensions))
	for _, name := range a.dimensions {
		dimensions[name] = cmp.Or(scope[name], resolver.Any)
	}
	return resolver.Resource{ResourceType: a.resourceType, Action: action, Dimensions: dimensions}
}

func (a *access) resourceOf(objects catalog.Catalog, action string, object proto.Message) resolver.Resource {
	switch {
	case a.changeScope != nil && action != Read:
		return a.resource(action, a.changeScope(objects, object))
	case a.scope != nil:
		return a.resource(action, a.scope(objects, object))
	default:
		return a.resource(action, nil)
	}
}

func (a *access) actionsOf(before, after proto.Message) []string {
	switch {
	case a.actions != nil:
		return a.actions(before, after)
	case after == nil:
		return []string{Delete}
	default:
		return []string{Write}
	}
}

// typed adapts a function of a kind's message type, which all objects of that kind have.
func typed[M proto.Message, Result any](function func(catalog.Catalog, M) Result) func(catalog.Catalog, proto.Message) Result {
	return func(objects catalog.Catalog, object proto.Message) Result { return function(objects, as[M](object)) }
}

// as returns a nil M for a nil object.
func as[M proto.Message](object proto.Message) M {
	message, _ := object.(M)
	return message
}
