package grants

import (
	"fmt"
	"iter"
	"slices"

	"connectrpc.com/connect"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/relations"
	"github.com/postern-authz/postern/internal/policy/admin"
)

// scopes are the types whose name is that of the relation to a parent of the type.
// Not all that a model inherits through is a parent: a device's tag is none.
var scopes = []string{"tenant", "organization", "project"}

// link returns the tuple that puts the object under a parent.
func (d *delegate) link(parent string) (relations.Tuple, error) {
	model, objectType, parentType := d.Relations.Model(), relations.TypeOf(d.object), relations.TypeOf(parent)
	tuple := relations.Tuple{Object: d.object, Relation: "parent", Subject: parent}
	if slices.Contains(scopes, parentType) && model.IsParent(objectType, parentType) {
		tuple.Relation = parentType
	}
	if !model.IsParent(objectType, tuple.Relation) || model.Admits(tuple) != nil {
		return tuple, invalidf("the model does not put the type %s under the type %s", objectType, parentType)
	}
	return tuple, nil
}

// parents yields the tuples that put an object under another.
func (d *delegate) parents(object string) iter.Seq[relations.Tuple] {
	return func(yield func(relations.Tuple) bool) {
		for _, relation := range append([]string{"parent"}, scopes...) {
			if !d.Relations.Model().IsParent(relations.TypeOf(object), relation) {
				continue
			}
			for tuple := range d.Relations.Tuples(object, relation, relations.Tuple{}) {
				if !yield(tuple) {
					return
				}
			}
		}
	}
}

// isWithin reports whether an object lies under another, at any depth.
func (d *delegate) isWithin(object, ancestor string) bool {
	seen := map[string]bool{object: true}
	for queue := []string{object}; len(queue) > 0 && !seen[ancestor]; queue = queue[1:] {
		for link := range d.parents(queue[0]) {
			if !seen[link.Subject] {
				seen[link.Subject], queue = true, append(queue, link.Subject)
			}
		}
	}
	return seen[ancestor]
}

func setParent(tx *admin.Tx, request *posternv1.SetParentRequest) (*posternv1.SetParentResponse, error) {
	object, parent := request.GetObject(), request.GetParent()
	d, err := begin(tx, admin.Write, object)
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
		if err := d.require(side, adminRelation); err != nil {
			return nil, err
		}
	}
	link, err := d.link(parent)
	if err != nil {
		return nil, err
	}
	if d.isWithin(parent, object) {
		return nil, invalidf("the new parent lies under the object, which would make a cycle")
	}
	for old := range d.parents(object) {
		// Otherwise an object's own admin could take it away from all who are above.
		if err := d.require(old.Subject, adminRelation); err != nil {
			return nil, err
		}
		if old.Relation == link.Relation && old != link {
			d.remove(old)
		}
	}
	d.put(link)
	revision, err := d.commit()
	return &posternv1.SetParentResponse{Revision: revision}, err
}

func createUser(tx *admin.Tx, request *posternv1.CreateUserRequest) (*posternv1.CreateUserResponse, error) {
	revision, err := create(tx, "user", request.GetUser(), request.GetTenant(), userCreate)
	return &posternv1.CreateUserResponse{Revision: revision}, err
}

func createGroup(tx *admin.Tx, request *posternv1.CreateGroupRequest) (*posternv1.CreateGroupResponse, error) {
	revision, err := create(tx, "group", request.GetGroup(), request.GetTenant(), groupCreate)
	return &posternv1.CreateGroupResponse{Revision: revision}, err
}

// create gives the creator no rights of its own: it could join the group once that has been granted some.
func create(tx *admin.Tx, objectType, object, tenant, gate string) (revision uint64, err error) {
	d, err := begin(tx, admin.Write, object)
	if err != nil {
		return 0, err
	}
	if err := relations.CheckObject(tenant); err != nil {
		return 0, invalid(err)
	}
	if relations.TypeOf(object) != objectType {
		return 0, invalidf("the %s must be %s:id, not %.100q", objectType, objectType, object)
	}
	if err := d.require(tenant, gate); err != nil {
		return 0, err
	}
	link, err := d.link(tenant)
	if err != nil {
		return 0, err
	}
	if d.Relations.Mentions(object) {
		// Only one who can see the object is told that it is there.
		if err := d.require(object, reader); err != nil {
			return 0, err
		}
		return 0, connect.NewError(connect.CodeAlreadyExists, fmt.Errorf("%s exists already", object))
	}
	d.put(link)
	return d.commit()
}
