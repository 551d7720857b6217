package opentdf

import (
	"cmp"
	"slices"

	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/policy/admin"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// object is a pointer to one of the messages that the catalog holds. It has
// only methods, so that Go compiles the methods of [kind] once for all of them.
type object interface {
	proto.Message
	GetName() string
	GetMetadata() *posternv1.Metadata
}

// kind is a [catalog.Kind] with its Go type.
type kind[M object] struct {
	*catalog.Kind

	noun string
	key  func(M) string
	// values and valueMetadata are set for the kinds that have values.
	values        func(M) []string
	valueMetadata func(parent M, index int) *posternv1.Metadata
}

var (
	namespaceKind = &kind[*posternv1.Namespace]{Kind: abac.NamespaceKind, noun: "namespace", key: (*posternv1.Namespace).GetName}
	setKind       = &kind[*posternv1.ConditionSet]{Kind: abac.ConditionSetKind, noun: "condition set", key: (*posternv1.ConditionSet).GetName}
	mappingKind   = &kind[*posternv1.SubjectMapping]{Kind: abac.SubjectMappingKind, noun: "subject mapping", key: (*posternv1.SubjectMapping).GetName}

	actionKind = &kind[*posternv1.Action]{
		Kind: abac.ActionKind, noun: "action",
		key: func(a *posternv1.Action) string { return abac.ActionKey(a.GetNamespace(), a.GetName()) },
	}
	attributeKind = &kind[*posternv1.Attribute]{
		Kind: abac.AttributeKind, noun: "attribute",
		key:           func(a *posternv1.Attribute) string { return abac.AttributeFQN(a.GetNamespace(), a.GetName()) },
		values:        (*posternv1.Attribute).GetValues,
		valueMetadata: func(a *posternv1.Attribute, i int) *posternv1.Metadata { return a.GetValueMetadata()[a.GetValues()[i]] },
	}
	resourceKind = &kind[*posternv1.RegisteredResource]{
		Kind: abac.RegisteredResourceKind, noun: "registered resource",
		key: func(r *posternv1.RegisteredResource) string {
			return abac.RegisteredResourceFQN(r.GetNamespace(), r.GetName())
		},
		values: func(r *posternv1.RegisteredResource) []string { return namesOf(r.GetValues()) },
		valueMetadata: func(r *posternv1.RegisteredResource, i int) *posternv1.Metadata {
			return r.GetValues()[i].GetMetadata()
		},
	}
	obligationKind = &kind[*posternv1.Obligation]{
		Kind: abac.ObligationKind, noun: "obligation",
		key:           func(o *posternv1.Obligation) string { return abac.ObligationFQN(o.GetNamespace(), o.GetName()) },
		values:        func(o *posternv1.Obligation) []string { return namesOf(o.GetValues()) },
		valueMetadata: func(o *posternv1.Obligation, i int) *posternv1.Metadata { return o.GetValues()[i].GetMetadata() },
	}
)

func namesOf[V interface{ GetValue() string }](values []V) []string {
	return mapSlice(values, V.GetValue)
}

// view reads a catalog for one call. Every part of an object that it returns has an id.
type view struct {
	caller  *admin.View
	objects catalog.Catalog
	loaded  map[catalog.ID]proto.Message
	// actions holds the results of [view.actionsIn].
	actions map[string]map[string]action
}

func newView(caller *admin.View, objects catalog.Catalog) *view {
	return &view{caller: caller, objects: objects, loaded: map[catalog.ID]proto.Message{}, actions: map[string]map[string]action{}}
}

// load returns nil if there is no such object.
func (v *view) load(id catalog.ID) proto.Message {
	if loaded, ok := v.loaded[id]; ok {
		return loaded
	}
	stored, found := v.objects.Get(id)
	if !found {
		return nil
	}
	// An object from a file may omit its ids, which are then derived.
	if slices.ContainsFunc(abac.Parts(stored), func(part catalog.Part) bool { return part.Metadata.GetId() == "" }) {
		stored = proto.Clone(stored)
		for _, part := range abac.Parts(stored) {
			metadata := cmp.Or(part.Metadata, new(posternv1.Metadata))
			metadata.Id = part.ID()
			part.Set(metadata)
		}
	}
	v.loaded[id] = stored
	return stored
}

// ownerOf returns the object that has an id, or that contains the part with that id.
func (v *view) ownerOf(id string) (catalog.ID, bool) {
	return v.objects.Provider(catalog.Symbol{Noun: catalog.IDNoun, Name: abac.Lower(id)})
}

// dependents returns the objects that require a symbol, in a fixed order.
func (v *view) dependents(symbol catalog.Symbol) []catalog.ID {
	return slices.SortedFunc(v.objects.Dependents(symbol), func(a, b catalog.ID) int {
		return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Key, b.Key))
	})
}

func (k *kind[M]) id(key string) catalog.ID { return catalog.ID{Kind: k.Name, Key: key} }

// get returns the object with a key, and whether there is one.
func (k *kind[M]) get(v *view, key string) (M, bool) {
	found, ok := v.load(k.id(key)).(M)
	return found, ok
}

// containing is [view.ownerOf] for the objects of this kind.
func (k *kind[M]) containing(v *view, id string) (M, bool) {
	owner, _ := v.ownerOf(id)
	found, ok := v.load(owner).(M)
	return found, ok
}

// withID returns the object that has this id itself, and not in a part.
func (k *kind[M]) withID(v *view, id string) (M, bool) {
	found, ok := k.containing(v, id)
	return found, ok && hasID(found.GetMetadata(), id)
}

func hasID(metadata *posternv1.Metadata, id string) bool { return metadata.GetId() == abac.Lower(id) }

// requiring returns the objects of this kind that require a symbol.
func (k *kind[M]) requiring(v *view, symbol catalog.Symbol) []M {
	var found []M
	for _, id := range v.dependents(symbol) {
		if id.Kind == k.Name {
			dependent, _ := k.get(v, id.Key)
			found = append(found, dependent)
		}
	}
	return found
}

func (k *kind[M]) readable(v *view, stored M) bool { return v.caller.Can(k.Kind, admin.Read, stored) }

// value is a value of an attribute, a registered resource or an obligation.
type value[M object] struct {
	parent M
	index  int
	name   string
	fqn    string
}

// valueWhere returns the first value of parent that matches.
func (k *kind[M]) valueWhere(parent M, matches func(index int, name string) bool) (value[M], bool) {
	for i, name := range k.values(parent) {
		if matches(i, name) {
			return value[M]{parent: parent, index: i, name: name, fqn: abac.ValueFQN(k.key(parent), name)}, true
		}
	}
	return value[M]{}, false
}
