package main

import (
	"context"
	_ "embed"
	"path/filepath"
	"testing"

	"connectrpc.com/connect"
	"github.com/google/go-cmp/cmp"

	"github.com/postern-authz/postern/examples/notes/gen/notesv1"
	"github.com/postern-authz/postern/examples/notes/gen/notesv1/notesv1connect"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/resolver"
	"github.com/postern-authz/postern/resolver/resolvertest"
)

//go:embed policy/rules.csv
var rules string

type fixture struct {
	*resolvertest.Env

	notes *service
}

// start serves a note in each of the namespaces, with ids from 1. The options go
// between the guard and the handlers.
func start(t *testing.T, namespaces []string, opts ...connect.HandlerOption) fixture {
	t.Helper()
	store, err := openStore(t.Context(), filepath.Join(t.TempDir(), "notes.db"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = store.Close() })
	for _, namespace := range namespaces {
		if _, err := store.create(t.Context(), namespace, "draft"); err != nil {
			t.Fatal(err)
		}
	}
	notes := &service{store: store}
	env := resolvertest.New(t, rules, notes.registry(), interceptor.WithStrict())
	env.Handle(notes.handler(connect.WithHandlerOptions(env.Guard().HandlerOption(), connect.WithHandlerOptions(opts...))))
	return fixture{env, notes}
}

func (f fixture) as(roles ...string) notesv1connect.NoteServiceClient {
	return notesv1connect.NewNoteServiceClient(f.Client(resolvertest.User("alice", roles...)), f.URL())
}

func (f fixture) wantStored(t *testing.T, id int64, namespace, text string) {
	t.Helper()
	if note, err := f.notes.store.get(t.Context(), id); note.GetNamespace() != namespace || note.GetText() != text {
		t.Errorf("note %d is %v, %v; want %q in %s", id, note, err, text, namespace)
	}
}

func TestCreate(t *testing.T) {
	t.Parallel()
	f := start(t, nil)
	for _, namespace := range []string{"finance", "HR", "*", ""} {
		_, err := f.as("hr").CreateNote(t.Context(), &notesv1.CreateNoteRequest{Namespace: namespace})
		f.Denied(t, err)
	}
	_, err := f.as("hr").CreateNote(t.Context(), &notesv1.CreateNoteRequest{Namespace: "hr", Text: "pay review"})
	f.Allowed(t, err)
	f.wantStored(t, 1, "hr", "pay review")

	f.SetRules("p, role:admin, *, *, *, allow")
	_, err = f.as("admin").CreateNote(t.Context(), &notesv1.CreateNoteRequest{Namespace: "*"})
	if connect.CodeOf(err) != connect.CodeInvalidArgument {
		t.Errorf("a star as a namespace: got %v", err)
	}
}

func TestGet(t *testing.T) {
	t.Parallel()
	f := start(t, []string{"hr"})
	got, err := f.as("hr").GetNote(t.Context(), &notesv1.GetNoteRequest{Id: 1})
	f.Allowed(t, err)
	if got.GetNote().GetText() != "draft" {
		t.Errorf("got %v", got)
	}
	_, err = f.as("finance").GetNote(t.Context(), &notesv1.GetNoteRequest{Id: 1})
	f.Denied(t, err)
	_, err = f.as("hr").GetNote(t.Context(), &notesv1.GetNoteRequest{Id: 2})
	f.Unresolved(t, err, "there is no note 2")
}

func TestUpdate(t *testing.T) {
	t.Parallel()
	f := start(t, []string{"finance"})
	_, err := f.as("finance").UpdateNote(t.Context(), &notesv1.UpdateNoteRequest{Id: 1, Text: "final"})
	f.Allowed(t, err)
	_, err = f.as("auditor").UpdateNote(t.Context(), &notesv1.UpdateNoteRequest{Id: 1, Text: "audited"})
	f.Denied(t, err)
	f.wantStored(t, 1, "finance", "final")
}

func TestMove(t *testing.T) {
	t.Parallel()
	f := start(t, []string{"hr"})
	move := &notesv1.MoveNoteRequest{Id: 1, Destination: "finance"}
	for lacks, roles := range map[string][]string{"delete": {"finance"}, "write": {"hr"}, "read": {"hr", "finance", "auditor"}} {
		_, err := f.as(roles...).MoveNote(t.Context(), move)
		if record := f.Denied(t, err); record.Action != lacks {
			t.Errorf("%v: denied %s, want %s", roles, record.Action, lacks)
		}
	}
	f.wantStored(t, 1, "hr", "draft")
	_, err := f.as("hr", "finance").MoveNote(t.Context(), move)
	f.Allowed(t, err)
	f.wantStored(t, 1, "finance", "draft")
}

func TestResolveMove(t *testing.T) {
	t.Parallel()
	registry := start(t, []string{"hr"}).notes.registry()
	got, err := resolvertest.Resolve(t, registry, notesv1connect.NoteServiceMoveNoteProcedure, &notesv1.MoveNoteRequest{Id: 1, Destination: "lobby"})
	want := []resolver.Resource{
		{ResourceType: "notes.note", Action: "delete", Dimensions: map[string]string{"namespace": "hr"}},
		{ResourceType: "notes.note", Action: "read", Dimensions: map[string]string{"namespace": "hr"}},
		{ResourceType: "notes.note", Action: "write", Dimensions: map[string]string{"namespace": "lobby"}},
	}
	if diff := cmp.Diff(want, got); diff != "" || err != nil {
		t.Error(diff, err)
	}
}

func TestNoteMovesBetweenCheckAndWrite(t *testing.T) {
	t.Parallel()
	var f fixture
	moveAway := connect.UnaryInterceptorFunc(func(next connect.UnaryFunc) connect.UnaryFunc {
		return func(ctx context.Context, request connect.AnyRequest) (connect.AnyResponse, error) {
			if _, err := f.notes.store.move(ctx, authorizedNote(ctx), "finance"); err != nil {
				return nil, err
			}
			return next(ctx, request)
		}
	})
	f = start(t, []string{"hr", "hr"}, connect.WithInterceptors(moveAway))
	_, updateErr := f.as("hr").UpdateNote(t.Context(), &notesv1.UpdateNoteRequest{Id: 1, Text: "too late"})
	_, moveErr := f.as("hr").MoveNote(t.Context(), &notesv1.MoveNoteRequest{Id: 2, Destination: "lobby"})
	if connect.CodeOf(updateErr) != connect.CodeAborted || connect.CodeOf(moveErr) != connect.CodeAborted {
		t.Errorf("got %v and %v, want both aborted", updateErr, moveErr)
	}
	f.wantStored(t, 1, "finance", "draft")
	f.wantStored(t, 2, "finance", "draft")
}

func TestListPagesAfterFiltering(t *testing.T) {
	t.Parallel()
	f := start(t, []string{"hr", "hr", "finance", "hr", "lobby", "legal", "finance", "hr"})
	for name, test := range map[string]struct {
		role, namespace string
		want            [][]int64
	}{
		"a team and the lobby": {"finance", "", [][]int64{{3, 5}, {7}}},
		"all but hr":           {"auditor", "", [][]int64{{3, 5}, {6, 7}}},
		"one namespace":        {"hr", "hr", [][]int64{{1, 2}, {4, 8}}},
		"the lobby alone":      {"guest", "", [][]int64{{5}}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var pages [][]int64
			request := &notesv1.ListNotesRequest{Namespace: test.namespace, PageSize: 2}
			for more := true; more; more = request.GetPageToken() != "" {
				page, err := f.as(test.role).ListNotes(t.Context(), request)
				f.Allowed(t, err)
				var ids []int64
				for _, note := range page.GetNotes() {
					ids = append(ids, note.GetId())
				}
				pages, request.PageToken = append(pages, ids), page.GetNextPageToken()
			}
			if diff := cmp.Diff(test.want, pages); diff != "" {
				t.Error(diff)
			}
		})
	}
}

func TestListRefusals(t *testing.T) {
	t.Parallel()
	f := start(t, []string{"hr"})
	_, err := f.as("auditor").ListNotes(t.Context(), &notesv1.ListNotesRequest{Namespace: "hr"})
	f.Denied(t, err)
	_, err = f.as("hr").ListNotes(t.Context(), &notesv1.ListNotesRequest{PageToken: "1 OR 1"})
	if connect.CodeOf(err) != connect.CodeInvalidArgument {
		t.Errorf("a bad page token: got %v", err)
	}
}
