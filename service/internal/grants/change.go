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

// permissions are the relations that can be granted. The list is fixed, because having
// a relation must not always permit changing it: a "blocked" user must not unblock itself.
var permissions = []string{
	adminRelation, writer, reader, "policy_writer", setPolicy, getPolicy,
	userCreate, groupCreate, membershipCreate, membershipDelete, membershipGet,
}

// change is a set of tuples to add to an object, or to remove from it.
type change struct {
	settings

	// action is [admin.Write] to add, and [admin.Delete] to remove.
	action string
	object string
	// required is the relation that the caller must have to the object.
	required string
	// The tuples are either grants, or subjects of one relation.
	grants   []*posternv1.Grant
	relation string
	subjects []string
}

func (s settings) addGrants(tx *admin.Tx, request *posternv1.AddGrantsRequest) (*posternv1.AddGrantsResponse, error) {
	revision, err := change{settings: s, action: admin.Write, object: request.GetObject(), required: setPolicy, grants: request.GetGrants()}.apply(tx)
	return &posternv1.AddGrantsResponse{Revision: revision, Warnings: warningsOf(tx, err)}, err
}

func (s settings) removeGrants(tx *admin.Tx, request *posternv1.RemoveGrantsRequest) (*posternv1.RemoveGrantsResponse, error) {
	revision, err := change{settings: s, action: admin.Delete, object: request.GetObject(), required: setPolicy, grants: request.GetGrants()}.apply(tx)
	return &posternv1.RemoveGrantsResponse{Revision: revision}, err
}

func addMembers(tx *admin.Tx, request *posternv1.AddMembersRequest) (*posternv1.AddMembersResponse, error) {
	revision, err := change{action: admin.Write, object: request.GetGroup(), required: membershipCreate, relation: member, subjects: request.GetMembers()}.apply(tx)
	return &posternv1.AddMembersResponse{Revision: revision, Warnings: warningsOf(tx, err)}, err
}

func removeMembers(tx *admin.Tx, request *posternv1.RemoveMembersRequest) (*posternv1.RemoveMembersResponse, error) {
	revision, err := change{action: admin.Delete, object: request.GetGroup(), required: membershipDelete, relation: member, subjects: request.GetMembers()}.apply(tx)
	return &posternv1.RemoveMembersResponse{Revision: revision}, err
}

func (s settings) addAssignees(tx *admin.Tx, request *posternv1.AddAssigneesRequest) (*posternv1.AddAssigneesResponse, error) {
	revision, err := change{settings: s, action: admin.Write, object: request.GetRole(), required: adminRelation, relation: assignee, subjects: request.GetAssignees()}.apply(tx)
	return &posternv1.AddAssigneesResponse{Revision: revision, Warnings: warningsOf(tx, err)}, err
}

func (s settings) removeAssignees(tx *admin.Tx, request *posternv1.RemoveAssigneesRequest) (*posternv1.RemoveAssigneesResponse, error) {
	revision, err := change{settings: s, action: admin.Delete, object: request.GetRole(), required: adminRelation, relation: assignee, subjects: request.GetAssignees()}.apply(tx)
	return &posternv1.RemoveAssigneesResponse{Revision: revision}, err
}

// apply checks each tuple against the snapshot before the call, so none can depend on another of the same call.
func (c change) apply(tx *admin.Tx) (revision uint64, err error) {
	t, err := begin(tx, c.action, c.object)
	if err != nil {
		return 0, err
	}
	tuples, err := c.tuples()
	if err != nil {
		return 0, err
	}
	required := c.required
	if c.setPolicyGrants && !t.holds(c.object, required) {
		required = setPolicy
	}
	if err := t.require(c.object, required); err != nil {
		return 0, err
	}
	for _, tuple := range tuples {
		if err := t.policy.Model().CheckTuple(tuple); err != nil {
			return 0, invalid(err)
		}
		if t.policy.Model().IsParent(relations.TypeOf(c.object), tuple.Relation) {
			return 0, invalidf("the model inherits through %s, so this method cannot change it", tuple.Relation)
		}
		if err := t.require(c.object, c.needs(t, tuple)...); err != nil {
			return 0, err
		}
		switch {
		case c.action != admin.Write:
			t.remove(tuple)
		case t.closesCycle(tuple):
			return 0, invalidf("%.200s holds %.200s already, which would make a cycle", tuple.Subject, c.object)
		default:
			t.put(tuple)
		}
	}
	return t.commit()
}

// closesCycle reports whether a tuple would make a cycle of usersets. A cycle under a
// `but not` denies everyone, even on objects where the caller has no rights.
func (t *txn) closesCycle(tuple relations.Tuple) bool {
	inner, relation, isUserset := strings.Cut(tuple.Subject, "#")
	if !isUserset {
		return false
	}
	outer := tuple.Object + "#" + tuple.Relation
	checker, err := t.policy.Checker(outer)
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
	return distinct(tuples), nil
}

func distinct(tuples []relations.Tuple) []relations.Tuple {
	slices.SortFunc(tuples, func(a, b relations.Tuple) int { return strings.Compare(a.String(), b.String()) })
	return slices.Compact(tuples)
}

// needs returns the relations to the object that the caller needs for a tuple.
func (c change) needs(t *txn, tuple relations.Tuple) []string {
	needs := []string{c.required}
	if slices.Contains(permissions, tuple.Relation) {
		needs = append(needs, tuple.Relation)
	}
	if c.setPolicyGrants && !t.holds(c.object, needs[len(needs)-1]) && c.isDelegated(t, tuple) {
		needs = []string{setPolicy}
	}
	switch {
	case c.action != admin.Write:
	case tuple.Subject == relations.TypeOf(tuple.Subject)+":*":
		// A wildcard covers every tenant's subjects, including future ones.
		needs = append(needs, adminRelation)
	case tuple.Relation == member && strings.Contains(tuple.Subject, "#"):
		// Whoever controls the inner group can then add members, as if granted membership_create.
		needs = append(needs, setPolicy)
	}
	return needs
}

// isDelegated reports whether a tuple is one that set_iam_policy alone may change, under the setting.
// The caller could gain by a grant to any set that it is in or can join, and by lifting a block.
func (c change) isDelegated(t *txn, tuple relations.Tuple) bool {
	if !slices.Contains([]string{reader, writer, assignee}, tuple.Relation) || t.policy.Model().Excludes(tuple) {
		return false
	}
	return c.action != admin.Write || !t.reach.Includes(tuple)
}

// controls returns the relations to an object with which a caller can give itself another, through this service.
func controls(relation string) []string {
	if relation == member {
		return []string{adminRelation, membershipCreate}
	}
	return []string{adminRelation}
}
