// Package apps evaluates the policy of multi-tenant applications. A policy is
// linked to resources and assigned to subjects, and of those that apply to a
// question, the one with the highest priority decides.
package apps

import (
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/internal/policy/immutable"
)

// Policy is an immutable set of objects, safe for concurrent use. The zero
// value is empty and denies. Objects refer to each other by name, so that a
// change to one never touches another. What is soft-deleted is left out.
type Policy struct { //nolint:recvcheck // Apply changes its own copy; questions share one.
	tenants immutable.Map[string, *tenant]
}

// tenant is all that a decision can see.
type tenant struct {
	subjects  immutable.Map[string, *holder]
	resources immutable.Map[string, resource]
	// holders has the roles and groups.
	holders immutable.Map[node, *holder]
	// linked has the rules by the application or tenant that they cover.
	linked   immutable.MultiMap[node, node, *rule]
	everyone immutable.Map[node, *rule]
	rules    immutable.Map[node, *rule]
	byAction immutable.MultiMap[string, node, *rule]
	// openTypes has the application of each open type.
	openTypes immutable.Map[string, node]

	// The indexes below serve lists.

	catalogues immutable.Map[string, []string]
	// shelves has the registered resources and the subjects, by type.
	shelves immutable.Map[shelf, immutable.Set[shelved]]
	// heldBy has the roles and groups that name a policy or a role.
	heldBy immutable.MultiMap[node, node, struct{}]

	// objects counts the tenant and all that it has.
	objects int
	// edit may change the tenant in place.
	edit *immutable.Edit
}

type resource struct {
	// node is zero for an unregistered resource.
	node, application node
	resourceType      string
	attributes        *structpb.Struct
	// rules are linked to this very resource. A batch may file them before it.
	rules immutable.Map[node, *rule]
}

func (r *resource) isRegistered() bool { return r.node != node{} }

// shelf is the things of one type: the resources within an application or the
// whole tenant, or the subjects within allSubjects or a policy, role or group.
type shelf struct {
	within node
	ofType string
}

// shelved is a name on a shelf. They are kept in order, so that a list can start anywhere.
type shelved string

func (s shelved) Compare(other shelved) int { return strings.Compare(string(s), string(other)) }

// holder is a subject, role or group.
type holder struct {
	policies map[node]bool
	// memberships has roles, and then groups.
	memberships []node
	node        node
	attributes  *structpb.Struct
}

// Apply returns the policy with the changes made, at a cost that follows the
// changed objects alone. Each object must have passed its kind's Check and be in
// at most one change. The order of changes does not matter, and those of other
// models are ignored.
func (p Policy) Apply(changes []catalog.Change) Policy {
	catalog.ApplyChanges(changes,
		func(edit *immutable.Edit, object proto.Message) { p.file(filing{edit, false}, object) },
		func(edit *immutable.Edit, object proto.Message) { p.file(filing{edit, true}, object) })
	return p
}

// filing puts an object in the indexes or takes it out. One code path for both keeps them in step.
type filing struct {
	edit   *immutable.Edit
	adding bool
}

type index[K comparable, V any] interface {
	Set(edit *immutable.Edit, key K, value V)
	Delete(edit *immutable.Edit, key K)
}

func fileIn[K comparable, V any](f filing, index index[K, V], key K, value V) {
	if f.adding {
		index.Set(f.edit, key, value)
	} else {
		index.Delete(f.edit, key)
	}
}

func fileUnder[G comparable, V any](f filing, index *immutable.MultiMap[G, node, V], group G, key node, value V) {
	if f.adding {
		index.Set(f.edit, group, key, value)
	} else {
		index.Delete(f.edit, group, key)
	}
}

func (t *tenant) shelve(f filing, on shelf, name string) {
	names, _ := t.shelves.Get(on)
	if f.adding {
		names.Add(f.edit, shelved(name))
	} else {
		names.Delete(f.edit, shelved(name))
	}
	fileIn(filing{f.edit, !names.IsEmpty()}, &t.shelves, on, names)
}

func (p *Policy) file(f filing, message proto.Message) {
	name, ours := tenantOf(message)
	if object, ok := message.(interface{ GetDeleted() bool }); !ours || (ok && object.GetDeleted()) {
		return
	}
	t, exists := p.tenants.Get(name)
	if !exists {
		t = new(tenant)
	}
	if t.edit != f.edit {
		t = new(*t)
		t.edit = f.edit
		p.tenants.Set(f.edit, name, t)
	}
	if t.file(f, message); f.adding {
		t.objects++
	} else if t.objects--; t.objects == 0 {
		p.tenants.Delete(f.edit, name)
	}
}

func tenantOf(message proto.Message) (name string, ours bool) {
	switch object := message.(type) {
	case *posternv1.Apps_Tenant:
		return object.GetName(), true
	case interface{ GetTenant() string }:
		return object.GetTenant(), message.ProtoReflect().Descriptor().ParentFile() == posternv1.File_postern_v1_apps_proto
	default:
		return "", false
	}
}

func (t *tenant) file(f filing, message proto.Message) {
	switch object := message.(type) {
	case *posternv1.Apps_ResourceType:
		fileIn(f, &t.catalogues, object.GetName(), object.GetActions())
	case *posternv1.Apps_Application:
		for _, resourceType := range object.GetOpenTypes() {
			fileIn(f, &t.openTypes, resourceType, applicationNode.named(object.GetName()))
		}
	case *posternv1.Apps_Resource:
		t.fileResource(f, object)
	case *posternv1.Apps_Policy:
		t.fileRule(f, compileRule(object))
	case *posternv1.Apps_Role:
		role := t.fileHolder(f, roleNode.named(object.GetName()), object.GetPolicies(), nil, nil)
		fileIn(f, &t.holders, role.node, role)
	case *posternv1.Apps_Group:
		group := t.fileHolder(f, groupNode.named(object.GetName()), object.GetPolicies(), object.GetRoles(), nil)
		fileIn(f, &t.holders, group.node, group)
	case *posternv1.Apps_Subject:
		subject := t.fileHolder(f, subjectNode.named(object.GetId()), object.GetPolicies(), object.GetRoles(), object.GetGroups())
		subject.attributes = object.GetAttributes()
		fileIn(f, &t.subjects, object.GetId(), subject)
		t.fileUnderHeld(f, allSubjects, subject.node)
	}
}

func (t *tenant) fileResource(f filing, object *posternv1.Apps_Resource) {
	self, application := resourceNode.named(object.GetName()), applicationNode.named(object.GetApplication())
	t.amendResource(f, object.GetName(), func(r *resource) {
		if *r = (resource{rules: r.rules}); f.adding {
			r.node, r.application, r.resourceType, r.attributes = self, application, object.GetType(), object.GetAttributes()
		}
	})
	t.shelve(f, shelf{application, object.GetType()}, object.GetName())
	t.shelve(f, shelf{wholeTenant, object.GetType()}, object.GetName())
}

// amendResource keeps an entry for as long as it has a resource or a rule.
func (t *tenant) amendResource(f filing, name string, amend func(*resource)) {
	r, _ := t.resources.Get(name)
	amend(&r)
	fileIn(filing{f.edit, r.isRegistered() || r.rules.Len() > 0}, &t.resources, name, r)
}

func (t *tenant) fileRule(f filing, r *rule) {
	fileIn(f, &t.rules, r.node, r)
	if r.everyone {
		fileIn(f, &t.everyone, r.node, r)
	}
	for target := range r.targets {
		if target.kind == resourceNode {
			t.amendResource(f, target.name, func(linked *resource) { fileIn(f, &linked.rules, r.node, r) })
		} else {
			fileUnder(f, &t.linked, target, r.node, r)
		}
	}
	for action := range r.actions {
		fileUnder(f, &t.byAction, action, r.node, r)
	}
}

func (t *tenant) fileHolder(f filing, self node, policies, roles, groups []string) *holder {
	h := &holder{node: self}
	h.memberships, h.policies = append(roleNode.all(roles), groupNode.all(groups)...), setOf(policyNode.all(policies))
	for _, held := range append(policyNode.all(policies), h.memberships...) {
		t.fileUnderHeld(f, held, self)
	}
	return h
}

func (t *tenant) fileUnderHeld(f filing, held, by node) {
	if by.kind == subjectNode {
		subjectType, _, _ := strings.Cut(by.name, ":")
		t.shelve(f, shelf{held, subjectType}, by.name)
	} else {
		fileUnder(f, &t.heldBy, held, by, struct{}{})
	}
}
