package grants

import (
	"iter"
	"slices"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/engine/paging"
	"github.com/postern-authz/postern/internal/model/relations"
	"github.com/postern-authz/postern/internal/policy/admin"
)

// structural relations describe what an object contains or is linked to. Like parents, they are not grants.
var structural = append([]string{member, assignee}, linkRelations...)

type paged interface {
	GetPageSize() uint32
	GetPageToken() string
}

func listGrants(tx *admin.Tx, request *posternv1.ListGrantsRequest) (*posternv1.ListGrantsResponse, error) {
	tuples, next, err := list(tx, request.GetObject(), getPolicy, "", request)
	response := &posternv1.ListGrantsResponse{NextPageToken: next, Revision: tx.Revision}
	for _, tuple := range tuples {
		response.Grants = append(response.Grants, &posternv1.Grant{Relation: tuple.Relation, Subject: tuple.Subject})
	}
	return response, err
}

func listMembers(tx *admin.Tx, request *posternv1.ListMembersRequest) (*posternv1.ListMembersResponse, error) {
	tuples, next, err := list(tx, request.GetGroup(), membershipGet, member, request)
	return &posternv1.ListMembersResponse{Members: subjectsOf(tuples), NextPageToken: next, Revision: tx.Revision}, err
}

func listAssignees(tx *admin.Tx, request *posternv1.ListAssigneesRequest) (*posternv1.ListAssigneesResponse, error) {
	tuples, next, err := list(tx, request.GetRole(), getPolicy, assignee, request)
	return &posternv1.ListAssigneesResponse{Assignees: subjectsOf(tuples), NextPageToken: next, Revision: tx.Revision}, err
}

// list returns a page of an object's tuples: those of a relation, or without one its grants.
func list(tx *admin.Tx, object, required, relation string, request paged) (page []relations.Tuple, nextToken string, err error) {
	t, err := begin(tx, admin.Read, object)
	if err != nil {
		return nil, "", err
	}
	cursor, err := paging.Page{Size: int(request.GetPageSize()), Token: request.GetPageToken()}.Open("tuples", object, relation)
	if err != nil {
		return nil, "", invalid(err)
	}
	var after relations.Tuple
	if cursor.After != "" {
		after, err = relations.ParseTuple(cursor.After)
		if err != nil {
			return nil, "", invalidf("the page token is damaged")
		}
	}
	if err := t.require(object, required); err != nil {
		return nil, "", err
	}
	schema, objectType, names := t.policy.Model(), relations.TypeOf(object), []string{relation}
	if relation == "" {
		names = slices.DeleteFunc(schema.Relations(objectType), func(name string) bool {
			// In an operator's own model, only what another method lists is left out.
			listedElsewhere := name == assignee || (name == member && schema.Defines(objectType, membershipGet))
			return listedElsewhere || (schema.IsBuiltin() && slices.Contains(structural, name)) || schema.IsParent(objectType, name)
		})
	} else if !schema.Defines(objectType, relation) {
		return nil, "", invalidf("the type %s has no relation %s", objectType, relation)
	}
	page, nextToken = paging.Take(cursor, t.tuples(names, after), relations.Tuple.String)
	return page, nextToken, nil
}

// tuples yields the object's tuples for the sorted relation names, starting after a tuple.
func (t *txn) tuples(names []string, after relations.Tuple) iter.Seq[relations.Tuple] {
	return func(yield func(relations.Tuple) bool) {
		first, _ := slices.BinarySearch(names, after.Relation)
		for _, name := range names[first:] {
			if name != after.Relation {
				after = relations.Tuple{}
			}
			for tuple := range t.policy.Tuples(t.object, name, after) {
				if !yield(tuple) {
					return
				}
			}
		}
	}
}

func subjectsOf(tuples []relations.Tuple) []string {
	subjects := make([]string, len(tuples))
	for i, tuple := range tuples {
		subjects[i] = tuple.Subject
	}
	return subjects
}
