package casbin

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

const (
	sqlTrue  = "TRUE"
	sqlFalse = "FALSE"

	// maxLookups is how many shapes of one effect get a test of their own. The
	// rest share one scan, which bounds a condition's depth, parameters and subqueries.
	maxLookups = 32
	// maxIndexable is how many keys of a shape are offered to an index.
	maxIndexable = 3
	// maxListed is the most values of a key that a database may have to go
	// through one by one for a row, for the sake of using an index.
	maxListed = 1000
)

// sqlWriter writes a condition. SQLite's placeholders have no numbers, so parts
// must be written in the order in which they appear.
type sqlWriter struct {
	Table

	args []any
}

// condition tests that an allow matches the row, and no deny.
func (w *sqlWriter) condition(allows, denies []*shape) string {
	condition := w.indexTest(allows)
	if condition != "" {
		condition += " AND "
	}
	condition += w.anyOf(allows, covers)
	if len(denies) > 0 {
		condition += " AND NOT " + w.anyOf(denies, overlaps)
	}
	return "(" + condition + ")"
}

// indexTest returns a test for the database's indexes, which holds at least where
// an allow does, or "". It is separate from the exact test, since SQLite uses
// no index for an OR with a COLLATE anywhere inside.
func (w *sqlWriter) indexTest(allows []*shape) string {
	if len(allows) > maxLookups {
		return ""
	}
	before := w.args
	var alternatives []string
	for _, shape := range allows {
		var tests []string
		for i, key := range shape.exact {
			values := distinct(shape.tuples, i)
			if len(tests) < maxIndexable && (len(values) <= maxListed || len(shape.exact) == 1) {
				tests = append(tests, w.indexable(key, values))
			}
		}
		if len(tests) == 0 {
			w.args = before
			return ""
		}
		alternatives = append(alternatives, allOf(tests))
	}
	return "(" + strings.Join(alternatives, " OR ") + ")"
}

// anyOf tests whether a rule of any shape matches the row.
func (w *sqlWriter) anyOf(shapes []*shape, mode matchMode) string {
	if shapes[0].isUnconditional() {
		return sqlTrue
	}
	var tests []string
	for _, shape := range shapes[:min(len(shapes), maxLookups)] {
		tests = append(tests, w.oneOf(shape, mode))
	}
	if len(shapes) > maxLookups {
		tests = append(tests, w.scan(shapes[maxLookups:], mode))
	}
	return "(" + strings.Join(tests, " OR ") + ")"
}

// oneOf tests whether a rule of the shape matches the row.
func (w *sqlWriter) oneOf(s *shape, mode matchMode) string {
	if len(s.prefixed) > 0 {
		return w.startsWithOneOf(s)
	}
	var present []string
	for _, key := range slices.Concat(s.exact, s.starred) {
		present = append(present, w.column(key)+" IS NOT NULL")
	}
	if len(s.exact) == 0 {
		return allOf(present)
	}
	var texts, open []string
	for _, key := range s.exact {
		texts, open = append(texts, w.text(key)), append(open, w.meansAll(key))
	}
	// CASE keeps NULL out of the answer, and out of IN, where it makes both
	// databases give up their hash or tree and go through every tuple.
	test := "CASE WHEN NOT " + allOf(present) + " THEN " + sqlFalse
	switch {
	case mode == covers:
	case len(s.exact) == 1:
		test += " WHEN " + open[0] + " THEN " + sqlTrue
	default:
		test += " WHEN " + strings.Join(open, " OR ") + " THEN " + w.scan([]*shape{s}, mode)
	}
	return test + fmt.Sprintf(" WHEN (%s) IN (%s) THEN %s ELSE %s END", strings.Join(texts, ", "), w.rows(s.tuples), sqlTrue, sqlFalse)
}

// scan tests the row against each rule in turn. In its tuples, "" stands for a key that the rule lacks.
func (w *sqlWriter) scan(shapes []*shape, mode matchMode) string {
	named := map[string]bool{}
	for _, shape := range shapes {
		maps.Copy(named, setOf(slices.Concat(shape.exact, shape.starred)))
	}
	keys := slices.Sorted(maps.Keys(named))
	var tuples [][]string
	for _, shape := range shapes {
		tuples = append(tuples, shape.padded(keys)...)
	}
	names, tests := make([]string, len(keys)), make([]string, len(keys))
	for i, key := range keys {
		names[i] = fmt.Sprint("postern_value", i) // Any usual name could hide a column of the table.
		holds := fmt.Sprintf("%s IN ('*', %s)", names[i], w.text(key))
		if mode != covers {
			holds += " OR " + w.meansAll(key)
		}
		tests[i] = fmt.Sprintf("(%s = '' OR (%s IS NOT NULL AND (%s)))", names[i], w.column(key), holds)
	}
	return w.exists(names, tuples, tests)
}

// exists tests whether one of the tuples, whose places have these names, passes all the tests.
func (w *sqlWriter) exists(names []string, tuples [][]string, tests []string) string {
	return fmt.Sprintf("EXISTS (WITH postern_rules(%s) AS MATERIALIZED (%s) SELECT 1 FROM postern_rules WHERE %s)",
		strings.Join(names, ", "), w.rows(tuples), allOf(tests))
}

// padded returns the tuples with a place for each of the sorted keys.
func (s *shape) padded(keys []string) [][]string {
	tuples := make([][]string, len(s.tuples))
	for i, values := range s.tuples {
		tuples[i] = make([]string, len(keys))
		for j, key := range slices.Concat(s.exact, s.starred) {
			at, _ := slices.BinarySearch(keys, key)
			tuples[i][at] = wildcard
			if j < len(values) {
				tuples[i][at] = values[j]
			}
		}
	}
	return tuples
}

func (w *sqlWriter) column(key string) string { return "(" + w.Columns[key] + ")" }

func (w *sqlWriter) meansAll(key string) string { return w.text(key) + " IN ('*', '')" }

func allOf(tests []string) string { return "(" + strings.Join(tests, " AND ") + ")" }

// distinct returns the values at one place of the tuples.
func distinct(tuples [][]string, at int) []string {
	values := make([]string, len(tuples))
	for i, tuple := range tuples {
		values[i] = tuple[at]
	}
	slices.Sort(values)
	return slices.Compact(values)
}
