package grants

import (
	"slices"
	"strings"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/engine/limits"
	"github.com/postern-authz/postern/internal/model/relations"
	"github.com/postern-authz/postern/internal/policy/admin"
)

// maxChanges bounds the tuples of one call.
const maxChanges = 1000

// permissions are the relations that can be granted. The list is closed, as holding
// is no licence for just any relation: one who is "blocked" must not lift that.
var permissions = []string{
	adminRelation, "writer", reader, "policy_writer", setPolicy, getPolicy,
	userCreate, groupCreate, membershipCreate, membershipDelete, membershipGet,
}

// change is tuples to add to an object, or to remove from it.
type change struct {
	// action is [admin.Write] to add, and [admin.Delete] to remove.
	action string
	object string
	// gate is the relation that lets the caller in.
	gate string
	// The tuples are either grants, or subjects of one relation.
	grants   []*posternv1.Grant
	relation string
	subjects []string
}

func addGrants(tx *admin.Tx, request *posternv1.AddGrantsRequest) (*posternv1.AddGrantsResponse, error) {
	revision, err := change{action: admin.Write, object: request.GetObject(), gate: setPolicy, grants: request.GetGrants()}.apply(tx)
	return &posternv1.AddGrantsResponse{Revision: revision}, err
}

func removeGrants(tx *admin.Tx, request *posternv1.RemoveGrantsRequest) (*posternv1.RemoveGrantsResponse, error) {
	revision, err := change{action: admin.Delete, object: request.GetObject(), gate: setPolicy, grants: request.GetGrants()}.apply(tx)
	return &posternv1.RemoveGrantsResponse{Revision: revision}, err
}

func addMembers(tx *admin.Tx, request *posternv1.AddMembersRequest) (*posternv1.AddMembersResponse, error) {
	revision, err := change{action: admin.Write, object: request.GetGroup(), gate: membershipCreate, relation: member, subjects: request.GetMembers()}.apply(tx)
	return &posternv1.AddMembersResponse{Revision: revision}, err
}

func removeMembers(tx *admin.Tx, request *posternv1.RemoveMembersRequest) (*posternv1.RemoveMembersResponse, error) {
	revision, err := change{action: admin.Delete, object: request.GetGroup(), gate: membershipDelete, relation: member, subjects: request.GetMembers()}.apply(tx)
	return &posternv1.RemoveMembersResponse{Revision: revision}, err
}

func addAssignees(tx *admin.Tx, request *posternv1.AddAssigneesRequest) (*posternv1.AddAssigneesResponse, error) {
	revision, err := change{action: admin.Write, object: request.GetRole(), gate: adminRelation, relation: assignee, subjects: request.GetAssignees()}.apply(tx)
	return &posternv1.AddAssigneesResponse{Revision: revision}, err
}

func removeAssignees(tx *admin.Tx, request *posternv1.RemoveAssigneesRequest) (*posternv1.RemoveAssigneesResponse, error) {
	revision, err := change{action: admin.Delete, object: request.GetRole(), gate: adminRelation, relation: assignee, subjects: request.GetAssignees()}.apply(tx)
	return &posternv1.RemoveAssigneesResponse{Revision: revision}, err
}

// apply judges each tuple by the snapshot as it was, so none can lean on another of the same call.
func (c change) apply(tx *admin.Tx) (revision uint64, err error) {
	d, err := begin(tx, c.action, c.object)
	if err != nil {
		return 0, err
	}
	tuples, err := c.tuples()
	if err != nil {
		return 0, err
	}
	if err := d.require(c.object, c.gate); err != nil {
		return 0, err
	}
	for _, tuple := range tuples {
		if err := d.Relations.Model().Admits(tuple); err != nil {
			return 0, invalid(err)
		}
		if d.Relations.Model().IsParent(relations.TypeOf(c.object), tuple.Relation) {
			return 0, invalidf("the model inherits through %s, so this method cannot change it", tuple.Relation)
		}
		if err := d.require(c.object, c.needs(tuple)...); err != nil {
			return 0, err
		}
		switch {
		case c.action != admin.Write:
			d.remove(tuple)
		case d.closesCycle(tuple):
			return 0, invalidf("%.200s holds %.200s already, which would make a cycle", tuple.Subject, c.object)
		default:
			d.put(tuple)
		}
	}
	return d.commit()
}

// closesCycle matters because a cycle under a `but not` denies everyone, also where the caller has no rights.
func (d *delegate) closesCycle(tuple relations.Tuple) bool {
	inner, relation, isUserset := strings.Cut(tuple.Subject, "#")
	if !isUserset {
		return false
	}
	outer := tuple.Object + "#" + tuple.Relation
	checker, err := d.Relations.Checker(outer)
	return outer == tuple.Subject || (err == nil && checker.Check(inner, relation).Allowed)
}

// tuples returns the change's tuples, well formed and without repeats.
func (c change) tuples() ([]relations.Tuple, error) {
	if err := limits.Check(len(c.grants)+len(c.subjects), maxChanges, "changes per call"); err != nil {
		return nil, err
	}
	var tuples []relations.Tuple
	for _, grant := range c.grants {
		if !slices.Contains(permissions, grant.GetRelation()) {
			return nil, invalidf("%.100q is not a permission that can be granted; those are %s", grant.GetRelation(), strings.Join(permissions, ", "))
		}
		tuples = append(tuples, relations.Tuple{Object: c.object, Relation: grant.GetRelation(), Subject: grant.GetSubject()})
	}
	for _, subject := range c.subjects {
		tuples = append(tuples, relations.Tuple{Object: c.object, Relation: c.relation, Subject: subject})
	}
	for _, tuple := range tuples {
		if err := tuple.Check(); err != nil {
			return nil, invalid(err)
		}
	}
	slices.SortFunc(tuples, func(a, b relations.Tuple) int { return strings.Compare(a.String(), b.String()) })
	return slices.Compact(tuples), nil
}

// needs returns what a tuple needs on its object besides the gate.
func (c change) needs(tuple relations.Tuple) []string {
	var needs []string
	if slices.Contains(permissions, tuple.Relation) {
		needs = append(needs, tuple.Relation)
	}
	switch {
	case c.action != admin.Write:
	case tuple.Subject == relations.TypeOf(tuple.Subject)+":*":
		// This reaches every tenant's subjects, and all who are yet to come.
		needs = append(needs, adminRelation)
	case tuple.Relation == member && strings.Contains(tuple.Subject, "#"):
		// Whoever controls the inner group can then add members, as if granted membership_create.
		needs = append(needs, setPolicy)
	}
	return needs
}
