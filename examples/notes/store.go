package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"

	_ "modernc.org/sqlite"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/examples/notes/gen/notesv1"
)

const schema = `
CREATE TABLE IF NOT EXISTS notes (
	id        INTEGER PRIMARY KEY AUTOINCREMENT,
	namespace TEXT NOT NULL,
	text      TEXT NOT NULL
);
CREATE INDEX IF NOT EXISTS notes_by_namespace ON notes (namespace, id)`

// table says which column holds each dimension, and that notes have no others.
var table = casbin.Table{Dialect: casbin.SQLite, Columns: map[string]string{"namespace": "namespace"}, Complete: true}

var errMoved = errors.New("the note was moved during the call; try again")

type store struct {
	db *sql.DB
}

func openStore(ctx context.Context, path string) (*store, error) {
	db, err := sql.Open("sqlite", path)
	if err != nil {
		return nil, err
	}
	db.SetMaxOpenConns(1) // SQLite has one writer at a time.
	if _, err := db.ExecContext(ctx, schema); err != nil {
		return nil, errors.Join(fmt.Errorf("open %s: %w", path, err), db.Close())
	}
	return &store{db: db}, nil
}

func (s *store) Close() error { return s.db.Close() }

func (s *store) create(ctx context.Context, namespace, text string) (*notesv1.Note, error) {
	return scan(s.db.QueryRowContext(ctx, `INSERT INTO notes (namespace, text) VALUES (?, ?) RETURNING id, namespace, text`, namespace, text))
}

func (s *store) get(ctx context.Context, id int64) (*notesv1.Note, error) {
	note, err := scan(s.db.QueryRowContext(ctx, `SELECT id, namespace, text FROM notes WHERE id = ?`, id))
	if errors.Is(err, sql.ErrNoRows) {
		return nil, fmt.Errorf("there is no note %d", id)
	}
	return note, err
}

func (s *store) setText(ctx context.Context, note *notesv1.Note, text string) (*notesv1.Note, error) {
	return s.update(ctx, note, `UPDATE notes SET text = ?`, text)
}

func (s *store) move(ctx context.Context, note *notesv1.Note, destination string) (*notesv1.Note, error) {
	return s.update(ctx, note, `UPDATE notes SET namespace = ?`, destination)
}

// update changes a note only if it is still in the namespace that was
// authorized. Another call may have moved it since the resolver read it.
func (s *store) update(ctx context.Context, note *notesv1.Note, statement, value string) (*notesv1.Note, error) {
	updated, err := scan(s.db.QueryRowContext(ctx,
		statement+` WHERE id = ? AND namespace = ? RETURNING id, namespace, text`, value, note.GetId(), note.GetNamespace()))
	if errors.Is(err, sql.ErrNoRows) {
		return nil, errMoved
	}
	return updated, err
}

// list filters before it limits, so a page is full however many rows are hidden.
func (s *store) list(ctx context.Context, filter *casbin.Filter, namespace string, after int64, limit int) ([]*notesv1.Note, error) {
	condition, args, err := filter.SQL(table)
	if err != nil {
		return nil, err
	}
	if namespace != "" {
		condition, args = condition+" AND namespace = ?", append(args, namespace)
	}
	//nolint:gosec // The condition has placeholders in place of values.
	query := `SELECT id, namespace, text FROM notes WHERE ` + condition + ` AND id > ? ORDER BY id LIMIT ?`
	rows, err := s.db.QueryContext(ctx, query, append(args, after, limit)...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	var notes []*notesv1.Note
	for rows.Next() {
		note, err := scan(rows)
		if err != nil {
			return nil, err
		}
		notes = append(notes, note)
	}
	return notes, rows.Err()
}

func scan(row interface{ Scan(columns ...any) error }) (*notesv1.Note, error) {
	note := new(notesv1.Note)
	if err := row.Scan(&note.Id, &note.Namespace, &note.Text); err != nil {
		return nil, err
	}
	return note, nil
}
