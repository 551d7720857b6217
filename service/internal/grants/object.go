package grants

import (
	"fmt"
	"slices"

	"connectrpc.com/connect"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/relations"
	"github.com/postern-authz/postern/internal/policy/admin"
)

func createUser(tx *admin.Tx, request *posternv1.CreateUserRequest) (*posternv1.CreateUserResponse, error) {
	revision, err := create(tx, "user", request.GetUser(), request.GetTenant(), userCreate)
	return &posternv1.CreateUserResponse{Revision: revision}, err
}

func createGroup(tx *admin.Tx, request *posternv1.CreateGroupRequest) (*posternv1.CreateGroupResponse, error) {
	revision, err := create(tx, "group", request.GetGroup(), request.GetTenant(), groupCreate)
	return &posternv1.CreateGroupResponse{Revision: revision}, err
}

func createObject(tx *admin.Tx, request *posternv1.CreateObjectRequest) (*posternv1.CreateObjectResponse, error) {
	objectType, parent, required := relations.TypeOf(request.GetObject()), request.GetParent(), writer
	// Otherwise this would be a way around CreateUser and CreateGroup, in a model where writers may not call them.
	special := map[string]string{"user": userCreate, "group": groupCreate}[objectType]
	if objectType == "role" {
		required = adminRelation
	} else if relations.From(tx.Catalog).Model().Defines(relations.TypeOf(parent), special) {
		required = special
	}
	revision, err := create(tx, objectType, request.GetObject(), parent, required)
	return &posternv1.CreateObjectResponse{Revision: revision}, err
}

// create gives the creator no rights of its own: with them, it could join the group after others have granted the group rights.
func create(tx *admin.Tx, objectType, object, parent, required string) (revision uint64, err error) {
	t, err := begin(tx, admin.Write, object)
	if err != nil {
		return 0, err
	}
	if err := relations.CheckObject(parent); err != nil {
		return 0, invalid(err)
	}
	if relations.TypeOf(object) != objectType {
		return 0, invalidf("the %s must be %s:id, not %.100q", objectType, objectType, object)
	}
	if err := t.require(parent, required); err != nil {
		return 0, err
	}
	link, err := t.parentTuple(parent)
	if err != nil {
		return 0, err
	}
	if t.policy.Mentions(object) {
		// Only a reader of the object may learn that it exists.
		if err := t.require(object, reader); err != nil {
			return 0, err
		}
		return 0, connect.NewError(connect.CodeAlreadyExists, fmt.Errorf("%s exists already", object))
	}
	t.put(link)
	return t.commit()
}

// deleteObject leaves no tuple behind, or whoever took the name next would inherit it.
func deleteObject(tx *admin.Tx, request *posternv1.DeleteObjectRequest) (*posternv1.DeleteObjectResponse, error) {
	object := request.GetObject()
	t, err := begin(tx, admin.Delete, object)
	if err != nil {
		return nil, err
	}
	if err := t.require(object, adminRelation); err != nil {
		return nil, err
	}
	tuples := slices.Collect(t.policy.Tuples(object, "", relations.Tuple{}))
	for tuple := range t.policy.TuplesNaming(object) {
		// An error names only the type of the other object, which the caller may not be able to read.
		switch schema, otherType := t.policy.Model(), relations.TypeOf(tuple.Object); {
		case tuple.Object == object:
		case schema.IsParent(otherType, tuple.Relation) && !slices.Contains(linkRelations, tuple.Relation):
			return nil, connect.NewError(connect.CodeFailedPrecondition,
				fmt.Errorf("%s still has a child of the type %s; move or delete its children first", object, otherType))
		case schema.Excludes(tuple):
			return nil, connect.NewError(connect.CodeFailedPrecondition,
				fmt.Errorf("%s is in a tuple of %s#%s, on which a `but not` depends, so deleting it could lift a block; have that tuple removed first",
					object, otherType, tuple.Relation))
		default:
			tuples = append(tuples, tuple)
		}
	}
	for _, tuple := range tuples {
		t.remove(tuple)
	}
	revision, err := t.commit()
	return &posternv1.DeleteObjectResponse{Revision: revision}, err
}
