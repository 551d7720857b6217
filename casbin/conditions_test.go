package casbin_test

import (
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/postern-authz/postern/casbin"
)

// meetsOne is the documented meaning of conditions.
func meetsOne(conditions []casbin.Condition, row dims, deny bool) bool {
	for _, condition := range conditions {
		holds := true
		for key, want := range condition {
			value, present := row[key]
			holds = holds && present && (want == "*" || want == value || deny && (value == "*" || value == ""))
		}
		if holds {
			return true
		}
	}
	return false
}

func TestFilterOfMeansWhatConditionsDo(t *testing.T) {
	t.Parallel()
	keys := rapid.SampledFrom([]string{"a", "b", "c"})
	values := rapid.OneOf(rapid.SampledFrom([]string{"*", "", "x*", "x&b=y", "%26", "&", "%", "é,;"}), rapid.StringMatching(`[a-t]`))
	// Nine or more are indexed.
	conditions := rapid.SliceOfN(rapid.MapOfN(keys, values, 1, 3), 20, 80)
	rapid.Check(t, func(t *rapid.T) {
		var allows, denies []casbin.Condition
		for _, condition := range conditions.Draw(t, "allows") {
			allows = append(allows, condition)
		}
		for _, condition := range conditions.Draw(t, "denies") {
			denies = append(denies, condition)
		}
		filter, err := casbin.FilterOf(allows, denies)
		if err != nil {
			t.Fatal(err)
		}
		for _, row := range rapid.SliceOfN(rapid.MapOf(keys, values), 50, 50).Draw(t, "rows") {
			if want := meetsOne(allows, row, false) && !meetsOne(denies, row, true); filter.Allows(row) != want {
				t.Fatalf("%q: want %t", row, want)
			}
		}
	})
}

func TestFilterOfRefusesWhatItCouldMisread(t *testing.T) {
	t.Parallel()
	all := []casbin.Condition{{}}
	for _, key := range []string{"", "a=b", "a&b"} {
		if filter, err := casbin.FilterOf(all, []casbin.Condition{{key: "x"}}); err == nil || filter.Allows(nil) {
			t.Errorf("the dimension %q is accepted", key)
		}
	}
	filter, err := casbin.FilterOf(all, []casbin.Condition{{"level": "secret"}})
	if err != nil {
		t.Fatal(err)
	}
	_, _, err = filter.SQL(casbin.Table{Dialect: casbin.SQLite, Columns: dims{"grade": "level"}, Complete: true})
	if err == nil || !strings.HasPrefix(err.Error(), `a deny names the dimension "level"`) {
		t.Errorf("a table without the deny's column got %v", err)
	}
}
