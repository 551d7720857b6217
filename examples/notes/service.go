package main

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"strconv"

	"connectrpc.com/connect"
	"connectrpc.com/validate"

	"github.com/postern-authz/postern/examples/notes/gen/notesv1"
	"github.com/postern-authz/postern/examples/notes/gen/notesv1/notesv1connect"
	"github.com/postern-authz/postern/interceptor"
)

const defaultPageSize = 20

// service holds the handlers, which run only for calls that the guard allowed.
type service struct {
	store *store
}

// handler validates after the guard, so a refused caller learns nothing else.
func (s *service) handler(guard connect.HandlerOption) (string, http.Handler) {
	return notesv1connect.NewNoteServiceHandler(s, guard, connect.WithInterceptors(validate.NewInterceptor()))
}

func (s *service) CreateNote(ctx context.Context, request *notesv1.CreateNoteRequest) (*notesv1.CreateNoteResponse, error) {
	note, err := s.store.create(ctx, request.GetNamespace(), request.GetText())
	if err != nil {
		return nil, failure(ctx, err)
	}
	return &notesv1.CreateNoteResponse{Note: note}, nil
}

func (*service) GetNote(ctx context.Context, _ *notesv1.GetNoteRequest) (*notesv1.GetNoteResponse, error) {
	return &notesv1.GetNoteResponse{Note: authorizedNote(ctx)}, nil
}

func (s *service) UpdateNote(ctx context.Context, request *notesv1.UpdateNoteRequest) (*notesv1.UpdateNoteResponse, error) {
	note, err := s.store.setText(ctx, authorizedNote(ctx), request.GetText())
	if err != nil {
		return nil, failure(ctx, err)
	}
	return &notesv1.UpdateNoteResponse{Note: note}, nil
}

func (s *service) MoveNote(ctx context.Context, request *notesv1.MoveNoteRequest) (*notesv1.MoveNoteResponse, error) {
	note, err := s.store.move(ctx, authorizedNote(ctx), request.GetDestination())
	if err != nil {
		return nil, failure(ctx, err)
	}
	return &notesv1.MoveNoteResponse{Note: note}, nil
}

func (s *service) ListNotes(ctx context.Context, request *notesv1.ListNotesRequest) (*notesv1.ListNotesResponse, error) {
	after, err := strconv.ParseInt(cmp.Or(request.GetPageToken(), "0"), 10, 64)
	if err != nil {
		return nil, connect.NewError(connect.CodeInvalidArgument, errors.New("page_token is not the next_page_token of an earlier page"))
	}
	size := int(cmp.Or(request.GetPageSize(), defaultPageSize))
	// One row beyond the page tells whether there is another page.
	notes, err := s.store.list(ctx, interceptor.Filter(ctx), request.GetNamespace(), after, size+1)
	if err != nil {
		return nil, failure(ctx, err)
	}
	if len(notes) <= size {
		return &notesv1.ListNotesResponse{Notes: notes}, nil
	}
	return &notesv1.ListNotesResponse{Notes: notes[:size], NextPageToken: strconv.FormatInt(notes[size-1].GetId(), 10)}, nil
}

// authorizedNote returns the row that the resolver loaded and the guard allowed.
func authorizedNote(ctx context.Context) *notesv1.Note {
	note, _ := interceptor.Loaded[*notesv1.Note](ctx) // Without one, the store matches no row.
	return note
}

// failure hides the database's errors from the caller.
func failure(ctx context.Context, err error) error {
	if errors.Is(err, errMoved) {
		return connect.NewError(connect.CodeAborted, err)
	}
	slog.ErrorContext(ctx, "the store failed", "error", err)
	return connect.NewError(connect.CodeInternal, errors.New("the store failed"))
}
