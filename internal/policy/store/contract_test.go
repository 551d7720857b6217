//nolint:thelper // what onBoth runs are tests, not helpers
package store_test

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
	"pgregory.net/rapid"

	"github.com/postern-authz/postern/internal/policy/store"
)

var empty store.Cursor

func randomText(size int) string {
	data := make([]byte, size)
	rand.Read(data)
	return string(data)
}

func TestLoadAndLogAgreeWithAMap(t *testing.T) {
	t.Parallel()
	long := randomText(4096)
	kinds := rapid.SampledFrom([]string{"", "a", "A\x00"})
	keys := rapid.SampledFrom([]string{
		"", "a", "ab", "b", "a ", "user:alice", "user:Alice", "a\x00", "a\x00b", "\xff\xfe", "é", "e\u0301", "1", "1.0",
		"'; DROP TABLE postern_log; --", long[:253], long[:254], long[:255], long, long + "a", long + "b",
	})
	objects := rapid.Custom(func(t *rapid.T) store.Object {
		values := rapid.SampledFrom([][]byte{nil, {}, {0}, []byte("value")})
		return store.Object{Kind: kinds.Draw(t, "kind"), Key: keys.Draw(t, "key"), Value: values.Draw(t, "value")}
	})
	onBoth(t, func(t *testing.T, url string) {
		s, want, head := open(t, url), state{}, empty
		wantState(t, s, empty)
		rapid.Check(t, func(rt *rapid.T) {
			batch := rapid.SliceOfN(objects, 1, 20).Draw(rt, "batch")
			next := write(t, s, head, batch...)
			equal(t, "revision", next.Revision, head.Revision+1)
			equal(t, "log", since(t, s, head), []store.Entry{{Cursor: next, Objects: batch}})
			got, loaded := load(t, s)
			equal(t, "objects", got, want.apply(batch...))
			equal(t, "head", loaded, next)
			head = next
		})
	})
}

func TestBatchOfSeveralChunks(t *testing.T) {
	t.Parallel()
	onBoth(t, func(t *testing.T, url string) {
		batch := append(tuples(500), put("twice", "first"), put("gone", randomText(3<<20)), put("big", randomText(1<<20)),
			put("twice", "last"), store.Object{Kind: "thing", Key: "gone"})
		s := open(t, url)
		first := write(t, s, empty, batch...)
		second := write(t, s, first, put("next", ""))
		wantState(t, s, second, append(batch, put("next", ""))...)
		equal(t, "rows of the batch", count(t, connect(t, url), "postern_log WHERE revision = 1"), 3)
		entries := since(t, s, empty)
		equal(t, "entries", len(entries), 2)
		equal(t, "batch", state{}.apply(entries[0].Objects...), state{}.apply(batch...))
		equal(t, "objects in the batch", len(entries[0].Objects), len(batch))
		equal(t, "log after the batch", since(t, s, first), entries[1:])
	})
}

func TestPlan(t *testing.T) {
	t.Parallel()
	onBoth(t, func(t *testing.T, url string) {
		s := open(t, url)
		head := write(t, open(t, url), empty, put("a", "1"))
		equal(t, "head after an empty batch", write(t, s, empty), head)

		refusal := errors.New("refused")
		_, err := s.Write(t.Context(), empty, func(missed []store.Entry) ([]store.Object, error) {
			equal(t, "missed", missed, []store.Entry{{Cursor: head, Objects: []store.Object{put("a", "1")}}})
			return []store.Object{put("b", "2")}, refusal
		})
		equal(t, "the error is plan's own", err == refusal, true) //nolint:errorlint // it must not be wrapped

		func() {
			defer func() { equal(t, "panic", recover(), "bug") }()
			_, _ = s.Write(t.Context(), head, func([]store.Entry) ([]store.Object, error) { panic("bug") })
		}()
		wantState(t, s, head, put("a", "1"))
		equal(t, "next revision", write(t, s, head, put("b", "2")).Revision, 2)
	})
}

func TestLoadSeesOneRevision(t *testing.T) {
	t.Parallel()
	onBoth(t, func(t *testing.T, url string) {
		s := open(t, url)
		before := []store.Object{put("a", "old"), put("b", "old"), put("c", "old")}
		first, got := write(t, s, empty, before...), state{}
		head, err := s.Load(t.Context(), func(object store.Object) error {
			got.apply(object)
			write(t, s, first, put("a", "new"), put("b", "new"), put("c", "new"), put("d", "new"))
			return nil
		})
		must(t, err)
		equal(t, "head", head, first)
		equal(t, "objects", got, state{}.apply(before...))

		enough := errors.New("enough")
		_, err = s.Load(t.Context(), func(store.Object) error { return enough })
		equal(t, "the error is the caller's own", err == enough, true) //nolint:errorlint // it must not be wrapped
	})
}

func TestLostCursors(t *testing.T) {
	t.Parallel()
	onBoth(t, func(t *testing.T, url string) {
		s, cursors := open(t, url, store.WithRetainedRevisions(3)), []store.Cursor{empty}
		for i := range 8 {
			cursors = append(cursors, write(t, s, cursors[i], put("a", strconv.Itoa(i))))
		}
		equal(t, "entries after the oldest cursor kept", len(since(t, s, cursors[5])), 3)
		equal(t, "entries after the head", len(since(t, s, cursors[8])), 0)
		equal(t, "rows in the log", count(t, connect(t, url), "postern_log"), 4)

		execute(t, url, "DELETE FROM postern_log WHERE revision = 8") // as a restored backup would
		_, err := connect(t, url).ExecContext(t.Context(), "UPDATE postern_objects SET value = $1", []byte("6"))
		must(t, err)
		head := write(t, s, cursors[7], put("a", "restored"))
		execute(t, url, "DELETE FROM postern_log WHERE revision = 6")
		for name, cursor := range map[string]store.Cursor{
			"empty":              empty,
			"pruned":             cursors[4],
			"before a gap":       cursors[5],
			"before the restore": cursors[8],
			"another's nonce":    {Revision: 7, Nonce: head.Nonce},
			"ahead":              {Revision: 9, Nonce: head.Nonce},
			"out of range":       {Revision: math.MaxUint64},
		} {
			_, sinceErr := s.Since(t.Context(), cursor)
			_, writeErr := s.Write(t.Context(), cursor, always(put("a", name)))
			if !errors.Is(sinceErr, store.ErrLost) || !errors.Is(writeErr, store.ErrLost) {
				t.Errorf("%s: Since gives %v and Write %v, want ErrLost", name, sinceErr, writeErr)
			}
		}
		wantState(t, s, head, put("a", "restored"))
	})
}

func TestLogIsBoundedByBytes(t *testing.T) {
	t.Parallel()
	const limit = 1 << 20
	onBoth(t, func(t *testing.T, url string) {
		s, db, cursors := open(t, url, store.WithRetainedBytes(limit)), connect(t, url), []store.Cursor{empty}
		add := func(objects ...store.Object) {
			cursors = append(cursors, write(t, s, cursors[len(cursors)-1], objects...))
			var size int
			must(t, db.QueryRowContext(t.Context(), "SELECT sum(length(objects)) FROM postern_log").Scan(&size))
			equal(t, "the log is within its limit", size <= limit, true)
		}
		for range 6 {
			add(put("a", randomText(limit*3/10)))
		}
		equal(t, "entries after the oldest cursor kept", len(since(t, s, cursors[3])), 3)
		_, err := s.Since(t.Context(), cursors[2])
		wantError(t, err, store.ErrLost)

		// A revision that is larger than the log reaches the others only by a load.
		huge := []store.Object{put("a", randomText(limit)), put("b", randomText(limit))}
		add(huge...)
		_, err = s.Since(t.Context(), cursors[6])
		wantError(t, err, store.ErrLost)
		wantState(t, s, cursors[7], huge...)
		add(put("c", ""))
		equal(t, "entries after it", len(since(t, s, cursors[7])), 1)
	})
}

func TestDamagedLog(t *testing.T) {
	t.Parallel()
	onBoth(t, func(t *testing.T, url string) {
		s := open(t, url)
		write(t, s, empty, put("a", "1"))
		execute(t, url, "UPDATE postern_log SET objects = substr(objects, 1, 5) WHERE revision = 1")
		_, err := s.Since(t.Context(), empty)
		equal(t, "error", fmt.Sprint(err), "read the store's log: revision 1: the log is damaged")
	})
}

// Each writer migrates the empty database, and then adds to a counter that it
// knows only from the log.
func TestConcurrentOpensAndWrites(t *testing.T) {
	t.Parallel()
	const writers, each = 5, 20
	onBoth(t, func(t *testing.T, url string) {
		if strings.HasPrefix(url, "postgres") {
			url += "&default_transaction_isolation=serializable"
		}
		var group errgroup.Group
		for range writers {
			group.Go(func() error {
				s, err := store.Open(t.Context(), url)
				if err != nil {
					return err
				}
				return errors.Join(increment(t.Context(), s, each), s.Close())
			})
		}
		must(t, group.Wait())
		entries := since(t, open(t, url), empty)
		equal(t, "entries", len(entries), writers*each)
		for i, entry := range entries {
			equal(t, "counter", entry.Objects, []store.Object{put("counter", strings.Repeat("I", i+1))})
		}
		equal(t, "migrations run", count(t, connect(t, url), "postern_migrations WHERE version_id = 1"), 1)
	})
}

func increment(ctx context.Context, s store.Store, times int) (err error) {
	head, counter := empty, ""
	for i := 0; i < times && err == nil; i++ {
		head, err = s.Write(ctx, head, func(missed []store.Entry) ([]store.Object, error) {
			for _, entry := range missed {
				counter = string(entry.Objects[0].Value)
			}
			counter += "I"
			return []store.Object{put("counter", counter)}, nil
		})
	}
	return err
}

func TestCallsEndWithTheirContext(t *testing.T) {
	t.Parallel()
	onBoth(t, func(t *testing.T, url string) {
		writer, other := open(t, url), open(t, url)
		holding, cancel := context.WithCancel(t.Context())
		finish := stall(holding, writer, put("abandoned", ""))
		wantState(t, open(t, url), empty) // neither opening nor reading needs the lock
		for _, s := range []store.Store{writer, other} {
			ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
			_, err := s.Write(ctx, empty, always(put("impatient", "")))
			cancel()
			wantError(t, err, context.DeadlineExceeded)
		}

		cancel()
		head := write(t, other, empty, put("a", "1")) // though the writer's plan still runs
		err := finish()
		wantError(t, err, context.Canceled)
		equal(t, "uncertain", errors.Is(err, store.ErrUncertain), false)
		_, err = writer.Since(holding, empty)
		wantError(t, err, context.Canceled)
		_, err = writer.Load(holding, func(store.Object) error { return nil })
		wantError(t, err, context.Canceled)
		_, err = store.Open(holding, url)
		wantError(t, err, context.Canceled)
		writer.Listen(holding, func() {})
		wantState(t, writer, head, put("a", "1"))
	})
}

func TestNewerRelease(t *testing.T) {
	t.Parallel()
	onBoth(t, func(t *testing.T, url string) {
		running := open(t, url)
		head := write(t, running, empty, put("a", "1"))
		execute(t, url, newerMigration)
		_, err := store.Open(t.Context(), url)
		wantError(t, err, store.ErrNewer)
		_, err = running.Write(t.Context(), head, always(put("b", "2")))
		wantError(t, err, store.ErrNewer)
		wantState(t, running, head, put("a", "1"))
	})
}

const newerMigration = "INSERT INTO postern_migrations (version_id, is_applied) VALUES (999, true)"
