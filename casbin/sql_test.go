package casbin_test

import (
	"context"
	"database/sql"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	_ "modernc.org/sqlite"
	"pgregory.net/rapid"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/test/pgtest"
)

// database is a real one of either dialect, whose rows are in the table docs and numbered by n.
type database struct {
	*sql.DB

	dialect casbin.Dialect
}

func onEachDatabase(t *testing.T, test func(t *testing.T, db database)) {
	t.Helper()
	for driver, dialect := range map[string]casbin.Dialect{"sqlite": casbin.SQLite, "pgx": casbin.PostgreSQL} {
		t.Run(driver, func(t *testing.T) {
			t.Parallel()
			url := ":memory:"
			if dialect == casbin.PostgreSQL {
				url = pgtest.Database(t)
			}
			db, err := sql.Open(driver, url)
			if err != nil {
				t.Fatal(err)
			}
			defer db.Close()
			db.SetMaxOpenConns(1)
			test(t, database{db, dialect})
		})
	}
}

func (db database) either(sqlite, postgres string) string {
	if db.dialect == casbin.SQLite {
		return sqlite
	}
	return postgres
}

func (db database) exec(t fataler, statement string) {
	t.Helper()
	if _, err := db.ExecContext(context.Background(), statement); err != nil {
		t.Fatalf("%s: %v", statement, err)
	}
}

// lastColumn returns that of each row of a query.
func (db database) lastColumn(t fataler, query string, args ...any) []string {
	t.Helper()
	rows, err := db.QueryContext(context.Background(), query, args...)
	if err != nil {
		t.Fatalf("%v: %.2000s", err, query)
	}
	defer rows.Close()
	var all []string
	for rows.Next() {
		var value string
		names, _ := rows.Columns()
		if err := rows.Scan(slices.Repeat([]any{&value}, len(names))...); err != nil {
			t.Fatalf("%v: %.2000s", err, query)
		}
		all = append(all, value)
	}
	if err := rows.Err(); err != nil {
		t.Fatalf("%v: %.2000s", err, query)
	}
	return all
}

// fill replaces the rows. The keys are in the order of the columns after n.
func (db database) fill(t fataler, keys []string, rows []dims) {
	t.Helper()
	var tuples []string
	for n, row := range rows {
		tuple := []string{strconv.Itoa(n)}
		for _, key := range keys {
			if value, present := row[key]; present {
				tuple = append(tuple, "'"+strings.ReplaceAll(value, "'", "''")+"'")
			} else {
				tuple = append(tuple, "NULL")
			}
		}
		tuples = append(tuples, "("+strings.Join(tuple, ", ")+")")
	}
	db.exec(t, "DELETE FROM docs")
	db.exec(t, "INSERT INTO docs VALUES "+strings.Join(tuples, ", "))
}

// agree checks the condition, and its negation, against single decisions. It returns how many rows are allowed.
func (db database) agree(t fataler, policy *casbin.Policy, subjects []string, request casbin.Request, columns dims, rows []dims) int {
	t.Helper()
	condition, args, err := policy.Filter(subjects, request.ResourceType, request.Action).SQL(casbin.Table{Dialect: db.dialect, Columns: columns})
	if err != nil {
		t.Fatalf("SQL: %v", err)
	}
	want := map[bool][]string{}
	for n, row := range rows {
		request.Dimensions = row
		allowed := policy.Enforce(subjects, request).Allowed
		want[allowed] = append(want[allowed], strconv.Itoa(n))
	}
	for allowed, where := range map[bool]string{true: condition, false: "NOT " + condition} {
		if got := db.lastColumn(t, "SELECT n FROM docs WHERE "+where+" ORDER BY n", args...); !slices.Equal(got, want[allowed]) {
			t.Fatalf("got the rows %v, want %v, of %.30q\nby %.3000s\nwith %.300q", got, want[allowed], rows, where, args)
		}
	}
	return len(want[true])
}

var (
	reader  = []string{"role:r"}
	readDoc = casbin.Request{ResourceType: "doc", Action: "read"}
)

// docRules makes a rule for readers of each "dimensions, effect".
func docRules(ends ...string) string {
	return "p, role:r, doc, read, " + strings.Join(ends, "\np, role:r, doc, read, ")
}

func TestSQLAgreesWithSingleDecisions(t *testing.T) {
	t.Parallel()
	onEachDatabase(t, func(t *testing.T, db database) { //nolint:thelper // It is the test.
		// These are also the names of what the databases' JSON functions return.
		names := []string{"value", "key", "id", "type", "path", "column1"}
		db.exec(t, "CREATE TABLE docs (n integer, "+strings.Join(names, " text, ")+" text)")
		db.exec(t, "CREATE INDEX by_value ON docs (value, key)")
		keys, columns := make([]string, len(names)), dims{}
		for i, name := range names {
			keys[i] = fmt.Sprint("k", i)
			columns[keys[i]] = name
		}
		allowed, all := 0, 0
		rapid.Check(t, func(t *rapid.T) {
			w := drawScenario(t, len(keys))
			rows := make([]dims, 40)
			for i := range rows {
				_, request := w.question(15)
				rows[i] = request.Dimensions
			}
			db.fill(t, keys, rows)
			subjects, request := w.question(0)
			allowed, all = allowed+db.agree(t, parse(t, w.text()), subjects, request, columns, rows), all+len(rows)
		})
		if allowed < all/20 || allowed > all-all/20 {
			t.Errorf("%d of %d rows were allowed, which tests too little", allowed, all)
		}
	})
}

func TestSQLComparesExactText(t *testing.T) {
	t.Parallel()
	const uuid = "0e37df36-f698-11e6-8dd4-cb9ced3df976"
	names := []string{"alice", "Alice", "alice ", "alicé", " ", "*", "* ", ""}
	hostile := []string{`x') OR TRUE --`, `a\`, `a"b`, `{a}`, "NULL", "null", "$1", "a?", "a_c", "abc", "<é😀>", "7"}
	tests := []struct {
		sqlite, postgres string
		stored, named    []string
	}{
		{"text COLLATE NOCASE", "citext", names, []string{"alice"}},
		{"text COLLATE RTRIM", "text COLLATE loose", names, []string{"alice"}},
		{"integer", "bigint", []string{"7", "70", "0", "-1"}, []string{"7", "070", "0.0", "seven", "-1"}},
		{"text", "uuid", []string{uuid, "1" + uuid[1:]}, []string{uuid, "1" + strings.ToUpper(uuid[1:]), "x"}},
		{"", "varchar(40)", hostile, slices.Delete(slices.Clone(hostile), 9, 10)},
	}
	onEachDatabase(t, func(t *testing.T, db database) { //nolint:thelper // It is the test.
		if db.dialect == casbin.PostgreSQL {
			db.exec(t, "CREATE EXTENSION citext")
			db.exec(t, "CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level1-ka-shifted', deterministic = false)")
		}
		for _, test := range tests {
			db.exec(t, "DROP TABLE IF EXISTS docs")
			db.exec(t, fmt.Sprintf("CREATE TABLE docs (n integer, a %s, b text)", db.either(test.sqlite, test.postgres)))
			db.exec(t, "CREATE INDEX by_a ON docs (a)")
			rows := []dims{{}}
			for _, value := range test.stored {
				rows = append(rows, dims{"a": value, "b": "x"}, dims{"a": value, "b": "*"})
			}
			db.fill(t, []string{"a", "b"}, rows)
			for _, form := range []string{`"a=%s", allow`, `"a=%s&b=x", allow`, `"a=%s", deny`, `"a=%s&b=x", deny`} {
				ends := []string{"b=never, allow"}
				if strings.HasSuffix(form, "deny") {
					ends[0] = "*, allow"
				}
				for _, value := range test.named {
					ends = append(ends, fmt.Sprintf(form, strings.ReplaceAll(value, `"`, `""`)))
				}
				policy := parse(t, docRules(ends...))
				if allowed := db.agree(t, policy, reader, readDoc, dims{"a": "a", "b": "docs.b || ''"}, rows); allowed == 0 || allowed == len(rows) {
					t.Errorf("%s over %q allows %d rows, which tests nothing", form, test.stored, allowed)
				}
			}
		}
		if db.dialect == casbin.SQLite { // A column without a type keeps numbers and blobs as they are.
			db.exec(t, "DELETE FROM docs; INSERT INTO docs (n, a) VALUES (0, 7), (1, CAST('x' AS BLOB)), (2, 8), (3, 1.5)")
			rows := []dims{{"a": "7"}, {"a": "x"}, {"a": "8"}, {"a": "1.5"}}
			db.agree(t, parse(t, docRules("a=7, allow", "a=x, allow", "a=08, allow", "a=1.5, allow")), reader, readDoc, dims{"a": "a"}, rows)
			db.agree(t, parse(t, docRules("*, allow", "a=7, deny", "a=x, deny", "a=08, deny")), reader, readDoc, dims{"a": "a"}, rows)
		}
	})
}

func TestSQLiteDeniesStoredBooleans(t *testing.T) {
	t.Parallel()
	sqlite, err := sql.Open("sqlite", ":memory:")
	if err != nil {
		t.Fatal(err)
	}
	defer sqlite.Close()
	filter := parse(t, docRules("*, allow", "secret=true, deny")).Filter(reader, "doc", "read").Declaring("secret")
	condition, args, err := filter.SQL(casbin.Table{Dialect: casbin.SQLite, Columns: dims{"secret": "column1"}})
	if err != nil {
		t.Fatal(err)
	}
	shown := database{DB: sqlite}.lastColumn(t, "SELECT column1 FROM (VALUES (TRUE), (FALSE), ('true')) WHERE "+condition, args...)
	if !slices.Equal(shown, []string{"0"}) {
		t.Errorf("the rows shown are %q", shown)
	}
}

// variedRules returns rules that each have a shape of their own.
func variedRules(keys []string) (varied []string) {
	for i := 1; i < 1<<len(keys); i++ {
		var conditions []string
		for at, key := range keys {
			if i>>at&1 == 1 {
				conditions = append(conditions, fmt.Sprintf("%s=%d", key, i))
			}
		}
		scope := strings.Join(conditions, "&")
		varied = append(varied, scope+", allow")
		if i%3 == 0 {
			varied = append(varied, scope+", deny")
		} else if len(conditions) > 8 {
			varied = append(varied, strings.Replace(scope, fmt.Sprint("=", i), "=*", 1)+", deny")
		}
	}
	return varied
}

func TestSQLTakesAnyNumberOfRules(t *testing.T) {
	t.Parallel()
	keys, columns := strings.Split("abcdefghij", ""), dims{}
	for _, key := range keys {
		columns[key] = key
	}
	var many []string
	for i := range 1500 { // More than a condition lists one by one.
		many = append(many, fmt.Sprintf("a=%d, allow", 2*i), fmt.Sprintf("b=%d&c=%d, allow", 3*i, 3*i),
			fmt.Sprintf("b=%d, deny", 5*i), fmt.Sprintf("a=%d&c=%d, deny", 7*i, 7*i))
	}
	varied := variedRules(keys)
	var rows []dims
	for n := range 120 {
		if n%7 > 2 {
			continue // SQLite tests each row against most of the varied rules, which is slow under -race.
		}
		row := dims{}
		for _, key := range keys {
			row[key] = strconv.Itoa(n * 11)
		}
		switch key := keys[n%len(keys)]; n % 13 {
		case 1:
			delete(row, key)
		case 2:
			row[key] = "*"
		}
		rows = append(rows, row)
	}
	// The longest condition comes of as many allows as can use an index, and still all the denies.
	longest := slices.DeleteFunc(slices.Clone(varied), func(end string) bool { return strings.HasSuffix(end, "allow") })
	for n := 61; n < 93; n++ {
		longest = append(longest, varied[slices.IndexFunc(varied, func(end string) bool { return strings.HasSuffix(end, fmt.Sprintf("=%d, allow", n*11)) })])
	}
	policies := []*casbin.Policy{parse(t, docRules(many...)), parse(t, docRules(varied...)), parse(t, docRules(longest...))}
	onEachDatabase(t, func(t *testing.T, db database) { //nolint:thelper // It is the test.
		db.exec(t, "CREATE TABLE docs (n integer, "+strings.Join(keys, " text, ")+" text)")
		db.fill(t, keys, rows)
		db.exec(t, "ANALYZE")
		// Databases limit both, so neither may grow with the number of rules.
		condition, args, err := policies[0].Filter(reader, "doc", "read").SQL(casbin.Table{Dialect: db.dialect, Columns: columns})
		if err != nil || len(condition) > 3000 || len(args) > 10 {
			t.Errorf("the condition has %d bytes and %d parameters: %v", len(condition), len(args), err)
		}
		for _, policy := range policies {
			if allowed := db.agree(t, policy, reader, readDoc, columns, rows); allowed < 5 || allowed > len(rows)-10 {
				t.Errorf("%d rows are allowed, which tests too little", allowed)
			}
		}
	})
}

func TestSQLUsesIndexes(t *testing.T) {
	t.Parallel()
	var many []string
	for i := range 1500 {
		many = append(many, fmt.Sprintf("a=%d, allow", i))
	}
	onEachDatabase(t, func(t *testing.T, db database) { //nolint:thelper // It is the test.
		db.exec(t, `CREATE TABLE docs AS WITH RECURSIVE s(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM s WHERE n < `+db.either("2000", "100000")+`)
			SELECT n, CAST(n AS text) AS a, CAST(n AS varchar) AS b, CAST(n AS text) AS c FROM s`)
		db.exec(t, "CREATE INDEX by_a ON docs (a); CREATE INDEX by_b ON docs (b); ANALYZE")
		for _, ends := range [][]string{{"a=1, allow", "c=2, deny"}, {"a=1, allow", "b=2&c=2, allow"}, many} {
			filter := parse(t, docRules(ends...)).Filter(reader, "doc", "read")
			condition, args, err := filter.SQL(casbin.Table{Dialect: db.dialect, Columns: dims{"a": "a", "b": "b", "c": "c"}})
			if err != nil {
				t.Fatal(err)
			}
			plan := strings.Join(db.lastColumn(t, db.either("EXPLAIN QUERY PLAN", "EXPLAIN")+" SELECT n FROM docs WHERE "+condition, args...), "\n")
			if !strings.Contains(plan, "by_a") || strings.Contains(plan, db.either("SCAN docs", "Seq Scan")) {
				t.Errorf("the plan for %q uses no index:\n%.2000s", ends[:2], plan)
			}
		}
	})
}

func TestSQLFollowsTheQuerysOwnParameters(t *testing.T) {
	t.Parallel()
	filter := parse(t, docRules("a=x, allow", "a=y, allow", "a=y, deny")).Filter(reader, "doc", "read")
	onEachDatabase(t, func(t *testing.T, db database) { //nolint:thelper // It is the test.
		db.exec(t, "CREATE TABLE docs (n integer, a text)")
		db.fill(t, []string{"a"}, []dims{{"a": "x"}, {"a": "y"}, {"a": "x"}})
		condition, args, err := filter.SQL(casbin.Table{Dialect: db.dialect, Columns: dims{"a": "a"}, FirstParameter: 2})
		if err != nil {
			t.Fatal(err)
		}
		got := db.lastColumn(t, "SELECT n FROM docs WHERE n > "+db.either("?", "$1")+" AND "+condition, append([]any{0}, args...)...)
		if !slices.Equal(got, []string{"2"}) {
			t.Errorf("got the rows %v, want only 2", got)
		}
	})
}

func TestSQLConstantsAndRefusals(t *testing.T) {
	t.Parallel()
	of := func(text string) *casbin.Filter { return parse(t, text).Filter(reader, "doc", "read") }
	exactDeny, broadDeny := of(docRules("*, allow", "team=hr, deny")), of(docRules("*, allow")+"\np, role:r, *, *, team=hr, deny")
	plain, complete := casbin.Table{Dialect: casbin.SQLite}, casbin.Table{Dialect: casbin.SQLite, Complete: true}
	tests := map[string]struct {
		filter        *casbin.Filter
		table         casbin.Table
		want, wantErr string
	}{
		"nil":                    {table: plain, want: "(FALSE)"},
		"zero":                   {filter: &casbin.Filter{}, table: plain, want: "(FALSE)"},
		"constant allow":         {filter: casbin.ConstantFilter(decision.Decision{Allowed: true}), table: plain, want: "(TRUE)"},
		"constant deny":          {filter: casbin.ConstantFilter(decision.Decision{}), table: plain, want: "(FALSE)"},
		"opaque":                 {filter: casbin.FilterFunc(exactDeny.Decide), table: plain, wantErr: "no SQL form"},
		"no dialect":             {wantErr: "no dialect"},
		"negative parameter":     {table: casbin.Table{Dialect: casbin.PostgreSQL, FirstParameter: -1}, wantErr: "count from 1"},
		"empty column":           {table: casbin.Table{Dialect: casbin.SQLite, Columns: dims{"team": ""}}, wantErr: `"team" is empty`},
		"allow without a column": {filter: of(docRules("team=hr, allow")), table: plain, want: "(FALSE)"},
		"deny without a column":  {filter: exactDeny, table: plain, wantErr: `p.csv:2 names the dimension "team"`},
		"even if complete":       {filter: exactDeny, table: complete, wantErr: "casbin.NoColumn"},
		"no row has it":          {filter: exactDeny, table: casbin.Table{Dialect: casbin.SQLite, Columns: dims{"team": casbin.NoColumn}}, want: "(TRUE)"},
		"misspelt column":        {filter: broadDeny.Declaring("team"), table: casbin.Table{Dialect: casbin.SQLite, Complete: true, Columns: dims{"teams": "team"}}, wantErr: `declares the dimension "team"`},
		"broad deny":             {filter: broadDeny, table: plain, wantErr: "Table.Complete"},
		"broad deny, complete":   {filter: broadDeny, table: complete, want: "(TRUE)"},
	}
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			got, args, err := test.filter.SQL(test.table)
			if got != test.want || args != nil || (err == nil) != (test.wantErr == "") || !strings.Contains(fmt.Sprint(err), test.wantErr) {
				t.Errorf("got %q, %q and the error %v, want %q and the error %q", got, args, err, test.want, test.wantErr)
			}
		})
	}
}
