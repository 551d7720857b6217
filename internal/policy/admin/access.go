// Package admin is how policy objects are read and changed on a caller's
// behalf. An operation runs against a [Tx], which notes what the caller must be
// allowed to do for it. So the rules of who may touch what exist once, for
// every API.
package admin

import (
	"cmp"
	"maps"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/internal/model/directory"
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

// access says how the guard sees one kind of object. Only resourceType is required.
type access struct {
	resourceType string
	// dimensions are those of the type.
	dimensions []string
	// scope is where an object is, and so who may read it.
	scope func(objects catalog.Catalog, object proto.Message) Scope
	// placedByOthers must be set if scope looks at the catalog.
	placedByOthers bool
	// reach is the further scopes that a change to an object bears on.
	reach func(objects catalog.Catalog, object proto.Message) []Scope
	// requires is what else a change needs. Either object may be nil.
	requires func(objects catalog.Catalog, before, after proto.Message) []resolver.Resource
	// actions is what a change amounts to. The default is Write, or Delete if after is nil.
	actions func(before, after proto.Message) []string
	// needs, if set, notes all that a change needs, in place of the four above.
	needs func(tx *Tx, before, after proto.Message)
	// partType is a type whose rights alone can be enough to change a part of an object.
	partType string
	// forbids returns why an object may not be replaced by another, or nil.
	forbids func(before, after proto.Message) error
	// cascade makes the changes that follow from deleting an object. It runs once
	// the batch's own are known, and leaves alone what [Tx.Touches].
	cascade func(tx *Tx, deleted proto.Message)
	// parseKey returns a key's stored form, and where it says that its object is.
	parseKey func(key string) (string, Scope)
}

// accessByKind has an entry for every kind. A test holds it to that.
var accessByKind map[*catalog.Kind]*access

//nolint:gochecknoinits // a cascade in the table makes changes, which consult the table
func init() {
	accessByKind = join(
		map[*catalog.Kind]*access{directory.Kind: {resourceType: "entity.directory"}},
		abacAccess(), iamAccess(), relationsAccess(), appsAccess(),
	)
}

func join(tables ...map[*catalog.Kind]*access) map[*catalog.Kind]*access {
	joined := map[*catalog.Kind]*access{}
	for _, table := range tables {
		maps.Copy(joined, table)
	}
	return joined
}

// Everywhere returns the resource that stands for an action on all objects of a kind.
func Everywhere(kind *catalog.Kind, action string) resolver.Resource {
	return accessByKind[kind].resource(action, nil)
}

// resource supplies every dimension, so that no deny is missed for want of one.
func (a *access) resource(action string, scope Scope) resolver.Resource {
	dimensions := make(Scope, len(a.dimensions))
	for _, name := range a.dimensions {
		dimensions[name] = cmp.Or(scope[name], resolver.Any)
	}
	return resolver.Resource{ResourceType: a.resourceType, Action: action, Dimensions: dimensions}
}

func (a *access) resourceOf(objects catalog.Catalog, action string, object proto.Message) resolver.Resource {
	if a.scope == nil {
		return a.resource(action, nil)
	}
	return a.resource(action, a.scope(objects, object))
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

// of adapts a function of one kind's own type. The catalog holds no other under that kind.
func of[M proto.Message, Result any](typed func(catalog.Catalog, M) Result) func(catalog.Catalog, proto.Message) Result {
	return func(objects catalog.Catalog, object proto.Message) Result { return typed(objects, as[M](object)) }
}

// as returns a nil M for a nil object.
func as[M proto.Message](object proto.Message) M {
	typed, _ := object.(M)
	return typed
}
