package snapshot

import (
	"context"
	"fmt"
	"iter"
	"slices"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/engine/paging"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/models"
)

// resolveBatch is how many candidate subjects are resolved at a time, since that may
// take a remote call. It is a default page and the one item that is read ahead.
const resolveBatch = paging.DefaultSize + 1

// Listing is a page of the answer to a query.
type Listing struct {
	// Names are sorted, and a decision allows each.
	Names []string
	// Open is set if what has no name in the policy is allowed too: every subject of
	// the type, further actions, or perhaps other instances of an open type.
	Open bool
	// Excluded is this page's exceptions to an open list of subjects.
	Excluded []string
	// NextToken is empty on the last page.
	NextToken string
}

// ListResources lists the resources on which a subject is allowed, among those of one scope and type.
// RegisteredOnly accepts a list that lacks the other instances of an open type.
func (s *Snapshot) ListResources(subject *model.Subject, question *model.Question, among model.Resource, registeredOnly bool, page paging.Page) (Listing, error) {
	among.Names = []string{""}
	cursor, err := openCursor(page, "resources "+among.Model, subject, question, &among)
	if err != nil {
		return Listing{}, err
	}
	lister, ok := s.evaluator(among.Model, subject).(model.ResourceLister)
	if !ok {
		return Listing{}, models.CannotListResources(among.Model)
	}
	walk, err := lister.ListResources(question, &among, registeredOnly)
	if err != nil {
		return Listing{}, err
	}
	return readPage(cursor, confirmed(s.ahead.cached(cursor, walk), func(name string) bool {
		resource := among
		resource.Names = []string{name}
		return s.Decide([]*model.Subject{subject}, question, &resource).Allowed
	}))
}

// ListActions lists the actions for which a subject is allowed. The question's own is ignored.
func (s *Snapshot) ListActions(subject *model.Subject, question model.Question, resource *model.Resource, page paging.Page) (Listing, error) {
	if resource.Model == "" {
		return Listing{}, model.Errorf(model.ErrInvalid, unknownKind)
	}
	question.Action = ""
	cursor, err := openCursor(page, "actions", subject, &question, resource)
	if err != nil {
		return Listing{}, err
	}
	lister, ok := s.evaluator(resource.Model, subject).(model.ActionLister)
	if !ok {
		return Listing{}, models.CannotListActions(resource.Model)
	}
	walk, err := lister.ListActions(&question, resource)
	if err != nil {
		return Listing{}, err
	}
	// The walk is not cached, since its candidates may depend on the subject's claims.
	return readPage(cursor, confirmed(walk, func(action string) bool {
		question.Action = action
		return s.Decide([]*model.Subject{subject}, &question, resource).Allowed
	}))
}

// SubjectResolver returns the subject of each principal.
type SubjectResolver func(principals []string) ([]*model.Subject, error)

// ListSubjects lists the subjects of a type that are allowed.
func (s *Snapshot) ListSubjects(ctx context.Context, subjectType string, resolve SubjectResolver, question *model.Question, resource *model.Resource, page paging.Page) (Listing, error) {
	if resource.Model == "" {
		return Listing{}, model.Errorf(model.ErrInvalid, unknownKind)
	}
	cursor, err := openCursor(page, "subjects "+subjectType, nil, question, resource)
	if err != nil {
		return Listing{}, err
	}
	lister, ok := s.Policies[resource.Model].(model.SubjectLister)
	if !ok {
		return Listing{}, models.CannotListSubjects(resource.Model)
	}
	walk, exact, err := lister.ListSubjects(ctx, question, resource, subjectType)
	if err != nil {
		return Listing{}, err
	}
	walk = s.ahead.cached(cursor, walk)
	if !exact {
		walk = confirmedSubjects(walk, resolve, func(subject *model.Subject) bool {
			return s.Decide([]*model.Subject{subject}, question, resource).Allowed
		})
	}
	return readPage(cursor, walk)
}

// evaluator returns nil for an unknown model.
func (s *Snapshot) evaluator(name string, subject *model.Subject) model.Evaluator {
	if policy, known := s.Policies[name]; known {
		return subject.Evaluator(policy)
	}
	return nil
}

// openCursor binds a page to a question. Of the subject, which may be nil, only the name
// counts, so that a list outlasts a token's renewal. The parts are also the key of the
// read-ahead, so they must hold all that the list's candidates depend on.
func openCursor(page paging.Page, list string, subject *model.Subject, question *model.Question, resource *model.Resource) (paging.Cursor, error) {
	// A refused subject may have lost its name, so the page token must not be blamed.
	if subject != nil && subject.Refusal != nil {
		return paging.Cursor{}, subject.Refusal.Err()
	}
	parts := []string{list, question.Action, resource.Tenant, resource.Type, fmt.Sprintf("%q %q", resource.Names, question.Fulfillable)}
	for _, input := range []*structpb.Struct{question.Context, question.ActionAttributes, resource.Attributes} {
		encoded, err := proto.MarshalOptions{Deterministic: true}.Marshal(input)
		if err != nil {
			return paging.Cursor{}, model.Errorf(model.ErrInvalid, "%v", err)
		}
		parts = append(parts, string(encoded))
	}
	if resource.Application != "" {
		parts = append(parts, "application "+resource.Application)
	}
	if subject != nil {
		parts = append(parts, subject.Principal, subject.Registered)
	}
	return page.Open(parts...)
}

func readPage(cursor paging.Cursor, walk model.Walk) (Listing, error) {
	var (
		listing Listing
		err     error
	)
	candidates := func(yield func(model.Candidate) bool) { listing.Open, err = walk(cursor.After, yield) }
	page, nextToken := paging.Take(cursor, candidates, func(candidate model.Candidate) string { return candidate.Name })
	if err != nil {
		return Listing{}, err
	}
	listing.NextToken = nextToken
	for _, candidate := range page {
		if candidate.Excluded {
			listing.Excluded = append(listing.Excluded, candidate.Name)
		} else {
			listing.Names = append(listing.Names, candidate.Name)
		}
	}
	return listing, nil
}

// confirmed leaves out the candidates that a decision does not allow.
func confirmed(walk model.Walk, allows func(name string) bool) model.Walk {
	return func(after string, yield func(model.Candidate) bool) (bool, error) {
		return walk(after, func(candidate model.Candidate) bool { return !allows(candidate.Name) || yield(candidate) })
	}
}

// confirmedSubjects is [confirmed] for candidates that must be resolved first. Such a list is never open.
func confirmedSubjects(walk model.Walk, resolve SubjectResolver, allows func(*model.Subject) bool) model.Walk {
	return func(after string, yield func(model.Candidate) bool) (bool, error) {
		var walkErr error
		candidates := func(yield func(model.Candidate) bool) { _, walkErr = walk(after, yield) }
		for principals := range batches(candidates) {
			subjects, err := resolve(principals)
			if err != nil {
				return false, err
			}
			// One that cannot be looked up just now might be allowed, so the list would be incomplete.
			if slices.ContainsFunc(subjects, func(subject *model.Subject) bool { return subject.Refusal.Decision().Code == decision.Error }) {
				return false, model.ErrUnresolved
			}
			for i, subject := range subjects {
				if allows(subject) && !yield(model.Candidate{Name: principals[i]}) {
					return false, nil
				}
			}
		}
		return false, walkErr
	}
}

// batches yields the names of the candidates, [resolveBatch] at a time.
func batches(candidates iter.Seq[model.Candidate]) iter.Seq[[]string] {
	return func(yield func([]string) bool) {
		var batch []string
		for candidate := range candidates {
			batch = append(batch, candidate.Name)
			if len(batch) < resolveBatch {
				continue
			}
			if !yield(batch) {
				return
			}
			batch = nil
		}
		if batch != nil {
			yield(batch)
		}
	}
}
