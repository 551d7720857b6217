package inspection

import (
	"strings"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/relations"
)

func (s *suggester) relationsSubjects() {
	schema := s.relationsModel()
	s.scanTuples(func(tuple relations.Tuple) {
		if !strings.Contains(tuple.Subject, "#") && !strings.HasSuffix(tuple.Subject, ":"+star) && !schema.IsParent(relations.TypeOf(tuple.Object), tuple.Relation) {
			s.offer(tuple.Subject)
		}
	})
}

func (s *suggester) relationsResources() {
	schema := s.relationsModel()
	s.scanTuples(func(tuple relations.Tuple) {
		s.offer(tuple.Object)
		if object, _, isUserset := strings.Cut(tuple.Subject, "#"); isUserset || schema.IsParent(relations.TypeOf(tuple.Object), tuple.Relation) {
			s.offer(object)
		}
	})
}

func (s *suggester) relationsActions() {
	chosen, _, _ := strings.Cut(s.resource, ":")
	if !readsAll(s.view, relations.ModelKind) {
		s.scanTuples(func(tuple relations.Tuple) {
			if chosen == "" || chosen == relations.TypeOf(tuple.Object) {
				s.offer(tuple.Relation)
			}
		})
		return
	}
	schema := s.relationsModel()
	for _, objectType := range schema.Types() {
		if chosen == "" || chosen == objectType {
			s.offer(schema.Relations(objectType)...)
		}
	}
}

// relationsModel returns the model, or an empty one if the caller may not read it.
func (s *suggester) relationsModel() *relations.Model {
	if !readsAll(s.view, relations.ModelKind) {
		return new(relations.Model)
	}
	return relations.From(s.view.Catalog).Model()
}

// scanTuples splits stored tuples itself, since they have already passed the checks of [relations.ParseTuple].
func (s *suggester) scanTuples(visit func(relations.Tuple)) {
	scan(s, relations.TupleKind, func(tuple *posternv1.RelationTuple) {
		object, rest, _ := strings.Cut(tuple.GetText(), "#")
		relation, subject, _ := strings.Cut(rest, "@")
		visit(relations.Tuple{Object: object, Relation: relation, Subject: subject})
	})
}
