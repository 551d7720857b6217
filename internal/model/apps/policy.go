// Package apps evaluates the policy of multi-tenant applications. A policy is
// linked to resources and assigned to subjects, and of those that apply to a
// question, the one with the highest priority decides.
package apps

import (
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/internal/policy/immutable"
)

// policy implements [model.Policy]. The zero value is empty and denies. Objects refer to each other by
// name, so that a change to one never touches another. Soft-deleted objects are left out.
type policy struct {
	tenants immutable.Map[string, *tenant]
}

// tenant holds one tenant's indexes. A decision reads no other tenant's.
type tenant struct {
	subjects  immutable.Map[string, *assignee]
	resources immutable.Map[string, resource]
	// assignees has the roles and groups.
	assignees immutable.Map[node, *assignee]
	// linked has the rules by the application or tenant that they cover.
	linked   immutable.MultiMap[node, node, *rule]
	everyone immutable.Map[node, *rule]
	rules    immutable.Map[node, *rule]
	byAction immutable.MultiMap[string, node, *rule]
	// openTypes has the application of each open type.
	openTypes immutable.Map[string, node]

	// The indexes below serve lists.

	actionsByType immutable.Map[string, []string]
	// byType has the registered resources and the subjects, by type.
	byType immutable.Map[typeIndexKey, immutable.Set[sortedName]]
	// assignedTo has the roles and groups that name a policy or a role.
	assignedTo immutable.MultiMap[node, node, struct{}]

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
	// rules are linked directly to this resource. A batch may index them before the resource.
	rules immutable.Map[node, *rule]
}

func (r *resource) isRegistered() bool { return r.node != node{} }

// typeIndexKey selects names of one type: the resources within an application or the whole tenant, or the
// subjects within allSubjects or a policy, role or group.
type typeIndexKey struct {
	within node
	ofType string
}

// sortedName is a name in an ordered set, so that a list can start anywhere.
type sortedName string

func (s sortedName) Compare(other sortedName) int { return strings.Compare(string(s), string(other)) }

// assignee is a subject, role or group.
type assignee struct {
	policies map[node]bool
	// memberships has roles, and then groups.
	memberships []node
	node        node
	attributes  *structpb.Struct
}

func (p *policy) Apply(update model.Update) model.Policy {
	next := *p
	catalog.ApplyChanges(update.Changes,
		func(edit *immutable.Edit, object proto.Message) { next.index(indexOp{edit, false}, object) },
		func(edit *immutable.Edit, object proto.Message) { next.index(indexOp{edit, true}, object) })
	return &next
}
