package api

import (
	"cmp"
	"context"
	"errors"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/internal/engine/decide"
)

// Audience returns the subjects of a type, to be resolved as a call's entities are.
func (b *Backend) Audience(ctx context.Context, snapshot *decide.Snapshot, subjectType string) decide.Audience {
	return decide.Audience{Type: subjectType, Resolve: func(principals []string) ([]*decide.Entity, error) {
		batch, resolved := b.Entities.NewBatch(snapshot), make([]*decide.Entity, len(principals))
		for i, principal := range principals {
			resolved[i] = batch.Principal(principal)
		}
		return resolved, cmp.Or(batch.Resolve(ctx), ctx.Err())
	}}
}

// QueryError gives the error of a list the code that a client is to get.
func QueryError(err error) error {
	switch {
	case errors.Is(err, decide.ErrInvalid), errors.Is(err, decide.ErrUnknown):
		return connect.NewError(connect.CodeInvalidArgument, err)
	case errors.Is(err, decide.ErrNotEnumerable):
		return connect.NewError(connect.CodeUnimplemented, err)
	case errors.Is(err, decide.ErrUnresolved):
		return connect.NewError(connect.CodeUnavailable, err)
	default:
		return err
	}
}
