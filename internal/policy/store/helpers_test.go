package store_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/postern-authz/postern/internal/policy/store"
	"github.com/postern-authz/postern/internal/test/pgtest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestMain(m *testing.M) {
	if url := os.Getenv(childURL); url != "" {
		writeUntilFailure(url)
	}
	testkit.Main(m)
}

var backends = map[string]func(testing.TB) string{"sqlite": sqliteURL, "postgres": pgtest.Database}

func sqliteURL(tb testing.TB) string {
	tb.Helper()
	return "sqlite:" + filepath.Join(tb.TempDir(), "postern.db")
}

// onBoth runs a test on an empty database of each kind.
func onBoth(t *testing.T, test func(t *testing.T, url string)) {
	t.Helper()
	for name, newURL := range backends {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, newURL(t))
		})
	}
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func wantError(tb testing.TB, err, want error) {
	tb.Helper()
	if !errors.Is(err, want) {
		tb.Fatalf("error is %v, want %v", err, want)
	}
}

// wantFailure wants an error with some text, which leaves no doubt of the outcome.
func wantFailure(tb testing.TB, err error, text string) {
	tb.Helper()
	if err == nil || !strings.Contains(err.Error(), text) || errors.Is(err, store.ErrUncertain) {
		tb.Fatalf("error is %v, want a certain failure with %q", err, text)
	}
}

func equal[T any](tb testing.TB, what string, got, want T) {
	tb.Helper()
	// cmp compares byte by byte through reflection, which takes seconds for large values.
	if !reflect.DeepEqual(got, want) {
		tb.Fatalf("%s (-want +got):\n%.2000s", what, cmp.Diff(want, got))
	}
}

func open(tb testing.TB, url string, opts ...store.Option) store.Store {
	tb.Helper()
	s, err := store.Open(tb.Context(), url, opts...)
	must(tb, err)
	tb.Cleanup(func() { must(tb, s.Close()) })
	return s
}

// connect opens a database directly, without the store.
func connect(tb testing.TB, url string) *sql.DB {
	tb.Helper()
	driver := "pgx"
	if path, ok := strings.CutPrefix(url, "sqlite:"); ok {
		driver, url = "sqlite", path
	}
	db, err := sql.Open(driver, url)
	must(tb, err)
	tb.Cleanup(func() { must(tb, db.Close()) })
	return db
}

func execute(tb testing.TB, url, script string) {
	tb.Helper()
	db := connect(tb, url)
	_, err := db.ExecContext(tb.Context(), script)
	must(tb, errors.Join(err, db.Close()))
}

func count(tb testing.TB, db *sql.DB, from string) (n int) {
	tb.Helper()
	must(tb, db.QueryRowContext(tb.Context(), "SELECT count(*) FROM "+from).Scan(&n))
	return n
}

func put(key, value string) store.Object {
	return store.Object{Kind: "thing", Key: key, Value: []byte(value)}
}

// tuples returns n small objects whose keys are in no order.
func tuples(n int) []store.Object {
	objects := make([]store.Object, n)
	for i := range objects {
		objects[i] = put(fmt.Sprintf("document:%d#viewer@user:%d", i*7919%n, i), "")
	}
	return objects
}

func always(objects ...store.Object) func([]store.Entry) ([]store.Object, error) {
	return func([]store.Entry) ([]store.Object, error) { return objects, nil }
}

func write(tb testing.TB, s store.Store, after store.Cursor, objects ...store.Object) store.Cursor {
	tb.Helper()
	head, err := s.Write(tb.Context(), after, always(objects...))
	must(tb, err)
	return head
}

// stall begins a write whose plan holds the lock until finish is called.
func stall(ctx context.Context, s store.Store, objects ...store.Object) (finish func() error) {
	locked, release, result := make(chan struct{}), make(chan struct{}), make(chan error, 1)
	go func() {
		unblock := sync.OnceFunc(func() { close(locked) })
		defer unblock()
		_, err := s.Write(ctx, store.Cursor{}, func([]store.Entry) ([]store.Object, error) {
			unblock()
			<-release
			return objects, nil
		})
		result <- err
	}()
	<-locked
	return func() error {
		close(release)
		return <-result
	}
}

// state is what a store should hold, by kind and key.
type state map[[2]string]string

func (s state) apply(objects ...store.Object) state {
	for _, object := range objects {
		if id := [2]string{object.Kind, object.Key}; object.Value == nil {
			delete(s, id)
		} else {
			s[id] = string(object.Value)
		}
	}
	return s
}

func load(tb testing.TB, s store.Store) (state, store.Cursor) {
	tb.Helper()
	var objects []store.Object
	head, err := s.Load(tb.Context(), func(object store.Object) error {
		objects = append(objects, object)
		return nil
	})
	must(tb, err)
	loaded := state{}.apply(objects...)
	equal(tb, "distinct values among the objects loaded", len(loaded), len(objects))
	return loaded, head
}

func wantState(tb testing.TB, s store.Store, head store.Cursor, objects ...store.Object) {
	tb.Helper()
	got, gotHead := load(tb, s)
	equal(tb, "head", gotHead, head)
	equal(tb, "objects", got, state{}.apply(objects...))
}

func since(tb testing.TB, s store.Store, after store.Cursor) []store.Entry {
	tb.Helper()
	entries, err := s.Since(tb.Context(), after)
	must(tb, err)
	return entries
}
