//nolint:thelper // what onBoth runs are tests, not helpers
package store_test

import (
	"context"
	"database/sql"
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/postern-authz/postern/internal/policy/store"
	"github.com/postern-authz/postern/internal/test/pgtest"
)

// history is a way in which a database came to be.
type history struct {
	retained int
	// plain revisions have no checksum, as the first release wrote them.
	plain bool
}

var histories = map[string]history{
	"with checksums":        {retained: 1},
	"without, whole log":    {retained: 10, plain: true},
	"without, a pruned log": {retained: 1, plain: true},
}

var filled = []store.Object{put("old", "1"), put("deny", "2")}

// fill leaves the objects of filled in a database.
func (h history) fill(t *testing.T, url string) (store.Store, store.Cursor) {
	s := open(t, url, store.WithRetainedRevisions(h.retained))
	head := write(t, s, empty, put("old", "1"))
	head = write(t, s, head, put("deny", "1"), put("gone", "1"))
	write(t, s, head, put("deny", "2"), store.Object{Kind: "thing", Key: "gone"})
	if h.plain {
		execute(t, url, "UPDATE postern_log SET nonce = substr(nonce, 1, 26)")
	}
	loaded, head := load(t, s)
	equal(t, "objects", loaded, state{}.apply(filled...))
	return s, head
}

func tryLoad(t *testing.T, s store.Store) error {
	_, err := s.Load(t.Context(), func(store.Object) error { return nil })
	return err
}

func TestLoadRefusesOtherObjectsThanTheRevisionHad(t *testing.T) {
	t.Parallel()
	for name, history := range histories {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			onBoth(t, func(t *testing.T, url string) {
				s, head := history.fill(t, url)
				execute(t, url, "CREATE TABLE saved AS SELECT * FROM postern_objects") //nolint:unqueryvet // The dialects' columns differ.
				db := connect(t, url)
				for _, damage := range []string{
					"DELETE FROM postern_objects WHERE key = $1",
					"UPDATE postern_objects SET value = key WHERE key = $1",
					"UPDATE postern_objects SET key = value WHERE key = $1",
					"DELETE FROM postern_objects WHERE key >= $1", // all of them
				} {
					execute(t, url, "DELETE FROM postern_objects; INSERT INTO postern_objects SELECT * FROM saved") //nolint:unqueryvet // as above
					wantState(t, s, head, filled...)
					change(t, db, damage, "deny")
					wantError(t, tryLoad(t, s), store.ErrIncomplete)
				}
				_, err := s.Write(t.Context(), head, always(store.Object{Kind: "thing", Key: "old"}))
				wantError(t, err, store.ErrIncomplete)
			})
		})
	}
}

func change(t *testing.T, db *sql.DB, statement, key string) {
	_, err := db.ExecContext(t.Context(), statement, []byte(key))
	must(t, err)
}

func TestFirstWriteGivesAnOldDatabaseAChecksum(t *testing.T) {
	t.Parallel()
	onBoth(t, func(t *testing.T, url string) {
		s, head := history{retained: 1, plain: true}.fill(t, url)
		head = write(t, s, head, put("new", ""))
		wantState(t, s, head, append(filled, put("new", ""))...)
		change(t, connect(t, url), "DELETE FROM postern_objects WHERE key = $1", "old") // which the log no longer names
		wantError(t, tryLoad(t, s), store.ErrIncomplete)

		// This is how the manual says to accept the objects as they are.
		execute(t, url, `
			UPDATE postern_log SET revision = revision + 1, nonce = 'accepted-' || substr(nonce, 1, 26), objects = substr(objects, 1, 0)
			  WHERE revision = (SELECT max(revision) FROM postern_log);
			DELETE FROM postern_log WHERE revision < (SELECT max(revision) FROM postern_log);`)
		_, head = load(t, s)
		equal(t, "revision", head.Revision, 5)
		wantState(t, s, write(t, s, head, put("new", "2")), put("deny", "2"), put("new", "2"))
	})
}

func TestObjectsUnderAnEmptyStoresLogAreRefused(t *testing.T) {
	t.Parallel()
	onBoth(t, func(t *testing.T, url string) {
		s := open(t, url)
		write(t, s, empty, put("a", "1"))
		execute(t, url, "DELETE FROM postern_log WHERE revision > 0")
		wantError(t, tryLoad(t, s), store.ErrIncomplete)
	})
}

func TestPostgresIsNotUsedUntilARestoreHasEnded(t *testing.T) {
	t.Parallel()
	for name, history := range histories {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			url := pgtest.Database(t)
			s, head := history.fill(t, url)
			backup := pgtest.Dump(t, url)
			write(t, s, head, put("later", ""))
			backup.RestoreInSteps(t, func() {
				wantError(t, tryLoad(t, s), store.ErrIncomplete)
				_, sinceErr := s.Since(t.Context(), head)
				_, writeErr := s.Write(t.Context(), head, always(put("during", "")))
				if sinceErr == nil || writeErr == nil {
					t.Errorf("Since gives %v and Write %v, want errors", sinceErr, writeErr)
				}
			})
			wantState(t, s, head, filled...)
			wantState(t, s, write(t, s, head, put("after", "")), append(filled, put("after", ""))...)
		})
	}
}

func TestPostgresLoadsDuringAPlainRestoreAreWholeOrFail(t *testing.T) {
	t.Parallel()
	const objects = 40_000
	url := pgtest.Database(t)
	s := open(t, url)
	head := write(t, s, empty, tuples(objects)...)
	backup := pgtest.Dump(t, url)
	var loader sync.WaitGroup
	defer loader.Wait()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	loader.Go(func() {
		for ctx.Err() == nil {
			loaded := 0
			at, err := s.Load(ctx, func(store.Object) error {
				loaded++
				return nil
			})
			if err == nil && (at != head || loaded != objects) {
				t.Errorf("loaded revision %d with %d objects", at.Revision, loaded)
				return
			}
		}
	})
	backup.Restore(t, "--clean")
	must(t, tryLoad(t, s))
}

func TestPostgresIsNotTakenAsNewDuringARestore(t *testing.T) {
	t.Parallel()
	url := pgtest.Database(t)
	restorer := connect(t, url+"&application_name=pg_restore")
	must(t, restorer.PingContext(t.Context()))
	_, err := store.Open(t.Context(), url)
	wantError(t, err, store.ErrIncomplete)
	equal(t, "tables", count(t, connect(t, url), "pg_tables WHERE starts_with(tablename, 'postern_')"), 0)
	open(t, pgtest.Database(t)) // Another database of the same server is not held up.

	other := pgtest.Database(t)
	s := open(t, other)
	must(t, connect(t, other+"&application_name=pg_restore").PingContext(t.Context()))
	wantError(t, tryLoad(t, s), store.ErrIncomplete)
}

func TestPostgresStartsDoNotObstructARestore(t *testing.T) {
	t.Parallel()
	url := pgtest.Database(t)
	s, head := history{retained: 10}.fill(t, url)
	backup := pgtest.Dump(t, url)
	backup.Restore(t, "--clean", "--section=pre-data")
	_, err := store.Open(t.Context(), url)
	wantError(t, err, store.ErrIncomplete)
	backup.Restore(t, "--section=data", "--section=post-data")
	wantState(t, s, head, filled...)
}

// As a restore of the data alone leaves it, with the log filled first.
func TestTheEmptyStoreIsContinuedOnlyByAWholeDatabase(t *testing.T) {
	t.Parallel()
	damages := map[string]string{
		"a log without objects": "DELETE FROM postern_objects",
		"objects without a log": "DELETE FROM postern_log WHERE revision > 0",
		"a part of the log":     "DELETE FROM postern_log WHERE revision > 1",
	}
	for name, damage := range damages {
		for _, plain := range []bool{false, true} {
			t.Run(fmt.Sprint(name, plain), func(t *testing.T) {
				t.Parallel()
				onBoth(t, func(t *testing.T, url string) {
					s, _ := history{retained: 10, plain: plain}.fill(t, url)
					equal(t, "entries", len(since(t, s, empty)), 3)
					execute(t, url, damage)
					_, err := s.Since(t.Context(), empty)
					wantError(t, err, store.ErrIncomplete)
					_, err = s.Write(t.Context(), empty, always())
					wantError(t, err, store.ErrIncomplete)
				})
			})
		}
	}
}

func TestAPartOfAnEntryIsRefused(t *testing.T) {
	t.Parallel()
	onBoth(t, func(t *testing.T, url string) {
		s := open(t, url)
		first := write(t, s, empty, put("a", "1"))
		write(t, s, first, put("allow", strings.Repeat("x", 1<<20)), put("deny", "1"))
		equal(t, "changes", len(since(t, s, first)[0].Objects), 2)
		execute(t, url, "DELETE FROM postern_log WHERE part = 1")
		_, err := s.Since(t.Context(), first)
		wantError(t, err, store.ErrIncomplete)
	})
}
