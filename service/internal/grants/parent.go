package grants

import (
	"slices"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/relations"
	"github.com/postern-authz/postern/internal/policy/admin"
)

// parentTuple returns the tuple that puts the object under a parent.
func (t *txn) parentTuple(parent string) (relations.Tuple, error) {
	schema, objectType, parentType := t.policy.Model(), relations.TypeOf(t.object), relations.TypeOf(parent)
	tuple := relations.Tuple{Object: t.object, Relation: "parent", Subject: parent}
	if slices.Contains(relations.ParentTypes, parentType) && schema.IsParent(objectType, parentType) {
		tuple.Relation = parentType
	}
	if !schema.IsParent(objectType, tuple.Relation) || schema.CheckTuple(tuple) != nil {
		return tuple, invalidf("the model does not put the type %s under the type %s", objectType, parentType)
	}
	return tuple, nil
}

// isWithin reports whether an object lies under another, at any depth.
func (t *txn) isWithin(object, ancestor string) bool {
	seen := map[string]bool{object: true}
	for queue := []string{object}; len(queue) > 0 && !seen[ancestor]; queue = queue[1:] {
		for link := range t.policy.Parents(queue[0]) {
			if !seen[link.Subject] {
				seen[link.Subject] = true
				queue = append(queue, link.Subject)
			}
		}
	}
	return seen[ancestor]
}

func setParent(tx *admin.Tx, request *posternv1.SetParentRequest) (*posternv1.SetParentResponse, error) {
	object, parent := request.GetObject(), request.GetParent()
	t, err := begin(tx, admin.Write, object)
	if err != nil {
		return nil, err
	}
	if err := relations.CheckObject(parent); err != nil {
		return nil, invalid(err)
	}
	if object == parent {
		return nil, invalidf("an object cannot be its own parent")
	}
	for _, side := range []string{object, parent} {
		if err := t.require(side, adminRelation); err != nil {
			return nil, err
		}
	}
	link, err := t.parentTuple(parent)
	if err != nil {
		return nil, err
	}
	if t.isWithin(parent, object) {
		return nil, invalidf("the new parent lies under the object, which would make a cycle")
	}
	for old := range t.policy.Parents(object) {
		// Otherwise an object's own admin could remove it from its ancestors' admins.
		if err := t.require(old.Subject, adminRelation); err != nil {
			return nil, err
		}
		if old.Relation == link.Relation && old != link {
			t.remove(old)
		}
	}
	t.put(link)
	revision, err := t.commit()
	return &posternv1.SetParentResponse{Revision: revision}, err
}
