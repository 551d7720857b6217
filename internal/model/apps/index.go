package apps

import (
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/policy/immutable"
)

// indexOp adds an object to the indexes, or removes it. Both use the same code, so that they cannot diverge.
type indexOp struct {
	edit   *immutable.Edit
	adding bool
}

func updateMap[K comparable, V any](op indexOp, index *immutable.Map[K, V], key K, value V) {
	if op.adding {
		index.Set(op.edit, key, value)
	} else {
		index.Delete(op.edit, key)
	}
}

func updateMultiMap[G comparable, V any](op indexOp, index *immutable.MultiMap[G, node, V], group G, key node, value V) {
	if op.adding {
		index.Set(op.edit, group, key, value)
	} else {
		index.Delete(op.edit, group, key)
	}
}

func (t *tenant) indexByType(op indexOp, key typeIndexKey, name string) {
	names, _ := t.byType.Get(key)
	if op.adding {
		names.Add(op.edit, sortedName(name))
	} else {
		names.Delete(op.edit, sortedName(name))
	}
	updateMap(indexOp{op.edit, !names.IsEmpty()}, &t.byType, key, names)
}

func (p *policy) index(op indexOp, message proto.Message) {
	name, isApps := tenantOf(message)
	if object, ok := message.(interface{ GetDeleted() bool }); !isApps || (ok && object.GetDeleted()) {
		return
	}
	t, exists := p.tenants.Get(name)
	if !exists {
		t = new(tenant)
	}
	if t.edit != op.edit {
		t = new(*t)
		t.edit = op.edit
		p.tenants.Set(op.edit, name, t)
	}
	t.index(op, message)
	if op.adding {
		t.objects++
	} else {
		t.objects--
	}
	if t.objects == 0 {
		p.tenants.Delete(op.edit, name)
	}
}

func tenantOf(message proto.Message) (name string, ok bool) {
	switch object := message.(type) {
	case *posternv1.Apps_Tenant:
		return object.GetName(), true
	case interface{ GetTenant() string }:
		return object.GetTenant(), message.ProtoReflect().Descriptor().ParentFile() == posternv1.File_postern_v1_apps_proto
	default:
		return "", false
	}
}

func (t *tenant) index(op indexOp, message proto.Message) {
	switch object := message.(type) {
	case *posternv1.Apps_ResourceType:
		updateMap(op, &t.actionsByType, object.GetName(), object.GetActions())
	case *posternv1.Apps_Application:
		for _, resourceType := range object.GetOpenTypes() {
			updateMap(op, &t.openTypes, resourceType, applicationNode.named(object.GetName()))
		}
	case *posternv1.Apps_Resource:
		t.indexResource(op, object)
	case *posternv1.Apps_Policy:
		t.indexRule(op, compileRule(object))
	case *posternv1.Apps_Role:
		role := t.indexAssignee(op, roleNode.named(object.GetName()), object.GetPolicies(), nil, nil)
		updateMap(op, &t.assignees, role.node, role)
	case *posternv1.Apps_Group:
		group := t.indexAssignee(op, groupNode.named(object.GetName()), object.GetPolicies(), object.GetRoles(), nil)
		updateMap(op, &t.assignees, group.node, group)
	case *posternv1.Apps_Subject:
		subject := t.indexAssignee(op, subjectNode.named(object.GetId()), object.GetPolicies(), object.GetRoles(), object.GetGroups())
		subject.attributes = object.GetAttributes()
		updateMap(op, &t.subjects, object.GetId(), subject)
		t.indexAssignment(op, allSubjects, subject.node)
	}
}

func (t *tenant) indexResource(op indexOp, object *posternv1.Apps_Resource) {
	self, application := resourceNode.named(object.GetName()), applicationNode.named(object.GetApplication())
	t.updateResource(op, object.GetName(), func(r *resource) {
		*r = resource{rules: r.rules}
		if op.adding {
			r.node, r.application, r.resourceType, r.attributes = self, application, object.GetType(), object.GetAttributes()
		}
	})
	t.indexByType(op, typeIndexKey{application, object.GetType()}, object.GetName())
	t.indexByType(op, typeIndexKey{wholeTenant, object.GetType()}, object.GetName())
}

// updateResource keeps an entry for as long as it has a resource or a rule.
func (t *tenant) updateResource(op indexOp, name string, change func(*resource)) {
	r, _ := t.resources.Get(name)
	change(&r)
	updateMap(indexOp{op.edit, r.isRegistered() || r.rules.Len() > 0}, &t.resources, name, r)
}

func (t *tenant) indexRule(op indexOp, r *rule) {
	updateMap(op, &t.rules, r.node, r)
	if r.everyone {
		updateMap(op, &t.everyone, r.node, r)
	}
	for target := range r.targets {
		if target.kind == resourceNode {
			t.updateResource(op, target.name, func(linked *resource) { updateMap(op, &linked.rules, r.node, r) })
		} else {
			updateMultiMap(op, &t.linked, target, r.node, r)
		}
	}
	for action := range r.actions {
		updateMultiMap(op, &t.byAction, action, r.node, r)
	}
}

func (t *tenant) indexAssignee(op indexOp, self node, policies, roles, groups []string) *assignee {
	direct, memberships := policyNode.all(policies), append(roleNode.all(roles), groupNode.all(groups)...)
	for _, assigned := range slices.Concat(direct, memberships) {
		t.indexAssignment(op, assigned, self)
	}
	return &assignee{node: self, policies: setOf(direct), memberships: memberships}
}

func (t *tenant) indexAssignment(op indexOp, assigned, by node) {
	if by.kind == subjectNode {
		subjectType, _, _ := strings.Cut(by.name, ":")
		t.indexByType(op, typeIndexKey{assigned, subjectType}, by.name)
	} else {
		updateMultiMap(op, &t.assignedTo, assigned, by, struct{}{})
	}
}
