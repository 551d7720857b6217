package client_test

import (
	"database/sql"
	"fmt"
	"iter"
	"net/http"
	"slices"
	"testing"

	"connectrpc.com/connect"
	"github.com/google/go-cmp/cmp"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/client"
	"github.com/postern-authz/postern/internal/test/servertest"
)

func readList(list iter.Seq2[string, error]) (names []string, _ error) {
	for name, err := range list {
		if err != nil {
			return names, err
		}
		names = append(names, name)
	}
	return names, nil
}

func TestLists(t *testing.T) {
	t.Parallel()
	central, ctx := callerOf(t, serveTestdata(t), "asker"), t.Context()
	wards := client.WithContext(map[string]any{"wards": []string{"east"}})
	for name, test := range map[string]struct {
		list iter.Seq2[string, error]
		want []string
	}{
		"objects":               {central.ListObjects(ctx, alice, "writer", "project"), []string{"project:web"}},
		"no objects":            {central.ListObjects(ctx, bob, "writer", "project"), nil},
		"apps resources":        {central.ListAppResources(ctx, alice, "view", "clinic", "chart", wards, client.WithRegisteredOnly()), []string{"c-1"}},
		"apps actions":          {central.ListActions(ctx, alice, client.App{Tenant: "clinic", Name: "c-1"}, wards), []string{"view"}},
		"with an obligation":    {central.ListActions(ctx, alice, client.Attributes{internalLevel}, client.WithObligations(watermark)), []string{"read"}},
		"without an obligation": {central.ListActions(ctx, alice, client.Attributes{internalLevel}), nil},
	} {
		if got, err := readList(test.list); err != nil || !slices.Equal(got, test.want) {
			t.Errorf("%s: got %v, %v", name, got, err)
		}
	}
	_, err := readList(central.ListAppResources(ctx, alice, "view", "clinic", "chart"))
	servertest.WantError(t, err, connect.CodeUnimplemented, "")
	_, err = readList(central.ListObjects(ctx, nil, "reader", "project"))
	servertest.WantError(t, err, connect.CodeInvalidArgument, "the subject is nil")
}

func TestListsFollowTheirPages(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, nil, servertest.WithStore(servertest.NewSQLite(t)))
	server.Apply(t, `relations: {model: "model\n  schema 1.1\ntype user\ntype doc\n  relations\n    define banned: [user]\n    define reader: [user, user:*] but not banned\n"}`)
	front := serveCounted(t, func(_ int64, w http.ResponseWriter, r *http.Request) { server.ServeHTTP(w, r) })
	central := mustNew(t, front.URL, fixedToken(server.Issuer.Token(t, "caller", "admin")))
	tuples, docs, banned := []string{"doc:all#reader@user:*"}, []string{"doc:all"}, []string(nil)
	for i := range 1100 {
		docs, banned = append(docs, fmt.Sprintf("doc:d%04d", i)), append(banned, fmt.Sprintf("user:u%04d", i))
		tuples = append(tuples, docs[i+1]+"#reader@user:alice", "doc:all#banned@"+banned[i])
	}
	if _, err := central.AddTuples(t.Context(), tuples...); err != nil {
		t.Fatal(err)
	}
	list := central.ListObjects(t.Context(), alice, "reader", "doc")
	if got, err := readList(list); err != nil || !slices.Equal(got, docs) {
		t.Errorf("got %d of %d objects: %v", len(got), len(docs), err)
	}
	before := front.requests.Load()
	list(func(string, error) bool { return false })
	if pages := front.requests.Load() - before; pages != 1 {
		t.Errorf("a loop that ended at once fetched %d pages", pages)
	}
	subjects, err := central.ListSubjects(t.Context(), "user", "reader", client.Object("doc:all"))
	if err != nil || !subjects.Everyone || !slices.Equal(subjects.Excluded, banned) {
		t.Errorf("got everyone=%t, and %d exceptions: %v", subjects.Everyone, len(subjects.Excluded), err)
	}
	subjects, err = central.ListSubjects(t.Context(), "user", "reader", client.Object("doc:d0001"))
	if diff := cmp.Diff(client.Subjects{Names: []string{"user:alice"}}, subjects); err != nil || diff != "" {
		t.Errorf("%v (-want +got):\n%s", err, diff)
	}
}

func TestPagesThatDoNotFitAreErrors(t *testing.T) {
	t.Parallel()
	for second, want := range map[string]string{
		`{"everyone": true}`:     "a grant to everyone changed",
		`{"nextPageToken": "a"}`: "leads to itself",
		`{"subjects": [`:         "unmarshal",
	} {
		server := serveCounted(t, func(number int64, w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", "application/json")
			fmt.Fprint(w, []string{`{"subjects": ["user:a"], "nextPageToken": "a"}`, second}[min(number-1, 1)])
		})
		got, err := mustNew(t, server.URL, fixedToken("t")).ListSubjects(t.Context(), "user", "reader", webProject)
		servertest.WantError(t, err, connect.CodeOf(err), want)
		if got.Everyone || len(got.Names) > 0 {
			t.Errorf("%s: got %+v beside the error", second, got)
		}
	}
}

func TestEntitlements(t *testing.T) {
	t.Parallel()
	central := callerOf(t, serveTestdata(t), "asker")
	got, err := central.Entitlements(t.Context(), alice)
	if diff := cmp.Diff(map[string][]string{internalLevel: {"read"}, publicLevel: {"read"}}, got); err != nil || diff != "" {
		t.Errorf("%v (-want +got):\n%s", err, diff)
	}
	_, err = central.Entitlements(t.Context(), client.Token("nonsense"))
	servertest.WantError(t, err, connect.CodeInvalidArgument, "INVALID_SUBJECT")
}

func TestFilterAgreesWithChecksInMemoryAndInSQL(t *testing.T) {
	t.Parallel()
	central := callerOf(t, serveTestdata(t), "asker")
	db, err := sql.Open("sqlite", ":memory:")
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	for subject, wantAllowed := range map[client.User]int{alice: 7, bob: 0} {
		filter, err := central.Filter(t.Context(), subject, "read", client.Typed{Type: "notes.note"})
		if err != nil {
			t.Fatal(err)
		}
		condition, args, err := filter.SQL(casbin.Table{Dialect: casbin.SQLite, Columns: map[string]string{"team": "team", "level": "level"}})
		if err != nil {
			t.Fatal(err)
		}
		allowed := 0
		for i := range 16 {
			row := teamNote([]string{"web", "hr", "*", ""}[i/4], []string{"open", "secret", "*", ""}[i%4])
			want, err := central.Check(t.Context(), subject, "read", row)
			var inSQL bool
			query := "SELECT " + condition + " FROM (SELECT ? AS team, ? AS level)"
			sqlErr := db.QueryRowContext(t.Context(), query, append(args, row.Dimensions["team"], row.Dimensions["level"])...).Scan(&inSQL)
			if err != nil || sqlErr != nil || filter.Allows(row.Dimensions) != want || inSQL != want {
				t.Errorf("%s, %v: the check says %t (%v), and SQL %t (%v)", subject, row.Dimensions, want, err, inSQL, sqlErr)
			}
			if want {
				allowed++
			}
		}
		if allowed != wantAllowed {
			t.Errorf("%s is allowed %d rows, want %d", subject, allowed, wantAllowed)
		}
	}
	filter, err := central.Filter(t.Context(), alice, "read", teamNote("web", "open"))
	servertest.WantError(t, err, connect.CodeInvalidArgument, "takes no dimensions")
	if filter.Allows(teamNote("web", "open").Dimensions) {
		t.Error("the filter of an error allows a row")
	}
}
