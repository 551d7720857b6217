package casbin_test

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/postern-authz/postern/casbin"
)

// listKinds has the kinds of model whose rows differ, and whether every policy of each must have an SQL form.
var listKinds = map[string]bool{
	"domains": true, "domain prefixes": true, "RBAC": true, "deny-override": true,
	"domains with stars": false, "domain matcher": false, "priorities in domains": false, "subject priority in domains": false, "Argo CD": false,
}

var listRows = func() []dims {
	rows := []dims{{}}
	for _, value := range []string{"t1", "t12", "t2", "T1", "u", "", "*", "shop", "shop/cart", "shop/\ncart", "lab/cart"} {
		rows = append(rows, dims{"dom": value, "obj": value})
	}
	return rows
}()

func drawList(t *rapid.T) (name string, policy *casbin.Policy, q question) {
	name = rapid.SampledFrom(slices.Sorted(maps.Keys(listKinds))).Draw(t, "kind")
	kind := modelKinds[name]
	q = questionOf(splitFields(kind.request), kind.draw(t, "r", kind.request), roles)
	q.subjects = append(q.subjects, rapid.SampledFrom([]string{"role:staff", "user:editor", "client:ann"}).Draw(t, "second name"))
	return name, kind.parse(t, kind.drawRules(t)), q
}

func TestSQLUnderAModelAgreesWithSingleDecisions(t *testing.T) {
	t.Parallel()
	onEachDatabase(t, func(t *testing.T, db database) { //nolint:thelper // It is the test.
		db.exec(t, "CREATE TABLE docs (n integer, tenant text, name text)")
		db.fill(t, []string{"dom", "obj"}, listRows)
		columns, allowed := dims{"dom": "tenant", "obj": "name"}, 0
		rapid.Check(t, func(t *rapid.T) {
			for range 4 {
				name, policy, q := drawList(t)
				_, _, err := policy.Filter(q.subjects, q.request.ResourceType, q.request.Action).SQL(casbin.Table{Dialect: db.dialect, Columns: columns})
				if err != nil && !listKinds[name] && strings.Contains(err.Error(), "has no SQL form") {
					continue
				}
				allowed += db.agree(t, policy, q.subjects, q.request, columns, listRows)
			}
		})
		if allowed < 100 {
			t.Errorf("%d rows were allowed, which tests too little", allowed)
		}
	})
}

func TestListsUnderAModelAgreeWithSingleDecisions(t *testing.T) {
	t.Parallel()
	matches := func(conditions []casbin.Condition, row dims, isDeny bool) bool {
		return slices.ContainsFunc(conditions, func(condition casbin.Condition) bool {
			for key, want := range condition {
				value, present := row[key]
				if !present || (want != "*" && want != value && (!isDeny || (value != "" && value != "*"))) {
					return false
				}
			}
			return true
		})
	}
	rapid.Check(t, func(t *rapid.T) {
		_, policy, q := drawList(t)
		filter := policy.Filter(q.subjects, q.request.ResourceType, q.request.Action)
		starts := filter.DecideList(dims{"dom": "*", "obj": "*"}).Allowed
		allows, denies, err := filter.Conditions()
		for _, row := range listRows {
			allowed := filter.Allows(row)
			if allowed && !starts {
				t.Fatalf("the list is refused, though %q is allowed", row)
			}
			if err == nil && allowed != (matches(allows, row, false) && !matches(denies, row, true)) {
				t.Fatalf("%q is allowed: %t; but the conditions are %q without %q", row, allowed, allows, denies)
			}
		}
	})
}

func TestSQLHasNoRowsIfASecondNameIsDenied(t *testing.T) {
	t.Parallel()
	policy := parse(t, "p, staff, *, doc, read, allow\np, temp, *, doc, read, deny\ng, ann, temp", withModel(modelKinds["domain prefixes"].model()))
	condition, _, err := policy.Filter([]string{"user:temp", "role:staff"}, "doc", "read").SQL(casbin.Table{Dialect: casbin.SQLite, Columns: dims{"dom": "tenant"}})
	if err != nil || condition != "(FALSE)" {
		t.Errorf("got %s, %v", condition, err)
	}
}
