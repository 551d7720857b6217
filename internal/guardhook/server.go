package guardhook

import (
	"context"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/lib/remote"
)

// Server decides on remote resources. A guard uses the one of its options that implements it.
type Server interface {
	// Decide returns a decision for each resource, in order, all from the returned revision.
	Decide(ctx context.Context, caller *identity.Principal, resources []remote.Resource, fulfillable []string) ([]decision.Decision, uint64, error)
	// List returns the ids of a list's rows that the caller may see, sorted, and the revision.
	// It may stop once it has more than limit.
	List(ctx context.Context, caller *identity.Principal, rows remote.Resource, limit int) ([]string, uint64, error)
}

// InvalidQuestionError is the error of a [Server] that it would not help to ask again.
type InvalidQuestionError struct{ Cause error }

func (e InvalidQuestionError) Error() string { return e.Cause.Error() }
