package decide

import (
	"iter"
	"slices"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/model/relations"
)

// Audience is the subjects of one type.
type Audience struct {
	// Type is such as "user". The relations model also has usersets, such as "group#member".
	Type string
	// Resolve returns the entity of each principal, for the claims that conditions read.
	// Once the call is over it fails, even for no principals.
	Resolve func(principals []string) ([]*Entity, error)
}

// ListSubjects lists the subjects for whom the question is allowed. It must have no chain.
func (s *Snapshot) ListSubjects(question *Question, resource Resource, among Audience, page Page) (Listing, error) {
	cursor, err := question.open(page, "subjects "+among.Type, resource)
	if err != nil {
		return Listing{}, err
	}
	switch resource := resource.(type) {
	case Object:
		return s.relatedSubjects(resource, question.Action, among, cursor)
	case App:
		return s.appSubjects(*question, resource, among, cursor)
	default:
		return Listing{}, faultf(ErrNotEnumerable, "the %s model cannot list subjects; relations and apps can", resource.Topic().Model)
	}
}

func (s *Snapshot) relatedSubjects(object Object, relation string, among Audience, cursor Cursor) (Listing, error) {
	if err := relations.CheckObject(string(object)); err != nil {
		return Listing{}, faultf(ErrInvalid, "%v", err)
	}
	if objectType := relations.TypeOf(string(object)); !s.Relations.Model().Defines(objectType, relation) {
		return Listing{}, noRelation(objectType, relation)
	}
	var (
		listing Listing
		fault   error
	)
	members := s.ahead.resume(cursor, func(after string) iter.Seq2[candidate, error] {
		return s.members(object, relation, among, after, &listing.Open)
	})
	page, next := Take(cursor, func(yield func(candidate) bool) {
		members(func(member candidate, err error) bool {
			fault = err
			return err == nil && yield(member)
		})
	}, func(member candidate) string { return member.name })
	if fault != nil {
		return Listing{}, fault
	}
	listing.NextToken = next
	for _, member := range page {
		listing.Open = member.everyone // There was no walk to say so if the page came from what is kept.
		if member.excluded {
			listing.Excluded = append(listing.Excluded, member.name)
		} else {
			listing.Names = append(listing.Names, member.name)
		}
	}
	return listing, nil
}

// members walks an audience. It sets everyone, which must be known of an empty one too.
func (s *Snapshot) members(object Object, relation string, among Audience, after string, everyone *bool) iter.Seq2[candidate, error] {
	return func(yield func(candidate, error) bool) {
		audience, err := s.Relations.Subjects(string(object), relation, among.Type)
		if err != nil {
			yield(candidate{}, faultf(ErrUnknown, "the model has no subjects of the type %.100q", among.Type))
			return
		}
		*everyone = audience.Everyone
		tried := 0
		audience.Abandoned = func() bool {
			if tried++; tried%MaxPageSize == 0 {
				_, err = among.Resolve(nil)
			}
			return err != nil
		}
		for member := range audience.Members(after) {
			if !yield(candidate{member.Subject, member.Excluded, audience.Everyone}, nil) {
				return
			}
		}
		if err != nil {
			yield(candidate{}, err)
		}
	}
}

func (s *Snapshot) appSubjects(question Question, app App, among Audience, cursor Cursor) (Listing, error) {
	if err := checkApp(app, question.Action); err != nil {
		return Listing{}, err
	}
	var allowed []string
	assignees := s.ahead.resumeNames(cursor, func(after string) iter.Seq[string] {
		return s.Apps.Assignees(app.GetTenant(), among.Type, question.about(app), after)
	})
	// Resolving may take a remote call, so it is done for many at a time.
	for principals := range chunks(assignees, defaultPageSize+1) {
		entities, err := among.Resolve(principals)
		if err != nil {
			return Listing{}, err
		}
		for i, entity := range entities {
			if entity.Refusal.Code == decision.Error {
				return Listing{}, faultOf(entity.Refusal.Decision())
			}
			if question.Chain = entities[i : i+1]; s.Decide(&question, app)[0].Allowed {
				allowed = append(allowed, principals[i])
			}
		}
		if len(allowed) > int(cursor.size) {
			break
		}
	}
	names, next := Take(cursor, slices.Values(allowed), func(name string) string { return name })
	return Listing{Names: names, NextToken: next}, nil
}

// chunks is [slices.Chunk] for a sequence.
func chunks(names iter.Seq[string], size int) iter.Seq[[]string] {
	return func(yield func([]string) bool) {
		var chunk []string
		for name := range names {
			if chunk = append(chunk, name); len(chunk) == size {
				if !yield(chunk) {
					return
				}
				chunk = nil
			}
		}
		if chunk != nil {
			yield(chunk)
		}
	}
}
