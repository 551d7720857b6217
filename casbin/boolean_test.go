package casbin_test

import (
	"database/sql"
	"strings"
	"testing"

	"github.com/postern-authz/postern/casbin"
)

func TestSQLDoesNotShowRowsPastADenyByAccident(t *testing.T) {
	t.Parallel()
	policy, err := casbin.Parse([]casbin.File{{Name: "a.csv", Data: []byte("p, role:a, *, *, *, allow\np, role:a, *, *, secret=true, deny")}})
	if err != nil {
		t.Fatal(err)
	}
	filter := policy.Filter([]string{"role:a"}, "doc", "read").Declaring("secret")
	_, _, err = filter.SQL(casbin.Table{Dialect: casbin.SQLite, Complete: true, Columns: map[string]string{"secrets": "secret"}})
	if err == nil || !strings.Contains(err.Error(), `declares the dimension "secret"`) {
		t.Errorf("with a misspelt column, got %v", err)
	}

	condition, args, err := filter.SQL(casbin.Table{Dialect: casbin.SQLite, Columns: map[string]string{"secret": "column1"}})
	if err != nil {
		t.Fatal(err)
	}
	db, err := sql.Open("sqlite", ":memory:")
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	var shown string
	err = db.QueryRowContext(t.Context(), "SELECT group_concat(column1) FROM (VALUES (TRUE), (FALSE), ('true')) WHERE "+condition, args...).Scan(&shown)
	if err != nil || shown != "0" {
		t.Errorf("the rows shown are %q, %v", shown, err)
	}
}
