package model

import (
	"context"
	"errors"
	"fmt"
	"iter"

	"github.com/postern-authz/postern/decision"
)

// A query fails where a decision would deny the question itself, as an empty list
// would pass for an answer. Its error matches one of these, and quotes no policy.
var (
	// ErrInvalid is a malformed question, or a subject that is refused.
	ErrInvalid = errors.New("the query is malformed")
	// ErrUnknown is a type or a relation that the model lacks.
	ErrUnknown = errors.New("the query names what the model lacks")
	// ErrNotEnumerable is a list that the model cannot give in full.
	ErrNotEnumerable = errors.New("the model cannot enumerate this")
	// ErrUnresolved is a subject that could not be looked up just now.
	ErrUnresolved = errors.New("a subject could not be resolved; try again")
)

type queryError struct {
	kind error
	text string
}

func (e queryError) Error() string { return e.text }
func (e queryError) Unwrap() error { return e.kind }

// Errorf returns the error of a query. It matches kind, but has only its own text.
func Errorf(kind error, format string, args ...any) error {
	return queryError{kind, fmt.Sprintf(format, args...)}
}

// Err returns the refusal as the error of a query, or nil for a nil refusal.
func (r *Refusal) Err() error {
	switch {
	case r == nil:
		return nil
	case r.Code == decision.Error:
		return ErrUnresolved // The detail can name other servers.
	default:
		return Errorf(ErrInvalid, "%s: %s", r.Code, r.Detail)
	}
}

// Candidate is a name that may belong in a list.
type Candidate struct {
	Name string
	// Excluded marks an exception to an open list of subjects.
	Excluded bool
}

// Walk yields the candidates of a list, in order, from the first above a name until yield
// returns false. It reports whether the list is open: whether what has no name in the
// policy is allowed too. Once it has yielded, that holds even beside an error.
type Walk func(after string, yield func(Candidate) bool) (open bool, err error)

// WalkNames returns the walk of a list that cannot fail.
func WalkNames(names func(after string) iter.Seq[string], open bool) Walk {
	return func(after string, yield func(Candidate) bool) (bool, error) {
		for name := range names(after) {
			if !yield(Candidate{Name: name}) {
				break
			}
		}
		return open, nil
	}
}

// ResourceLister is an [Evaluator] that can list resources.
type ResourceLister interface {
	// ListResources walks the resources that have the scope and type of among. A decision
	// confirms each candidate. They must not depend on the subject's roles or claims, as later
	// pages may reuse them. The list may be open only if registeredOnly is set.
	ListResources(question *Question, among *Resource, registeredOnly bool) (Walk, error)
}

// ActionLister is an [Evaluator] that can list actions.
type ActionLister interface {
	// ListActions walks the actions on a resource. A decision confirms each candidate.
	ListActions(question *Question, resource *Resource) (Walk, error)
}

// SubjectLister is a [Policy] that can list subjects.
type SubjectLister interface {
	// ListSubjects walks the subjects of a type. Unless exact is set, each candidate is
	// resolved, and a decision confirms it.
	ListSubjects(ctx context.Context, question *Question, resource *Resource, subjectType string) (walk Walk, exact bool, err error)
}
