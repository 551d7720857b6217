package main

import (
	"context"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/examples/notes/gen/notesv1"
	"github.com/postern-authz/postern/examples/notes/gen/notesv1/notesv1connect"
	"github.com/postern-authz/postern/resolver"
)

// registry adds to the proto file's declarations what only the database knows.
func (s *service) registry() *resolver.Registry {
	registry := resolver.NewRegistry()
	scope := registry.ServiceNamed(notesv1connect.NoteServiceName)
	// The registry keeps these errors, and no guard starts with one.
	_ = resolver.Func(scope, "GetNote", s.resolveNote)
	_ = resolver.Func(scope, "UpdateNote", s.resolveNote)
	_ = resolver.Func(scope, "MoveNote", s.resolveMove)
	return registry
}

// resolveNote finds the namespace of the note that a request names. The handler
// gets the same row, so it is read only once.
func (s *service) resolveNote(ctx context.Context, request noteRequest, authz *resolver.AuthzContext) error {
	note, err := s.store.get(ctx, request.GetId())
	if err != nil {
		return err // The caller cannot tell a missing note from a forbidden one.
	}
	authz.SetDimension("namespace", note.GetNamespace())
	authz.Loaded = note
	return nil
}

func (s *service) resolveMove(ctx context.Context, request *notesv1.MoveNoteRequest, authz *resolver.AuthzContext) error {
	if err := s.resolveNote(ctx, request, authz); err != nil {
		return err
	}
	authz.Resources = append(authz.Resources,
		// Otherwise a caller could read a note by moving it to a namespace of its own.
		resolver.Resource{Action: "read", Dimensions: authz.Dimensions},
		resolver.Resource{Action: "write", Dimensions: map[string]string{"namespace": request.GetDestination()}},
	)
	return nil
}

// noteRequest is any request that names a note.
type noteRequest interface {
	proto.Message
	GetId() int64
}
