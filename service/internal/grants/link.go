package grants

import (
	"slices"
	"strings"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/engine/limits"
	"github.com/postern-authz/postern/internal/model/relations"
	"github.com/postern-authz/postern/internal/policy/admin"
)

// linkRelations tie an object to another that is not its parent.
var linkRelations = []string{"tag", "application", "operating_system"}

// rightsRelations are all those by which this service gives a subject rights.
var rightsRelations = append([]string{member, assignee}, permissions...)

func addLinks(tx *admin.Tx, request *posternv1.AddLinksRequest) (*posternv1.AddLinksResponse, error) {
	revision, err := changeLinks(tx, admin.Write, request.GetObject(), request.GetLinks())
	return &posternv1.AddLinksResponse{Revision: revision}, err
}

func removeLinks(tx *admin.Tx, request *posternv1.RemoveLinksRequest) (*posternv1.RemoveLinksResponse, error) {
	revision, err := changeLinks(tx, admin.Delete, request.GetObject(), request.GetLinks())
	return &posternv1.RemoveLinksResponse{Revision: revision}, err
}

func changeLinks(tx *admin.Tx, action, object string, links []*posternv1.Link) (revision uint64, err error) {
	t, err := begin(tx, action, object)
	if err != nil {
		return 0, err
	}
	tuples, err := linkTuples(object, links)
	if err != nil {
		return 0, err
	}
	for _, tuple := range tuples {
		if err := t.checkLink(action, tuple); err != nil {
			return 0, err
		}
		if action == admin.Write {
			t.put(tuple)
		} else {
			t.remove(tuple)
		}
	}
	return t.commit()
}

func linkTuples(object string, links []*posternv1.Link) ([]relations.Tuple, error) {
	if err := limits.Check(len(links), maxChanges, "changes per call"); err != nil {
		return nil, err
	}
	tuples := make([]relations.Tuple, len(links))
	for i, link := range links {
		if !slices.Contains(linkRelations, link.GetRelation()) {
			return nil, invalidf("%.100q is not a link; those are %s", link.GetRelation(), strings.Join(linkRelations, ", "))
		}
		if err := relations.CheckObject(link.GetSubject()); err != nil {
			return nil, invalid(err)
		}
		tuples[i] = relations.Tuple{Object: object, Relation: link.GetRelation(), Subject: link.GetSubject()}
	}
	return distinct(tuples), nil
}

// checkLink needs both ends for a new link, since a device gains what it is linked to. Either end may undo one.
func (t *txn) checkLink(action string, link relations.Tuple) error {
	ends := []string{link.Object, link.Subject}
	if action != admin.Write {
		if t.holds(link.Subject, writer) {
			ends = ends[1:]
		} else {
			ends = ends[:1]
		}
	}
	for _, end := range ends {
		if err := t.require(end, writer); err != nil {
			return err
		}
	}
	schema := t.policy.Model()
	switch err := schema.CheckTuple(link); {
	case err != nil:
		return invalid(err)
	case schema.Excludes(link):
		return invalidf("a `but not` depends on %s, so this method cannot change it", link.Relation)
	case schema.Affects(link, rightsRelations):
		return invalidf("the model gives rights through %s, so this method cannot change it", link.Relation)
	default:
		return nil
	}
}
